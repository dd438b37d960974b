//! Restates the joins above a scan as clauses of the scan.
//!
//! A row that an inner join, a semi join or an anti join will drop may be dropped earlier. The join stays where it
//! is, so such a clause only has to pass every row that the join would keep.

use super::repeatable::Repeatable;
use super::side::{self, Side};
use super::{Candidate, Found, SourceDraft, Supply};
use crate::pg::nodes::{Expr, Form, Ref, Relids};
use crate::pg::operators;
use crate::plan::keys::{Origin, Role};
use pgrx::pg_sys::{BoolTestType, JoinType, NodeTag, Oid, PlannerInfo, RelOptInfo, RestrictInfo, SpecialJoinInfo};

/// `column = key`, where the key is of other relations.
#[derive(Clone, Copy)]
pub struct Equality {
    pub column: Expr,
    pub key: Expr,
    operator: Oid,
    collation: Oid,
    /// The key is an array, any element of which may be equal.
    pub is_array: bool,
    /// Both sides equal one constant, so the join keeps every row or none.
    pub is_constant: bool,
}

pub fn find(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, avoid: Relids) -> Found {
    let mut found = Found::default();
    if root.all_baserels().len() < 2 {
        return found;
    }
    let (own, avoid) = (root.top_parent(rel), avoid.union(root.top_parent(rel).relids()));
    let specials = || root.join_info_list().iter();
    // Where a row is missing from the nullable side of a join, the result has more rows or other ones.
    let nullable = specials().fold(Relids::NONE, |rels, join| match join.jointype {
        JoinType::JOIN_SEMI => rels,
        JoinType::JOIN_FULL => rels.union(join.syn_lefthand()).union(join.syn_righthand()),
        _ => rels.union(join.syn_righthand()),
    });
    if own.relids().overlaps(nullable) {
        return found;
    }
    found.has_blind_join = own.joininfo().iter().any(|join| join.is_pushed_down && equality(root, own, join).is_none());
    let usable = root.all_baserels().minus(nullable).minus(avoid);
    let inner =
        equalities(root, own, usable).into_iter().filter_map(|it| Some((it, side::narrowed(root, it, usable, avoid)?)));
    let anti = specials().filter(|join| join.jointype == JoinType::JOIN_ANTI && !join.syn_righthand().overlaps(avoid));
    let anti = anti
        .filter_map(|join| sole_condition(root, own, join).map(|it| (it, side::whole(root, it, join.syn_righthand()))));
    for (equality, side) in inner.chain(anti) {
        let column = root.translate(equality.column, rel);
        let share = (side.estimate.keys / super::domain(root, rel, column, side.estimate.values)).min(1.0);
        // A join that only looks up more columns.
        if share >= side::NARROWING && !side.is_negated && !side::may_narrow(root, side.relids) {
            continue;
        }
        match candidate(root, rel, Equality { column, ..equality }, side) {
            Some(candidate) => found.candidates.push(candidate),
            None if side.is_negated || equality.is_constant => {}
            None => found.other_joins.push(share),
        }
    }
    found
}

fn candidate(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, equality: Equality, side: Side) -> Option<Candidate> {
    let Equality { column, key, operator, collation, is_array, is_constant } = equality;
    let array_type = match is_array {
        true => operators::element_type(key.type_oid()).map(|_| key.type_oid())?,
        false => operators::array_type(key.type_oid())?,
    };
    let is_simple = |expr: Expr| !expr.any(|node| matches!(node.tag(), NodeTag::T_PlaceHolderVar | NodeTag::T_SubPlan));
    let mut needs = Repeatable::default();
    needs.rels(root, side.relids).filter(|()| is_simple(column) && is_simple(key) && !column.is_volatile())?;
    needs.expr(root, key)?;

    let supply = (Supply::Join(side), Origin::Join { child: None });
    let mut source = SourceDraft::new(root, rel, (column, array_type), supply, side.estimate);
    source.facts.gives_arrays = is_array;
    if is_constant {
        (source.facts.keys, source.facts.domain) = (1.0, 1.0);
    }
    let listed = column.against_array(operator, collation, true, source.blank());
    let clause = if side.is_negated { listed.tested(BoolTestType::IS_NOT_TRUE) } else { listed };
    // The only join of a query evaluates the column on every row that passes the scan's clauses.
    let role = Role::Join { may_run_on_heap: operators::is_leakproof(listed) || root.all_baserels().len() == 2 };
    Some(Candidate::new((root, rel), clause, None, role, vec![source]))
}

/// The equalities of inner and semi joins between `rel` and single relations among `others`.
pub fn equalities(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, others: Relids) -> Vec<Equality> {
    let is_other = |relids: Relids| relids.len() == 1 && relids.is_subset(others);
    let mut found = Vec::new();
    for class in root.eq_classes().iter().filter(|class| !class.ec_has_volatile && !class.ec_broken) {
        let members = || class.ec_members().iter().filter(|member| !member.em_is_child);
        let Some(own) = members().find(|member| member.em_relids() == rel.relids()) else { continue };
        found.extend(members().filter(|member| is_other(member.em_relids())).filter_map(|other| {
            let operator = operators::equality_in(class, own.em_datatype, other.em_datatype)?;
            let (column, key, collation) = (own.em_expr(), other.em_expr(), class.ec_collation);
            Some(Equality { column, key, operator, collation, is_array: false, is_constant: class.ec_has_const })
        }));
    }
    // An inner join's clause counts as pushed down, and an outer join's does not.
    let inner =
        rel.joininfo().iter().filter(|join| join.is_pushed_down && join.required_relids() == join.clause_relids());
    found.extend(inner.filter_map(|join| equality(root, rel, join)).filter(|it| is_other(root.relids_in(it.key))));
    found
}

/// An anti join drops the rows whose key is listed only if it has no other condition.
fn sole_condition(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, join: Ref<SpecialJoinInfo>) -> Option<Equality> {
    let right = join.syn_righthand();
    let mut conditions = rel.joininfo().iter().filter(|it| !it.is_pushed_down && it.required_relids().overlaps(right));
    let only = conditions.next().filter(|_| conditions.next().is_none() && join.min_lefthand() == rel.relids())?;
    equality(root, rel, only).filter(|equality| root.relids_in(equality.key).is_subset(right))
}

fn equality(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, join: Ref<RestrictInfo>) -> Option<Equality> {
    let call =
        join.clause().call().filter(|call| call.is_operator() && matches!(call.form, Form::Plain | Form::Any))?;
    let ([left, right], is_array) = (call.operands()?, call.form == Form::Any);
    let is_own = |expr| root.relids_in(expr) == rel.relids();
    let (column, key, operator) = match is_own(left) {
        true => (left, right, call.operator),
        false if is_own(right) && !is_array => (right, left, operators::commutator(call.operator)?),
        false => return None,
    };
    let equality = Equality { column, key, operator, collation: call.collation, is_array, is_constant: false };
    (key.has_columns() && operators::is_equality(operator, column.type_oid())).then_some(equality)
}
