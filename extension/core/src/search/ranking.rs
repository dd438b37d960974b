//! The rows of the graph in order: approximate batches while that is cheaper, then exact.

use super::approximate::{Approximate, Outcome};
use super::beam::Beam;
use super::cost::{self, Shape};
use super::exact::Exact;
use super::subgraph::{State, Subgraph};
use super::{Hit, Judge, Plan, Stats, Strategy};
use crate::format::run::Run;
use crate::quantize::Probe;
use crate::{Index, Pages, Result, bits};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The first batch of a reader who gave no hint.
const FIRST_BATCH: u64 = 20;
/// A reader who has taken this many rows, and more than was hinted, gets the rest exactly.
const DEEP: u64 = 256;

/// Rows that the heap has confirmed.
pub struct Verified {
    pub hits: BinaryHeap<Reverse<Hit>>,
    /// Nearer than a row that has gone out.
    late: BinaryHeap<Reverse<Hit>>,
    last_out: f64,
    pub accepted: u64,
    pub rejected: u64,
    narrow_at: u64,
}

impl Verified {
    /// Puts a node to the heap, and returns its distance if it joins the hits.
    pub fn check<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, node: u32) -> Result<Option<f64>> {
        subgraph.index.pages.check_interrupts();
        let (chunk, slot) = bits::split(node);
        bits::put(&mut subgraph.state.marks.get_mut(chunk).verified, slot, true);
        let tid = subgraph.index.live_tid(Run::ROWS, node)?;
        let Some(hit) = tid.map(|tid| subgraph.judge.verify(Some(node), tid)).transpose()?.flatten() else {
            self.rejected += 1;
            return Ok(None);
        };
        self.accepted += 1;
        if hit.key() < self.last_out {
            subgraph.state.stats.late_rows += 1;
            self.late.push(Reverse(hit));
            return Ok(None);
        }
        self.hits.push(Reverse(hit));
        Ok(Some(hit.key()))
    }

    /// Gives the judge its chance as rejections mount, and says whether the predicate became tighter.
    pub fn narrow<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<bool> {
        if self.rejected < self.narrow_at {
            return Ok(false);
        }
        self.narrow_at = self.rejected + self.rejected / 4;
        let narrowed = subgraph.judge.narrow(self.rejected)?;
        if narrowed {
            subgraph.state.marks.forget_matches();
        }
        Ok(narrowed)
    }
}

enum Mode {
    Approximate(Box<Approximate>),
    Exact(Exact),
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
    pub fn new<P: Pages>(index: &Index<P>, probe: Probe, plan: &Plan) -> Self {
        let mut plan = plan.clone();
        for share in [&mut plan.index_selectivity, &mut plan.heap_selectivity] {
            *share = if share.is_nan() { 1.0 } else { share.clamp(1e-9, 1.0) };
        }
        let strategy = if plan.exact { Strategy::Prefilter } else { plan.strategy };
        let mut state = State::new(index, probe);
        state.stats.strategies.push(strategy);
        state.filtered = strategy != Strategy::Sweep;
        let mode = match strategy {
            Strategy::Prefilter => Mode::Exact(Exact::new(&plan, None, plan.adaptive && !plan.exact)),
            _ => Mode::Approximate(Box::new(Approximate::new(&plan, strategy))),
        };
        let (hits, late) = Default::default();
        let verified = Verified { hits, late, last_out: f64::NEG_INFINITY, accepted: 0, rejected: 0, narrow_at: 64 };
        Self { plan, state, verified, mode, ranked: 0, returned: 0 }
    }

    pub fn next<P: Pages, J: Judge>(&mut self, index: &Index<P>, judge: &mut J) -> Result<Option<Hit>> {
        while self.ranked == 0 {
            let subgraph = &mut Subgraph { index, judge, state: &mut self.state };
            let wanted = match self.returned {
                0 => self.plan.wanted.unwrap_or(FIRST_BATCH).max(1),
                returned => (2 * returned).max(FIRST_BATCH),
            };
            match &mut self.mode {
                Mode::Exact(exact) => match exact.advance(subgraph, &mut self.verified, &self.plan)? {
                    None => break,
                    Some(selectivity) => {
                        self.plan.index_selectivity = selectivity;
                        self.switch(Mode::Approximate(Box::new(Approximate::new(&self.plan, Strategy::Graph))));
                    }
                },
                Mode::Approximate(approximate) => {
                    let deep = self.returned >= DEEP || self.returned > 0 && exact_is_cheap(index, &self.plan, wanted);
                    if !deep && approximate.rank(subgraph, &mut self.verified, &self.plan, wanted)? == Outcome::Ranked {
                        self.ranked = wanted;
                    } else {
                        let scored: Beam = approximate.take_beam();
                        self.switch(Mode::Exact(Exact::new(&self.plan, Some(scored), false)));
                    }
                }
            }
        }
        let hit = self.verified.hits.pop().map(|Reverse(hit)| hit);
        if let Some(hit) = hit {
            self.ranked = self.ranked.saturating_sub(1);
            self.returned += 1;
            self.verified.last_out = hit.key();
        }
        Ok(hit)
    }

    fn switch(&mut self, mode: Mode) {
        let strategy = if matches!(mode, Mode::Exact(_)) { Strategy::Prefilter } else { Strategy::Graph };
        self.state.stats.strategies.push(strategy);
        self.state.filtered = true;
        self.mode = mode;
    }

    pub fn next_late(&mut self) -> Option<Hit> {
        self.verified.late.pop().map(|Reverse(hit)| hit)
    }

    pub fn stats(&self) -> Stats {
        self.state.stats.clone()
    }
}

/// Whether to spare a reader who wants more the risk of late rows.
fn exact_is_cheap<P: Pages>(index: &Index<P>, plan: &Plan, wanted: u64) -> bool {
    let shape = Shape::of(&index.meta, plan, wanted);
    cost::estimate(Strategy::Prefilter, &shape).micros <= 2.0 * cost::estimate(Strategy::Graph, &shape).micros
}
