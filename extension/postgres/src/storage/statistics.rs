//! The counters behind `pg_stat_user_indexes`, `pg_statio_user_indexes`, `pg_stat_io` and `EXPLAIN (BUFFERS)`.

use pgrx::pg_sys;

/// Adds to `idx_scan`, `idx_tup_read` and `idx_tup_fetch`. PostgreSQL does this with C macros.
///
/// # Safety
/// `index` is open.
pub unsafe fn count_index_use(index: pg_sys::Relation, scans: u64, read: u64, fetched: u64) {
    // SAFETY: the entry belongs to this backend, and stays while the relation is open.
    unsafe {
        if (*index).pgstat_info.is_null() && (*index).pgstat_enabled {
            pg_sys::pgstat_assoc_relation(index);
        }
        let Some(status) = (*index).pgstat_info.as_mut() else {
            return;
        };
        #[cfg(feature = "pg15")]
        let totals = {
            let counts = &mut status.t_counts;
            [&mut counts.t_numscans, &mut counts.t_tuples_returned, &mut counts.t_tuples_fetched]
        };
        #[cfg(not(feature = "pg15"))]
        let totals = {
            let counts = &mut status.counts;
            [&mut counts.numscans, &mut counts.tuples_returned, &mut counts.tuples_fetched]
        };
        for (total, more) in totals.into_iter().zip([scans, read, fetched]) {
            *total += more as i64;
        }
    }
}

/// False after each flush of this backend's statistics, until an ordinary read has made the index a new entry.
///
/// # Safety
/// `index` is open.
#[inline]
pub unsafe fn can_count_hit(index: pg_sys::Relation) -> bool {
    // SAFETY: the caller's promise.
    unsafe { !(*index).pgstat_info.is_null() || !(*index).pgstat_enabled }
}

/// Counts a hit in shared buffers wherever `ReadBuffer` does.
///
/// # Safety
/// `index` is open.
#[inline]
pub unsafe fn count_hit(index: pg_sys::Relation) {
    // SAFETY: the counters belong to this backend, and the entry stays while the relation is open.
    let status = unsafe {
        pg_sys::pgBufferUsage.shared_blks_hit += 1;
        (*index).pgstat_info.as_mut()
    };
    if let Some(status) = status {
        #[cfg(feature = "pg15")]
        let counters = [&mut status.t_counts.t_blocks_fetched, &mut status.t_counts.t_blocks_hit];
        #[cfg(not(feature = "pg15"))]
        let counters = [&mut status.counts.blocks_fetched, &mut status.counts.blocks_hit];
        counters.into_iter().for_each(|counter| *counter += 1);
    }
    #[cfg(not(feature = "pg15"))]
    count_hit_in_pg_stat_io();
}

#[cfg(not(feature = "pg15"))]
#[inline]
fn count_hit_in_pg_stat_io() {
    use pg_sys::{IOContext, IOObject, IOOp};
    // Without pgrx's wrapper: it only adds to a counter.
    unsafe extern "C-unwind" {
        #[cfg(not(feature = "pg18"))]
        fn pgstat_count_io_op(object: IOObject::Type, context: IOContext::Type, op: IOOp::Type);
        #[cfg(feature = "pg18")]
        fn pgstat_count_io_op(object: IOObject::Type, context: IOContext::Type, op: IOOp::Type, count: u32, bytes: u64);
    }
    // SAFETY: any process that reads a relation may count this.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        pgstat_count_io_op(IOObject::IOOBJECT_RELATION, IOContext::IOCONTEXT_NORMAL, IOOp::IOOP_HIT);
        #[cfg(feature = "pg18")]
        pgstat_count_io_op(IOObject::IOOBJECT_RELATION, IOContext::IOCONTEXT_NORMAL, IOOp::IOOP_HIT, 1, 0);
    }
}
