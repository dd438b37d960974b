//! Putting nodes to the heap, and the rows that it has confirmed.

use super::subgraph::Subgraph;
use super::{Hit, Judge};
use crate::{Pages, Result, bits, memory};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The judge first gets its chance to narrow the field after this many rejections.
const FIRST_NARROWING: u64 = 16;
/// After meeting this many nodes that hold no live row, a search tests every chunk for them. That costs about as
/// much as thirty fetches.
const MOST_ABSENT: u64 = 16;

pub struct Verified {
    pub hits: BinaryHeap<Reverse<Hit>>,
    /// Rows whose distance proved to be NaN, where those come first.
    leading: Option<Vec<Hit>>,
    /// Nearer than a row that has gone out.
    late: BinaryHeap<Reverse<Hit>>,
    last_out: f64,
    pub accepted: u64,
    pub rejected: u64,
    narrow_at: u64,
}

impl Verified {
    pub fn new(nans_first: bool) -> Self {
        Self {
            hits: BinaryHeap::new(),
            leading: nans_first.then(Vec::new),
            late: BinaryHeap::new(),
            last_out: f64::NEG_INFINITY,
            accepted: 0,
            rejected: 0,
            narrow_at: FIRST_NARROWING,
        }
    }

    /// Puts a node to the heap, and returns its distance if it joins the hits.
    pub fn check<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>, node: u32) -> Result<Option<f64>> {
        subgraph.index.pages.check_interrupts();
        let (chunk, slot) = bits::split(node);
        subgraph.state.marks.reserve(1)?;
        bits::put(&mut subgraph.state.marks.get_mut(chunk).verified, slot, true);
        let Some(seen) = subgraph.index.sight(node)? else {
            self.rejected += 1;
            subgraph.state.stats.absent_nodes += 1;
            return Ok(None);
        };
        let Some(hit) = subgraph.judge.verify(Some(node), seen.tid)? else {
            self.rejected += 1;
            return if subgraph.judge.is_dead_to_all() {
                subgraph.index.mark_dead(seen).map(|()| None)
            } else {
                Ok(None)
            };
        };
        self.accepted += 1;
        let leading = self.leading.as_mut().filter(|_| hit.distance.is_nan());
        let is_late = if leading.is_some() { f64::NEG_INFINITY } else { hit.key() } < self.last_out;
        if let Some(leading) = leading.filter(|_| !is_late) {
            memory::reserve(leading, 1)?;
            leading.push(hit);
            return Ok(None);
        }
        subgraph.state.stats.late_rows += u64::from(is_late);
        let heap = if is_late { &mut self.late } else { &mut self.hits };
        memory::attempt(2 * heap.len() * size_of::<Hit>(), || heap.try_reserve(1))?;
        heap.push(Reverse(hit));
        Ok((!is_late).then(|| hit.key()))
    }

    /// Tightens the predicate if rejections have mounted and it can be done, and says whether it was.
    pub fn narrow<P: Pages, J: Judge>(&mut self, subgraph: &mut Subgraph<P, J>) -> Result<bool> {
        let mut narrowed =
            subgraph.state.stats.absent_nodes >= MOST_ABSENT && !std::mem::replace(&mut subgraph.state.only_live, true);
        if !narrowed && self.rejected >= self.narrow_at {
            self.narrow_at = self.rejected + self.rejected / 4;
            narrowed = subgraph.judge.narrow(self.rejected)?;
        }
        if narrowed {
            subgraph.state.marks.forget_matches();
        }
        Ok(narrowed)
    }

    pub fn pop_leading(&mut self) -> Option<Hit> {
        self.leading.as_mut()?.pop()
    }

    /// The nearest hit, which then counts as gone out.
    pub fn pop(&mut self) -> Option<Hit> {
        self.hits.pop().map(|Reverse(hit)| hit).inspect(|hit| self.last_out = hit.key())
    }

    pub fn pop_late(&mut self) -> Option<Hit> {
        self.late.pop().map(|Reverse(hit)| hit)
    }
}
