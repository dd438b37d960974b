//! Tests a clause on some rows of a table, where no statistics can tell how many pass.

use crate::pg::errors::attempt::isolated;
use crate::pg::nodes::{Expr, List, Ref};
use crate::pg::rows::{Rows, Visibility};
use acorn_core::Tid;
use pgrx::pg_sys::{self, NodeTag, PlannerInfo, RelOptInfo};
use std::ptr::null_mut;

#[derive(Clone, Copy, Default)]
pub struct Sample {
    pub read: f64,
    pub passed: f64,
}

/// Tries `most` places, spread over the table, or as many as it takes for `enough` rows to pass. `None` if the clause
/// cannot be run before the query is, or raises an error.
pub fn take(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, clause: Expr, most: u32, enough: f64) -> Option<Sample> {
    // SAFETY: the clause belongs to the query.
    let clause = unsafe { Expr::new(pg_sys::estimate_expression_value(root.as_ptr(), clause.as_ptr())) };
    let is_ready = !clause.is_mutable() && !clause.has_subplans() && !clause.any(|node| node.tag() == NodeTag::T_Param);
    // Under row security, the plan must not depend on the vectors of hidden rows.
    // SAFETY: it only reads the backend's state.
    if !is_ready || root.qual_security_level > 0 || rel.pages == 0 || !unsafe { pg_sys::ActiveSnapshotSet() } {
        return None;
    }
    let (relation, rows_per_page) = (root.entry(rel).relid, (rel.tuples / f64::from(rel.pages)).ceil().max(1.0));
    isolated(|| {
        // SAFETY: the planner holds the table's lock. All three are released below, or by the subtransaction.
        let (table, slot, context) = unsafe {
            let table = pg_sys::table_open(relation, pg_sys::NoLock as _);
            (table, pg_sys::table_slot_create(table, null_mut()), pg_sys::CreateStandaloneExprContext())
        };
        // SAFETY: the slot is of the table's kind, and the clause names only its columns.
        let (mut rows, test) = unsafe {
            pg_sys::fix_opfuncids(clause.as_ptr());
            (*context).ecxt_scantuple = slot;
            (
                Rows::new(table, pg_sys::GetActiveSnapshot(), slot),
                pg_sys::ExecInitQual(List::of([clause]).as_ptr(), null_mut()),
            )
        };
        let mut sample = Sample::default();
        let places = if rows.is_heap() { most } else { 0 };
        for tid in (0..places).map(|step| place(step, rel.pages, rows_per_page)) {
            pgrx::check_for_interrupts!();
            if sample.passed >= enough {
                break;
            }
            if rows.fetch(tid) == Visibility::Visible {
                sample.read += 1.0;
                // SAFETY: the slot holds a row.
                sample.passed += f64::from(u8::from(unsafe { pg_sys::ExecQualAndReset(test, context) }));
            }
        }
        rows.close();
        // SAFETY: none of them is used again.
        unsafe {
            pg_sys::FreeExprContext(context, true);
            pg_sys::ExecDropSingleTupleTableSlot(slot);
            pg_sys::table_close(table, pg_sys::NoLock as _);
        }
        sample
    })
}

/// Multiples of the golden ratio fall evenly over the table, however many are taken.
fn place(step: u32, pages: u32, rows_per_page: f64) -> Tid {
    let position = (f64::from(step) * 0.618_033_988_749_895).fract() * f64::from(pages);
    Tid { block: position as u32, offset: 1 + (position.fract() * rows_per_page) as u16 }
}
