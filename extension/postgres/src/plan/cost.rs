//! The time that each way of searching takes, in microseconds on a warm cache.
//!
//! The executor uses the same model, once it knows the LIMIT and the size of a bitmap.

use crate::types::VectorType;
use acorn_core::search::Strategy;
use acorn_core::search::cost::{Shape, estimate};
use pgrx::pg_sys::{self, RelOptInfo};

/// The rows that a reader is assumed to want when nothing says how many.
pub const USUAL_ROWS: f64 = 20.0;
/// Up to this many rows of a bitmap are remembered as a list, which can be ranked from the heap.
pub const MOST_LISTED: usize = 16_384;

/// Looking a chunk's rows up in a bitmap, in column pages read.
const BITMAP_LANES: f64 = 7.0;
/// Pinning a heap page whose buffer is in the processor's cache, and the extra when it is not.
const HOT_PAGE: f64 = 0.15;
const COLD_PAGE: f64 = 1.0;
/// About as many heap pages as stay in the processor's cache.
const CACHED_PAGES: f64 = 4_000.0;
/// Reading a page into shared buffers from the kernel's cache.
const READ_PAGE: f64 = 3.0;
const ROW: f64 = 0.04;
const OPERATOR: f64 = 0.015;
const SORT_COMPARISON: f64 = 0.01;
/// Longer values are moved to the TOAST table.
const TOAST_THRESHOLD: f64 = 2_000.0;

/// What it takes to read the table.
#[derive(Clone, Copy)]
pub struct Heap {
    pub pages: f64,
    pub rows: f64,
    /// To pin one page.
    pub page: f64,
    /// To check one row's visibility and clauses.
    pub row: f64,
    /// To fetch one row's vector and apply the operator.
    pub distance: f64,
}

impl Heap {
    pub fn of(rel: &RelOptInfo, vector_type: VectorType, dimensions: f64) -> Self {
        // SAFETY: settings are read on the backend's only thread.
        let (buffers, operator_cost) = unsafe { (pg_sys::NBuffers, pg_sys::cpu_operator_cost) };
        let pages = f64::from(rel.pages).max(1.0);
        let beyond = |capacity: f64| (1.0 - capacity / pages).max(0.0);
        let bytes = dimensions * if matches!(vector_type, VectorType::HalfVec) { 2.0 } else { 4.0 };
        let detoast = if bytes > TOAST_THRESHOLD { 2.5 + bytes / 2_000.0 } else { 0.0 };
        Self {
            pages,
            rows: rel.tuples.max(1.0),
            page: HOT_PAGE + COLD_PAGE * beyond(CACHED_PAGES) + READ_PAGE * beyond(buffers.into()),
            row: ROW + OPERATOR * rel.baserestrictcost.per_tuple / operator_cost.max(1e-6),
            distance: 0.05 + bytes / 4_000.0 + detoast,
        }
    }

    pub fn fetch(&self) -> f64 {
        self.page + self.row
    }

    /// One sequential pass, with no distances.
    pub fn pass(&self) -> f64 {
        self.pages * self.page + self.rows * self.row
    }

    /// Computing the distances of `rows` rows and keeping the nearest `wanted` in order.
    pub fn rank(&self, rows: f64, wanted: f64) -> f64 {
        let kept = wanted.min(rows).max(2.0);
        rows * (self.distance + ROW) + SORT_COMPARISON * kept * kept.log2() * (1.0 + (rows / kept).max(1.0).ln())
    }
}

/// Collecting `rows` row pointers from other indexes, for which PostgreSQL charges `cost`.
pub fn bitmap_micros(rows: f64, heap_pages: f64, cost: f64, one_btree: bool) -> f64 {
    match one_btree {
        true => 5.0 + 0.025 * rows + heap_pages / 10_000.0,
        false => 10.0 + 0.5 * cost + 0.06 * rows + 0.15 * rows.min(heap_pages),
    }
}

#[derive(Clone, Copy)]
pub struct Model {
    pub heap: Heap,
    pub nodes: f64,
    pub dimensions: f64,
    pub lanes: f64,
    /// The share of nodes that pass what is known without the heap.
    pub index_selectivity: f64,
    /// The share of those that pass the rest.
    pub heap_selectivity: f64,
}

impl Model {
    pub fn matches(&self) -> f64 {
        (self.nodes * self.index_selectivity * self.heap_selectivity).max(1.0)
    }

    /// The same search with a bitmap that holds `share` of the table.
    pub fn with_bitmap(mut self, share: f64) -> Self {
        let share = share.clamp(1.0 / self.heap.rows, 1.0);
        self.lanes += BITMAP_LANES;
        self.index_selectivity *= share;
        self.heap_selectivity = (self.heap_selectivity / share).min(1.0);
        self
    }

    pub fn micros(&self, strategy: Strategy, wanted: f64) -> f64 {
        let work = estimate(
            strategy,
            &Shape {
                nodes: self.nodes,
                dimensions: self.dimensions,
                wanted,
                index_selectivity: self.index_selectivity,
                heap_selectivity: self.heap_selectivity,
                lanes: self.lanes,
            },
        );
        let verify = self.heap.fetch() + self.heap_selectivity * self.heap.distance;
        work.micros + work.verified * verify + wanted.min(self.matches()) * HOT_PAGE
    }

    /// The fastest strategy, or the required one, and its time.
    pub fn choose(&self, required: Option<Strategy>, wanted: f64) -> (Strategy, f64) {
        let timed = |strategy| (strategy, self.micros(strategy, wanted));
        // With no clause in the index the two walks are one. It is a sweep if the heap has clauses to test.
        let walks = match self.heap_selectivity < 1.0 {
            true => [Strategy::Sweep, Strategy::Graph],
            false => [Strategy::Graph, Strategy::Sweep],
        };
        let faster = |best: (Strategy, f64), next: (Strategy, f64)| if next.1 < best.1 { next } else { best };
        required.map(timed).unwrap_or_else(|| walks.map(timed).into_iter().fold(timed(Strategy::Prefilter), faster))
    }

    /// As `choose`, for a search with a bitmap of `rows` rows. A short one is quicker to fetch
    /// and rank outright, with no use of the index: the last value says so.
    pub fn choose_with_list(&self, required: Option<Strategy>, wanted: f64, rows: f64) -> (Strategy, f64, bool) {
        let (strategy, micros) = self.choose(required, wanted);
        let outright = rows * self.heap.fetch() + self.heap.rank(self.matches().min(rows), rows);
        let allowed = rows <= MOST_LISTED as f64 && required.is_none_or(|required| required == Strategy::Prefilter);
        match allowed && outright < micros {
            true => (Strategy::Prefilter, outright, true),
            false => (strategy, micros, false),
        }
    }
}
