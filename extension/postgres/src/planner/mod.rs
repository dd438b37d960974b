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
mod join;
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

static mut PREVIOUS_SCAN_HOOK: pg_sys::set_rel_pathlist_hook_type = None;
static mut PREVIOUS_JOIN_HOOK: pg_sys::set_join_pathlist_hook_type = None;

/// The planner opens a table's indexes, which loads this library, before it reads the hooks. So
/// the first statement of a connection is planned like any other, with no preloading.
pub fn install() {
    // SAFETY: called once, from `_PG_init`, on the backend's only thread.
    unsafe {
        PREVIOUS_SCAN_HOOK = pg_sys::set_rel_pathlist_hook;
        pg_sys::set_rel_pathlist_hook = Some(add_scan_paths);
        PREVIOUS_JOIN_HOOK = pg_sys::set_join_pathlist_hook;
        pg_sys::set_join_pathlist_hook = Some(add_join_paths);
        pg_sys::RegisterCustomScanMethods(executor::scan_methods());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_scan_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    position: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the planner passes live structures.
    unsafe {
        if let Some(previous) = PREVIOUS_SCAN_HOOK {
            pg_guard_ffi_boundary(|| previous(root, rel, position, entry));
        }
        if let Some(pathkey) = tree::items((*root).query_pathkeys).next() {
            usable_indexes(root, rel)
                .filter_map(|index| path::build(root, index, pathkey, std::ptr::null_mut()))
                .for_each(|path| pg_sys::add_path(rel, path));
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_join_paths(
    root: *mut PlannerInfo,
    joined: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: pg_sys::JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    // SAFETY: the planner passes live structures.
    unsafe {
        if let Some(previous) = PREVIOUS_JOIN_HOOK {
            pg_guard_ffi_boundary(|| previous(root, joined, outer, inner, kind, extra));
        }
        if let (pg_sys::JoinType::JOIN_INNER, Some(pathkey)) = (kind, tree::items((*root).query_pathkeys).next()) {
            join::add_paths(root, joined, [outer, inner], extra, pathkey);
        }
    }
}

/// The acorn indexes through which the base relation may be scanned.
unsafe fn usable_indexes(root: *mut PlannerInfo, rel: *mut RelOptInfo) -> impl Iterator<Item = *mut IndexOptInfo> {
    // SAFETY: the relation belongs to the query being planned.
    unsafe {
        let entry = &**(*root).simple_rte_array.add((*rel).relid as usize);
        let scannable = settings::enable_scan()
            && pg_sys::enable_indexscan
            && !entry.inh
            && entry.tablesample.is_null()
            // The planner ignores the order of a path that takes values from a join.
            && (*rel).lateral_relids.is_null();
        tree::items::<IndexOptInfo>((*rel).indexlist).filter(move |&index| {
            let index = &*index;
            scannable
                && index.amcanorderbyop
                && !index.hypothetical
                && (index.indpred.is_null() || index.predOK)
                && access_method::is_acorn(index.relam)
                && !pg_sys::is_dummy_rel(rel)
        })
    }
}
