//! The rows of the graph in order: approximate batches while that is cheaper, then exact.

use super::approximate::{Approximate, Outcome};
use super::cost::{self, Shape};
use super::descent::descent_reaches_all;
use super::exact::Exact;
use super::subgraph::{State, Subgraph};
use super::verified::Verified;
use super::{Hit, Judge, Plan, Scope, Seeding, Stats, Strategy};
use crate::quantize::Probe;
use crate::{Index, Pages, Result};

/// The first batch of a reader who gave no hint, and the least of any later batch.
pub const FIRST_BATCH: u64 = 20;
/// A reader who has taken this many rows, and is not paging, gets the rest exactly.
const DEEP: u64 = 256;

enum Mode {
    Approximate(Box<Approximate>),
    Exact(Box<Exact>),
    /// Nothing is left but the hits that are ready.
    Finished,
}

pub struct Ranking {
    plan: Plan,
    state: State,
    verified: Verified,
    mode: Mode,
    /// Hits that the last approximate batch has ranked and the reader has yet to take.
    ranked: u64,
    returned: u64,
}

impl Ranking {
    pub fn new<P: Pages>(index: &Index<P>, probe: Probe, scope: Scope, mut plan: Plan) -> Result<Self> {
        for share in [&mut plan.index_selectivity, &mut plan.heap_selectivity] {
            *share = if share.is_nan() { 1.0 } else { share.clamp(1e-9, 1.0) };
        }
        plan.exact |= plan.recall >= 1.0;
        // Nothing below sees the offset of a page, so every page is cut from the same stream.
        plan.wanted = plan.page.or(plan.wanted);
        if plan.seeding == Seeding::Descent && !descent_reaches_all(index)? {
            plan.seeding = Seeding::Cells;
        }
        let strategy = if plan.exact { Strategy::Prefilter } else { plan.strategy };
        let mut state = State::new(index, probe, scope)?;
        state.stats.strategies.push(strategy);
        state.filtered = strategy != Strategy::Sweep;

        let may_leave = plan.adaptive && !plan.exact;
        let mode = match strategy {
            Strategy::Prefilter if may_leave && rests_on_heap_estimate(index, &plan) => {
                let mut approximate =
                    Approximate::new(&Plan { heap_selectivity: 1.0, ..plan.clone() }, Strategy::Graph);
                approximate.on_trial = true;
                Mode::Approximate(Box::new(approximate))
            }
            Strategy::Prefilter => Mode::Exact(Box::new(Exact::new(&plan, may_leave))),
            _ => Mode::Approximate(Box::new(Approximate::new(&plan, strategy))),
        };
        Ok(Self { verified: Verified::new(plan.nans_first), plan, state, mode, ranked: 0, returned: 0 })
    }

    pub fn next<P: Pages, J: Judge>(&mut self, index: &Index<P>, judge: &mut J) -> Result<Option<Hit>> {
        while self.ranked == 0 {
            let subgraph = &mut Subgraph { index, judge, state: &mut self.state };
            let wanted = match self.returned {
                0 => self.plan.wanted.unwrap_or(FIRST_BATCH).max(1),
                returned => (2 * returned).max(FIRST_BATCH),
            };
            match &mut self.mode {
                Mode::Finished => break,
                Mode::Exact(exact) => {
                    let Some(selectivity) = exact.advance(subgraph, &mut self.verified, &self.plan)? else { break };
                    self.plan.index_selectivity = selectivity;
                    self.switch(Mode::Approximate(Box::new(Approximate::new(&self.plan, Strategy::Graph))));
                }
                Mode::Approximate(approximate) => {
                    let is_deep = self.returned >= DEEP && self.plan.page.is_none();
                    let outcome = match is_deep || self.returned > 0 && exact_is_cheap(index, &self.plan, wanted) {
                        true => Outcome::Short,
                        false => approximate.rank(subgraph, &mut self.verified, &self.plan, wanted)?,
                    };
                    match outcome {
                        Outcome::Ranked => {
                            self.ranked = wanted;
                            if std::mem::take(&mut approximate.on_trial) {
                                self.state.stats.strategies.push(Strategy::Graph);
                            }
                        }
                        Outcome::OutOfRange if !self.plan.exact_threshold => self.mode = Mode::Finished,
                        Outcome::OutOfRange | Outcome::Short => {
                            let exact = Exact::new(&self.plan, false).reusing(approximate.take_scores());
                            self.switch(Mode::Exact(Box::new(exact)));
                        }
                    }
                }
            }
        }
        if let Some(hit) = self.verified.pop_leading() {
            return Ok(Some(hit));
        }
        let hit = self.verified.pop();
        if hit.is_some() {
            self.ranked = self.ranked.saturating_sub(1);
            self.returned += 1;
        }
        Ok(hit)
    }

    fn switch(&mut self, mode: Mode) {
        let strategy = if matches!(mode, Mode::Exact(_)) { Strategy::Prefilter } else { Strategy::Graph };
        if self.state.stats.strategies.last() != Some(&strategy) {
            self.state.stats.strategies.push(strategy);
        }
        self.state.filtered = true;
        self.mode = mode;
    }

    pub fn next_late(&mut self) -> Option<Hit> {
        self.verified.pop_late()
    }

    pub fn stats(&self) -> Stats {
        self.state.stats.clone()
    }
}

/// Whether a pre-filter was planned only because the heap is expected to reject most rows. A pass cannot put that to
/// the test, as it asks the heap last. A shallow walk can, at a small share of the cost.
fn rests_on_heap_estimate<P: Pages>(index: &Index<P>, plan: &Plan) -> bool {
    let shape = Shape { heap_selectivity: 1.0, ..Shape::of(&index.meta, plan, plan.wanted.unwrap_or(FIRST_BATCH)) };
    plan.heap_selectivity < 1.0
        && 2.0 * cost::estimate(Strategy::Graph, &shape).micros < cost::estimate(Strategy::Prefilter, &shape).micros
}

/// Whether to spare a reader who wants more the risk of late rows.
fn exact_is_cheap<P: Pages>(index: &Index<P>, plan: &Plan, wanted: u64) -> bool {
    let shape = Shape::of(&index.meta, plan, wanted);
    cost::estimate(Strategy::Prefilter, &shape).micros <= 2.0 * cost::estimate(Strategy::Graph, &shape).micros
}
