//! AcornScan: the executor node that hands a query's WHERE clause to the search.
//!
//! This file holds PostgreSQL's callbacks.
//!
//! | Module | Does |
//! |---|---|
//! | `scan` | Runs one search after another |
//! | `arguments` | Computes the query vector, bounds on the distance and the LIMIT |
//! | `narrowing` | Decides when to read `keys`, or to build a `row_set` from a bitmap or a pass over the table |
//! | `judge` | Answers the search's questions about rows |
//! | `table` | Fetches rows, and runs the `where_clause` and the distance on them |
//! | `counters`, `explain` | Report the work |

mod arguments;
mod counters;
mod cut;
mod explain;
mod judge;
mod keys;
mod narrowing;
mod row_set;
mod scan;
mod table;
mod table_first;
mod where_clause;

use crate::pg::execution::ScanNode;
use crate::pg::explain::Output;
use crate::pg::nodes::Ref;
use crate::pg::nodes::raw::allocate;
use crate::plan::NAME;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomScanState, List, ScanState, TupleTableSlot};
use scan::Scan;
use std::ffi::{c_int, c_void};

#[repr(C)]
struct State {
    node: CustomScanState,
    /// Set by `begin`, and dropped by `end` or, after an error, with the query's memory.
    scan: Option<Box<Scan>>,
    cleanup: pg_sys::MemoryContextCallback,
}

pub fn install() {
    cut::install();
    const METHODS: &pg_sys::CustomScanMethods =
        &pg_sys::CustomScanMethods { CustomName: NAME.as_ptr(), CreateCustomScanState: Some(create) };
    // SAFETY: the methods are a constant.
    unsafe { pg_sys::RegisterCustomScanMethods(METHODS) }
}

const EXEC_METHODS: &pg_sys::CustomExecMethods = &pg_sys::CustomExecMethods {
    CustomName: NAME.as_ptr(),
    BeginCustomScan: Some(begin),
    ExecCustomScan: Some(execute),
    EndCustomScan: Some(end),
    ReScanCustomScan: Some(rescan),
    MarkPosCustomScan: None,
    RestrPosCustomScan: None,
    EstimateDSMCustomScan: None,
    InitializeDSMCustomScan: None,
    ReInitializeDSMCustomScan: None,
    InitializeWorkerCustomScan: None,
    ShutdownCustomScan: None,
    ExplainCustomScan: Some(explain),
};

unsafe fn scan_of<'a, T>(node: *mut T) -> &'a mut Scan {
    // SAFETY: PostgreSQL passes back the node that `create` made.
    unsafe { (*node.cast::<State>()).scan.as_mut().expect("AcornScan has begun") }
}

#[pg_guard]
unsafe extern "C-unwind" fn create(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    let mut node = CustomScanState { methods: EXEC_METHODS, ..Default::default() };
    node.ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
    allocate(State { node, scan: None, cleanup: Default::default() }).cast()
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(node: *mut CustomScanState, estate: *mut pg_sys::EState, flags: c_int) {
    let state = node.cast::<State>();
    // SAFETY: the state lives in the query's memory, which runs its callbacks before it is freed.
    unsafe {
        (*state).cleanup.func = Some(discard);
        (*state).cleanup.arg = state.cast();
        pg_sys::MemoryContextRegisterResetCallback((*estate).es_query_cxt, &raw mut (*state).cleanup);
        (*state).scan = Some(Box::new(Scan::begin(ScanNode::new(node, flags))));
    }
}

/// Frees Rust memory only. After an error, the resource owner has released pins and relations.
#[pg_guard]
unsafe extern "C-unwind" fn discard(state: *mut c_void) {
    // SAFETY: `begin` registered its own state.
    unsafe { (*state.cast::<State>()).scan = None }
}

#[pg_guard]
unsafe extern "C-unwind" fn execute(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: a custom scan's state begins with a scan state.
    unsafe { pg_sys::ExecScan(node.cast(), Some(next_row), Some(recheck)) }
}

#[pg_guard]
unsafe extern "C-unwind" fn next_row(node: *mut ScanState) -> *mut TupleTableSlot {
    // SAFETY: called by `ExecScan` with our node.
    unsafe { scan_of(node).next_row() }
}

/// Under READ COMMITTED, tests the newest version of a row that was updated concurrently.
#[pg_guard]
unsafe extern "C-unwind" fn recheck(node: *mut ScanState, slot: *mut TupleTableSlot) -> bool {
    // SAFETY: called by `ExecScan` with our node and a row of our table.
    unsafe { scan_of(node).recheck(Ref::new(slot)) }
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: called with our node.
    unsafe {
        scan_of(node).restart();
        pg_sys::ExecScanReScan(node.cast());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: called with our node.
    unsafe {
        if let Some(scan) = (*node.cast::<State>()).scan.take() {
            scan.end();
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn explain(
    node: *mut CustomScanState,
    ancestors: *mut List,
    output: *mut pg_sys::ExplainState,
) {
    // SAFETY: called with our node.
    unsafe { explain::describe(scan_of(node), &Output::new(output, Ref::new((*node).ss.ps.plan), ancestors)) }
}
