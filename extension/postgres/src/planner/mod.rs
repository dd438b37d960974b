//! Offers the planner an AcornScan for each acorn index that can produce a query's order.
//!
//! `ordering` recognises the ORDER BY, `demand` says how much of it is read, `predicate` and
//! `bitmap` place the clauses, `cost` and `rival` price the scan, and `plan` hands all that to
//! the executor.

mod bitmap;
pub mod cost;
pub mod curve;
mod demand;
mod index_scan;
pub mod ordering;
mod path;
pub mod plan;
mod predicate;
mod rival;
pub mod threshold;
pub mod tree;

pub use index_scan::amcostestimate;

use crate::{access_method, executor, settings};
use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, IndexOptInfo, PlannerInfo, RangeTblEntry, RelOptInfo};

static mut PREVIOUS_HOOK: pg_sys::set_rel_pathlist_hook_type = None;

/// The planner opens a table's indexes, which loads this library, before it reads the hook. So
/// the first statement of a connection is planned like any other, with no preloading.
pub fn install() {
    // SAFETY: called once, from `_PG_init`, on the backend's only thread.
    unsafe {
        PREVIOUS_HOOK = pg_sys::set_rel_pathlist_hook;
        pg_sys::set_rel_pathlist_hook = Some(add_paths);
        pg_sys::RegisterCustomScanMethods(executor::scan_methods());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    position: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the planner passes live structures, and has locked the indexes that it lists.
    unsafe {
        if let Some(previous) = PREVIOUS_HOOK {
            pg_guard_ffi_boundary(|| previous(root, rel, position, entry));
        }
        let Some(pathkey) = tree::items((*root).query_pathkeys).next() else {
            return;
        };
        if !can_scan(rel, &*entry) {
            return;
        }
        for index in tree::items::<IndexOptInfo>((*rel).indexlist) {
            let usable =
                (*index).amcanorderbyop && !(*index).hypothetical && ((*index).indpred.is_null() || (*index).predOK);
            if usable && access_method::is_acorn((*index).relam) {
                path::add(root, index, pathkey);
            }
        }
    }
}

unsafe fn can_scan(rel: *mut RelOptInfo, entry: &RangeTblEntry) -> bool {
    // SAFETY: `rel` is live.
    unsafe {
        !(*rel).indexlist.is_null()
            && settings::enable_scan()
            && pg_sys::enable_indexscan
            && !entry.inh
            && entry.tablesample.is_null()
            // The planner ignores the order of a path that takes values from a join.
            && (*rel).lateral_relids.is_null()
            && !pg_sys::is_dummy_rel(rel)
    }
}
