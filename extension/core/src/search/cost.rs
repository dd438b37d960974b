//! What each strategy costs inside the index, for the planner and for a scan that doubts it.

use super::approximate::WATCHED;
use super::explore::{WALKABLE, seeds_per_effort};
use super::{Plan, Strategy};
use crate::{CHUNK, Meta};

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub nodes: f64,
    pub dimensions: f64,
    pub wanted: f64,
    pub index_selectivity: f64,
    pub heap_selectivity: f64,
    /// The price of the predicate for one chunk, in reads of one lane.
    pub lanes: f64,
}

impl Shape {
    pub(super) fn of(meta: &Meta, plan: &Plan, wanted: u64) -> Self {
        Self {
            nodes: meta.nodes.into(),
            dimensions: meta.dimensions.into(),
            wanted: wanted as f64,
            index_selectivity: plan.index_selectivity,
            heap_selectivity: plan.heap_selectivity,
            lanes: 1.0,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Work {
    /// Time in the index, on the benchmark's machine.
    pub micros: f64,
    /// Rows fetched from the heap.
    pub verified: f64,
}

/// Measured prices, in microseconds.
const PAGE: f64 = 0.13;
const LANE: f64 = 0.13;
const CODE: f64 = 0.012;
const CODE_DIMENSION: f64 = 0.000_09;
const EXPANSION: f64 = 2.0;

pub fn estimate(strategy: Strategy, shape: &Shape) -> Work {
    let nodes = shape.nodes.max(1.0);
    let (index, heap) = (shape.index_selectivity.clamp(1e-9, 1.0), shape.heap_selectivity.clamp(1e-9, 1.0));
    let (share, passing, lanes) = match strategy {
        Strategy::Sweep => (1.0, index * heap, 0.0),
        _ => (index, heap, shape.lanes),
    };
    let matches = nodes * share;
    let depth = (shape.wanted / passing).min(matches);

    let code = CODE + CODE_DIMENSION * shape.dimensions;
    let per_page = (8160.0 / (shape.dimensions + 20.0)).max(1.0);
    let chunk = lanes * LANE + PAGE / 4.0 * (share * CHUNK as f64).min(1.0);
    let per_match = code + PAGE / (share * per_page).max(1.0) + code * (1.0 - share);
    let whole = nodes / CHUNK as f64 * chunk + matches * per_match;
    if strategy == Strategy::Prefilter {
        return Work { micros: 3.0 + whole, verified: (depth * 1.3 + 2.0).min(matches) };
    }

    // The effort that a search settles on grows more slowly than the rows wanted, and little with the table.
    let effort = 4.0 * (depth + WATCHED as f64).powf(0.75) * (matches / 1e6).powf(0.13);
    let visited = (effort * seeds_per_effort(share.max(1.0 / CHUNK as f64)) / matches).min(1.0);
    let cells = nodes / (nodes.sqrt() / 4.0).clamp(48.0, CHUNK as f64);
    let centres = cells.min(200.0 + 4.0 * visited * cells);
    let walk = if share >= WALKABLE { effort.min(matches) * EXPANSION } else { 0.0 };
    // Out of order, a page costs more than it does in a pass.
    let micros = 8.0 + centres * (code + 0.02) + 1.8 * visited * whole + walk;
    Work { micros, verified: (depth * 1.1 + 1.0).min(matches) }
}
