//! The cells, roughly nearest first.

use crate::format::cell::Head;
use crate::format::run::Run;
use crate::quantize::Probe;
use crate::{Index, Metric, Pages, Result};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A group's centre says little about its cells, so the cursor ranks this many before it gives the first,
/// and `RANKED_PER_CELL` more for each that it gives.
const RANKED_FIRST: usize = 160;
const RANKED_PER_CELL: usize = 4;

/// A record of the directory.
#[derive(Clone, Copy)]
pub struct Ranked {
    pub record: u32,
    pub head: Head,
}

pub struct CellCursor {
    /// Those not yet opened, the most promising last.
    groups: Vec<(f64, Ranked)>,
    cells: Vec<Ranked>,
    /// The high half of a cell's promise, and its position in `cells`.
    queue: BinaryHeap<Reverse<u64>>,
    /// The best group's promise. Keys are relative to it, so that a common offset costs them no precision.
    origin: f64,
    records: Vec<u32>,
}

impl CellCursor {
    pub fn new<P: Pages>(index: &Index<P>, probe: &Probe) -> Result<Self> {
        let records: Vec<u32> = (0..index.meta.groups).collect();
        let mut groups = Vec::with_capacity(records.len());
        index.score_centres(Run::GROUPS, probe, &records, |record, head, score| {
            groups.push((probe.promise(score, head.radius), Ranked { record, head }));
        })?;
        groups.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let origin = groups.last().map_or(0.0, |group| group.0);
        Ok(Self { groups, cells: Vec::with_capacity(1024), queue: BinaryHeap::with_capacity(1024), origin, records })
    }

    /// Before the first call of `next`.
    pub fn nearest_group(&self) -> Option<Ranked> {
        self.groups.last().map(|group| group.1)
    }

    /// Centres scored so far.
    pub fn scored(&self) -> usize {
        self.cells.len()
    }

    pub fn next<P: Pages>(&mut self, index: &Index<P>, probe: &Probe) -> Result<Option<Ranked>> {
        let given = self.cells.len() - self.queue.len();
        // The greatest inner products lie in outlying cells, which groups hide best.
        let caution = if index.meta.metric == Metric::InnerProduct { 4 } else { 1 };
        let wanted = caution * (RANKED_FIRST + RANKED_PER_CELL * given);
        self.records.clear();
        while self.cells.len() + self.records.len() < wanted
            && let Some((_, group)) = self.groups.pop()
        {
            self.records.extend(group.head.cells(group.record));
        }
        index.score_centres(Run::CELLS, probe, &self.records, |record, head, score| {
            let bits = (probe.promise(score, head.radius) - self.origin).to_bits();
            let ordered = bits ^ ((bits as i64 >> 63) as u64 | 1 << 63);
            self.queue.push(Reverse(ordered >> 32 << 32 | self.cells.len() as u64));
            self.cells.push(Ranked { record, head });
        })?;
        Ok(self.queue.pop().map(|Reverse(key)| self.cells[key as u32 as usize]))
    }
}
