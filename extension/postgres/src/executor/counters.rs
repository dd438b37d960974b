//! What a scan reports to EXPLAIN ANALYZE.

use acorn_core::search::{Stats, Strategy};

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
