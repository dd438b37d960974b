//! The cells, roughly nearest first.

use super::Scope;
use crate::format::cell::Tier;
use crate::quantize::Probe;
use crate::store::Scored;
use crate::{Index, Metric, Pages, Result, memory};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub struct CellCursor {
    /// Those not yet opened, the most promising last.
    groups: Vec<Scored>,
    cells: Vec<Scored>,
    /// The high half of a cell's priority, and its position in `cells`.
    queue: BinaryHeap<Reverse<u64>>,
    /// The best group's priority. Keys are relative to it, so that a common offset costs them no precision.
    base: f64,
    /// A group's centre says little about its cells. So the cursor ranks this many before it gives the first,
    ranked_first: usize,
    /// and this many more for each that it gives.
    ranked_per_cell: usize,
    records: Vec<u32>,
}

impl CellCursor {
    pub fn new<P: Pages>(index: &Index<P>, probe: &Probe, scope: &Scope) -> Result<Self> {
        let (records, mut groups) = (scope.groups(index, index.meta.groups)?, Vec::new());
        index.score_centres(Tier::Groups, probe, &records, &mut groups)?;
        groups.retain(|group| group.head.members() != 0);
        groups.iter_mut().for_each(|group| group.value = probe.priority(group.value, group.head.radius()));
        groups.sort_unstable_by(|a, b| b.value.total_cmp(&a.value));
        let base = groups.last().map_or(0.0, |group| group.value);

        // The greatest inner products lie in outlying cells, which groups hide best.
        let for_metric = if index.meta.metric == Metric::InnerProduct { 4 } else { 1 };
        // A group of sign codes is one page, where its 8-bit codes are four or more.
        let for_signs = if groups.last().is_some_and(|group| group.suits_signs) { 3 } else { 1 };
        let (ranked_first, ranked_per_cell) = (160 * for_metric * for_signs, 4 * for_metric * for_signs);
        let (cells, queue) = (Vec::with_capacity(1024), BinaryHeap::with_capacity(1024));
        Ok(Self { groups, cells, queue, base, ranked_first, ranked_per_cell, records })
    }

    /// Before the first call of `next`.
    pub fn nearest_group(&self) -> Option<Scored> {
        self.groups.last().copied()
    }

    /// Centres scored so far.
    pub fn scored(&self) -> usize {
        self.groups.len() + self.cells.len()
    }

    pub fn next<P: Pages>(&mut self, index: &Index<P>, probe: &Probe) -> Result<Option<Scored>> {
        let ranked = self.cells.len();
        let wanted = self.ranked_first + self.ranked_per_cell * (ranked - self.queue.len());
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
