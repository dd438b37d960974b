//! The compiled expressions that a scan runs on rows.

use crate::planner::ordering::Distance;
use crate::planner::plan::ScanPlan;
use crate::planner::tree::{Call, allocate, contains, items, list_of, rewrite};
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
