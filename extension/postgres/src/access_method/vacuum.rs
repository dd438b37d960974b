use crate::pg::errors::OrRaise;
use crate::pg::relations::item_pointer;
use crate::storage::{self, Buffers};
use acorn_core::vacuum::vacuum;
use acorn_core::{Index, Pages};
use pgrx::pg_sys::{ForkNumber, IndexBulkDeleteResult, IndexVacuumInfo};
use pgrx::{PgBox, pg_guard, pg_sys};

#[pg_guard]
pub unsafe extern "C-unwind" fn ambulkdelete(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
    callback: pg_sys::IndexBulkDeleteCallback,
    state: *mut std::ffi::c_void,
) -> *mut IndexBulkDeleteResult {
    let callback = callback.expect("a bulk delete has a callback");
    // SAFETY: PostgreSQL passes an open index, the callback's own state, and statistics or null.
    unsafe {
        let relation = (*info).index;
        let pages = Buffers::new(relation, ForkNumber::MAIN_FORKNUM).for_vacuum((*info).strategy);
        let mut index = Index::open(pages).or_raise(relation);
        let is_dead = |tid| pg_sys::ffi::pg_guard_ffi_boundary(|| callback(&mut item_pointer(tid), state));
        let outcome = vacuum(&mut index, is_dead).or_raise(relation);
        let stats = if stats.is_null() { PgBox::<IndexBulkDeleteResult>::alloc0().into_pg() } else { stats };
        (*stats).tuples_removed += outcome.removed as f64;
        (*stats).num_index_tuples = outcome.remaining as f64;
        (*stats).num_pages = index.pages.block_count();
        stats
    }
}

/// Does the work that inserts defer. Every vacuum ends here, whether or not it had rows to remove, and so does an
/// ANALYZE. Autovacuum analyzes a growing table more often than it vacuums it, so its ANALYZE does the work too.
#[pg_guard]
pub unsafe extern "C-unwind" fn amvacuumcleanup(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: PostgreSQL passes an open index whose table it has locked, and statistics or null.
    unsafe {
        let (info, mut stats) = (&*info, stats);
        let pages = Buffers::new(info.index, ForkNumber::MAIN_FORKNUM).for_vacuum(info.strategy);
        if !info.analyze_only || storage::is_autovacuum() {
            storage::maintain(pages);
        }
        // If `ambulkdelete` did not run, the table's count stands in for the index's.
        if stats.is_null() && !info.analyze_only && pg_sys::RelationGetIndexPredicate(info.index).is_null() {
            stats = PgBox::<IndexBulkDeleteResult>::alloc0().into_pg();
            (*stats).num_index_tuples = info.num_heap_tuples;
            (*stats).estimated_count = info.estimated_count;
        }
        if let Some(stats) = stats.as_mut() {
            stats.num_pages = pages.block_count();
        }
        stats
    }
}
