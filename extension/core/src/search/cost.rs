//! What each strategy costs inside the index, for the planner and for a scan that doubts it.
//!
//! The prices are in microseconds on the benchmark's machine. `make bench ARGS=planner` shows how well the choices
//! that follow from them hold, and `perf` on a search gives each price anew.

use super::cells::Lookahead;
use super::explore::{WALKABLE, seeds_per_effort};
use super::subgraph::Precision;
use super::{Plan, Strategy};
use crate::build::rows_per_cell;
use crate::format::page::BODY;
use crate::quantize::code_size;
use crate::{CHUNK, Meta, signs};

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// Those that the search looks at: of its partitions, if it has some.
    pub nodes: f64,
    /// The share of those that belong to no cell. Even a walk scores every match among them.
    pub loose_share: f64,
    pub dimensions: f64,
    pub has_signs: bool,
    pub wanted: f64,
    pub index_selectivity: f64,
    pub heap_selectivity: f64,
    /// The price of the predicate for one chunk, in reads of one lane.
    pub lanes: f64,
}

impl Shape {
    pub(super) fn of(meta: &Meta, plan: &Plan, wanted: u64) -> Self {
        let shape = Self {
            nodes: meta.nodes.into(),
            // A scan that turns to a walk in error then scores its loose rows at most twice.
            loose_share: 0.0,
            dimensions: meta.dimensions.into(),
            has_signs: meta.has_signs(),
            wanted: wanted as f64,
            index_selectivity: plan.index_selectivity,
            heap_selectivity: plan.heap_selectivity,
            lanes: 1.0,
        };
        // The keys are taken to do all the filtering in the index.
        if meta.partitioned && plan.partitions.is_some() {
            shape.within_partitions(plan.index_selectivity)
        } else {
            shape
        }
    }

    /// For a search of only the partitions that hold this share of the nodes.
    pub fn within_partitions(self, share: f64) -> Self {
        Self { nodes: self.nodes * share, index_selectivity: (self.index_selectivity / share).min(1.0), ..self }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Work {
    /// Time in the index, on the benchmark's machine.
    pub micros: f64,
    /// Rows fetched from the heap.
    pub verified: f64,
}

/// A visit to a page that is in shared buffers and not in the processor's cache.
const PAGE: f64 = 0.13;
/// Testing one lane of a chunk.
const LANE: f64 = 0.13;
/// Scoring a code, and each byte of it.
const CODE: f64 = 0.012;
const CODE_BYTE: f64 = 0.000_09;
/// Reading a list, and scoring the neighbors that are new.
const EXPANSION: f64 = 2.0;
/// Setting up a pass and a walk.
const PASS_START: f64 = 3.0;
const WALK_START: f64 = 8.0;
/// Putting a centre in order.
const RANKING: f64 = 0.02;
/// Out of order, a page costs this many times what it does in a pass.
const OUT_OF_ORDER: f64 = 1.8;
/// Estimates that are refined: this many for each candidate of the depth, and this many more. From passages.
const REFINED: [f64; 2] = [4.0, 40.0];
/// Rows that are fetched, in the same form. A pre-filter needs more, as it goes by a true bound. EXPLAIN's `Heap Fetches`
/// shows them.
const VERIFIED_BY_PASS: [f64; 2] = [1.3, 2.0];
const VERIFIED_BY_WALK: [f64; 2] = [1.1, 1.0];
/// Chunks that share the price of a page of row records. One holds five.
const CHUNKS_PER_PAGE: f64 = 4.0;

/// The effort that a search settles on, which EXPLAIN shows as `Ef Search`. It is within a third of what the benchmark's
/// `application` suite reports on passages, and within a factor of four of `growth`, from 100,000 to 5 million rows.
fn usual_effort(depth: f64, matches: f64) -> f64 {
    /// At a million matches, the effort is `SCALE * (depth + LEAST_DEPTH) ^ DEPTH_POWER`.
    const SCALE: f64 = 4.0;
    const LEAST_DEPTH: f64 = 40.0;
    /// From the `recall` suite, at a LIMIT of 1, 10 and 100.
    const DEPTH_POWER: f64 = 0.75;
    /// From filters of 1% to 100% on one table.
    const MATCHES_POWER: f64 = 0.13;
    SCALE * (depth + LEAST_DEPTH).powf(DEPTH_POWER) * (matches / 1e6).powf(MATCHES_POWER)
}

pub fn estimate(strategy: Strategy, shape: &Shape) -> Work {
    let nodes = shape.nodes.max(1.0);
    let (index, heap) = (shape.index_selectivity.clamp(1e-9, 1.0), shape.heap_selectivity.clamp(1e-9, 1.0));
    let (share, passing, lanes) = match strategy {
        Strategy::Sweep => (1.0, index * heap, 0.0),
        _ => (index, heap, shape.lanes),
    };
    let matches = nodes * share;
    let depth = (shape.wanted / passing).min(matches);

    let for_depth = |[each, more]: [f64; 2]| (each * depth + more).min(matches);
    let scoring = |bytes: usize| CODE + CODE_BYTE * bytes as f64;
    // Scoring every match. A code that stands alone is not prefetched with its neighbors, and costs twice as much.
    let pass = |bytes: usize| {
        let (per_page, chunk) =
            ((BODY / bytes).max(1) as f64, lanes * LANE + PAGE / CHUNKS_PER_PAGE * (share * CHUNK as f64).min(1.0));
        let per_match = scoring(bytes) * (2.0 - share) + PAGE / (share * per_page).max(1.0);
        nodes / CHUNK as f64 * chunk + matches * per_match
    };
    let code = code_size(shape.dimensions as usize);
    if strategy == Strategy::Prefilter {
        return Work { micros: PASS_START + pass(code), verified: for_depth(VERIFIED_BY_PASS) };
    }

    let (precision, first_code, refined) = match shape.has_signs {
        true => (Precision::Signs, signs::record_size(shape.dimensions as usize), for_depth(REFINED)),
        false => (Precision::Bytes, code, 0.0),
    };
    let effort = usual_effort(depth, matches);
    let visited = (effort * seeds_per_effort(share.max(1.0 / CHUNK as f64), precision) / matches).min(1.0);
    let cells = nodes / rows_per_cell(nodes, code) as f64;
    let lookahead = Lookahead::at(precision);
    let ranked = cells.min(lookahead.first as f64 + lookahead.per_cell as f64 * visited * cells);
    let centres = ranked * (scoring(first_code) + RANKING);
    let walk = if share >= WALKABLE && visited < 1.0 { effort.min(matches) * EXPANSION } else { 0.0 };
    let refining = refined * (scoring(code) + PAGE) * OUT_OF_ORDER;
    let by_cells = centres + OUT_OF_ORDER * visited * pass(first_code) + walk;
    let micros = WALK_START + (1.0 - shape.loose_share) * by_cells + shape.loose_share * pass(first_code) + refining;
    Work { micros, verified: for_depth(VERIFIED_BY_WALK) }
}
