//! From candidates to hits: sign estimates are refined by 8-bit codes, and those are verified on the heap.
//!
//! Both steps take candidates in order of the least value that each is likely to have, and stop at the first that
//! cannot displace a verified row.

use super::beam::{Beam, Candidate};
use super::order::{from_ordered, to_ordered};
use super::subgraph::Subgraph;
use super::verified::Verified;
use super::{Judge, Plan};
use crate::format::run::Run;
use crate::{Metric, Pages, Result, bits, memory};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Estimates that are refined together, so that their pages are fetched together.
const REFINED_AT_ONCE: usize = 8;
/// The most heap rows that are read ahead.
const MOST_READ_AHEAD: usize = 64;

pub enum Confirmation {
    Complete,
    /// The answer lies deeper among the candidates than they were explored.
    Deeper,
    Narrowed,
    /// Fewer than the wanted rows are within the distance threshold.
    OutOfRange,
}

/// What one confirmation is to find.
#[derive(Clone, Copy)]
pub struct Goal {
    /// Hits, beyond those that have gone out.
    pub wanted: usize,
    /// The nearest candidates that exploration has been thorough about.
    pub trusted: usize,
}

#[derive(Default)]
pub struct Confirmer {
    /// The 8-bit scores of the estimates that have been refined.
    pub refined: Vec<Candidate>,
    /// Rows put to the heap before the predicate last became tighter, and rejected.
    rejected_before: u64,
    /// Least likely values with their nodes, the least last.
    estimates: Vec<(f64, u32)>,
    /// The least likely value, the value and the node.
    scores: BinaryHeap<Reverse<(u64, u64, u32)>>,
}

impl Confirmer {
    /// The predicate has become tighter.
    pub fn narrow(&mut self, verified: &Verified) {
        self.rejected_before = verified.rejected;
    }

    /// Verifies every candidate that could be among the wanted hits.
    pub fn confirm<P: Pages, J: Judge>(
        &mut self,
        subgraph: &mut Subgraph<P, J>,
        verified: &mut Verified,
        beam: &mut Beam,
        plan: &Plan,
        goal: Goal,
    ) -> Result<Confirmation> {
        let threshold = plan.max_distance.map_or(f64::INFINITY, |distance| subgraph.state.probe.value_at(distance));
        let mut best = Best { wanted: goal.wanted, distances: BinaryHeap::new() };
        verified.hits.iter().try_for_each(|hit| best.add(hit.0.key()))?;
        let mut copies = Copies::new(subgraph.index.meta.metric);
        let mut has_read_ahead = false;

        // Few candidates matter, so only those up to a limit are put in order.
        let mut limit = beam.nearest.get(goal.trusted).map_or(f64::INFINITY, |last| last.value);
        self.queue(subgraph, beam, plan, limit)?;
        loop {
            let last_hit = best.last().map(|distance| subgraph.state.probe.value_at(distance));
            let estimate = self.estimates.last().map_or(f64::INFINITY, |next| next.0);
            let score = self.scores.peek().map_or(f64::INFINITY, |next| from_ordered(next.0.0));
            let is_dry = self.estimates.is_empty() && self.scores.is_empty() || estimate.min(score) > limit;
            let least = if is_dry { limit } else { estimate.min(score) };
            match last_hit {
                Some(last) if last.total_cmp(&least).is_le() || least == f64::INFINITY => {
                    return Ok(Confirmation::Complete);
                }
                _ if least > threshold => {
                    return Ok(if last_hit.is_some() { Confirmation::Complete } else { Confirmation::OutOfRange });
                }
                None if is_dry => return Ok(Confirmation::Deeper),
                Some(last) if is_dry => {
                    limit = if last.is_nan() { f64::INFINITY } else { last };
                    self.queue(subgraph, beam, plan, limit)?;
                    continue;
                }
                _ => {}
            }
            if !self.estimates.is_empty() && estimate <= score {
                self.refine(subgraph, if self.scores.is_empty() { goal.wanted } else { 0 })?;
                continue;
            }

            if !std::mem::replace(&mut has_read_ahead, true) {
                self.read_ahead(subgraph, goal.wanted)?;
            }
            let Reverse((_, value, node)) = self.scores.pop().expect("the least value is a score's");
            let value = from_ordered(value);
            if best.last().is_some() && copies.include(value) {
                continue;
            }
            if verified.accepted + verified.rejected - self.rejected_before >= goal.trusted as u64 {
                return Ok(Confirmation::Deeper);
            }
            match verified.check(subgraph, node)? {
                Some(distance) => {
                    best.add(distance)?;
                    copies.add(value, distance);
                }
                None if verified.narrow(subgraph)? => return Ok(Confirmation::Narrowed),
                None => {}
            }
        }
    }

    /// Lines up the unverified candidates whose values may be at most `limit`.
    fn queue<P: Pages, J: Judge>(
        &mut self,
        subgraph: &mut Subgraph<P, J>,
        beam: &mut Beam,
        plan: &Plan,
        limit: f64,
    ) -> Result<()> {
        let deviations = likely_deviations(plan.recall);
        subgraph.unshelve(beam, limit)?;
        self.estimates.clear();
        self.scores.clear();
        for candidate in beam.iter() {
            if !candidate.is_estimate {
                self.queue_score(subgraph, *candidate, limit)?;
                continue;
            }
            let least = candidate.value - deviations * f64::from(candidate.error);
            if least <= limit && !subgraph.state.marks.is_refined(candidate.node) {
                memory::reserve(&mut self.estimates, 1)?;
                self.estimates.push((least, candidate.node));
            }
        }
        self.estimates.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        for position in 0..self.refined.len() {
            if subgraph.contains(self.refined[position].node)? {
                self.queue_score(subgraph, self.refined[position], limit)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn queue_score<P: Pages, J: Judge>(
        &mut self,
        subgraph: &Subgraph<P, J>,
        scored: Candidate,
        limit: f64,
    ) -> Result<()> {
        let least = subgraph.state.probe.likely_value(scored.score());
        if least <= limit && !subgraph.state.marks.is_verified(scored.node) {
            memory::attempt(48 * self.scores.len(), || self.scores.try_reserve(1))?;
            self.scores.push(Reverse((to_ordered(least), to_ordered(scored.value), scored.node)));
        }
        Ok(())
    }

    /// Scores the 8-bit codes of the next estimates: a batch, and `more`.
    fn refine<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, more: usize) -> Result<()> {
        subgraph.index.pages.check_interrupts();
        let first = self.estimates.len().saturating_sub(REFINED_AT_ONCE + more.min(4096));
        let mut nodes: Vec<u32> = self.estimates.drain(first..).map(|estimate| estimate.1).collect();
        nodes.sort_unstable();
        let start = self.refined.len();
        memory::reserve(&mut self.refined, nodes.len())?;
        subgraph.score(&nodes, |node, score| self.refined.push(Candidate::scored(node, score, 0)))?;
        for position in start..self.refined.len() {
            let (chunk, slot) = bits::split(self.refined[position].node);
            bits::put(&mut subgraph.state.marks.get_mut(chunk).refined, slot, true);
            self.queue_score(subgraph, self.refined[position], f64::INFINITY)?;
        }
        Ok(())
    }

    /// Tells the judge which rows it is about to be asked for.
    fn read_ahead<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, wanted: usize) -> Result<()> {
        let next: Vec<_> = std::iter::from_fn(|| self.scores.pop()).take(wanted.min(MOST_READ_AHEAD)).collect();
        self.scores.extend(&next);
        let nodes = next.iter().map(|entry| entry.0.2);
        subgraph.index.read_ahead(Run::ROWS, nodes.clone().map(|node| bits::split(node).0));
        let mut tids = Vec::with_capacity(next.len());
        for node in nodes {
            tids.extend(subgraph.index.sight(node)?.map(|seen| seen.tid));
        }
        subgraph.judge.read_ahead(&tids);
        Ok(())
    }
}

/// How many deviations below its estimate a row is allowed for: 2 at a recall of 0.95, and 2.6 at 0.99. The Gaussian
/// tail beyond is under half the misses that the recall allows, and only rows at the edge of the answer run that risk.
pub fn likely_deviations(recall: f64) -> f64 {
    (-2.0 * (1.0 - recall).max(1e-6).ln()).sqrt() - 0.4
}

/// The distances of the nearest hits.
struct Best {
    wanted: usize,
    distances: BinaryHeap<u64>,
}

impl Best {
    fn add(&mut self, distance: f64) -> Result<()> {
        memory::attempt(16 * self.distances.len(), || self.distances.try_reserve(1))?;
        self.distances.push(to_ordered(distance));
        if self.distances.len() > self.wanted {
            self.distances.pop();
        }
        Ok(())
    }

    /// The distance that a candidate must beat, once there are enough hits.
    fn last(&self) -> Option<f64> {
        self.distances.peek().filter(|_| self.distances.len() == self.wanted).map(|&key| from_ordered(key))
    }
}

/// Recognizes copies and near-copies of one vector, so that thousands of them need not all be fetched to learn that
/// they as good as tie.
struct Copies {
    /// Cosine distances that differ by less than this tie, however small they are.
    floor: f64,
    /// The score's value and the distance of the first of a series of hits that tie.
    first: (f64, f64),
    series: u32,
}

impl Copies {
    /// Hits in a row that must tie.
    const CONVINCING: u32 = 32;
    /// Distances tie when they differ by this share. Embeddings of one text that vary in the fourth digit differ by
    /// a fifth of it; the tenth and the fortieth nearest of distinct rows, by ten times as much.
    const SAME_DISTANCE: f64 = 0.003;
    /// Copies' scores differ by more, since each has its own rounding to 8 bits.
    const SAME_SCORE: f64 = 0.02;

    fn new(metric: Metric) -> Self {
        Self { floor: if metric == Metric::Cosine { 1e-5 } else { 0.0 }, first: (f64::NAN, f64::NAN), series: 0 }
    }

    fn add(&mut self, value: f64, distance: f64) {
        if self.include_score(value) && self.are_close(distance, self.first.1, Self::SAME_DISTANCE) {
            self.series += 1;
        } else {
            (self.first, self.series) = ((value, distance), 0);
        }
    }

    /// Whether a candidate with this value is one more of the series.
    fn include(&self, value: f64) -> bool {
        self.series >= Self::CONVINCING && self.include_score(value)
    }

    fn include_score(&self, value: f64) -> bool {
        self.are_close(value, self.first.0, Self::SAME_SCORE)
    }

    fn are_close(&self, a: f64, b: f64, share: f64) -> bool {
        (a - b).abs() <= share * b.abs() + self.floor
    }
}
