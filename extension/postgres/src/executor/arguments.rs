//! What is fixed during one search: the query vector, bounds on the distance, and the LIMIT.

use super::expressions::Expression;
use crate::pg::nodes::Expr;
use crate::plan::Distance;
use crate::plan::ScanPlan;
use crate::plan::curve::{Curve, number};
use crate::plan::threshold::Threshold;
use crate::types::VectorType;
use acorn_core::Metric;
use pgrx::pg_sys::{self, Datum, ExprContext, Node, NodeTag, Oid, PlanState};

/// An expression that gives a vector.
struct VectorExpression {
    expression: Expression,
    vector_type: VectorType,
}

impl VectorExpression {
    unsafe fn compile(node: *mut Node, key_type: VectorType, parent: *mut PlanState) -> Self {
        // SAFETY: the node is an operand of a distance function, which takes the key's type or an array.
        unsafe {
            let is_array = pg_sys::getBaseType(pg_sys::exprType(node)) == pg_sys::FLOAT4ARRAYOID;
            Self {
                expression: Expression::compile(node, parent),
                vector_type: if is_array { VectorType::RealArray } else { key_type },
            }
        }
    }

    unsafe fn evaluate(&self, context: *mut ExprContext, elements: &mut Vec<f32>) -> Option<Datum> {
        // SAFETY: every vector type is a varlena. An error restores the memory context.
        unsafe {
            let value = self.expression.evaluate(context)?;
            let previous = pg_sys::MemoryContextSwitchTo((*context).ecxt_per_tuple_memory);
            let plain = Datum::from(pg_sys::pg_detoast_datum(value.cast_mut_ptr()));
            self.vector_type.read(plain, elements);
            pg_sys::MemoryContextSwitchTo(previous);
            Some(plain)
        }
    }
}

struct Bound {
    curve: Curve,
    /// Absent if it is the very expression that ORDER BY has.
    query: Option<VectorExpression>,
    value: Expression,
    value_type: Oid,
}

pub enum Limit {
    /// The planner's figure holds.
    AsPlanned,
    Rows(f64),
    /// `LIMIT NULL`.
    Unbounded,
}

/// Values that are fixed during one search, and the context that keeps them.
pub struct Arguments {
    pub context: *mut ExprContext,
    query: VectorExpression,
    bounds: Vec<Bound>,
    /// Empty if LIMIT and OFFSET are constants.
    limit: Vec<Expression>,
    /// The elements of the query vector.
    pub elements: Vec<f32>,
}

impl Arguments {
    /// # Safety
    /// `parent` is the node that runs `plan`.
    pub unsafe fn compile(
        plan: &ScanPlan,
        distance: &Distance,
        key_type: VectorType,
        metric: Metric,
        parent: *mut PlanState,
    ) -> Self {
        // SAFETY: all are expressions of the plan.
        unsafe {
            let vector = |node: Expr| VectorExpression::compile(node.as_ptr(), key_type, parent);
            let bounds = plan
                .clauses
                .iter()
                .filter_map(|clause| Threshold::of(clause, distance, metric))
                .map(|threshold| Bound {
                    curve: threshold.curve,
                    query: (!threshold.query.equals(distance.query)).then(|| vector(threshold.query)),
                    value: Expression::compile(threshold.bound.as_ptr(), parent),
                    value_type: threshold.bound.type_oid(),
                })
                .collect();
            let terms = || plan.limit.into_iter().flatten();
            let varies = terms().any(|term| term.tag() != NodeTag::T_Const);
            Self {
                context: pg_sys::CreateExprContext((*parent).state),
                query: vector(distance.query),
                bounds,
                limit: terms().filter(|_| varies).map(|term| Expression::compile(term.as_ptr(), parent)).collect(),
                elements: Vec::new(),
            }
        }
    }

    /// Frees the values of the last search, and computes the query vector for the next.
    pub fn query(&mut self) -> Option<Datum> {
        // SAFETY: the expression refers to no row.
        unsafe {
            pg_sys::ReScanExprContext(self.context);
            self.query.evaluate(self.context, &mut self.elements)
        }
    }

    /// The distance beyond which no row passes the WHERE clause. Call `query` first.
    pub fn max_distance(&self) -> Option<f64> {
        let mut other = Vec::new();
        // SAFETY: the expressions refer to no row.
        let reach = |bound: &Bound| unsafe {
            if let Some(query) = &bound.query {
                query.evaluate(self.context, &mut other)?;
                (other == self.elements).then_some(())?;
            }
            match bound.value.evaluate(self.context) {
                Some(value) => bound.curve.reach(number(value, bound.value_type)?),
                None => Some(f64::NEG_INFINITY),
            }
        };
        self.bounds.iter().filter_map(reach).reduce(f64::min)
    }

    pub fn limit(&self) -> Limit {
        // SAFETY: the expressions refer to no row, and give `bigint`.
        let mut terms = self
            .limit
            .iter()
            .map(|term| unsafe { term.evaluate(self.context).map(|value| (value.value() as i64).max(0) as f64) });
        match terms.next() {
            None => Limit::AsPlanned,
            Some(None) => Limit::Unbounded,
            Some(Some(count)) => Limit::Rows(count + terms.flatten().sum::<f64>()),
        }
    }
}
