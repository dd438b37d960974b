//! The cells, roughly nearest first.

use super::Scope;
use super::subgraph::Precision;
use crate::format::cell::Tier;
use crate::quantize::Probe;
use crate::store::Scored;
use crate::{Index, Metric, Pages, Result, memory};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A group's centre says little about its cells, so the cursor ranks many more cells than it gives.
#[derive(Clone, Copy)]
pub struct Lookahead {
    /// Cells that are ranked before the first is given.
    pub first: usize,
    /// Cells that are ranked for each that is given.
    pub per_cell: usize,
}

/// For centres in 8-bit codes. On a million SIFT rows under a filter, half of this loses 0.008 of recall, and twice as much
/// gains 0.004 for a fifth more distances. On passages, with the factor for signs, neither moves recall by over 0.003.
const LOOKAHEAD: Lookahead = Lookahead { first: 160, per_cell: 4 };
/// A group of sign codes is one page, where its 8-bit codes are four or more, so a search can afford more groups.
const LOOKAHEAD_FOR_SIGNS: usize = 3;
/// The greatest inner products lie in outlying cells, which groups hide best.
const LOOKAHEAD_FOR_INNER_PRODUCT: usize = 4;

impl Lookahead {
    pub fn at(precision: Precision) -> Self {
        LOOKAHEAD.times(if precision == Precision::Signs { LOOKAHEAD_FOR_SIGNS } else { 1 })
    }

    fn times(self, factor: usize) -> Self {
        Self { first: factor * self.first, per_cell: factor * self.per_cell }
    }
}

pub struct CellCursor {
    /// Those not yet opened, the most promising last.
    groups: Vec<Scored>,
    cells: Vec<Scored>,
    /// The high half of a cell's priority, and its position in `cells`.
    queue: BinaryHeap<Reverse<u64>>,
    /// The best group's priority. Keys are relative to it, so that a common offset costs them no precision.
    base: f64,
    lookahead: Lookahead,
    records: Vec<u32>,
    /// `take_mixed` has given those among the first so many cells that are wider than this.
    mixed_taken: (usize, f32),
}

impl CellCursor {
    pub fn new<P: Pages>(index: &Index<P>, probe: &Probe, scope: &Scope) -> Result<Self> {
        let (records, mut groups) = (scope.groups(index, index.meta.groups)?, Vec::new());
        index.score_centres(Tier::Groups, probe, &records, &mut groups)?;
        groups.retain(|group| group.head.members() != 0);
        groups.iter_mut().for_each(|group| group.value = probe.priority(group.value, group.head.radius()));
        groups.sort_unstable_by(|a, b| b.value.total_cmp(&a.value));
        let base = groups.last().map_or(0.0, |group| group.value);

        let by_signs = groups.last().is_some_and(|group| group.suits_signs);
        let lookahead = Lookahead::at(if by_signs { Precision::Signs } else { Precision::Bytes })
            .times(if index.meta.metric == Metric::InnerProduct { LOOKAHEAD_FOR_INNER_PRODUCT } else { 1 });
        let (cells, queue) = (Vec::with_capacity(1024), BinaryHeap::with_capacity(1024));
        Ok(Self { groups, cells, queue, base, lookahead, records, mixed_taken: (0, 0.0) })
    }

    /// Before the first call of `next`.
    pub fn nearest_group(&self) -> Option<Scored> {
        self.groups.last().copied()
    }

    /// Centres scored so far.
    pub fn scored(&self) -> usize {
        self.groups.len() + self.cells.len()
    }

    /// The ranked cells that hold unlinked rows of more than one cluster, each once. No edge leads to those rows, and their
    /// cell's centre says little about them, so a search reads them whatever their rank.
    ///
    /// A cell is mixed if it is much wider than the median one. Where most cells are, the narrowest tell the size of a
    /// cluster, and so does `near`: the Euclidean distance of the query's nearest rows, or 0 if that is not known.
    pub fn take_mixed(&mut self, near: f32) -> Vec<Scored> {
        /// One row from a cluster that stands apart doubles a radius, and those of one cloud differ by a fifth.
        const MIXED: f32 = 1.4;
        /// While rows are pending, the cursor ranks at least this many cells, so that it meets the mixed ones.
        const RANKED_WHILE_PENDING: usize = 640;
        if !self.cells.iter().any(|cell| cell.head.is_pending()) {
            return Vec::new();
        }
        self.lookahead.first = self.lookahead.first.max(RANKED_WHILE_PENDING);
        let mut radii: Vec<f32> = self.cells.iter().map(|cell| cell.head.radius()).collect();
        let mut quantile = |one_in: usize| *radii.select_nth_unstable_by(self.cells.len() / one_in, f32::total_cmp).1;
        let widest = MIXED * quantile(2).min(quantile(100).max(near));
        let (seen, widest_before) = std::mem::replace(&mut self.mixed_taken, (self.cells.len(), widest));
        let is_new = |position: usize, cell: &Scored| position >= seen || cell.head.radius() <= widest_before;
        let cells = self.cells.iter().enumerate().filter(|(position, cell)| is_new(*position, cell));
        cells.map(|(_, &cell)| cell).filter(|cell| cell.head.is_pending() && cell.head.radius() > widest).collect()
    }

    pub fn next<P: Pages>(&mut self, index: &Index<P>, probe: &Probe) -> Result<Option<Scored>> {
        let ranked = self.cells.len();
        let wanted = self.lookahead.first + self.lookahead.per_cell * (ranked - self.queue.len());
        self.records.clear();
        while ranked + self.records.len() < wanted
            && let Some(group) = self.groups.pop()
        {
            self.records.extend(group.head.cells(group.record));
        }
        if !self.records.is_empty() {
            index.score_centres(Tier::Cells, probe, &self.records, &mut self.cells)?;
            memory::attempt(8 * self.cells.len(), || self.queue.try_reserve(self.records.len()))?;
        }
        for (position, cell) in self.cells.iter().enumerate().skip(ranked) {
            let priority = probe.priority(cell.value, cell.head.radius()) - self.base;
            self.queue.push(Reverse(super::order::to_ordered(priority) >> 32 << 32 | position as u64));
        }
        Ok(self.queue.pop().map(|Reverse(key)| self.cells[key as u32 as usize]))
    }
}
