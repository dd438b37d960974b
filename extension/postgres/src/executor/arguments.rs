//! What is fixed during one search: the query vector, bounds on the distance, and the LIMIT.
//!
//! With no index, the vector and the bounds are computed only once a row needs them. A search needs them first. So
//! one that can raise an error is computed apart, where the error does no harm.

use crate::pg::errors::attempt::{can_isolate, isolated, pure};
use crate::pg::execution::{Evaluator, Expression, ScanNode};
use crate::pg::nodes::{Expr, Integers};
use crate::pg::side_query::{SideQuery, plan_of_value};
use crate::pg::{arrays, operators};
use crate::plan::curve::{Curve, number};
use crate::plan::threshold::Threshold;
use crate::plan::{Distance, ScanPlan};
use crate::types::VectorType;
use acorn_core::Metric;
use pgrx::pg_sys::{self, Datum, NodeTag};

/// The value of an expression that names no column, as a plain copy in the current memory context. `None` if it
/// raises an error, or needs a subquery that is not among `subplans`.
pub fn attempt(node: ScanNode, expr: Expr, subplans: Vec<i32>) -> Option<Option<Datum>> {
    if node.awaited(expr).next().is_none() {
        let evaluate = || node.evaluate_once(expr, |value| copy(value, expr));
        return if can_raise(expr) { isolated(evaluate) } else { Some(evaluate()) };
    }
    let mut result = None;
    let query =
        SideQuery { estate: node.estate(), plan: plan_of_value(expr), subplans, depends_on_order: false, shown: None };
    query.read(0, |value| result.replace(copy(value, expr)).is_none())?;
    result
}

fn can_raise(expr: Expr) -> bool {
    !matches!(expr.unlabelled().tag(), NodeTag::T_Const | NodeTag::T_Param)
}

/// `value` is one that `expr` gave.
fn copy(value: Option<Datum>, expr: Expr) -> Option<Datum> {
    // SAFETY: so it has that type.
    value.map(|value| unsafe { arrays::plain_copy(value, expr.type_oid()) })
}

struct Argument {
    expr: Expr,
    /// Compiled when it is first run as it stands.
    expression: Option<Expression>,
}

struct Bound {
    curve: Curve,
    /// Absent if it is the very expression that ORDER BY has.
    query: Option<Expr>,
    value: Expr,
}

pub enum Limit {
    /// The planner's figure holds.
    AsPlanned,
    Rows {
        count: f64,
        offset: f64,
    },
    /// `LIMIT NULL`.
    Unbounded,
}

pub struct Arguments {
    node: ScanNode,
    /// Keeps the values until the next search.
    pub evaluator: Evaluator,
    key_type: VectorType,
    query: Argument,
    bounds: Vec<Bound>,
    /// The subplans that may be run apart.
    repeatable: Integers,
    /// LIMIT and OFFSET, as far as the plan has them.
    limit: Vec<Expression>,
    /// The elements of the query vector.
    pub elements: Vec<f32>,
}

impl Arguments {
    pub fn compile(node: ScanNode, plan: &ScanPlan, distance: &Distance, key_type: VectorType, metric: Metric) -> Self {
        let thresholds = plan.clauses.iter().filter_map(|clause| Threshold::of(clause, distance, metric));
        let bounds = thresholds.map(|Threshold { curve, query, bound, .. }| Bound {
            curve,
            query: (!query.equals(distance.query)).then_some(query),
            value: bound,
        });
        // EXPLAIN shows a subplan only if it has been compiled.
        let expression = distance.query.has_subplans().then(|| node.compile(distance.query));
        Self {
            node,
            evaluator: node.new_evaluator(),
            key_type,
            query: Argument { expr: distance.query, expression },
            bounds: bounds.collect(),
            repeatable: plan.repeatable_subplans,
            limit: plan.limit.into_iter().flatten().map(|term| node.compile(term)).collect(),
            elements: Vec::new(),
        }
    }

    /// Frees the values of the last search.
    pub fn reset(&mut self) {
        // SAFETY: the table and the filter are given new values before they next run.
        unsafe { self.evaluator.reset() };
    }

    /// Whether all that the expression would run can be run apart.
    fn is_repeatable(&self, expr: Expr) -> bool {
        let is_listed = |subplan| self.repeatable.iter().any(|listed| listed == subplan);
        can_isolate() && !expr.has_subplans() && self.node.awaited(expr).all(is_listed)
    }

    fn attempt(&self, expr: Expr) -> Option<Option<Datum>> {
        self.evaluator.memory().run(|| attempt(self.node, expr, self.repeatable.iter().collect()))
    }

    /// Runs apart the subqueries whose results the clause takes as parameters, where that is safe.
    pub fn compute_awaited(&self, clause: Expr) {
        if self.repeatable.iter().next().is_some() {
            clause.any(|part| {
                if part.tag() == NodeTag::T_Param
                    && self.node.awaited(part).next().is_some()
                    && self.is_repeatable(part)
                {
                    self.attempt(part);
                }
                false
            });
        }
    }

    /// The query vector, or `None` if computing it raises an error. One from a volatile subquery can be computed
    /// only once, so its error is raised, as that of PostgreSQL's own index scan is.
    pub fn try_query(&mut self) -> Option<Option<Datum>> {
        if !self.is_repeatable(self.query.expr) {
            return Some(self.query());
        }
        let value = self.attempt(self.query.expr)?;
        self.elements = self.elements_of(value, self.query.expr, false)?;
        Some(value)
    }

    /// The query vector, or its error.
    pub fn query(&mut self) -> Option<Datum> {
        let (node, Argument { expr, expression }) = (self.node, &mut self.query);
        let expression = *expression.get_or_insert_with(|| node.query_memory().run(|| node.compile(*expr)));
        let (expr, value) = (*expr, self.evaluator.value(expression));
        let value = self.evaluator.memory().run(|| copy(value, expr));
        self.elements = self.elements_of(value, expr, true).unwrap_or_default();
        value
    }

    /// An array that is no vector raises an error, or gives `None`.
    fn elements_of(&self, value: Option<Datum>, expr: Expr, raises: bool) -> Option<Vec<f32>> {
        let is_array = operators::base_type(expr.type_oid()) == pg_sys::FLOAT4ARRAYOID;
        let vector_type = if is_array { VectorType::RealArray } else { self.key_type };
        let mut elements = Vec::new();
        // SAFETY: the value is an operand of a distance function, which takes the key's type or an array.
        let mut read = || value.into_iter().for_each(|value| unsafe { vector_type.read(value, &mut elements) });
        if raises {
            read()
        } else {
            pure(read)?
        }
        Some(elements)
    }

    /// The distance beyond which no row passes the WHERE clause, and whether NaN is beyond it: NaN is greater than
    /// every number, so it passes a lower bound on a similarity. A bound that cannot be had is left to the heap.
    pub fn max_distance(&self) -> Option<(f64, bool)> {
        let value = |expr: Expr| match self.is_repeatable(expr) {
            true => self.attempt(expr),
            false if expr.has_subplans() => None,
            false => Some(self.evaluator.memory().run(|| self.node.evaluate_once(expr, |value| copy(value, expr)))),
        };
        let reach = |bound: &Bound| {
            if let Some(query) = bound.query {
                (self.elements_of(Some(value(query)??), query, false)? == self.elements).then_some(())?;
            }
            match value(bound.value)? {
                // SAFETY: the value is one of the expression's.
                Some(value) => bound.curve.reach(unsafe { number(value, bound.value.type_oid()) }?),
                None => Some(f64::NEG_INFINITY),
            }
        };
        let reaches = self.bounds.iter().filter_map(|bound| Some((reach(bound)?, !bound.curve.decreases())));
        reaches.reduce(|a, b| (a.0.min(b.0), a.1 || b.1))
    }

    pub fn limit(&self) -> Limit {
        let count = |term| self.evaluator.value(term).map(|bigint| (bigint.value() as i64).max(0) as f64);
        let mut terms = self.limit.iter().copied().map(count);
        match terms.next() {
            None => Limit::AsPlanned,
            Some(None) => Limit::Unbounded,
            Some(Some(count)) => Limit::Rows { count, offset: terms.flatten().sum() },
        }
    }
}
