//! The compiled expressions that a scan runs on rows.

use crate::pg::nodes::Expr;
use crate::pg::nodes::raw::{allocate, list_of};
use crate::plan::Distance;
use crate::plan::ScanPlan;
use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, List, Node, NodeTag, Oid, PlanState};

#[derive(Clone, Copy)]
pub struct Expression(*mut ExprState);

impl Expression {
    /// # Safety
    /// `node` belongs to the plan of `parent`.
    pub unsafe fn compile(node: *mut Node, parent: *mut PlanState) -> Self {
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
            let is_distance =
                |node: Expr| node.plain_call().is_some_and(|call| call.function == distance.call.function);
            let clauses = || plan.clauses.iter().map(Expr::as_ptr::<Node>);
            let is_volatile = |clause| {
                pg_sys::contain_volatile_functions(clause)
                    || plan.choices.volatile_subquery && pg_sys::contain_subplans(clause)
            };
            let leading =
                clauses().take_while(|&clause| !is_volatile(clause) && !Expr::new(clause).any(is_distance)).count();
            let repeatable_clauses = list_of(clauses().take(leading));

            let query = allocate(pg_sys::CaseTestExpr {
                xpr: pg_sys::Expr { type_: NodeTag::T_CaseTestExpr },
                typeId: distance.query.type_oid(),
                typeMod: -1,
                collation: Oid::INVALID,
            });
            let call = distance.call.node.rewrite(|node| match node {
                _ if node == distance.query => Some(Expr::new(query)),
                _ => (node == distance.key).then_some(node),
            });
            Self {
                repeatable_clauses,
                repeatable: pg_sys::ExecInitQual(repeatable_clauses, parent),
                remaining: pg_sys::ExecInitQual(list_of(clauses().skip(leading)), parent),
                distance: Expression::compile(call.as_ptr(), parent),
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
        let replace = |node: Expr| match node.tag() {
            // A subplan runs parts of itself in contexts of its own.
            NodeTag::T_SubPlan | NodeTag::T_Var | NodeTag::T_Const => Some(node),
            _ if node.equals(Expr::new(distance)) => Some(Expr::new(known)),
            _ => None,
        };
        Expr::new(targets).rewrite(replace).as_ptr()
    }
}
