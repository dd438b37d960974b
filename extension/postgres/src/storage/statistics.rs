//! The counters behind `pg_stat_user_indexes`.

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
