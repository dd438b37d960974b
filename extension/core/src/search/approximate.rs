//! Ranking one batch: explore until the nearest candidates stop changing, then confirm them on the heap.

use super::beam::{Beam, Candidate};
use super::confirm::{Confirmation, Confirmer, Goal, likely_deviations};
use super::explore::Explorer;
use super::stopping::{self, StoppingRule};
use super::subgraph::Subgraph;
use super::verified::Verified;
use super::{Judge, Plan, Seeding, Strategy};
use crate::{Pages, Result};

/// The first guess at the candidates for each hit is at most this. An estimate of selectivity may be far too low, and
/// starting shallow costs little, as the depth doubles.
const FIRST_CANDIDATES_PER_HIT: f64 = 4.0;
/// At this share of the index, a sequential pass is cheaper than any walk.
const DEEPEST: f64 = 1.0 / 16.0;
/// An estimate counts as wrong once the heap has passed or rejected this many times the rows that it foretold. Chance
/// alone rarely does that.
const REFUTED: f64 = 3.0;
/// The least effort is the depth over this. Seeds supply many candidates for each unit of effort.
const DEPTH_PER_EFFORT: usize = 6;

#[derive(PartialEq, Eq)]
pub enum Outcome {
    /// The wanted number of hits is ready.
    Ranked,
    /// The hits that are ready are all that it found within the distance threshold.
    OutOfRange,
    /// Only an exact ranking can go on.
    Short,
}

pub struct Approximate {
    explorer: Explorer,
    confirmer: Confirmer,
    effort: usize,
    /// Candidates that it takes to get one hit.
    candidates_per_hit: f64,
    /// The round before which nothing counts as settled.
    settled_from: u32,
    /// Whether to give up if the heap rejects rows as the plan expects.
    pub on_trial: bool,
}

impl Approximate {
    pub fn new(plan: &Plan, strategy: Strategy) -> Self {
        let unfiltered = if strategy == Strategy::Sweep { plan.index_selectivity } else { 1.0 };
        Self {
            explorer: Explorer::new(plan.seeding),
            confirmer: Confirmer::default(),
            effort: 0,
            candidates_per_hit: (1.0 / (plan.heap_selectivity * unfiltered)).min(FIRST_CANDIDATES_PER_HIT),
            settled_from: 0,
            on_trial: false,
        }
    }

    /// Everything that it has scored: the beam, and the 8-bit scores of the estimates in it that were refined.
    pub fn take_scores(&mut self) -> (Beam, Vec<Candidate>) {
        (std::mem::take(&mut self.explorer.beam), std::mem::take(&mut self.confirmer.refined))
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
        let deepest = f64::from(subgraph.index.meta.nodes) * if plan.adaptive { DEEPEST } else { 1.0 };
        loop {
            let depth = (hits * self.candidates_per_hit).ceil();
            if depth >= deepest {
                return Ok(Outcome::Short);
            }
            let depth = depth as usize;
            self.explore(subgraph, plan, depth)?;
            // Once every 8-bit code has been scored, an exact ranking costs hardly more.
            let has_scored_all = self.explorer.exhausted && !subgraph.index.meta.has_signs();
            if has_scored_all || self.explorer.beam.len() < depth {
                return Ok(Outcome::Short);
            }
            let goal = Goal { wanted: wanted as usize, trusted: stopping::trusted(depth).max(self.effort) };
            let confirmation = self.confirmer.confirm(subgraph, verified, &mut self.explorer.beam, plan, goal)?;

            let sweeps = !subgraph.state.filtered;
            let expected_fetches = hits / (plan.index_selectivity * plan.heap_selectivity);
            let sweep_was_wrong = sweeps
                && plan.adaptive
                && plan.index_selectivity < 1.0
                && verified.rejected as f64 > REFUTED * expected_fetches;
            // Of the fifty or more rows fetched by now, a filter as narrow as planned passes hardly any.
            let plan_was_right = self.on_trial
                && (verified.accepted as f64) < REFUTED * (1.0 + plan.heap_selectivity * verified.rejected as f64);
            match confirmation {
                Confirmation::Complete => return Ok(Outcome::Ranked),
                Confirmation::OutOfRange => return Ok(Outcome::OutOfRange),
                _ if plan_was_right => return Ok(Outcome::Short),
                Confirmation::Narrowed if !sweeps || plan.adaptive => self.narrow(subgraph, verified)?,
                Confirmation::Narrowed => {}
                Confirmation::Deeper if sweep_was_wrong => self.narrow(subgraph, verified)?,
                Confirmation::Deeper => self.candidates_per_hit *= 2.0,
            }
        }
    }

    /// Starts afresh on a tighter predicate, with the candidates that pass it.
    fn narrow<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, verified: &Verified) -> Result<()> {
        if !std::mem::replace(&mut subgraph.state.filtered, true) {
            subgraph.state.stats.strategies.push(Strategy::Graph);
        }
        (self.effort, self.candidates_per_hit) = (0, 1.0);
        self.settled_from = self.explorer.beam.round;
        self.confirmer.narrow(verified);
        self.explorer.narrow(subgraph)
    }

    /// Explores until the `depth` nearest candidates can be trusted.
    fn explore<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, plan: &Plan, depth: usize) -> Result<()> {
        let rule = StoppingRule::new(&subgraph.index.meta, plan, depth);
        let beam = &mut self.explorer.beam;
        if beam.attend_to(rule.watched, likely_deviations(plan.recall))? {
            subgraph.unshelve(beam, beam.screen().cutoff.into())?;
        }
        // A descent supplies one candidate for each unit of effort.
        let least = if plan.seeding == Seeding::Descent { depth } else { depth / DEPTH_PER_EFFORT };
        if plan.ef_search > 0 {
            self.effort = self.effort.max(plan.ef_search as usize).max(least);
            self.explorer.explore(subgraph, self.effort)?;
        }
        while plan.ef_search == 0
            && !self.explorer.exhausted
            && (self.effort < least || !rule.is_met(&self.explorer, self.effort, self.settled_from))
        {
            self.effort = stopping::next_effort(self.effort).max(least);
            self.explorer.explore(subgraph, self.effort)?;
            if plan.seeding == Seeding::Descent && self.effort > self.explorer.beam.len() {
                break;
            }
        }
        subgraph.state.stats.ef_search = subgraph.state.stats.ef_search.max(self.effort as u32);
        Ok(())
    }
}
