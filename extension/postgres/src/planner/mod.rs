//! Offers the planner an AcornScan for each acorn index that can produce a query's order.
//!
//! `ordering` recognises the ORDER BY, `demand` says how much of it is read, `predicate` and
//! `bitmap` place the clauses, `cost` and `rival` price the scan, and `create_plan` hands all that to
//! the executor.

mod bitmap;
mod create_plan;
mod demand;
mod index_scan;
mod keys;
mod ordering;
mod path;
mod predicate;
mod price;
mod rival;
mod single_row;

pub use index_scan::amcostestimate;

use crate::pg::nodes::{Ref, Relids};
use crate::pg::relations::is_acorn;
use crate::settings;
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
    let (root, rel) = unsafe {
        if let Some(previous) = PREVIOUS_SCAN_HOOK {
            pg_guard_ffi_boundary(|| previous(root, rel, position, entry));
        }
        (Ref::new(root), Ref::new(rel))
    };
    let Some(pathkey) = root.query_pathkeys().first() else { return };
    for path in usable_indexes(root, rel).filter_map(|index| path::build(root, index, pathkey, Relids::NONE)) {
        // SAFETY: the path is the relation's, and is not used again.
        unsafe { pg_sys::add_path(rel.as_ptr(), path.as_ptr()) };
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
    let (root, joined, sides, extra) = unsafe {
        if let Some(previous) = PREVIOUS_JOIN_HOOK {
            pg_guard_ffi_boundary(|| previous(root, joined, outer, inner, kind, extra));
        }
        (Ref::new(root), Ref::new(joined), [Ref::new(outer), Ref::new(inner)], Ref::new(extra))
    };
    if let (pg_sys::JoinType::JOIN_INNER, Some(pathkey)) = (kind, root.query_pathkeys().first()) {
        single_row::add_paths(root, joined, sides, extra, pathkey);
    }
}

/// The acorn indexes through which the base relation may be scanned.
fn usable_indexes(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) -> impl Iterator<Item = Ref<IndexOptInfo>> {
    let entry = root.entry(rel);
    let scannable = settings::enable_scan()
        // SAFETY: settings are read on the backend's only thread.
        && unsafe { pg_sys::enable_indexscan }
        && !entry.inh
        && entry.tablesample.is_null()
        // The planner ignores the order of a path that takes values from a join.
        && rel.lateral_relids.is_null();
    rel.indexlist().iter().filter(move |index| {
        scannable
            && index.amcanorderbyop
            && !index.hypothetical
            && (index.indpred.is_null() || index.predOK)
            && is_acorn(index.relam)
            // SAFETY: it only looks at the relation's paths.
            && !unsafe { pg_sys::is_dummy_rel(rel.as_ptr()) }
    })
}
