//! The pre-filter: score every matching row, then verify in order of a true lower bound.

use super::beam::Beam;
use super::cost::{self, Shape};
use super::liveness::Liveness;
use super::ranking::Verified;
use super::subgraph::Subgraph;
use super::{Judge, Plan, Strategy};
use crate::{CHUNK, Pages, Result, bits};

/// A pass keeps only the nearest rows, so memory does not grow with the table. A reader who gets past them
/// starts another pass, which keeps more.
const FIRST_PASS: usize = 2048;
const LARGEST_PASS: usize = 1 << 21;
const BATCH: usize = 512;

pub struct Exact {
    /// Lower bounds with their nodes. Those from `sorted` on are in order, the nearest last.
    queue: Vec<(f64, u32)>,
    sorted: usize,
    /// No unverified match outside the queue has a smaller bound; `None` if there is no such match.
    floor: Option<f64>,
    keep: usize,
    /// What an approximate search has scored already.
    scored: Option<Beam>,
    /// Whether to hand over to a walk if far more rows match than was expected.
    may_leave: bool,
}

impl Exact {
    pub fn new(plan: &Plan, scored: Option<Beam>, may_leave: bool) -> Self {
        let expected = plan.wanted.map_or(f64::MAX, |wanted| 8.0 * wanted as f64 / plan.heap_selectivity);
        let keep = (expected as usize).clamp(FIRST_PASS, LARGEST_PASS / 8);
        Self { queue: Vec::new(), sorted: 0, floor: Some(f64::NEG_INFINITY), keep, scored, may_leave }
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
            let certain = verified.hits.peek().is_some_and(|hit| hit.0.key() <= bound);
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
        let reused = self.scored.take();
        for candidate in reused.iter().flat_map(|beam| beam.nearest.iter().chain(&beam.rest)) {
            if !subgraph.state.marks.is_verified(candidate.node) {
                self.offer(probe.lower_bound(candidate.score()), candidate.node, limit);
            }
        }
        let (chunks, mut nodes, mut found) = (index.meta.chunks(), Vec::with_capacity(BATCH + CHUNK), 0);
        let mut liveness = Liveness::default();
        for chunk in 0..chunks {
            index.pages.check_interrupts();
            index.prefetch_lanes((chunk + 2).min(chunks - 1), false);
            let marks = subgraph.state.marks.get(chunk);
            let done = if reused.is_some() { bits::or(&marks.scored, &marks.verified) } else { marks.verified };
            let matches = marks.matches.map_or_else(|| subgraph.ask(chunk), Ok)?;
            let open = bits::minus(&matches, &done);
            if open != bits::NONE {
                let live = bits::nodes(chunk, bits::and(&open, &liveness.among(index, chunk, &bits::ALL)?));
                nodes.extend(live.take_while(|&node| node < index.meta.nodes));
            }
            if nodes.len() >= BATCH || chunk + 1 == chunks {
                found += nodes.len();
                subgraph.score(&nodes, |node, score| self.offer(probe.lower_bound(score), node, limit))?;
                nodes.clear();
                let expected = Shape::of(&index.meta, plan, plan.wanted.unwrap_or(20));
                let read = f64::from(chunk + 1) / f64::from(chunks);
                if self.may_leave && walk_is_cheaper(expected, found, read) {
                    return Ok(Some((found as f64 / read / expected.nodes).min(1.0)));
                }
            }
        }
        self.trim();
        (self.sorted, self.may_leave) = (self.queue.len(), false);
        self.keep = (self.keep * 8).min(LARGEST_PASS);
        Ok(None)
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
