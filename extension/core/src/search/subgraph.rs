//! The predicate subgraph: the nodes that match, and the paper's neighbor lookup among them.

use super::beam::{Beam, Candidate};
use super::marks::Marks;
use super::{Judge, Scope, Stats};
use crate::format::list::List;
use crate::format::run::Run;
use crate::quantize::{Probe, Score};
use crate::{Bits, CHUNK, Index, Pages, Result, bits};

/// The part of a search that lasts from one call to the next.
pub struct State {
    pub probe: Probe,
    pub scope: Scope,
    pub marks: Marks,
    pub stats: Stats,
    /// False during a sweep, when every node counts as a match.
    pub filtered: bool,
    /// Whether only live nodes match. That takes a visit to each chunk's row records, so it starts false.
    pub only_live: bool,
    lists: [List; 2],
}

impl State {
    pub fn new<P: Pages>(index: &Index<P>, probe: Probe, scope: Scope) -> Result<Self> {
        let (marks, stats) = (Marks::new(index.meta.chunks())?, Stats::default());
        Ok(Self { probe, scope, marks, stats, filtered: true, only_live: false, lists: Default::default() })
    }
}

/// Which of a node's codes to score.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Precision {
    Signs,
    Bytes,
}

pub struct Subgraph<'a, P, J> {
    pub index: &'a Index<P>,
    pub judge: &'a mut J,
    pub state: &'a mut State,
}

impl<P: Pages, J: Judge> Subgraph<'_, P, J> {
    /// The predicate's answer for a chunk, remembered.
    #[inline]
    pub fn matches(&mut self, chunk: u32) -> Result<Bits> {
        if !self.state.filtered {
            return Ok(bits::ALL);
        }
        if let Some(matches) = self.state.marks.get(chunk).matches {
            return Ok(matches);
        }
        let matches = self.ask(chunk)?;
        self.state.marks.set_matches(chunk, matches);
        Ok(matches)
    }

    pub fn ask(&mut self, chunk: u32) -> Result<Bits> {
        let matches = self.judge.matches(chunk)?;
        self.state.stats.filter_checks += CHUNK as u64;
        let tests_liveness = self.state.only_live && matches != bits::NONE;
        Ok(if tests_liveness { bits::and(&matches, &self.index.live(chunk)?) } else { matches })
    }

    /// Nodes beyond the index as it was opened are newer than the search's snapshot.
    #[inline(always)]
    pub fn contains(&mut self, node: u32) -> Result<bool> {
        if node >= self.index.meta.nodes || !self.state.filtered {
            return Ok(node < self.index.meta.nodes);
        }
        let (chunk, slot) = bits::split(node);
        Ok(match &self.state.marks.get(chunk).matches {
            Some(matches) => bits::get(matches, slot),
            None => bits::get(&self.matches(chunk)?, slot),
        })
    }

    /// Marks a node as scored, and says whether it was not before.
    #[inline]
    pub fn first_visit(&mut self, node: u32) -> bool {
        let (chunk, slot) = bits::split(node);
        let scored = &mut self.state.marks.get_mut(chunk).scored;
        let first = !bits::get(scored, slot);
        bits::put(scored, slot, true);
        first
    }

    #[inline]
    pub fn score(&mut self, nodes: &[u32], sink: impl FnMut(u32, Score)) -> Result<()> {
        self.state.stats.distance_computations += nodes.len() as u64;
        self.index.score_codes(Run::CODES, &self.state.probe, nodes, sink)
    }

    /// Scores nodes into a beam, and returns how many of them hold a row as far as their codes tell.
    pub fn offer(&mut self, nodes: &[u32], precision: Precision, beam: &mut Beam) -> Result<usize> {
        let (before, round) = (beam.len(), beam.round);
        let Some(signs) = self.state.probe.signs.as_ref().filter(|_| precision == Precision::Signs) else {
            beam.reserve(nodes.len())?;
            self.score(nodes, |node, score| beam.offer(Candidate::scored(node, score, round)))?;
            return beam.settle().map(|()| nodes.len());
        };
        // The screen tightens quickly at first.
        for nodes in nodes.chunks(if before < 1024 { 256 } else { 4096 }) {
            beam.reserve(nodes.len())?;
            let (screen, rest) = (beam.screen(), &mut beam.rest);
            let offer = |node, found| rest.push(Candidate::estimated(node, found, round));
            beam.shelf.add(nodes, round, |bounds| self.index.screen_signs(signs, nodes, screen, bounds, offer))?;
            beam.settle()?;
        }
        self.state.stats.distance_computations += (beam.len() - before) as u64;
        Ok(beam.len() - before)
    }

    /// Makes candidates of the shelved nodes whose values may be at most `limit`.
    pub fn unshelve(&mut self, beam: &mut Beam, limit: f64) -> Result<()> {
        let Some(signs) = &self.state.probe.signs else { return Ok(()) };
        for (round, nodes) in beam.shelf.take(limit)? {
            beam.reserve(nodes.len())?;
            self.index
                .score_signs(signs, &nodes, |node, found| beam.offer(Candidate::estimated(node, found, round)))?;
        }
        beam.settle()
    }

    /// Asks for the column pages that checking these nodes will read.
    fn prefetch_filter(&self, nodes: &[u32]) {
        let mut asked = 0u64;
        for &node in nodes.iter().filter(|&&node| self.state.filtered && node < self.index.meta.nodes) {
            let chunk = bits::split(node).0;
            if asked >> (chunk % 64) & 1 == 0 && self.state.marks.get(chunk).matches.is_none() {
                asked |= 1 << (chunk % 64);
                self.index.prefetch_lanes(chunk, false);
            }
        }
    }

    /// Appends the matching neighbors of a node: all of its backbone, then more until there are `wanted`.
    /// If its list has too few and `two_hops` allows, the lists of its compressed entries supply the rest.
    pub fn neighbors(
        &mut self,
        level: u32,
        node: u32,
        wanted: usize,
        two_hops: bool,
        out: &mut Vec<u32>,
    ) -> Result<()> {
        let [mut list, mut second] = std::mem::take(&mut self.state.lists);
        let start = out.len();
        self.index.read_list(level, node, &mut list)?;
        self.prefetch_filter(&list.nodes);
        for (position, &neighbor) in list.nodes.iter().enumerate() {
            if position >= list.backbone && out.len() - start >= wanted {
                break;
            }
            // With no branch, as a filter makes it unpredictable.
            let rejected = !self.contains(neighbor)?;
            out.push(neighbor);
            out.truncate(out.len() - usize::from(rejected));
        }
        // ACORN-1 compresses nothing at build time and expands every entry instead.
        let expandable = match (self.index.meta.options.gamma, level) {
            _ if !two_hops => &[],
            (1, _) => &list.nodes[..],
            (_, 0) => &list.nodes[list.tail..],
            _ => &[],
        };
        for &via in expandable.iter().filter(|&&via| via < self.index.meta.nodes) {
            if out.len() - start >= wanted {
                break;
            }
            self.index.read_list(level, via, &mut second)?;
            for &neighbor in &second.nodes {
                if out.len() - start < wanted && self.contains(neighbor)? && !out[start..].contains(&neighbor) {
                    out.extend((neighbor != node).then_some(neighbor));
                }
            }
        }
        self.state.lists = [list, second];
        Ok(())
    }
}
