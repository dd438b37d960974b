//! Finding near nodes: score the matching rows of the nearest cells, then walk on from the best.

use super::beam::{Beam, LOOSE_ROUND};
use super::descent::descend;
use super::subgraph::{Precision, Subgraph};
use super::{CellCursor, Judge, Seeding};
use crate::format::run::Run;
use crate::store::Scored;
use crate::{Bits, CHUNK, Metric, Pages, Result, bits};

/// Cells, or chunks of loose rows, whose pages are fetched together.
const BATCH: usize = 16;
/// Below this share of matches a list has too few of them, and the cells do all the work.
pub const WALKABLE: f64 = 0.07;

/// Seeds for each unit of effort with no filter. This and the next three gave the least time at a recall of 0.95 in
/// sweeps of `ef_search` on SIFT and, for signs, on passages. The optimum is flat: with no filter, half as many seeds
/// save 20 to 30% of the distances and read 15 to 20% more pages.
const SEEDS: f64 = 48.0;
const SEEDS_FOR_SIGNS: f64 = 4.0;
/// Under a narrow filter each seed takes more cells to find. So seeds go with this power of the density,
const SEEDS_POWER: f64 = 0.2;
/// and with this further power below `WALKABLE`.
const SEEDS_POWER_UNWALKED: f64 = 0.25;

/// Matches lie far from the query once this many more than half the seeded cells had none. A filter that is independent
/// of the vectors leaves that many empty only if it is sparse in the others too, under `FAR_DENSITY`.
const FAR_EMPTY_CELLS: u64 = 8;
const FAR_DENSITY: f64 = 0.2;

/// Seeds to score for each unit of effort.
pub fn seeds_per_effort(density: f64, precision: Precision) -> f64 {
    let for_signs = if precision == Precision::Signs { SEEDS_FOR_SIGNS } else { 1.0 };
    SEEDS * for_signs * density.powf(SEEDS_POWER) * (density / WALKABLE).min(1.0).powf(SEEDS_POWER_UNWALKED)
}

/// One step of a walk.
struct Step {
    /// Nodes to expand together, so that their pages are fetched together.
    nodes: usize,
    /// Neighbors to take from each.
    wanted: usize,
    two_hops: bool,
}

/// What the cells seeded so far have held.
#[derive(Default)]
struct Seeded {
    cells: u64,
    /// Those that had no match.
    empty_cells: u64,
    /// Rows that matched.
    rows: u64,
    /// Slots that matched, which may include vacant ones. The next two count the same slots.
    matches: u64,
    /// Those in cells whose rows await their edges.
    pending: u64,
    /// For each, the share of its cell that matches, summed.
    crowding: f64,
    /// Whether vacant slots have passed the filter so often that matches are now tested for a live row first.
    tests_liveness: bool,
}

pub struct Explorer {
    pub beam: Beam,
    seeding: Seeding,
    cells: Option<CellCursor>,
    /// Whether every cell has been seeded.
    pub exhausted: bool,
    /// What suits the nearest cell. A walk scores at this precision.
    pub precision: Precision,
    seeded: Seeded,
    /// Rows of no cell that were scored.
    loose_rows: u64,
    /// Nodes about to be scored, by signs and by bytes.
    by_signs: Vec<u32>,
    by_bytes: Vec<u32>,
    frontier: Vec<u32>,
    neighbors: Vec<u32>,
    may_walk: bool,
}

impl Explorer {
    pub fn new(seeding: Seeding) -> Self {
        Self {
            beam: Beam::new(),
            seeding,
            cells: None,
            exhausted: false,
            precision: Precision::Bytes,
            seeded: Seeded::default(),
            loose_rows: 0,
            by_signs: Vec::new(),
            by_bytes: Vec::new(),
            frontier: Vec::new(),
            neighbors: Vec::new(),
            may_walk: true,
        }
    }

    /// One that leaves all the work to the cells.
    pub fn without_walk() -> Self {
        Self { may_walk: false, ..Self::new(Seeding::Cells) }
    }

    /// The share of rows that match, around a row that does. A correlated filter is dense however rare it is.
    pub fn density(&self) -> f64 {
        if self.seeded.matches == 0 { 1.0 } else { self.seeded.crowding / self.seeded.matches as f64 }
    }

    /// Whether the matches lie together, and away from the query.
    pub fn is_far(&self) -> bool {
        self.seeded.empty_cells > FAR_EMPTY_CELLS + self.seeded.cells / 2 && self.density() > FAR_DENSITY
    }

    /// The share of the seeds that may have no edges yet.
    pub fn pending_share(&self) -> f64 {
        self.seeded.pending as f64 / self.seeded.matches.max(1) as f64
    }

    /// Whether the cells have had so little of the work that more would hardly add to the time. Across the tenants of the
    /// passages, this share takes 3% longer and halves the misses.
    pub fn has_slighted_cells(&self) -> bool {
        const LOOSE_ROWS_PER_SEED: u64 = 16;
        self.seeded.rows < self.loose_rows / LOOSE_ROWS_PER_SEED
    }

    /// Whether edges are worth following from what has been seeded.
    pub fn walks(&self) -> bool {
        self.may_walk && self.density() >= WALKABLE && self.pending_share() < 0.5
    }

    /// One round: brings the work done up to `effort`, which is the width of the walk's beam.
    pub fn explore<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, effort: usize) -> Result<()> {
        self.beam.round += 1;
        self.beam.widen(effort)?;
        let options = subgraph.index.meta.options;
        if self.seeding == Seeding::Descent {
            if self.beam.len() == 0 {
                self.enter(subgraph)?;
            }
            return self.walk(subgraph, effort, Step { nodes: 1, wanted: options.m as usize, two_hops: true });
        }
        self.seed(subgraph, effort)?;
        if !self.exhausted && self.walks() {
            // Two hops cost more than the cells that would find the same rows, unless the lists are ACORN-1's.
            let (wanted, two_hops) = if options.gamma == 1 { (2 * options.m, true) } else { (4 * options.m, false) };
            self.walk(subgraph, effort, Step { nodes: (effort / 8).max(4), wanted: wanted as usize, two_hops })?;
        }
        Ok(())
    }

    fn enter<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        let Some(node) = descend(subgraph)? else { return Ok(()) };
        self.neighbors.clear();
        if subgraph.contains(node)? {
            self.neighbors.push(node);
        } else {
            subgraph.neighbors(0, node, subgraph.index.meta.options.m as usize, true, &mut self.neighbors)?;
        }
        self.score_neighbors(subgraph)
    }

    fn seed<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, effort: usize) -> Result<()> {
        let index = subgraph.index;
        let scored_before = self.cells.as_ref().map_or(0, CellCursor::scored);
        let mut cells = match self.cells.take() {
            Some(cells) => cells,
            None => {
                self.may_walk &= subgraph.state.scope.is_connected(index);
                self.seed_loose_rows(subgraph)?;
                CellCursor::new(index, &subgraph.state.probe, &subgraph.state.scope)?
            }
        };
        let mut batch = Vec::with_capacity(BATCH);
        while !self.exhausted {
            let budget = effort as f64 * seeds_per_effort(self.density(), self.precision);
            let seeds = self.seeded.rows;
            let missing = budget.max(effort as f64) - seeds as f64;
            if missing <= 0.0 {
                break;
            }
            index.pages.check_interrupts();
            let expected_cells = (missing * self.seeded.cells as f64 / (seeds + 1) as f64) as usize;
            batch.clear();
            while batch.len() < expected_cells.clamp(1, BATCH) && !self.exhausted {
                let cell = cells.next(index, &subgraph.state.probe)?;
                self.exhausted = cell.is_none();
                batch.extend(cell);
            }
            self.seed_cells(subgraph, &batch)?;
        }
        let is_euclidean = matches!(index.meta.metric, Metric::L2 | Metric::Cosine);
        let tenth = self.beam.nearest.get(9).filter(|_| is_euclidean);
        for cell in cells.take_mixed(tenth.map_or(0.0, |candidate| candidate.value.sqrt() as f32)) {
            let precision = if cell.suits_signs { Precision::Signs } else { Precision::Bytes };
            for (chunk, within) in cover(&cell, index.meta.nodes) {
                self.gather(subgraph, chunk, within, precision)?;
            }
        }
        self.score_gathered(subgraph)?;
        subgraph.state.stats.distance_computations += cells.scored().saturating_sub(scored_before) as u64;
        self.cells = Some(cells);
        Ok(())
    }

    /// Nothing says where loose rows lie, so all of them are scored.
    fn seed_loose_rows<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        let index = subgraph.index;
        let precision = if index.meta.has_signs() { Precision::Signs } else { Precision::Bytes };
        let round = std::mem::replace(&mut self.beam.round, LOOSE_ROUND);
        for batch in subgraph.state.scope.loose(index)?.chunks(BATCH) {
            index.pages.check_interrupts();
            self.prepare(subgraph, batch.iter().map(|&(chunk, _)| chunk))?;
            for &(chunk, within) in batch {
                self.loose_rows += u64::from(self.gather(subgraph, chunk, within, precision)?.0);
            }
            self.score_gathered(subgraph)?;
        }
        self.beam.round = round;
        Ok(())
    }

    fn seed_cells<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, cells: &[Scored]) -> Result<()> {
        let end = subgraph.index.meta.nodes;
        self.prepare(subgraph, cells.iter().flat_map(|cell| cover(cell, end)).map(|(chunk, _)| chunk))?;
        for cell in cells {
            let precision = if cell.suits_signs { Precision::Signs } else { Precision::Bytes };
            if self.seeded.rows == 0 {
                self.precision = precision;
            }
            let (mut matches, mut rows) = (0, 0);
            for (chunk, within) in cover(cell, end) {
                let counts = self.gather(subgraph, chunk, within, precision)?;
                (matches, rows) = (matches + counts.0, rows + counts.1);
            }
            let seeded = &mut self.seeded;
            seeded.cells += 1;
            seeded.empty_cells += u64::from(matches == 0);
            seeded.rows += u64::from(matches);
            seeded.matches += u64::from(matches);
            seeded.pending += if cell.head.is_pending() { matches.into() } else { 0 };
            seeded.crowding += f64::from(matches).powi(2) / f64::from(rows.max(1));
        }
        let (vacant, is_filtered) = (self.score_gathered(subgraph)? as u64, self.density() < 1.0);
        let seeded = &mut self.seeded;
        seeded.rows -= vacant;
        // A slot that was never used has keys of zero, which can make a narrow filter seem broad.
        if is_filtered && !seeded.tests_liveness && seeded.matches > seeded.rows + seeded.rows / 4 {
            *seeded = Seeded { matches: 0, pending: 0, crowding: 0.0, tests_liveness: true, ..*seeded };
        }
        Ok(())
    }

    /// Asks for the pages that gathering these chunks will read.
    fn prepare<P: Pages, J: Judge>(
        &self,
        subgraph: &mut Subgraph<P, J>,
        chunks: impl Iterator<Item = u32>,
    ) -> Result<()> {
        let marks = &mut subgraph.state.marks;
        let unasked: Vec<u32> = chunks.filter(|&chunk| marks.get(chunk).matches.is_none()).collect();
        subgraph.index.read_lanes_ahead(unasked.iter().copied());
        for &chunk in &unasked {
            subgraph.index.prefetch_lanes(chunk, self.is_far());
            if self.precision == Precision::Bytes {
                subgraph.index.prefetch_record(Run::ROWS, chunk, size_of::<Bits>());
            }
        }
        marks.reserve(unasked.len())
    }

    /// Collects the unscored matches among some slots of a chunk. Returns the counts of all their matches and rows.
    fn gather<P: Pages, J: Judge>(
        &mut self,
        subgraph: &mut Subgraph<P, J>,
        chunk: u32,
        mut within: Bits,
        precision: Precision,
    ) -> Result<(u32, u32)> {
        let passing = subgraph.matches(chunk)?;
        if bits::and(&passing, &within) == bits::NONE {
            return Ok((0, bits::count(&within)));
        }
        // A sign record says by itself that its slot is vacant. A zeroed 8-bit code is a row at the origin.
        if precision == Precision::Bytes || self.seeded.tests_liveness {
            within = bits::and(&within, &subgraph.index.live(chunk)?);
        }
        let (matches, scored) = (bits::and(&passing, &within), &mut subgraph.state.marks.get_mut(chunk).scored);
        let nodes = if precision == Precision::Signs { &mut self.by_signs } else { &mut self.by_bytes };
        crate::memory::reserve(nodes, CHUNK)?;
        bits::push_nodes(chunk, bits::minus(&matches, scored), nodes);
        *scored = bits::or(scored, &matches);
        Ok((bits::count(&matches), bits::count(&within)))
    }

    /// Returns how many of the gathered slots were vacant.
    fn score_gathered<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<usize> {
        let mut vacant = 0;
        for (nodes, precision) in [(&mut self.by_signs, Precision::Signs), (&mut self.by_bytes, Precision::Bytes)] {
            if !nodes.is_empty() {
                vacant += nodes.len() - subgraph.offer(nodes, precision, &mut self.beam)?;
                nodes.clear();
            }
        }
        Ok(vacant)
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
            index.read_ahead(Run::LISTS, self.frontier.iter().copied());
            self.frontier.iter().for_each(|&node| index.prefetch_list(0, node));
            subgraph.state.marks.reserve(self.frontier.len() * step.wanted)?;
            self.neighbors.clear();
            for &node in &self.frontier {
                subgraph.neighbors(0, node, step.wanted, step.two_hops, &mut self.neighbors)?;
            }
            self.score_neighbors(subgraph)?;
        }
    }

    fn score_neighbors<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        // With no branch, as about half have been scored before.
        let mut kept = 0;
        for position in 0..self.neighbors.len() {
            let node = self.neighbors[position];
            self.neighbors[kept] = node;
            kept += usize::from(subgraph.first_visit(node));
        }
        self.neighbors.truncate(kept);
        self.neighbors.sort_unstable();
        subgraph.offer(&self.neighbors, self.precision, &mut self.beam).map(drop)
    }

    /// Drops the candidates that a tighter predicate rejects.
    pub fn narrow<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        let before = self.beam.len().max(1) as f64;
        self.beam.retain(|node| subgraph.contains(node))?;
        let cutoff = self.beam.screen().cutoff;
        subgraph.unshelve(&mut self.beam, cutoff.into())?;
        let (kept, seeded) = (self.beam.len() as f64 / before, &mut self.seeded);
        for count in [&mut seeded.matches, &mut seeded.pending, &mut seeded.rows, &mut self.loose_rows] {
            *count = (*count as f64 * kept) as u64;
        }
        seeded.crowding *= kept * kept;
        Ok(())
    }
}

/// The chunks of a cell, with its slots in each. Nodes from `end` on are newer than the search.
fn cover(cell: &Scored, end: u32) -> impl Iterator<Item = (u32, Bits)> + use<> {
    bits::cover(cell.head.nodes().start..cell.head.nodes().end.min(end))
}
