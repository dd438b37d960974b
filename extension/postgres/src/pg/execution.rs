//! A scan node while it runs: its expressions, their contexts, and its children.

use super::memory::Context;
use super::nodes::{Expr, Link, List, Numbers, Ref};
use super::side_query::parameter;
use pgrx::pg_sys::{self, CustomScan, CustomScanState, Datum, EState, ExprContext, ExprState, Oid, Plan, PlanState};
use std::ffi::{CStr, c_int};
use std::ptr::null_mut;

unsafe extern "C-unwind" {
    fn PredicateLockRelation(relation: pg_sys::Relation, snapshot: pg_sys::Snapshot);
}

/// A custom scan of one table.
#[derive(Clone, Copy)]
pub struct ScanNode {
    state: Ref<CustomScanState>,
    flags: c_int,
}

impl ScanNode {
    /// # Safety
    /// PostgreSQL has initialised the node with these flags, and it outlives everything made from the result.
    pub unsafe fn new(state: *mut CustomScanState, flags: c_int) -> Self {
        // SAFETY: the caller's promise.
        Self { state: unsafe { Ref::new(state) }, flags }
    }

    pub fn state(self) -> Ref<PlanState> {
        self.state.base()
    }

    pub fn estate(self) -> Ref<EState> {
        self.state().state()
    }

    pub fn plan(self) -> Ref<CustomScan> {
        self.state().plan().downcast().expect("the node runs a custom scan")
    }

    pub fn table(self) -> pg_sys::Relation {
        self.state.ss.ss_currentRelation
    }

    pub fn slot(self) -> *mut pg_sys::TupleTableSlot {
        self.state.ss.ss_ScanTupleSlot
    }

    /// Whether EXPLAIN may come to describe the node.
    pub fn is_explained(self) -> bool {
        self.flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as c_int != 0 || self.estate().es_instrument != 0
    }

    /// Whether the node only tests a row that was updated concurrently.
    pub fn is_rechecking(self) -> bool {
        !self.estate().es_epq_active.is_null()
    }

    /// Opens an index of the table, with the lock that the statement holds on that.
    pub fn open_index(self, index: Oid) -> pg_sys::Relation {
        // SAFETY: the scan's position is in the range table.
        unsafe {
            let entry = pg_sys::exec_rt_fetch(self.plan().scan.scanrelid, self.estate().as_ptr());
            pg_sys::index_open(index, (*entry).rellockmode)
        }
    }

    /// Under SERIALIZABLE, conflicts with every insert into the index.
    ///
    /// # Safety
    /// The index is open.
    pub unsafe fn lock_predicate(self, index: pg_sys::Relation) {
        let snapshot = self.estate().es_snapshot;
        // SAFETY: the caller's promise. The closure owns nothing.
        unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| PredicateLockRelation(index, snapshot)) }
    }

    /// PostgreSQL gives a custom scan a virtual slot, which has no system columns. Replaces it with one of the
    /// table's kind, and compiles `targets` as the select list. Call it before anything else is compiled.
    pub fn use_table_slot(self, targets: List<Expr>) {
        let (table, node, state) = (self.table(), self.state().as_ptr(), self.state());
        // SAFETY: nothing has run yet, so the first compilation can be abandoned.
        unsafe {
            pg_sys::ExecInitScanTupleSlot(
                state.state,
                node.cast(),
                (*table).rd_att,
                pg_sys::table_slot_callbacks(table),
            );
            (*node).subPlan = null_mut();
        }
        let (context, result) = (state.ps_ExprContext, state.ps_ResultTupleSlot);
        // SAFETY: the targets give the row type of the plan's own.
        unsafe {
            (*node).ps_ProjInfo =
                pg_sys::ExecBuildProjectionInfo(targets.as_ptr(), context, result, node, (*table).rd_att);
            (*context).ecxt_scantuple = self.slot();
        }
    }

    /// Compiles into the current memory context, which must outlive the result.
    pub fn compile(self, expr: Expr) -> Expression {
        // SAFETY: the expression is one of the plan's, or made from them.
        Expression(unsafe { pg_sys::ExecInitExpr(expr.as_ptr(), self.state().as_ptr()) })
    }

    /// As `compile`, for a condition that stops at the first clause that is not true. There is at least one.
    pub fn compile_all(self, clauses: List<Expr>) -> Expression {
        assert!(!clauses.is_empty());
        // SAFETY: the clauses are the plan's, or made from them.
        Expression(unsafe { pg_sys::ExecInitQual(clauses.as_ptr(), self.state().as_ptr()) })
    }

    /// For expressions on the row in the scan's slot. PostgreSQL frees its values before each row.
    pub fn row_evaluator(self) -> Evaluator {
        Evaluator(self.state().ps_ExprContext())
    }

    /// For expressions that name no column.
    pub fn new_evaluator(self) -> Evaluator {
        // SAFETY: the executor frees the context when it ends.
        Evaluator(unsafe { Ref::new(pg_sys::CreateExprContext(self.estate().as_ptr())) })
    }

    /// A memory context that lasts as long as the query.
    pub fn new_memory(self, name: &'static CStr) -> Context {
        // SAFETY: the query's context outlives the node.
        self.query_memory().run(|| unsafe { Context::child(name) })
    }

    pub fn query_memory(self) -> Context {
        // SAFETY: it outlives the node.
        unsafe { Context::from_ptr(self.estate().es_query_cxt) }
    }

    /// Initialises a plan as a child, which EXPLAIN then shows. `end` ends it.
    pub fn add_child(self, plan: Ref<Plan>) -> Ref<PlanState> {
        // SAFETY: the plan is part of the node's, and the list is the node's own.
        unsafe {
            let child = pg_sys::ExecInitNode(plan.as_ptr(), self.estate().as_ptr(), self.flags);
            (*self.state.as_ptr()).custom_ps = pg_sys::lappend(self.state.custom_ps, child.cast());
            Ref::new(child)
        }
    }

    pub fn end_children(self) {
        // SAFETY: `add_child` initialised each, and none runs again.
        self.state.custom_ps().iter().for_each(|child| unsafe { pg_sys::ExecEndNode(child.as_ptr()) });
    }

    /// The parameters whose change is the reason for a rescan.
    pub fn changed_parameters(self) -> Numbers {
        self.state().chgParam()
    }

    /// # Safety
    /// The value has the parameter's type, and stays alive while the plan may read it.
    pub unsafe fn set_parameter(self, number: i32, value: Option<Datum>) {
        let slot = parameter(self.estate(), number).as_ptr();
        // SAFETY: the slot is live.
        unsafe { ((*slot).value, (*slot).isnull) = (value.unwrap_or(Datum::null()), value.is_none()) };
    }

    /// The numbers of the subqueries that have yet to compute a parameter of the expression.
    pub fn awaited(self, expr: Expr) -> impl Iterator<Item = i32> {
        let mut found = Vec::new();
        expr.for_each_parameter(|number| found.extend(parameter(self.estate(), number).execPlan()));
        found.into_iter().map(|state| state.subplan().plan_id)
    }

    /// Passes `read` the value of an expression that names no column and holds no subplan. It leaves nothing in the
    /// query's memory.
    pub fn evaluate_once<R>(self, expr: Expr, read: impl FnOnce(Option<Datum>) -> R) -> R {
        if let Some(constant) = expr.get::<pg_sys::Const>() {
            return read((!constant.constisnull).then_some(constant.constvalue));
        }
        let estate = self.estate();
        // SAFETY: the expression needs only the statement's parameters. A subquery keeps its result in the context's
        // memory for the query.
        let (context, expression) = unsafe {
            let context = pg_sys::CreateStandaloneExprContext();
            (*context).ecxt_param_exec_vals = estate.es_param_exec_vals;
            (*context).ecxt_param_list_info = estate.es_param_list_info;
            if self.awaited(expr).next().is_some() {
                (*context).ecxt_per_query_memory = estate.es_query_cxt;
            }
            (Ref::new(context), Expression(pg_sys::ExecInitExprWithParams(expr.as_ptr(), estate.es_param_list_info)))
        };
        let result = read(Evaluator(context).value(expression));
        // SAFETY: the context is not used again.
        unsafe { pg_sys::FreeExprContext(context.as_ptr(), true) };
        result
    }
}

#[derive(Clone, Copy)]
pub struct Expression(*mut ExprState);

/// A context to evaluate expressions in.
#[derive(Clone, Copy)]
pub struct Evaluator(Ref<ExprContext>);

impl Evaluator {
    pub fn as_ptr(self) -> *mut ExprContext {
        self.0.as_ptr()
    }

    /// The result lives until `reset`.
    pub fn value(self, expression: Expression) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: the expression was compiled for the node that the context belongs to.
        let value = unsafe { pg_sys::ExecEvalExprSwitchContext(expression.0, self.as_ptr(), &mut is_null) };
        (!is_null).then_some(value)
    }

    pub fn is_true(self, condition: Expression) -> bool {
        self.value(condition).is_some_and(|value| value.value() != 0)
    }

    /// As `is_true`. What the condition builds on first use, such as a hash table, goes into `memory` and not into
    /// the query's. The condition must start no subquery, whose result would go there too.
    pub fn is_true_keeping(self, condition: Expression, memory: Context) -> bool {
        // SAFETY: the context is live. After an error it is not used again.
        let swap = |memory| unsafe { std::ptr::replace(&raw mut (*self.as_ptr()).ecxt_per_query_memory, memory) };
        let query = swap(memory.as_ptr());
        let result = self.is_true(condition);
        swap(query);
        result
    }

    /// Sets the row that columns are read from.
    pub fn set_row(self, row: Ref<pg_sys::TupleTableSlot>) {
        // SAFETY: the context is live.
        unsafe { (*self.as_ptr()).ecxt_scantuple = row.as_ptr() };
    }

    /// Where values are allocated.
    pub fn memory(self) -> Context {
        // SAFETY: it lives as long as the expression context.
        unsafe { Context::from_ptr(self.0.ecxt_per_tuple_memory) }
    }

    /// # Safety
    /// No value from this context is used again.
    pub unsafe fn reset(self) {
        // SAFETY: the caller's promise.
        unsafe { self.memory().reset() }
    }

    /// Sets what [`Expr::case_value`] stands for.
    ///
    /// # Safety
    /// The value has that node's type, and lives until the next call.
    pub unsafe fn set_case_value(self, value: Option<Datum>) {
        // SAFETY: the context is live.
        let context = unsafe { &mut *self.as_ptr() };
        (context.caseValue_datum, context.caseValue_isNull) = (value.unwrap_or(Datum::null()), value.is_none());
    }

    /// Sets what [`Expr::domain_value`] stands for, which has the type `double precision`.
    pub fn set_domain_value(self, value: Option<f64>) {
        // SAFETY: the context is live.
        let context = unsafe { &mut *self.as_ptr() };
        (context.domainValue_datum, context.domainValue_isNull) =
            (value.map_or(0, f64::to_bits).into(), value.is_none());
    }
}

impl Expr {
    /// The executor's parameters that it reads.
    pub fn parameters(self) -> Numbers {
        let mut found = null_mut();
        // SAFETY: the set is empty or came from this call.
        self.for_each_parameter(|number| found = unsafe { pg_sys::bms_add_member(found, number) });
        // SAFETY: as above.
        unsafe { Link::from_raw(found.cast()) }
    }

    fn for_each_parameter(self, mut visit: impl FnMut(i32)) {
        self.any(|node| {
            let parameter = node.get::<pg_sys::Param>().filter(|it| it.paramkind == pg_sys::ParamKind::PARAM_EXEC);
            parameter.into_iter().for_each(|parameter| visit(parameter.paramid));
            false
        });
    }

    /// Has each comparison with a long constant array use a hash table, where its operator allows. It changes the
    /// tree, which must be the caller's own copy.
    pub fn hash_arrays(self) {
        // SAFETY: it only sets fields of the tree.
        unsafe { pg_sys::convert_saop_to_hashed_saop(self.as_ptr()) }
    }
}

/// The most bytes that a hash table of a plan node may take.
pub fn hash_memory() -> usize {
    // SAFETY: it reads two settings.
    unsafe { pg_sys::get_hash_memory_limit() }
}
