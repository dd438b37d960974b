//! The pre-filter: score every matching row, then verify in order of a true lower bound.

use super::beam::{Beam, Candidate};
use super::cost::{self, Shape};
use super::ranking::FIRST_BATCH;
use super::subgraph::Subgraph;
use super::verified::Verified;
use super::{Judge, Plan, Strategy};
use crate::quantize::Score;
use crate::signs::CERTAIN_DEVIATIONS;
use crate::{CHUNK, Pages, Result, bits, memory};

/// A pass keeps only the nearest rows, so memory does not grow with the table. A reader who gets past them
/// starts another pass, which keeps more.
const FIRST_PASS: usize = 2048;
const LARGEST_PASS: usize = 1 << 21;
/// A pass keeps this many times the rows that are expected to be verified, or that the last pass kept. Keeping a row
/// costs 16 bytes, and running out costs a whole pass.
const MARGIN: usize = 8;
/// Nodes that are scored together.
const BATCH: usize = 512;
/// Chunks whose column pages are read ahead together.
const CHUNKS_AHEAD: usize = 128;

pub struct Exact {
    /// Lower bounds with their nodes. Those from `sorted` on are in order, the nearest last.
    queue: Vec<(f64, u32)>,
    sorted: usize,
    /// No unverified match outside the queue has a smaller bound; `None` if there is no such match.
    floor: Option<f64>,
    keep: usize,
    /// What an approximate search has scored already.
    scored: Option<(Beam, Vec<Candidate>)>,
    /// Whether to hand over to a walk if far more rows match than was expected.
    may_leave: bool,
}

impl Exact {
    pub fn new(plan: &Plan, may_leave: bool) -> Self {
        let expected = plan.wanted.map_or(f64::MAX, |wanted| MARGIN as f64 * wanted as f64 / plan.heap_selectivity);
        let keep = (expected as usize).clamp(FIRST_PASS, LARGEST_PASS / MARGIN);
        Self { queue: Vec::new(), sorted: 0, floor: Some(f64::NEG_INFINITY), keep, scored: None, may_leave }
    }

    pub fn reusing(self, scores: (Beam, Vec<Candidate>)) -> Self {
        Self { scored: Some(scores), ..self }
    }

    /// Verifies until the nearest hit is certain or no row is left. Returns the observed selectivity instead if
    /// a walk should take over.
    pub fn advance<P: Pages, J: Judge>(
        &mut self,
        subgraph: &mut Subgraph<P, J>,
        verified: &mut Verified,
        plan: &Plan,
    ) -> Result<Option<f64>> {
        loop {
            self.sort_some();
            let Some(bound) = self.queue.last().map(|next| next.0).or(self.floor) else { return Ok(None) };
            // A row with no bound may prove to be NaN, which can come before even minus infinity.
            let certain = bound > f64::NEG_INFINITY && verified.hits.peek().is_some_and(|hit| hit.0.key() <= bound);
            if certain || plan.max_distance.is_some_and(|max| bound > max) {
                return Ok(None);
            }
            let Some((_, node)) = self.queue.pop() else {
                match self.pass(subgraph, plan)? {
                    None => continue,
                    selectivity => return Ok(selectivity),
                }
            };
            if subgraph.contains(node)? && verified.check(subgraph, node)?.is_none() {
                verified.narrow(subgraph)?;
            }
        }
    }

    /// Most readers take few rows, so the queue is sorted a piece at a time.
    fn sort_some(&mut self) {
        let len = self.queue.len();
        if self.sorted < len || len == 0 {
            return;
        }
        let farthest_first = |a: &(f64, u32), b: &(f64, u32)| b.0.total_cmp(&a.0);
        self.sorted = len.saturating_sub(64 + len / 8);
        self.queue.select_nth_unstable_by(self.sorted, farthest_first);
        self.queue[self.sorted..].sort_unstable_by(farthest_first);
    }

    fn pass<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, plan: &Plan) -> Result<Option<f64>> {
        let index = subgraph.index;
        let probe = subgraph.state.probe.clone();
        let limit = plan.max_distance.unwrap_or(f64::INFINITY);
        self.floor = None;
        let reuses = self.scored.is_some();
        self.offer_scored(subgraph, limit)?;

        let scope = subgraph.state.scope.nodes(index)?;
        let chunks = scope.as_ref().map_or(index.meta.chunks() as usize, Vec::len);
        let chunk_at = |position: usize| scope.as_ref().map_or((position as u32, bits::ALL), |scope| scope[position]);
        let mut expected = Shape::of(&index.meta, plan, plan.wanted.unwrap_or(FIRST_BATCH));
        if let Some(scope) = &scope {
            // The partitions' size is no longer a guess.
            let nodes = scope.iter().map(|(_, slots)| f64::from(bits::count(slots))).sum::<f64>().max(1.0);
            expected = Shape { nodes, index_selectivity: (expected.nodes / nodes).min(1.0), ..expected };
        }
        // Under a threshold, signs rule out most rows at an eighth of the pages. Only a recall of 1 forgoes that.
        let screen = probe.signs.as_ref().filter(|_| plan.max_distance.is_some() && plan.recall < 1.0);
        let (mut nodes, mut in_range, mut found) = (Vec::with_capacity(BATCH + CHUNK), Vec::new(), 0);
        for position in 0..chunks {
            index.pages.check_interrupts();
            // The first chunk shows which lanes the predicate reads.
            if position % CHUNKS_AHEAD == 1 {
                index.read_lanes_ahead((position..chunks.min(position + CHUNKS_AHEAD)).map(|at| chunk_at(at).0));
            }
            index.prefetch_lanes(chunk_at((position + 2).min(chunks - 1)).0, false);
            let (chunk, within) = chunk_at(position);
            let marks = subgraph.state.marks.get(chunk);
            let done = if reuses { bits::or(&marks.scored, &marks.verified) } else { marks.verified };
            let matches = marks.matches.map_or_else(|| subgraph.ask(chunk), Ok)?;
            let mut open = bits::minus(&bits::and(&matches, &within), &done);
            // A few codes cost less to score than their chunk's row records do to read, and verifying reads those.
            if bits::count(&open) > 2 && screen.is_none() {
                open = bits::and(&open, &index.live(chunk)?);
            }
            nodes.extend(bits::nodes(chunk, open).take_while(|&node| node < index.meta.nodes));
            if nodes.len() < BATCH && position + 1 < chunks {
                continue;
            }

            found += nodes.len();
            if let Some(signs) = screen {
                subgraph.state.stats.distance_computations += nodes.len() as u64;
                index.score_signs(signs, &nodes, |node, estimate| {
                    let least = estimate.value - CERTAIN_DEVIATIONS * f64::from(estimate.deviation);
                    if least == f64::NEG_INFINITY || probe.lower_bound(Score { value: least, error: 0.0 }) <= limit {
                        in_range.push(node);
                    }
                })?;
                std::mem::swap(&mut nodes, &mut in_range);
                in_range.clear();
            }
            memory::reserve(&mut self.queue, nodes.len())?;
            subgraph.score(&nodes, |node, score| self.offer(probe.lower_bound(score), node, limit))?;
            nodes.clear();
            let read = (position + 1) as f64 / chunks as f64;
            if self.may_leave && walk_is_cheaper(expected, found, read) {
                return Ok(Some((found as f64 / read / f64::from(index.meta.nodes)).min(1.0)));
            }
        }
        self.trim();
        (self.sorted, self.may_leave) = (self.queue.len(), false);
        self.keep = (self.keep * MARGIN).min(LARGEST_PASS);
        Ok(None)
    }

    /// Takes over the 8-bit scores of an approximate search. Afterwards only their nodes are marked as scored.
    fn offer_scored<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, limit: f64) -> Result<()> {
        let Some((beam, refined)) = self.scored.take() else { return Ok(()) };
        let state = &mut *subgraph.state;
        state.marks.forget_scores();
        for candidate in beam.iter().chain(&refined).filter(|candidate| !candidate.is_estimate) {
            let (chunk, slot) = bits::split(candidate.node);
            bits::put(&mut state.marks.get_mut(chunk).scored, slot, true);
            if !state.marks.is_verified(candidate.node) {
                memory::reserve(&mut self.queue, 1)?;
                self.offer(state.probe.lower_bound(candidate.score()), candidate.node, limit);
            }
        }
        Ok(())
    }

    #[inline]
    fn offer(&mut self, bound: f64, node: u32, limit: f64) {
        if bound <= limit && self.floor.is_none_or(|floor| bound < floor) {
            self.queue.push((bound, node));
            if self.queue.len() >= 2 * self.keep {
                self.trim();
            }
        }
    }

    fn trim(&mut self) {
        if self.queue.len() > self.keep {
            self.floor = Some(self.queue.select_nth_unstable_by(self.keep, |a, b| a.0.total_cmp(&b.0)).1.0);
            self.queue.truncate(self.keep);
        }
    }
}

/// Whether the matches found in the share of the index that has been `read` refute the estimate, and a walk
/// would beat reading the rest.
fn walk_is_cheaper(expected: Shape, found: usize, read: f64) -> bool {
    let share = found as f64 / expected.nodes;
    let seen = Shape { index_selectivity: share / read, ..expected };
    let micros = |strategy| cost::estimate(strategy, &seen).micros;
    share > 2.0 * expected.index_selectivity && (1.0 - read) * micros(Strategy::Prefilter) > micros(Strategy::Graph)
}
