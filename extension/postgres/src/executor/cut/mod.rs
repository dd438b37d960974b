//! AcornGroups and AcornTop: nodes that pass on some of the rows of an ordered input, unchanged.
//!
//! This file holds PostgreSQL's callbacks, `input` reads and compares rows, and `groups` and `top` choose among them.

mod groups;
mod input;
mod top;

use crate::pg::nodes::raw::{allocate, list_of};
use crate::pg::nodes::{Expr, List, Ref};
use crate::plan::cut::{CutPlan, GROUPS_NAME, Rule, TOP_NAME};
use groups::Groups;
use input::{Input, Row};
use pgrx::pg_sys::{self, CustomExecMethods, CustomScan, CustomScanMethods, CustomScanState, TupleTableSlot};
use pgrx::{PgMemoryContexts, pg_guard};
use std::ffi::{CStr, c_int};
use std::ptr::null_mut;
use top::Top;

trait Chooser {
    fn next(&mut self, input: &mut Input) -> Option<Row>;
    /// Forgets every row, for a rescan or the end.
    fn reset(&mut self);
}

#[repr(C)]
struct State {
    node: CustomScanState,
    /// Set by `begin`, and dropped with the query's memory.
    running: *mut (Input, Box<dyn Chooser>),
}

pub fn install() {
    const fn methods(name: &'static CStr) -> CustomScanMethods {
        CustomScanMethods { CustomName: name.as_ptr(), CreateCustomScanState: Some(create) }
    }
    const METHODS: &[CustomScanMethods] = &[methods(GROUPS_NAME), methods(TOP_NAME)];
    // SAFETY: the methods are constants.
    METHODS.iter().for_each(|methods| unsafe { pg_sys::RegisterCustomScanMethods(methods) });
}

#[pg_guard]
unsafe extern "C-unwind" fn create(plan: *mut CustomScan) -> *mut pg_sys::Node {
    let methods = CustomExecMethods {
        // SAFETY: the plan has one of the methods above.
        CustomName: unsafe { (*(*plan).methods).CustomName },
        BeginCustomScan: Some(begin),
        ExecCustomScan: Some(execute),
        EndCustomScan: Some(end),
        ReScanCustomScan: Some(rescan),
        ExplainCustomScan: Some(explain),
        ..Default::default()
    };
    let mut node = CustomScanState { methods: allocate(methods), ..Default::default() };
    node.ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
    allocate(State { node, running: null_mut() }).cast()
}

/// # Safety
/// The node is one that `create` made.
unsafe fn plan_of(node: *mut CustomScanState) -> (Ref<CustomScan>, CutPlan) {
    // SAFETY: the caller's promise.
    unsafe {
        let scan = Ref::<CustomScan>::new((*node).ss.ps.plan.cast());
        (scan, CutPlan::from_lists([scan.custom_private, scan.custom_exprs]))
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(node: *mut CustomScanState, estate: *mut pg_sys::EState, flags: c_int) {
    // SAFETY: called with our node, whose plan has one child.
    let (plan, input) = unsafe {
        let (scan, plan) = plan_of(node);
        let child = pg_sys::ExecInitNode(scan.custom_plans().first().expect("it has an input").as_ptr(), estate, flags);
        (*node).custom_ps = list_of([child]);
        // Rows stay in the slots that they come in, which are of any kind.
        let state = &raw mut (*node).ss.ps;
        ((*state).scanopsfixed, (*state).resultopsfixed) = (false, false);
        let input = Input::new(state, child, plan.columns, scan.custom_scan_tlist());
        (plan, input)
    };
    let chooser: Box<dyn Chooser> = match plan.rule {
        Rule::FirstOfGroup { passes_nans } => Box::new(Groups::new(&input, plan.key, passes_nans)),
        Rule::Top { counts_ties_once } => Box::new(Top::new(&input, plan.limit, counts_ties_once)),
    };
    let running = PgMemoryContexts::CurrentMemoryContext.leak_and_drop_on_delete((input, chooser));
    // SAFETY: the node is a `State`.
    unsafe { (*node.cast::<State>()).running = running };
}

#[pg_guard]
unsafe extern "C-unwind" fn execute(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: called with our node, which has begun.
    let (input, chooser) = unsafe { &mut *(*node.cast::<State>()).running };
    chooser.next(input).map_or(null_mut(), Row::as_ptr)
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: called with our node, which has begun.
    let (input, chooser) = unsafe { &mut *(*node.cast::<State>()).running };
    chooser.reset();
    input.rescan();
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: called with our node, which has begun.
    let (input, chooser) = unsafe { &mut *(*node.cast::<State>()).running };
    chooser.reset();
    input.end();
}

#[pg_guard]
unsafe extern "C-unwind" fn explain(
    node: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    output: *mut pg_sys::ExplainState,
) {
    // SAFETY: called with our node.
    let (scan, plan) = unsafe { plan_of(node) };
    let label = if matches!(plan.rule, Rule::Top { .. }) { c"Tie Key" } else { c"Group Key" };
    // SAFETY: the arguments are PostgreSQL's, and the expressions are those of the node's columns.
    unsafe {
        let context = pg_sys::set_deparse_context_plan((*output).deparse_cxt, scan.base().as_ptr(), ancestors);
        let columns = plan.columns.iter().map(|column| column.target_in(scan.custom_scan_tlist()).expr());
        let text =
            |expr: Expr| CStr::from_ptr(pg_sys::deparse_expression(expr.as_ptr(), context, (*output).verbose, false));
        pg_sys::ExplainPropertyList(label.as_ptr(), List::of(columns.map(text)).as_ptr(), output);
    }
}
