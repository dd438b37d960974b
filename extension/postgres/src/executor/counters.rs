//! What a scan reports to EXPLAIN ANALYZE and to the cumulative statistics.

use acorn_core::search::{Stats, Strategy};
use pgrx::pg_sys;

/// Totals over all the searches of one plan node.
#[derive(Clone, Default)]
pub struct Counters {
    pub distance_computations: u64,
    pub filter_checks: u64,
    pub late_rows: u64,
    /// The widest beam of any search.
    pub ef_search: u32,
    /// Each strategy that ran, in order of first use.
    pub strategies: Vec<Strategy>,
}

impl Counters {
    pub fn add(&mut self, search: &Stats) {
        self.distance_computations += search.distance_computations;
        self.filter_checks += search.filter_checks;
        self.late_rows += search.late_rows;
        self.ef_search = self.ef_search.max(search.ef_search);
        search.strategies.iter().for_each(|&strategy| self.note(strategy));
    }

    pub fn note(&mut self, strategy: Strategy) {
        if !self.strategies.contains(&strategy) {
            self.strategies.push(strategy);
        }
    }
}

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
