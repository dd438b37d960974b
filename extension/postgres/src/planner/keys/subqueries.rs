//! Restates a clause that holds `IN (SELECT …)`, `EXISTS`, or an array whose length the planner cannot know.
//!
//! PostgreSQL turns a subquery into a join where it can. What is left here is in a policy, under an OR or a NOT IN.
//! For an `EXISTS` that is correlated by equalities, PostgreSQL has planned an `IN` as well, and that one is used.

use super::repeatable::Repeatable;
use super::{Candidate, Estimate, SourceDraft, Supply, side};
use crate::pg::nodes::{Expr, Form, List, Ref, check_stack_depth};
use crate::pg::operators;
use crate::plan::keys::{KEY_MICROS, Origin, Role};
use pgrx::pg_sys::{self, BoolExprType, BoolTestType, NodeTag, Oid, PlannerInfo, RelOptInfo, RestrictInfo};
use pgrx::pg_sys::{SubLinkType, SubPlan};

/// PostgreSQL's own guess at the length of an array.
const UNKNOWN_LENGTH: f64 = 10.0;

pub fn restate(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, original: Ref<RestrictInfo>) -> Option<Candidate> {
    let has_source = |node: Expr| node.tag() == NodeTag::T_SubPlan || unknown_array(node).is_some();
    if original.pseudoconstant || !original.clause().any(has_source) || original.clause().is_volatile() {
        return None;
    }
    let mut rewriter = Rewriter { root, rel, sources: Vec::new(), is_exact: true };
    let clause = rewriter.condition(original.clause());
    let role = Role::Clause { position: 0, is_exact: rewriter.is_exact && !clause.has_subplans() };
    (!rewriter.sources.is_empty()).then(|| Candidate::new((root, rel), clause, Some(original), role, rewriter.sources))
}

struct Rewriter {
    root: Ref<PlannerInfo>,
    rel: Ref<RelOptInfo>,
    sources: Vec<SourceDraft>,
    is_exact: bool,
}

/// What is asked of a part of a clause.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// Only ANDs and ORs lie above it. So NULL is as good as false, and to be true too often loses no row.
    Condition,
    Value,
}

impl Rewriter {
    fn condition(&mut self, node: Expr) -> Expr {
        check_stack_depth();
        match node.get::<pg_sys::BoolExpr>().filter(|logic| logic.boolop != BoolExprType::NOT_EXPR) {
            Some(logic) => {
                let parts = node.operands().into_iter().map(|part| self.condition(part));
                // The planner expects no AND right under an AND, and likewise for OR.
                let is_same = |part: Expr| part.get::<pg_sys::BoolExpr>().is_some_and(|it| it.boolop == logic.boolop);
                Expr::joined(
                    logic.boolop,
                    parts.flat_map(|part| if is_same(part) { part.operands() } else { vec![part] }),
                )
            }
            None => (self.replace(node, Use::Condition))
                .unwrap_or_else(|| node.rewrite(|part| self.replace(part, Use::Value))),
        }
    }

    fn replace(&mut self, node: Expr, purpose: Use) -> Option<Expr> {
        let alternatives = match node.downcast::<pg_sys::AlternativeSubPlan>() {
            Some(choice) => choice.subplans(),
            None => List::of(node.downcast::<SubPlan>()),
        };
        if alternatives.is_empty() {
            return self.array(node);
        }
        // Nothing inside a subplan that stays may be replaced.
        Some(alternatives.iter().find_map(|subplan| self.subquery(subplan, purpose)).unwrap_or(node))
    }

    fn subquery(&mut self, subplan: Ref<SubPlan>, purpose: Use) -> Option<Expr> {
        let any = subplan.subLinkType == SubLinkType::ANY_SUBLINK;
        if !any && subplan.subLinkType != SubLinkType::ALL_SUBLINK || !subplan.parParam.is_null() {
            return None;
        }
        let test = subplan.testexpr()?;
        let is_row = test.get::<pg_sys::BoolExpr>().is_some_and(|logic| logic.boolop == BoolExprType::AND_EXPR);
        // A row is among the subquery's only if each of its columns is among that column's values.
        if is_row && !(any && purpose == Use::Condition) {
            return None;
        }
        let tests = if is_row { test.operands() } else { vec![test] };
        let tests: Vec<_> = tests.into_iter().map(|test| Test::of(test, subplan, any)).collect::<Option<_>>()?;
        Repeatable::default().subplan(self.root, subplan.plan_id)?;

        let plan = self.root.glob().subplans().get(subplan.plan_id as usize - 1)??;
        let micros = side::micros(plan);
        let estimate = Estimate { keys: plan.plan_rows, values: None, cost: plan.total_cost, micros };
        self.is_exact &= !is_row;
        let parts = tests.into_iter().map(|test| {
            let supply = (Supply::Subquery(subplan), Origin::Subquery { column: test.position });
            let blank = self.add((test.column, test.array_type), supply, estimate);
            test.column.against_array(test.operator, test.collation, any, blank)
        });
        let clause = Expr::joined(BoolExprType::AND_EXPR, parts);
        Some(if subplan.unknownEqFalse && purpose == Use::Value {
            clause.tested(BoolTestType::IS_TRUE)
        } else {
            clause
        })
    }

    fn array(&mut self, node: Expr) -> Option<Expr> {
        let (call, [column, array]) = unknown_array(node)?;
        let any = call.form == Form::Any;
        operators::element_type(array.type_oid()).filter(|_| tests_membership(call.operator, column, any))?;
        Repeatable::default().expr(self.root, array)?;
        let estimate = Estimate { keys: UNKNOWN_LENGTH, values: None, cost: 0.0, micros: UNKNOWN_LENGTH * KEY_MICROS };
        let blank = self.add((column, array.type_oid()), (Supply::Array(array), Origin::Array), estimate);
        Some(column.against_array(call.operator, call.collation, any, blank))
    }

    fn add(&mut self, column: (Expr, Oid), supply: (Supply, Origin), estimate: Estimate) -> Expr {
        let source = SourceDraft::new(self.root, self.rel, column, supply, estimate);
        self.sources.push(source);
        source.blank()
    }
}

/// The comparison of an expression with one column of a subquery.
struct Test {
    column: Expr,
    operator: Oid,
    collation: Oid,
    position: usize,
    array_type: Oid,
}

impl Test {
    fn of(test: Expr, subplan: Ref<SubPlan>, any: bool) -> Option<Self> {
        let call = test.call().filter(|call| call.form == Form::Plain && call.is_operator())?;
        let [column, key] = call.operands()?;
        let parameter = key.unlabelled().get::<pg_sys::Param>()?;
        (tests_membership(call.operator, column, any) && !column.has_subplans()).then_some(Self {
            column,
            operator: call.operator,
            collation: call.collation,
            position: subplan.paramIds().iter().position(|number| number == parameter.paramid)?,
            array_type: operators::array_type(key.type_oid())?,
        })
    }
}

/// Whether it is `= ANY` or `<> ALL`.
fn tests_membership(operator: Oid, column: Expr, any: bool) -> bool {
    let equality = if any { Some(operator) } else { operators::negator(operator) };
    equality.is_some_and(|equality| operators::is_equality(equality, column.type_oid()))
}

/// The parts of a comparison of a column with an array that is fixed during the scan, and not written out.
fn unknown_array(node: Expr) -> Option<(crate::pg::nodes::Call, [Expr; 2])> {
    let call = node.call().filter(|call| matches!(call.form, Form::Any | Form::All))?;
    let [column, array] = call.operands()?;
    let is_written_out = matches!(array.unlabelled().tag(), NodeTag::T_Const | NodeTag::T_ArrayExpr);
    (!is_written_out && column.has_columns() && array.is_fixed() && !node.has_subplans())
        .then_some((call, [column, array]))
}
