//! Ranking one batch: explore until the nearest candidates stop changing, then confirm them on the heap.

use super::beam::{Beam, Candidate};
use super::contest::{Best, Twins};
use super::explore::Explorer;
use super::ranking::Verified;
use super::subgraph::Subgraph;
use super::{Judge, Plan, Seeding, Strategy};
use crate::format::run::Run;
use crate::{Pages, Result, bits};

/// Candidates watched beyond those wanted, so that a small LIMIT is not judged on a handful.
pub const WATCHED: usize = 40;
/// Rounds in which the effort doubles.
const ROUNDS_PER_DOUBLING: u32 = 2;
const FIRST_EFFORT: usize = 10;

/// The search stops when doubling its effort has replaced no more than this share of the watched candidates.
/// About half that share is then still missing, on easy data and on hard. The last rows of a narrow filter come
/// in sooner, so it gets more room; far matches are nearly equidistant and come in later, so they get less.
fn tolerance(explorer: &Explorer) -> f64 {
    if explorer.is_far() { 0.05 } else { (0.066 * (explorer.density() / 0.37).powf(-0.3)).clamp(0.066, 0.14) }
}

/// Under a narrow filter each further candidate lies much farther out, so fewer are watched.
fn watched(explorer: &Explorer, depth: usize) -> usize {
    depth + (WATCHED as f64 * (explorer.density() / 0.04).powf(0.4).clamp(0.5, 1.0)) as usize
}

#[derive(PartialEq, Eq)]
pub enum Outcome {
    /// The wanted number of hits is ready.
    Ranked,
    /// Only an exact ranking can go on.
    Short,
}

enum Confirmation {
    Complete,
    /// The answer lies deeper among the candidates than they were explored.
    Deeper,
    Narrowed,
    /// Fewer than the wanted rows are within the distance threshold.
    OutOfRange,
}

pub struct Approximate {
    explorer: Explorer,
    effort: usize,
    /// Candidates that it takes to get one hit.
    candidates_per_hit: f64,
    /// The round before which nothing counts as settled.
    settled_from: u32,
}

impl Approximate {
    pub fn new(plan: &Plan, strategy: Strategy) -> Self {
        let unfiltered = if strategy == Strategy::Sweep { plan.index_selectivity } else { 1.0 };
        // The estimate may be far too low; starting shallow costs little, as the depth doubles.
        let candidates_per_hit = (1.0 / (plan.heap_selectivity * unfiltered)).min(64.0);
        Self { explorer: Explorer::new(plan.seeding), effort: 0, candidates_per_hit, settled_from: 0 }
    }

    pub fn take_beam(&mut self) -> Beam {
        std::mem::take(&mut self.explorer.beam)
    }

    /// Gets `wanted` hits ready, beyond those that have gone out.
    pub fn rank<P: Pages, J: Judge>(
        &mut self,
        subgraph: &mut Subgraph<P, J>,
        verified: &mut Verified,
        plan: &Plan,
        wanted: u64,
    ) -> Result<Outcome> {
        let hits = (verified.accepted - verified.hits.len() as u64).saturating_add(wanted) as f64;
        loop {
            let depth = (hits * self.candidates_per_hit).ceil();
            // So deep in the table, a sequential pass is cheaper than any walk.
            if depth >= f64::from(subgraph.index.meta.nodes) / if plan.adaptive { 16.0 } else { 1.0 } {
                return Ok(Outcome::Short);
            }
            self.explore(subgraph, plan, depth as usize)?;
            if self.explorer.exhausted || self.explorer.beam.len() < depth as usize {
                return Ok(Outcome::Short);
            }
            let confirmation = self.confirm(subgraph, verified, plan, wanted as usize, depth as usize)?;
            let swept = !subgraph.state.filtered;
            let expected = hits / (plan.index_selectivity * plan.heap_selectivity);
            let misled =
                swept && plan.adaptive && plan.index_selectivity < 1.0 && verified.rejected as f64 > 3.0 * expected;
            match confirmation {
                Confirmation::Complete => return Ok(Outcome::Ranked),
                Confirmation::OutOfRange => return Ok(Outcome::Short),
                Confirmation::Narrowed if !swept || plan.adaptive => self.narrow(subgraph)?,
                Confirmation::Narrowed => {}
                Confirmation::Deeper if misled => self.narrow(subgraph)?,
                Confirmation::Deeper => self.candidates_per_hit *= 2.0,
            }
        }
    }

    /// Starts afresh on a tighter predicate, with the candidates that pass it.
    fn narrow<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<()> {
        if !std::mem::replace(&mut subgraph.state.filtered, true) {
            subgraph.state.stats.strategies.push(Strategy::Graph);
        }
        (self.effort, self.candidates_per_hit) = (0, 1.0);
        self.settled_from = self.explorer.beam.round;
        self.explorer.narrow(subgraph)
    }

    /// Explores until the `depth` nearest candidates can be trusted.
    fn explore<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, plan: &Plan, depth: usize) -> Result<()> {
        self.explorer.beam.widen(depth + WATCHED);
        // Seeds supply many candidates for each unit of effort; a descent supplies one.
        let least = if plan.seeding == Seeding::Descent { depth } else { depth / 6 };
        if plan.ef_search > 0 {
            self.effort = self.effort.max(plan.ef_search as usize).max(least);
            self.explorer.explore(subgraph, self.effort)?;
        }
        while plan.ef_search == 0 && !self.explorer.exhausted && (self.effort < least || !self.is_stable(depth)) {
            let grown = self.effort as f64 * 2f64.powf(1.0 / f64::from(ROUNDS_PER_DOUBLING));
            self.effort = (grown.ceil() as usize).max(least).max(FIRST_EFFORT);
            self.explorer.explore(subgraph, self.effort)?;
            if plan.seeding == Seeding::Descent && self.effort > self.explorer.beam.len() {
                break;
            }
        }
        subgraph.state.stats.ef_search = subgraph.state.stats.ef_search.max(self.effort as u32);
        Ok(())
    }

    fn is_stable(&self, depth: usize) -> bool {
        let (beam, watched) = (&self.explorer.beam, watched(&self.explorer, depth));
        let Some(nearest) = beam.nearest.get(..watched) else { return false };
        let recent = nearest.iter().filter(|candidate| candidate.round + ROUNDS_PER_DOUBLING > beam.round).count();
        beam.round > self.settled_from + ROUNDS_PER_DOUBLING
            && recent as f64 <= tolerance(&self.explorer) * watched as f64
    }

    /// Verifies, nearest first, every candidate that could be among the `wanted` nearest hits.
    fn confirm<P: Pages, J: Judge>(
        &mut self,
        subgraph: &mut Subgraph<P, J>,
        verified: &mut Verified,
        plan: &Plan,
        wanted: usize,
        depth: usize,
    ) -> Result<Confirmation> {
        let beam = &self.explorer.beam;
        let mut best = Best::new(wanted, plan.max_distance);
        verified.hits.iter().for_each(|hit| best.add(hit.0.key()));
        let trusted = beam.nearest.len().min((depth + depth / 2 + WATCHED).max(self.effort));
        let (near, far) = beam.nearest.split_at(trusted);
        for candidate in near.iter().take(depth.min(32)) {
            subgraph.index.prefetch_record(Run::ROWS, bits::split(candidate.node).0, 32);
        }
        let mut twins = Twins::default();
        for (position, candidate) in near.iter().chain(far).chain(&beam.rest).enumerate() {
            let copy = twins.distance_of(candidate.score()).is_some_and(|distance| best.is_full_at(distance));
            let contends = !copy && best.admits(subgraph.state.probe.likely_bound(candidate.score()));
            if position + 1 == trusted && !contends && !best.is_full() {
                return Ok(Confirmation::OutOfRange);
            }
            if !contends || subgraph.state.marks.is_verified(candidate.node) && position + 1 != trusted {
                continue;
            }
            if position + 1 == trusted {
                return Ok(Confirmation::Deeper);
            }
            let Candidate { node, .. } = *candidate;
            match verified.check(subgraph, node)? {
                Some(distance) => {
                    best.add(distance);
                    twins.add(candidate.score(), distance);
                }
                None if verified.narrow(subgraph)? => return Ok(Confirmation::Narrowed),
                None => {}
            }
        }
        Ok(if best.is_full() { Confirmation::Complete } else { Confirmation::Deeper })
    }
}
