//! What a search is told, what it asks, and what it reports.

use crate::{Bits, Result, Tid};
use std::cmp::Ordering;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    /// Walk the predicate subgraph.
    Graph,
    /// Walk the whole graph and test rows nearest first.
    Sweep,
    /// Rank every row that matches. Exact.
    Prefilter,
}

impl Strategy {
    pub fn name(self) -> &'static str {
        match self {
            Self::Graph => "graph",
            Self::Sweep => "sweep",
            Self::Prefilter => "prefilter",
        }
    }
}

/// Where a walk starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seeding {
    /// At the matching rows of the nearest cells.
    Cells,
    /// Where the paper's greedy descent through the levels ends.
    Descent,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub strategy: Strategy,
    /// Whether to change strategy for speed. Any search turns exact if it would otherwise come up short.
    pub adaptive: bool,
    pub seeding: Seeding,
    /// A fixed beam width, or 0 to search until the nearest rows stop changing.
    pub ef_search: u32,
    /// The mean recall to aim for. 1 is exact.
    pub recall: f64,
    /// Rows that the reader is expected to take. A hint, never a cap.
    pub wanted: Option<u64>,
    /// Rows that the reader takes for one page of results. Searches that agree in it, and differ only in
    /// `wanted`, give the same stream.
    pub page: Option<u64>,
    /// Whether the order must be exact.
    pub exact: bool,
    /// The share of rows expected to pass [`Judge::matches`].
    pub index_selectivity: f64,
    /// The share of those expected to pass [`Judge::verify`].
    pub heap_selectivity: f64,
    /// No ranked row beyond this distance can pass.
    pub max_distance: Option<f64>,
    /// Whether to prove that no more rows lie within `max_distance`, when fewer than the wanted ones were found.
    pub exact_threshold: bool,
    /// The only partition keys whose rows can pass.
    pub partitions: Option<Vec<u64>>,
    pub nulls_first: bool,
    pub nans_first: bool,
    /// No row without a vector can pass, or none whose distance is NaN, so those are not read.
    pub skips_nulls: bool,
    pub skips_nans: bool,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            strategy: Strategy::Graph,
            adaptive: true,
            seeding: Seeding::Cells,
            ef_search: 0,
            recall: 0.95,
            wanted: None,
            page: None,
            exact: false,
            index_selectivity: 1.0,
            heap_selectivity: 1.0,
            max_distance: None,
            exact_threshold: true,
            partitions: None,
            nulls_first: false,
            nans_first: false,
            skips_nulls: false,
            skips_nans: false,
        }
    }
}

/// The WHERE clause and the table, as a search sees them. No page is locked during a call.
pub trait Judge {
    /// The nodes of a chunk that may pass. Too many is safe; too few loses rows.
    fn matches(&mut self, chunk: u32) -> Result<Bits>;

    /// The row with its exact distance, if it is visible and passes. Called at most once a row.
    /// `node` is `None` for a row outside the graph.
    fn verify(&mut self, node: Option<u32>, tid: Tid) -> Result<Option<Hit>>;

    /// Whether the row that `verify` has just rejected is dead to every transaction. The search then marks it.
    fn is_dead_to_all(&self) -> bool {
        false
    }

    /// A hint that these rows are about to be verified.
    fn read_ahead(&mut self, _tids: &[Tid]) {}

    /// Called as rejections mount. Returns true if `matches` has become tighter.
    fn narrow(&mut self, _rejected: u64) -> Result<bool> {
        Ok(false)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub tid: Tid,
    /// NaN for NULL too.
    pub distance: f64,
}

impl Hit {
    /// The distance with one zero and one NaN, which `total_cmp` puts last, as SQL does.
    pub(super) fn key(&self) -> f64 {
        if self.distance.is_nan() { f64::NAN.abs() } else { self.distance + 0.0 }
    }
}

impl Ord for Hit {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().total_cmp(&other.key()).then(self.tid.cmp(&other.tid))
    }
}

impl PartialOrd for Hit {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Hit {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Hit {}

#[derive(Clone, Debug, Default)]
pub struct Stats {
    /// Codes scored, centres included.
    pub distance_computations: u64,
    /// Rows put to [`Judge::matches`].
    pub filter_checks: u64,
    /// Rows found after a farther one had gone out.
    pub late_rows: u64,
    /// Candidates whose slots proved to hold no live row.
    pub absent_nodes: u64,
    /// The widest beam.
    pub ef_search: u32,
    /// In the order used.
    pub strategies: Vec<Strategy>,
}
