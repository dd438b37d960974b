//! The time that each way of searching takes, in microseconds. Pages count as cold as far as the index and the
//! table outgrow `shared_buffers` and `effective_cache_size`.
//!
//! The executor uses the same model, once it knows the LIMIT and the size of a bitmap.
//!
//! The prices of work in memory are from the benchmark's machine, where EXPLAIN ANALYZE of a plan with no vector index
//! gives each anew. Those of the disk are assumed. `make bench ARGS=planner` shows how well the choices hold.

use super::route::Goal;
use crate::pg::nodes::{Ref, prices};
use crate::storage::Outline;
use crate::types::VectorType;
use acorn_core::format::partitions::most_loose_rows;
use acorn_core::search::Strategy;
use acorn_core::search::cost::{Shape, estimate};
use pgrx::pg_sys::{self, IndexOptInfo};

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
/// Fetching such a value, and the bytes of it that are copied in a microsecond.
const DETOAST: f64 = 2.5;
const DETOAST_BYTES_PER_MICRO: f64 = 2_000.0;
/// Calling a distance operator, and the bytes that it reads in a microsecond.
const DISTANCE: f64 = 0.05;
const DISTANCE_BYTES_PER_MICRO: f64 = 4_000.0;

/// A join's look-up of one row on its other side.
const JOIN_PROBE: f64 = 1.5;
/// Reading a page from a solid-state disk: by itself, among others that were asked for ahead, and in sequence.
const DISK_PAGE: f64 = 100.0;
const DISK_PAGE_AHEAD: f64 = 20.0;
const DISK_PAGE_IN_SEQUENCE: f64 = 8.0;
/// A search on a warm cache visits about one new page of the index in this time.
const MICROS_PER_INDEX_PAGE: f64 = 1.5;
const PAGE_BYTES: f64 = 8_000.0;

/// The share of some pages that are missing from shared buffers, and from the kernel's cache too.
#[derive(Clone, Copy)]
struct Misses {
    buffers: f64,
    cache: f64,
}

impl Misses {
    /// Of `pages` pages, when `hotter` others are kept in preference.
    fn of(pages: f64, hotter: f64) -> Self {
        // SAFETY: settings are read on the backend's only thread.
        let (buffers, cache) = unsafe { (pg_sys::NBuffers, pg_sys::effective_cache_size.max(pg_sys::NBuffers)) };
        let beyond = |capacity: i32| (1.0 - (f64::from(capacity) - hotter).max(0.0) / pages.max(1.0)).max(0.0);
        Self { buffers: beyond(buffers), cache: beyond(cache) }
    }

    /// What they add to the time of one page.
    fn micros(self, disk: f64) -> f64 {
        self.buffers * READ_PAGE + self.cache * disk
    }
}

/// What it takes to read the table.
#[derive(Clone, Copy)]
pub struct Heap {
    pub pages: f64,
    pub rows: f64,
    /// To pin one page, at random and in sequence.
    pub page: f64,
    next_page: f64,
    /// To check one row's visibility and clauses.
    pub row: f64,
    /// To fetch one row's vector and apply the operator.
    pub distance: f64,
}

impl Heap {
    /// The same table under clauses for which PostgreSQL charges `cost` a row.
    pub fn with_clauses(self, cost: f64) -> Self {
        Self { row: ROW + OPERATOR * cost / prices().operator.max(1e-6), ..self }
    }

    pub fn fetch(&self) -> f64 {
        self.page + self.row
    }

    /// A row that the search finds and ranks, and a join then drops. Finding it takes about as long as fetching it.
    pub fn rejection(&self) -> f64 {
        2.0 * (self.fetch() + self.distance) + JOIN_PROBE
    }

    /// One sequential pass, with no distances.
    pub fn pass(&self) -> f64 {
        self.pages * self.next_page + self.rows * self.row
    }

    /// Computing the distances of `rows` rows and keeping the nearest `wanted` in order.
    pub fn rank(&self, rows: f64, wanted: f64) -> f64 {
        let kept = wanted.min(rows).max(2.0);
        rows * (self.distance + ROW) + SORT_COMPARISON * kept * kept.log2() * (1.0 + (rows / kept).max(1.0).ln())
    }
}

/// Collecting `rows` row pointers from other indexes, for which PostgreSQL charges `cost`.
pub fn bitmap_micros(rows: f64, heap_pages: f64, cost: f64, one_btree: bool) -> f64 {
    /// A lone B-tree is read straight into a row set, which is cleared for each page of the table.
    const BTREE_START: f64 = 5.0;
    const BTREE_ROW: f64 = 0.025;
    const CLEARED_PAGE: f64 = 0.000_1;
    /// Anything else fills one of PostgreSQL's bitmaps first, which has an entry for each page with a match.
    const BITMAP_START: f64 = 10.0;
    const COST_UNIT: f64 = 0.5;
    const BITMAP_ROW: f64 = 0.06;
    const BITMAP_PAGE: f64 = 0.15;
    match one_btree {
        true => BTREE_START + BTREE_ROW * rows + CLEARED_PAGE * heap_pages,
        false => BITMAP_START + COST_UNIT * cost + BITMAP_ROW * rows + BITMAP_PAGE * rows.min(heap_pages),
    }
}

#[derive(Clone, Copy)]
pub struct Model {
    pub heap: Heap,
    pub nodes: f64,
    /// The share of nodes that belong to no cell, in an index with a column before the vector.
    loose_share: f64,
    /// A partition of more rows than this has cells.
    most_loose_rows: f64,
    pub dimensions: f64,
    has_signs: bool,
    pub lanes: f64,
    /// How many partitions the search reads. Infinite if it reads all, or if the number is unknown.
    pub partitions: f64,
    /// The share of nodes in them.
    pub partition_selectivity: f64,
    /// The share of nodes that pass what is known without the heap.
    pub index_selectivity: f64,
    /// The share of those that pass the rest.
    pub heap_selectivity: f64,
    /// The share of those that the joins above the scan keep.
    pub join_selectivity: f64,
    index_pages: f64,
    /// What a cold cache adds to each of those.
    index_page: f64,
}

impl Model {
    /// A search with no clause. Every search reads the index, and only a few rows of the table, so the caches are
    /// taken to keep the index first.
    pub fn new(index: Ref<IndexOptInfo>, vector_type: VectorType, Outline { meta, loose_share }: &Outline) -> Self {
        let (rel, dimensions) = (index.rel(), f64::from(meta.dimensions));
        let (pages, rows, index_pages) = (f64::from(rel.pages).max(1.0), rel.tuples.max(1.0), f64::from(index.pages));
        let bytes = dimensions * if matches!(vector_type, VectorType::HalfVec) { 2.0 } else { 4.0 };
        let toast_pages = if bytes > TOAST_THRESHOLD { bytes / PAGE_BYTES } else { 0.0 };
        let misses = Misses::of(pages + rows * toast_pages, index_pages);
        let detoast = match toast_pages > 0.0 {
            true => DETOAST + bytes / DETOAST_BYTES_PER_MICRO + toast_pages.ceil() * misses.micros(DISK_PAGE),
            false => 0.0,
        };
        let pin = HOT_PAGE + COLD_PAGE * (1.0 - CACHED_PAGES / pages).max(0.0);
        let heap = Heap {
            pages,
            rows,
            page: pin + misses.micros(DISK_PAGE_AHEAD),
            next_page: pin + misses.micros(DISK_PAGE_IN_SEQUENCE),
            row: ROW,
            distance: DISTANCE + bytes / DISTANCE_BYTES_PER_MICRO + detoast,
        };
        Self {
            heap: heap.with_clauses(rel.baserestrictcost.per_tuple),
            nodes: meta.nodes.into(),
            loose_share: *loose_share,
            most_loose_rows: if meta.partitioned { most_loose_rows(meta).into() } else { 0.0 },
            dimensions,
            has_signs: meta.has_signs(),
            lanes: 0.0,
            partitions: f64::INFINITY,
            partition_selectivity: 1.0,
            index_selectivity: 1.0,
            heap_selectivity: 1.0,
            join_selectivity: 1.0,
            index_pages,
            index_page: Misses::of(index_pages, 0.0).micros(DISK_PAGE_AHEAD),
        }
    }

    /// The rows that pass the scan's own clauses.
    pub fn matches(&self) -> f64 {
        (self.nodes * self.index_selectivity * self.heap_selectivity).max(1.0)
    }

    /// The same search with a bitmap that holds `share` of the table. The column pages alone would have kept
    /// `overlap` of it, by the clauses that both serve.
    pub fn with_bitmap(mut self, share: f64, overlap: f64) -> Self {
        let share = (share / overlap).clamp(1.0 / self.heap.rows, 1.0);
        self.lanes += BITMAP_LANES;
        self.index_selectivity *= share;
        self.heap_selectivity = (self.heap_selectivity / share).min(1.0);
        self
    }

    /// The share of loose rows in the partitions that the search reads, which are taken to be of one size.
    fn loose_share_searched(&self) -> f64 {
        let have_cells = self.nodes * self.partition_selectivity / self.partitions.max(1.0) > self.most_loose_rows;
        if have_cells { 0.0 } else { (self.loose_share / self.partition_selectivity).min(1.0) }
    }

    /// The time until the joins above have `results` rows.
    pub fn micros(&self, strategy: Strategy, results: f64) -> f64 {
        let wanted = results / self.join_selectivity;
        let shape = Shape {
            nodes: self.nodes,
            loose_share: self.loose_share_searched(),
            dimensions: self.dimensions,
            has_signs: self.has_signs,
            wanted,
            index_selectivity: self.index_selectivity,
            heap_selectivity: self.heap_selectivity,
            lanes: self.lanes,
        };
        let work = estimate(strategy, &shape.within_partitions(self.partition_selectivity));
        let verify = self.heap.fetch() + self.heap_selectivity * self.heap.distance;
        let reads = (work.micros / MICROS_PER_INDEX_PAGE).min(self.index_pages) * self.index_page;
        work.micros + reads + work.verified * verify + wanted.min(self.matches()) * HOT_PAGE
    }

    /// The fastest strategy, or the required one, and its time.
    pub fn choose(&self, Goal { wanted, required }: Goal) -> (Strategy, f64) {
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
    pub fn choose_with_list(&self, goal: Goal, rows: f64) -> (Strategy, f64, bool) {
        let (strategy, micros) = self.choose(goal);
        let outright = rows * self.heap.fetch() + self.heap.rank(self.matches().min(rows), rows);
        let allowed =
            rows <= MOST_LISTED as f64 && goal.required.is_none_or(|required| required == Strategy::Prefilter);
        match allowed && outright < micros {
            true => (Strategy::Prefilter, outright, true),
            false => (strategy, micros, false),
        }
    }
}
