//! Every node that a search has scored, with the nearest kept in order.

use crate::Result;
use crate::quantize::Score;
use std::cell::Cell;

/// The most candidates that `SPARE` keeps room for: 1.5 MB.
const MOST_SPARE: usize = 1 << 16;

thread_local! {
    /// The last search's `rest`, emptied. Were it freed, the allocator would give its pages back to the kernel, and
    /// each search would fault them in again.
    static SPARE: Cell<Vec<Candidate>> = const { Cell::new(Vec::new()) };
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub value: f64,
    pub error: f32,
    pub node: u32,
    /// The round of exploration that found it.
    pub round: u32,
    expanded: bool,
}

impl Candidate {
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
        self.nearest.len() + self.rest.len()
    }

    /// Makes no use of the score, so that the processor can go on to the next code before this one's is ready.
    #[inline]
    pub fn offer(&mut self, node: u32, score: Score) {
        self.rest.push(Candidate { value: score.value, error: score.error, node, round: self.round, expanded: false });
    }

    /// Merges what was offered.
    pub fn settle(&mut self) {
        for position in (self.settled..self.rest.len()).rev() {
            if self.rest[position].value < self.threshold {
                self.incoming.push(self.rest.swap_remove(position));
            }
        }
        if self.incoming.len() > self.width {
            self.incoming.select_nth_unstable_by(self.width, by_value);
            self.rest.extend(self.incoming.drain(self.width..));
        }
        self.incoming.sort_unstable_by(by_value);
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
    }

    /// Keeps at least `width` candidates in order from now on.
    pub fn widen(&mut self, width: usize) {
        if width > self.width {
            self.width = width.saturating_mul(2);
            self.incoming.append(&mut self.rest);
            self.settle();
        }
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
        for candidate in self.nearest.drain(..).chain(self.rest.drain(..)) {
            if keep(candidate.node)? {
                // Its neighbors in the narrower subgraph are others.
                self.incoming.push(Candidate { expanded: false, ..candidate });
            }
        }
        self.settle();
        Ok(())
    }
}
