//! The search that writers use to find a node's neighbors. It never goes to the heap.

use super::beam::Candidate;
use super::explore::Explorer;
use super::subgraph::{State, Subgraph};
use super::{Hit, Judge, Seeding};
use crate::quantize::Probe;
use crate::{Bits, Index, Pages, Result, Tid, bits};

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
    Ok(std::mem::take(&mut explorer.beam.nearest))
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
