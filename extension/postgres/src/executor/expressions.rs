//! The compiled expressions of a scan: those on rows, and those that are fixed during a search.

use crate::planner::curve::{Curve, number};
use crate::planner::ordering::Distance;
use crate::planner::plan::ScanPlan;
use crate::planner::threshold::Threshold;
use crate::planner::tree::{Call, allocate, contains, items, list_of, rewrite};
use crate::types::VectorType;
use acorn_core::Metric;
use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, List, Node, NodeTag, Oid, PlanState};

#[derive(Clone, Copy)]
pub struct Expression(*mut ExprState);

impl Expression {
    unsafe fn compile(node: *mut Node, parent: *mut PlanState) -> Self {
        // SAFETY: the node belongs to the parent's plan.
        Self(unsafe { pg_sys::ExecInitExpr(node.cast(), parent) })
    }

    /// The result lives until the context is next reset.
    ///
    /// # Safety
    /// The context holds whatever the expression refers to.
    pub unsafe fn evaluate(self, context: *mut ExprContext) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: the caller vouches for the context.
        let value = unsafe { pg_sys::ExecEvalExprSwitchContext(self.0, context, &mut is_null) };
        (!is_null).then_some(value)
    }
}

/// Expressions on the row in the scan slot.
pub struct RowExpressions {
    /// The leading clauses that may be run on a row more than once, and need no distance.
    pub repeatable_clauses: *mut List,
    pub repeatable: *mut ExprState,
    pub remaining: *mut ExprState,
    /// Reads the query vector from the context's `caseValue`, so that it is computed and detoasted
    /// once a search.
    pub distance: Expression,
}

impl RowExpressions {
    /// # Safety
    /// `parent` is the node that runs `plan`, with its scan slot in place.
    pub unsafe fn compile(plan: &ScanPlan, distance: &Distance, parent: *mut PlanState) -> Self {
        // SAFETY: all are expressions of the plan, which is not changed.
        unsafe {
            let is_distance = |node| Call::of(node).is_some_and(|call| call.function == distance.call.function);
            let clauses = || items::<Node>(plan.clauses);
            let is_volatile = |clause| {
                pg_sys::contain_volatile_functions(clause)
                    || plan.choices.volatile_subquery && pg_sys::contain_subplans(clause)
            };
            let leading =
                clauses().take_while(|&clause| !is_volatile(clause) && !contains(clause, &is_distance)).count();
            let repeatable_clauses = list_of(clauses().take(leading));

            let query = allocate(pg_sys::CaseTestExpr {
                xpr: pg_sys::Expr { type_: NodeTag::T_CaseTestExpr },
                typeId: pg_sys::exprType(distance.query),
                typeMod: -1,
                collation: Oid::INVALID,
            });
            let call = rewrite(distance.call.node, &mut |node| match node {
                _ if node == distance.query => Some(query.cast()),
                _ => (node == distance.key).then_some(node),
            });
            Self {
                repeatable_clauses,
                repeatable: pg_sys::ExecInitQual(repeatable_clauses, parent),
                remaining: pg_sys::ExecInitQual(list_of(clauses().skip(leading)), parent),
                distance: Expression::compile(call, parent),
            }
        }
    }
}

/// The select list, reading the distance from the context's `domainValue`. The search has computed
/// it already, and to do so again would mean detoasting the row's vector again.
///
/// # Safety
/// `targets` is a plan's target list.
pub unsafe fn reuse_distance(targets: *mut List, distance: *mut Node) -> *mut List {
    let known = allocate(pg_sys::CoerceToDomainValue {
        xpr: pg_sys::Expr { type_: NodeTag::T_CoerceToDomainValue },
        typeId: pg_sys::FLOAT8OID,
        typeMod: -1,
        collation: Oid::INVALID,
        location: -1,
    });
    // SAFETY: only expressions are passed to the closure.
    unsafe {
        let mut replace = |node: *mut Node| match (*node).type_ {
            // A subplan runs parts of itself in contexts of its own.
            NodeTag::T_SubPlan | NodeTag::T_Var | NodeTag::T_Const => Some(node),
            tag if tag == (*distance).type_ && pg_sys::equal(node.cast(), distance.cast()) => Some(known.cast()),
            _ => None,
        };
        rewrite(targets.cast(), &mut replace).cast()
    }
}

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
            let vector = |node| VectorExpression::compile(node, key_type, parent);
            let bounds = items::<Node>(plan.clauses)
                .filter_map(|clause| Threshold::of(clause, distance, metric))
                .map(|threshold| Bound {
                    curve: threshold.curve,
                    query: (!pg_sys::equal(threshold.query.cast(), distance.query.cast()))
                        .then(|| vector(threshold.query)),
                    value: Expression::compile(threshold.bound, parent),
                    value_type: pg_sys::exprType(threshold.bound),
                })
                .collect();
            let terms = || plan.limit.into_iter().filter(|term| !term.is_null());
            let varies = terms().any(|term| (*term).type_ != NodeTag::T_Const);
            Self {
                context: pg_sys::CreateExprContext((*parent).state),
                query: vector(distance.query),
                bounds,
                limit: terms().filter(|_| varies).map(|term| Expression::compile(term, parent)).collect(),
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
