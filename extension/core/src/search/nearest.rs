//! The search that writers use to find a node's neighbors. It never goes to the heap.

use super::explore::Explorer;
use super::subgraph::{State, Subgraph};
use super::{Hit, Judge, Scope, Seeding};
use crate::format::run::Run;
use crate::graph::Near;
use crate::quantize::Probe;
use crate::{Bits, Index, Pages, Result, Tid, bits};

/// The nodes of a level that a node's list is drawn from, nearest first.
pub fn candidates<P: Pages>(
    index: &Index<P>,
    probe: &Probe,
    scope: &Scope,
    level: u32,
    node: u32,
) -> Result<Vec<Near>> {
    let options = &index.meta.options;
    let count = options.candidates().max(options.ef_construction) as usize;
    // Only one row in `m` is on an upper level, so the same effort would read `m` times the cells.
    let mut near = nearest(index, probe, scope, level, count, if level == 0 { count / 4 } else { count / 16 + 1 })?;
    near.retain(|near| near.node != node);
    Ok(near)
}

/// The `count` nearest live nodes of a level, nearest first.
pub fn nearest<P: Pages>(
    index: &Index<P>,
    probe: &Probe,
    scope: &Scope,
    level: u32,
    count: usize,
    effort: usize,
) -> Result<Vec<Near>> {
    let mut state = State::new(index, probe.clone(), scope.clone())?;
    let mut explorer = Explorer::new(Seeding::Cells);
    explorer.beam.attend_to(2 * count, 0.0)?;
    explorer.explore(&mut Subgraph { index, judge: &mut OnLevel { index, level }, state: &mut state }, effort)?;

    let (mut near, mut nodes) = (Vec::new(), Vec::new());
    for candidate in explorer.beam.nearest.iter().take(2 * count) {
        match candidate.is_estimate {
            true => nodes.push(candidate.node),
            false => near.push(Near { distance: candidate.value, node: candidate.node }),
        }
    }
    nodes.sort_unstable();
    index.score_codes(Run::CODES, probe, &nodes, |node, score| near.push(Near { distance: score.value, node }))?;
    near.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    near.truncate(count);
    Ok(near)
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
