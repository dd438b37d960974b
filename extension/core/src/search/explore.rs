//! Finding near nodes: score the matching rows of the nearest cells, then walk on from the best.

use super::beam::Beam;
use super::descent::descend;
use super::liveness::Liveness;
use super::subgraph::Subgraph;
use super::{CellCursor, Judge, Seeding};
use crate::{Pages, Result, bits};

/// Cells whose pages are fetched together.
const CELL_BATCH: usize = 8;
/// Below this share of matches a list has too few of them, and the cells do all the work.
pub const WALKABLE: f64 = 0.07;

/// Seeds to score for each unit of effort. A narrow filter makes each one dear.
pub fn seeds_per_effort(density: f64) -> f64 {
    48.0 * density.powf(0.2) * (density / WALKABLE).min(1.0).powf(0.25)
}

/// One step of a walk.
struct Step {
    /// Nodes to expand together, so that their pages are fetched together.
    nodes: usize,
    /// Neighbors to take from each.
    wanted: usize,
    two_hops: bool,
}

pub struct Explorer {
    pub beam: Beam,
    seeding: Seeding,
    cells: Option<CellCursor>,
    /// Whether every cell has been seeded.
    pub exhausted: bool,
    /// Matching rows in the cells seeded so far.
    seeds: u64,
    /// For each of those rows, the share of its cell that matches, summed.
    crowding: f64,
    visited_cells: u64,
    /// Those of them that had no match.
    empty_cells: u64,
    liveness: Liveness,
    nodes: Vec<u32>,
    frontier: Vec<u32>,
}

impl Explorer {
    pub fn new(seeding: Seeding) -> Self {
        Self {
            beam: Beam::new(),
            seeding,
            cells: None,
            exhausted: false,
            seeds: 0,
            crowding: 0.0,
            visited_cells: 0,
            empty_cells: 0,
            liveness: Liveness::default(),
            nodes: Vec::with_capacity(1024),
            frontier: Vec::new(),
        }
    }

    /// The share of rows that match, around a row that does. A correlated filter is dense however rare it is.
    pub fn density(&self) -> f64 {
        if self.seeds == 0 { 1.0 } else { self.crowding / self.seeds as f64 }
    }

    /// Whether the matches lie together, and away from the query.
    pub fn is_far(&self) -> bool {
        self.empty_cells > 8 + self.visited_cells / 2 && self.density() > 0.2
    }

    /// One round: brings the work done up to `effort`, which is the width of the walk's beam.
    pub fn explore<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, effort: usize) -> Result<()> {
        self.beam.round += 1;
        self.beam.widen(effort);
        let options = subgraph.index.meta.options;
        if self.seeding == Seeding::Descent {
            if self.beam.len() == 0 {
                self.enter(subgraph)?;
            }
            return self.walk(subgraph, effort, Step { nodes: 1, wanted: options.m as usize, two_hops: true });
        }
        self.seed(subgraph, effort)?;
        if !self.exhausted && self.density() >= WALKABLE {
            // Two hops cost more than the cells that would find the same rows, unless the lists are ACORN-1's.
            let (wanted, two_hops) = if options.gamma == 1 { (2 * options.m, true) } else { (4 * options.m, false) };
            self.walk(subgraph, effort, Step { nodes: (effort / 8).max(4), wanted: wanted as usize, two_hops })?;
        }
        Ok(())
    }

    fn enter<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        let Some(node) = descend(subgraph)? else { return Ok(()) };
        self.nodes.clear();
        if subgraph.contains(node)? {
            self.nodes.push(node);
        } else {
            subgraph.neighbors(0, node, subgraph.index.meta.options.m as usize, true, &mut self.nodes)?;
        }
        self.score_unvisited(subgraph)
    }

    fn seed<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, effort: usize) -> Result<()> {
        let index = subgraph.index;
        let mut cells = match self.cells.take() {
            Some(cells) => cells,
            None => {
                subgraph.state.stats.distance_computations += u64::from(index.meta.groups);
                CellCursor::new(index, &subgraph.state.probe)?
            }
        };
        let (centres, mut ranges) = (cells.scored(), Vec::with_capacity(CELL_BATCH));
        while !self.exhausted {
            let budget = effort as f64 * seeds_per_effort(self.density());
            let missing = budget.max(effort as f64) - self.seeds as f64;
            if missing <= 0.0 {
                break;
            }
            index.pages.check_interrupts();
            let batch = (missing * self.visited_cells as f64 / (self.seeds + 1) as f64) as usize;
            while ranges.len() < batch.clamp(1, CELL_BATCH) && !self.exhausted {
                let cell = cells.next(index, &subgraph.state.probe)?;
                self.exhausted = cell.is_none();
                ranges.extend(
                    cell.map(|cell| cell.head.nodes()).map(|nodes| nodes.start..nodes.end.min(index.meta.nodes)),
                );
            }
            for (chunk, _) in ranges.iter().cloned().flat_map(bits::cover) {
                index.prefetch_lanes(chunk, self.is_far());
                self.liveness.prefetch(index, chunk);
            }
            self.nodes.clear();
            for range in ranges.drain(..) {
                self.gather(subgraph, range)?;
            }
            subgraph.score(&self.nodes, |node, score| self.beam.offer(node, score))?;
            self.beam.settle();
        }
        subgraph.state.stats.distance_computations += (cells.scored() - centres) as u64;
        self.cells = Some(cells);
        Ok(())
    }

    /// Collects the unscored matches of one cell.
    fn gather<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, cell: std::ops::Range<u32>) -> Result<()> {
        let (mut matching, mut rows) = (0, 0);
        for (chunk, within) in bits::cover(cell) {
            let matches = bits::and(&subgraph.matches(chunk)?, &within);
            if matches == bits::NONE {
                rows += bits::count(&within);
                continue;
            }
            let live = self.liveness.among(subgraph.index, chunk, &within)?;
            let matches = bits::and(&matches, &live);
            let scored = &mut subgraph.state.marks.get_mut(chunk).scored;
            self.nodes.extend(bits::nodes(chunk, bits::minus(&matches, scored)));
            *scored = bits::or(scored, &matches);
            (matching, rows) = (matching + bits::count(&matches), rows + bits::count(&live));
        }
        self.visited_cells += 1;
        self.empty_cells += u64::from(matching == 0);
        self.seeds += u64::from(matching);
        self.crowding += f64::from(matching).powi(2) / f64::from(rows.max(1));
        Ok(())
    }

    /// Expands the `width` nearest, until all of them have been.
    fn walk<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, width: usize, step: Step) -> Result<()> {
        let index = subgraph.index;
        loop {
            self.beam.frontier(width, step.nodes, &mut self.frontier);
            if self.frontier.is_empty() {
                return Ok(());
            }
            index.pages.check_interrupts();
            self.frontier.iter().for_each(|&node| index.prefetch_list(0, node));
            self.nodes.clear();
            for &node in &self.frontier {
                subgraph.neighbors(0, node, step.wanted, step.two_hops, &mut self.nodes)?;
            }
            self.score_unvisited(subgraph)?;
        }
    }

    fn score_unvisited<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        // With no branch, as about half are new.
        let mut kept = 0;
        for position in 0..self.nodes.len() {
            let node = self.nodes[position];
            self.nodes[kept] = node;
            kept += usize::from(subgraph.first_visit(node));
        }
        self.nodes.truncate(kept);
        self.nodes.sort_unstable();
        subgraph.score(&self.nodes, |node, score| self.beam.offer(node, score))?;
        self.beam.settle();
        Ok(())
    }

    /// Drops the candidates that a tighter predicate rejects.
    pub fn narrow<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        let before = self.beam.len().max(1) as f64;
        self.beam.retain(|node| subgraph.contains(node))?;
        let kept = self.beam.len() as f64 / before;
        (self.seeds, self.crowding) = ((self.seeds as f64 * kept) as u64, self.crowding * kept * kept);
        Ok(())
    }
}
