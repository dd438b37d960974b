//! Every node that a search has scored, with the nearest kept in order.

use super::shelf::Shelf;
use crate::quantize::Score;
use crate::signs::{Estimate, Screen};
use crate::{Result, memory};
use std::cell::Cell;

/// The most candidates that `SPARE` keeps room for: 1.5 MB.
const MOST_SPARE: usize = 1 << 16;

/// The round of the rows that belong to no cell. All of them are scored before the first.
pub const LOOSE_ROUND: u32 = 0;

thread_local! {
    /// The last search's `rest`, emptied. Were it freed, the allocator would give its pages back to the kernel, and
    /// each search would fault them in again.
    static SPARE: Cell<Vec<Candidate>> = const { Cell::new(Vec::new()) };
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub value: f64,
    /// A score's error, or an estimate's deviation.
    pub error: f32,
    pub node: u32,
    /// The round of exploration that found it.
    pub round: u32,
    /// Whether it comes from a sign code.
    pub is_estimate: bool,
    expanded: bool,
}

impl Candidate {
    #[inline]
    pub fn scored(node: u32, score: Score, round: u32) -> Self {
        Self { value: score.value, error: score.error, node, round, is_estimate: false, expanded: false }
    }

    #[inline]
    pub fn estimated(node: u32, estimate: Estimate, round: u32) -> Self {
        Self { value: estimate.value, error: estimate.deviation, node, round, is_estimate: true, expanded: false }
    }

    /// For one that is no estimate.
    #[inline]
    pub fn score(&self) -> Score {
        Score { value: self.value, error: self.error }
    }
}

#[derive(Default)]
pub struct Beam {
    /// The `width` nearest, in order.
    pub nearest: Vec<Candidate>,
    /// All others. They are kept because a wider beam or a coarse code can make any of them matter.
    pub rest: Vec<Candidate>,
    /// The part of `rest` from here on has been offered and not yet merged.
    settled: usize,
    /// On their way into `nearest`.
    incoming: Vec<Candidate>,
    width: usize,
    threshold: f64,
    pub round: u32,
    pub shelf: Shelf,
    /// An estimate is shelved if it lies this many deviations beyond the candidate of this rank.
    shelved_beyond: Option<(f32, usize)>,
}

fn by_value(a: &Candidate, b: &Candidate) -> std::cmp::Ordering {
    a.value.total_cmp(&b.value)
}

impl Drop for Beam {
    fn drop(&mut self) {
        if (1..=MOST_SPARE).contains(&self.rest.capacity()) {
            self.rest.clear();
            SPARE.set(std::mem::take(&mut self.rest));
        }
    }
}

impl Beam {
    pub fn new() -> Self {
        let mut beam = Self::default();
        beam.rest = SPARE.take();
        beam
    }

    pub fn len(&self) -> usize {
        self.nearest.len() + self.rest.len() + self.shelf.len()
    }

    /// From now on, shelves only what is unlikely to be among the `rank` nearest. Says whether that takes in more.
    pub fn attend_to(&mut self, rank: usize, deviations: f64) -> Result<bool> {
        self.widen(rank + 1)?;
        Ok(self.shelved_beyond.replace((deviations as f32, rank)).is_some_and(|before| before.1 < rank))
    }

    /// What an estimate must pass to become a candidate.
    pub fn screen(&self) -> Screen {
        let (deviations, rank) = self.shelved_beyond.unwrap_or((0.0, usize::MAX));
        Screen { deviations, cutoff: self.nearest.get(rank).map_or(f32::INFINITY, |last| last.value as f32) }
    }

    /// Makes room for this many offers.
    pub fn reserve(&mut self, more: usize) -> Result<()> {
        memory::reserve(&mut self.rest, more)
    }

    /// Makes no use of the value, so that the processor can go on to the next code before this one's is ready.
    #[inline]
    pub fn offer(&mut self, candidate: Candidate) {
        self.rest.push(candidate);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Candidate> {
        self.nearest.iter().chain(&self.rest)
    }

    /// Merges what was offered.
    pub fn settle(&mut self) -> Result<()> {
        // Those that may join the nearest move to the end, and the best of them last.
        let mut start = self.rest.len();
        for position in (self.settled..self.rest.len()).rev() {
            if self.rest[position].value < self.threshold {
                start -= 1;
                self.rest.swap(position, start);
            }
        }
        let excess = (self.rest.len() - start).saturating_sub(self.width);
        if excess > 0 {
            self.rest[start..].select_nth_unstable_by(excess - 1, |a, b| by_value(b, a));
        }
        let count = self.rest.len() - start - excess;
        memory::reserve(&mut self.incoming, count)?;
        memory::reserve(&mut self.nearest, count)?;
        self.incoming.extend(self.rest.drain(start + excess..));
        self.incoming.sort_unstable_by(by_value);

        // A merge from the far end, which moves each of the nearest once.
        let mut old = self.nearest.len();
        self.nearest.extend_from_slice(&self.incoming);
        while let Some(candidate) = self.incoming.pop() {
            let place = self.nearest[..old].partition_point(|other| other.value <= candidate.value);
            self.nearest.copy_within(place..old, place + self.incoming.len() + 1);
            self.nearest[place + self.incoming.len()] = candidate;
            old = place;
        }
        self.rest.extend(self.nearest.drain(self.width.min(self.nearest.len())..));
        self.settled = self.rest.len();
        self.threshold = self.nearest.get(self.width.wrapping_sub(1)).map_or(f64::INFINITY, |last| last.value);
        Ok(())
    }

    /// Keeps at least `width` candidates in order from now on.
    pub fn widen(&mut self, width: usize) -> Result<()> {
        if width <= self.width {
            return Ok(());
        }
        self.width = width.saturating_mul(2);
        self.settle_all()
    }

    fn settle_all(&mut self) -> Result<()> {
        (self.settled, self.threshold) = (0, f64::INFINITY);
        self.settle()
    }

    /// Takes up to `limit` unexpanded nodes from among the `within` nearest.
    pub fn frontier(&mut self, within: usize, limit: usize, out: &mut Vec<u32>) {
        out.clear();
        for candidate in self.nearest.iter_mut().take(within).filter(|candidate| !candidate.expanded).take(limit) {
            candidate.expanded = true;
            out.push(candidate.node);
        }
    }

    pub fn retain(&mut self, mut keep: impl FnMut(u32) -> Result<bool>) -> Result<()> {
        memory::reserve(&mut self.rest, self.nearest.len())?;
        self.rest.append(&mut self.nearest);
        let mut kept = 0;
        for position in 0..self.rest.len() {
            // Its neighbors in the narrower subgraph are others.
            self.rest[kept] = Candidate { expanded: false, ..self.rest[position] };
            kept += usize::from(keep(self.rest[kept].node)?);
        }
        self.rest.truncate(kept);
        self.shelf.retain(keep)?;
        self.settle_all()
    }
}
