//! Finding near nodes: score the matching rows of the nearest cells, then walk on from the best.

use super::beam::{Beam, Candidate};
use super::descent::descend;
use super::subgraph::{State, Subgraph};
use super::{CellCursor, Hit, Judge, Seeding};
use crate::format::run::Run;
use crate::quantize::Probe;
use crate::{Bits, Index, Pages, Result, Tid, bits, tune};

/// Seeds to score for each unit of effort, with no filter.
const SEEDS_PER_EFFORT: f64 = 48.0;
/// Cells whose pages are fetched together.
const CELL_BATCH: usize = 8;
/// After this many full cells, only one in this many is checked for empty slots.
const FULL_STREAK: u32 = 8;

pub struct Explorer {
    pub beam: Beam,
    seeding: Seeding,
    cells: Option<CellCursor>,
    /// Whether every cell has been seeded.
    pub exhausted: bool,
    pub walks: bool,
    /// Matching rows in the cells seeded so far.
    seeds: u64,
    /// Live rows in those of the cells that had a match.
    neighborhood: u64,
    visited_cells: u64,
    /// Chunks of cells in a row that had no empty slot.
    full_streak: u32,
    nodes: Vec<u32>,
    frontier: Vec<u32>,
}

impl Explorer {
    pub fn new(seeding: Seeding) -> Self {
        Self {
            beam: Beam::default(),
            seeding,
            cells: None,
            exhausted: false,
            walks: true,
            seeds: 0,
            neighborhood: 0,
            visited_cells: 0,
            full_streak: 0,
            nodes: Vec::with_capacity(1024),
            frontier: Vec::new(),
        }
    }

    /// The share of rows that match, where there are matches.
    pub fn density(&self) -> f64 {
        (self.seeds + 1) as f64 / (self.neighborhood + 1) as f64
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
            return self.walk(subgraph, effort, 1, true);
        }
        self.seed(subgraph, effort)?;
        // Below about one match a list, the subgraph falls apart and the cells do all the work.
        let matches_per_list = self.density() * f64::from(options.m * options.gamma.max(8));
        self.walks = matches_per_list >= tune(4, 8.0);
        if !self.exhausted && self.walks {
            let width = (effort as f64 * tune(5, 1.0)) as usize;
            self.walk(subgraph, width, (width / 8).max(4), options.gamma == 1 || tune(7, 0.0) > 0.0)?;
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
            // A narrow filter makes each seed dear, and makes the nearest matches stand out more.
            let budget = effort as f64 * tune(2, SEEDS_PER_EFFORT) * self.density().powf(tune(3, 0.2));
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
                index.prefetch_lanes(chunk);
                if self.full_streak < FULL_STREAK {
                    index.prefetch_record(Run::ROWS, chunk, size_of::<Bits>());
                }
            }
            self.nodes.clear();
            for range in ranges.drain(..) {
                self.gather(subgraph, range)?;
            }
            subgraph.score(&self.nodes, |node, score| self.beam.offer(node, score))?;
        }
        self.beam.settle();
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
            let live = self.live(subgraph.index, chunk, &within)?;
            let matches = bits::and(&matches, &live);
            let scored = &mut subgraph.state.marks.get_mut(chunk).scored;
            self.nodes.extend(bits::nodes(chunk, bits::minus(&matches, scored)));
            *scored = bits::or(scored, &matches);
            (matching, rows) = (matching + bits::count(&matches), rows + bits::count(&live));
        }
        self.visited_cells += 1;
        self.seeds += u64::from(matching);
        self.neighborhood += if matching > 0 { u64::from(rows) } else { 0 };
        Ok(())
    }

    /// The live nodes among `within`, or a guess that all are. A wrong guess only scores a few codes in vain,
    /// since no row goes out unverified.
    fn live<P: Pages>(&mut self, index: &Index<P>, chunk: u32, within: &Bits) -> Result<Bits> {
        self.full_streak += 1;
        if self.full_streak > FULL_STREAK && !self.full_streak.is_multiple_of(FULL_STREAK) {
            return Ok(*within);
        }
        let live = bits::and(&index.live(chunk)?, within);
        if live != *within {
            self.full_streak = 0;
        }
        Ok(live)
    }

    /// Expands the `width` nearest, `wave` at a time so that their pages can be fetched together.
    fn walk<P: Pages, J: Judge>(
        &mut self,
        subgraph: &mut Subgraph<P, J>,
        width: usize,
        wave: usize,
        two_hops: bool,
    ) -> Result<()> {
        let index = subgraph.index;
        let wanted = (f64::from(index.meta.options.m) * tune(6, 4.0)) as usize;
        loop {
            self.beam.frontier(width, wave, &mut self.frontier);
            if self.frontier.is_empty() {
                return Ok(());
            }
            index.pages.check_interrupts();
            self.frontier.iter().for_each(|&node| index.prefetch_list(0, node));
            self.nodes.clear();
            for &node in &self.frontier {
                subgraph.neighbors(0, node, wanted, two_hops, &mut self.nodes)?;
            }
            self.score_unvisited(subgraph)?;
        }
    }

    fn score_unvisited<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        self.nodes.retain(|&node| subgraph.first_visit(node));
        self.nodes.sort_unstable();
        subgraph.score(&self.nodes, |node, score| self.beam.offer(node, score))?;
        self.beam.settle();
        Ok(())
    }

    /// Drops the candidates that a tighter predicate rejects.
    pub fn narrow<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        let before = self.beam.len().max(1) as u64;
        self.beam.retain(|node| subgraph.contains(node))?;
        self.seeds = self.seeds * self.beam.len() as u64 / before;
        if self.seeds == 0 {
            self.neighborhood = 0;
        }
        Ok(())
    }
}

/// The `count` nearest live nodes of a level, nearest first.
pub fn nearest<P: Pages>(
    index: &Index<P>,
    probe: &Probe,
    level: u32,
    count: usize,
    effort: usize,
) -> Result<Vec<Candidate>> {
    let mut state = State::new(index, probe.clone());
    let mut explorer = Explorer::new(Seeding::Cells);
    explorer.beam.widen(count);
    explorer.explore(&mut Subgraph { index, judge: &mut OnLevel { index, level }, state: &mut state }, effort)?;
    explorer.beam.nearest.truncate(count);
    Ok(explorer.beam.nearest)
}

/// A level is a predicate like any other.
struct OnLevel<'a, P> {
    index: &'a Index<P>,
    level: u32,
}

impl<P: Pages> Judge for OnLevel<'_, P> {
    fn matches(&mut self, chunk: u32) -> Result<Bits> {
        let members = if self.level == 0 { bits::ALL } else { self.index.levels().members_in(self.level, chunk) };
        Ok(if members == bits::NONE { members } else { bits::and(&members, &self.index.live(chunk)?) })
    }

    fn verify(&mut self, _: Option<u32>, _: Tid) -> Result<Option<Hit>> {
        Ok(None)
    }
}
