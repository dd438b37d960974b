//! Finds the joins and subqueries whose keys can filter a scan. `plan::keys` explains the terms.
//!
//! `joins` looks at the joins above the scan, and `subqueries` into its own clauses. `repeatable` says which sources
//! are safe to run, and `side` estimates one that is a join.

mod joins;
mod repeatable;
mod side;
mod subqueries;

use crate::pg::nodes::{Expr, Form, Integers, List, Ref, Relids};
use crate::plan::keys::{self, Keyed, KeyedFacts, Origin, Role, Source, SourceFacts};
use crate::plan::route::KeysKnown;
use pgrx::pg_sys::{self, BoolExprType, BoolTestType, Oid, ParamKind, Plan, PlannerInfo, RelOptInfo, RestrictInfo};
use repeatable::Repeatable;

/// A bitmap names the keyed clauses that it needs by a bit each.
const MOST_CLAUSES: usize = u32::BITS as usize;
/// A column with no statistics is taken to have a value for every so many rows, as a document has chunks.
const ROWS_PER_UNKNOWN_VALUE: f64 = 10.0;

/// A keyed clause, before a path is chosen.
#[derive(Clone, Copy)]
pub struct Candidate {
    /// The clause, with its blanks.
    pub restriction: Ref<RestrictInfo>,
    /// The restriction that it stands for, unless it stands for a join.
    pub original: Option<Ref<RestrictInfo>>,
    pub role: Role,
    pub sources: &'static [SourceDraft],
}

#[derive(Clone, Copy)]
pub struct SourceDraft {
    pub facts: SourceFacts,
    /// In the planner's units.
    pub cost: f64,
    column: Expr,
    supply: Supply,
}

#[derive(Clone, Copy)]
enum Supply {
    Join(side::Side),
    Subquery(Ref<pg_sys::SubPlan>),
    Array(Expr),
}

#[derive(Default)]
pub struct Found {
    pub candidates: Vec<Candidate>,
    /// The share of the table's rows that each join keeps whose keys cannot be had.
    pub other_joins: Vec<f64>,
    /// Some join tests more than equalities, so there is no telling here how many rows it keeps.
    pub has_blind_join: bool,
}

/// No source uses a relation in `avoid`.
pub fn find(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, avoid: Relids) -> Found {
    if is_recursive(root) {
        return Found::default();
    }
    let mut found = joins::find(root, rel, avoid);
    found.candidates.extend(rel.baserestrictinfo().iter().filter_map(|it| subqueries::restate(root, rel, it)));
    found.candidates.truncate(MOST_CLAUSES);
    found
}

impl SourceDraft {
    /// A source of one key a row.
    fn new(
        root: Ref<PlannerInfo>,
        rel: Ref<RelOptInfo>,
        (column, array_type): (Expr, Oid),
        (supply, origin): (Supply, Origin),
        estimate: Estimate,
    ) -> Self {
        let facts = SourceFacts {
            origin,
            slot: root.new_parameter(array_type),
            array_type,
            gives_arrays: false,
            depends_on_order: false,
            keys: estimate.keys,
            domain: domain(root, rel, column, estimate.values),
            slope: 0.0,
            micros: estimate.micros,
        };
        Self { facts, cost: estimate.cost, column, supply }
    }

    fn blank(&self) -> Expr {
        keys::blank(self.facts.slot, self.facts.array_type)
    }
}

/// What a source is expected to give and to cost.
#[derive(Clone, Copy)]
struct Estimate {
    keys: f64,
    /// How many values the source's column has in all, if that is known.
    values: Option<f64>,
    cost: f64,
    micros: f64,
}

/// As PostgreSQL assumes of a join, the side with fewer values takes them from those of the other.
fn domain(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, column: Expr, other: Option<f64>) -> f64 {
    let own = root.distinct_values(column).or(other).unwrap_or(rel.tuples / ROWS_PER_UNKNOWN_VALUE);
    own.max(other.unwrap_or(1.0))
}

impl Candidate {
    fn new(
        (root, rel): (Ref<PlannerInfo>, Ref<RelOptInfo>),
        clause: Expr,
        original: Option<Ref<RestrictInfo>>,
        role: Role,
        mut sources: Vec<SourceDraft>,
    ) -> Self {
        let planned: Vec<_> = sources.iter().map(|it| (it.facts.slot, it.facts.share(it.facts.keys))).collect();
        for (position, source) in sources.iter_mut().enumerate() {
            let [none, all] = [0.0, 1.0].map(|share| {
                let mut shares = planned.clone();
                shares[position].1 = share;
                selectivity(root, rel, clause, &shares)
            });
            source.facts.slope = all - none;
        }
        // A join's clause is the user's, which runs after every policy.
        let restriction = root.restriction(clause, original.map_or(root.qual_security_level, |it| it.security_level));
        let least = 1.0 / rel.tuples.max(1.0);
        restriction.assume(&|part| keys::has_blanks(part).then(|| selectivity(root, rel, part, &planned).max(least)));
        Self { restriction, original, role, sources: crate::pg::memory::keep(&sources) }
    }

    pub fn micros(&self) -> f64 {
        self.sources.iter().map(|source| source.facts.micros).sum()
    }

    /// With the keys that the planner expects.
    pub fn as_planned(&self, is_decided: bool, names_partitions: bool) -> KeysKnown {
        let (role, selectivity, micros) = (self.role, self.restriction.norm_selec, self.micros());
        let facts = KeyedFacts { role, unknown_slot: -1, selectivity, places: 0, is_decided, names_partitions, micros };
        KeysKnown {
            facts,
            is_known: true,
            keys: self.sources.iter().map(|source| source.facts.keys).sum(),
            selectivity,
        }
    }

    /// Makes the plan's part, and adds a child for each join. A source that turns out to have no fit plan is left
    /// without one, and fails when it is read.
    pub fn finish(&self, root: Ref<PlannerInfo>, planned: KeyedFacts, children: &mut Vec<Ref<Plan>>) -> Keyed {
        let finish = |draft: &SourceDraft| {
            let (mut facts, mut needs) = (draft.facts, Repeatable::default());
            let expr = match draft.supply {
                Supply::Join(side) => side.plan(root, &mut needs).and_then(|plan| {
                    (facts.origin, facts.micros) = (Origin::Join { child: Some(children.len()) }, side::micros(plan));
                    children.push(plan);
                    None
                }),
                Supply::Subquery(subplan) => (needs.subplan(root, subplan.plan_id)).map(|()| {
                    if root.hasAlternativeSubPlans { Expr::only_alternative(subplan) } else { subplan.into() }
                }),
                Supply::Array(array) => needs.expr(root, array).map(|()| array),
            };
            facts.depends_on_order = needs.depends_on_order;
            Source { facts, column: draft.column, expr, subplans: Integers::of(needs.subplans) }
        };
        let sources: Vec<_> = self.sources.iter().map(finish).collect();
        let (unknown_slot, micros) =
            (root.new_parameter(pg_sys::BOOLOID), sources.iter().map(|it| it.facts.micros).sum());
        let facts = KeyedFacts { unknown_slot, micros, ..planned };
        Keyed { facts, clause: self.restriction.clause(), sources }
    }
}

/// The subplans that are fit to be run apart, among those that compute a parameter of the expressions.
pub fn repeatable_subplans(root: Ref<PlannerInfo>, exprs: impl Iterator<Item = Expr>) -> Integers {
    let mut found = Vec::new();
    if root.levels().any(|level| !level.init_plans().is_empty()) && !is_recursive(root) {
        for parameter in exprs.flat_map(|expr| expr.parameters().iter()) {
            let mut needs = Repeatable::default();
            if needs.expr(root, Expr::parameter(ParamKind::PARAM_EXEC, parameter as i32, Oid::INVALID)).is_some() {
                found.extend(needs.subplans);
            }
        }
    }
    Integers::of(found)
}

/// A recursive term's working table exists only in the executor that runs the recursion.
fn is_recursive(root: Ref<PlannerInfo>) -> bool {
    root.levels().any(|level| level.hasRecursion)
}

/// Of a clause whose blanks, by slot, cover these shares of their domains.
fn selectivity(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, clause: Expr, shares: &[(i32, f64)]) -> f64 {
    if !keys::has_blanks(clause) {
        return root.share_passing(rel, List::of([clause]));
    }
    let parts = || clause.operands().into_iter().map(|part| selectivity(root, rel, part, shares));
    let share_of = |node| shares.iter().find(|(slot, _)| keys::slot_of(node) == Some(*slot)).map(|(_, share)| *share);
    if let Some(logic) = clause.get::<pg_sys::BoolExpr>() {
        match logic.boolop {
            BoolExprType::AND_EXPR => parts().product(),
            BoolExprType::OR_EXPR => 1.0 - parts().map(|part| 1.0 - part).product::<f64>(),
            _ => 1.0 - parts().product::<f64>(),
        }
    } else if let Some(test) = clause.get::<pg_sys::BooleanTest>() {
        let keeps = matches!(test.booltesttype, BoolTestType::IS_TRUE | BoolTestType::IS_NOT_FALSE);
        if keeps { parts().product() } else { 1.0 - parts().product::<f64>() }
    } else {
        // A comparison, or a CASE or the like, which is taken to pass on the result of the first comparison in it.
        let mut found = None;
        clause.any(|node| {
            let comparison = node.call().and_then(|call| Some((call.form, share_of(call.argument(1)?)?)));
            found = comparison.map(|(form, share)| if form == Form::All { 1.0 - share } else { share });
            found.is_some()
        });
        found.unwrap_or(1.0)
    }
}
