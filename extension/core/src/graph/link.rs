//! A node's list, and the edges that lead back to it.

use super::{Diversity, Near, compose};
use crate::format::list::List;
use crate::format::run::Run;
use crate::quantize::{Codes, Probe, Quantizer};
use crate::{Index, Options, Pages, Result};

pub struct Linker<'a, P> {
    index: &'a Index<P>,
    quantizer: &'a Quantizer,
    diversity: Diversity<'a>,
    probe: Probe,
    codes: Codes,
}

impl<'a, P: Pages> Linker<'a, P> {
    pub fn new(index: &'a Index<P>, quantizer: &'a Quantizer) -> Self {
        let (diversity, probe) = (Diversity::new(quantizer), Probe::euclidean(quantizer));
        Self { index, quantizer, diversity, probe, codes: Codes::default() }
    }

    /// Writes a node's list from its candidates, and enters the node in the lists of a bounded number of them.
    pub fn link(&mut self, level: u32, node: u32, near: &[Near]) -> Result<()> {
        let options = self.index.meta.options;
        let backbone = self.diverse(&[], near, options.backbone.div_ceil(2) as usize)?;
        let list = self.list(level, backbone, near.iter().map(|near| near.node))?;
        self.index.update_list(level, node, |stored| stored.clone_from(&list))?;
        let mut theirs = List::default();
        for (neighbor, in_backbone) in list.reverse_edges(&options) {
            let mut demoted = Vec::new();
            if in_backbone {
                self.index.read_list(level, neighbor, &mut theirs)?;
                demoted = self.demotions(neighbor, &theirs, &[node])?;
            }
            // The list may have changed since it was read; this step is right for whatever it holds now.
            self.index.update_list(level, neighbor, |list| list.admit(&options, level, node, in_backbone, &demoted))?;
        }
        Ok(())
    }

    /// Some nodes by their distance from one. Those whose rows have gone are left out.
    pub fn rank(&mut self, from: u32, mut nodes: Vec<u32>) -> Result<Vec<Near>> {
        let index = self.index;
        nodes.sort_unstable();
        nodes.dedup();
        // Other writers add nodes all the time, and an edge to a new one is as good as any.
        let is_new = nodes.last().is_some_and(|&last| last >= index.meta.nodes);
        let end = if is_new { index.current_meta()?.nodes } else { index.meta.nodes };
        nodes.retain(|&node| node != from && node < end);
        let mut near = Vec::with_capacity(nodes.len());
        index.read_record(Run::CODES, from, |code| self.probe.aim(self.quantizer, code))?;
        index.score_codes(Run::CODES, &self.probe, &nodes, |node, score| {
            near.extend((score.value < f64::MAX).then_some(Near { distance: score.value, node }))
        })?;
        near.sort_unstable_by(|a, b| a.distance.total_cmp(&b.distance));
        Ok(near)
    }

    /// `given`, then as many of `near` as the pruning rule lets in, up to `limit` in all.
    pub fn diverse(&mut self, given: &[u32], near: &[Near], limit: usize) -> Result<Vec<u32>> {
        if limit <= given.len() {
            return Ok(given.to_vec());
        }
        let others = near.iter().copied().filter(|near| !given.contains(&near.node));
        let all = given.iter().map(|&node| Near { distance: 0.0, node }).chain(others);
        self.codes.clear();
        self.index.copy_records(Run::CODES, &Vec::from_iter(all.clone().map(|near| near.node)), &mut self.codes)?;
        Ok(self.diversity.choose(&self.codes.bytes, all.zip(self.codes.offsets.iter().copied()), given.len(), limit))
    }

    /// A list from a backbone and from candidates that come nearest first.
    pub fn list(&self, level: u32, backbone: Vec<u32>, nearest: impl Iterator<Item = u32>) -> Result<List> {
        let options = &self.index.meta.options;
        let candidates: Vec<u32> = nearest.take(options.candidates() as usize).collect();
        let mut theirs = List::default();
        compose(options, level, backbone, &candidates, |node, nearest| {
            self.index.read_list(0, node, &mut theirs)?;
            theirs.nodes[..theirs.tail].clone_into(nearest);
            Ok(())
        })
    }

    /// Those of a node's backbone and of some newcomers to it that the pruning rule leaves out, if not all fit.
    pub fn demotions(&mut self, node: u32, list: &List, newcomers: &[u32]) -> Result<Vec<u32>> {
        let limit = self.index.meta.options.backbone as usize;
        let mut all = [&list.nodes[..list.backbone], newcomers].concat();
        if all.len() <= limit {
            return Ok(Vec::new());
        }
        let near = self.rank(node, all.clone())?;
        let kept = self.diverse(&[], &near, limit)?;
        all.retain(|entry| !kept.contains(entry));
        Ok(all)
    }
}

impl List {
    /// The neighbors that get an edge back to this list's node, each with whether it belongs in their backbone.
    /// Each costs a write to another page, so they are the backbone and only the nearest of the rest.
    pub(crate) fn reverse_edges(&self, options: &Options) -> impl Iterator<Item = (u32, bool)> {
        let count = self.backbone.max(options.m as usize * 3 / 2);
        self.nodes.iter().take(count).enumerate().map(|(position, &node)| (node, position < self.backbone))
    }

    /// Puts edges behind the first `place` entries. The farthest entries make room.
    pub(crate) fn insert_after(&mut self, place: usize, edges: impl Iterator<Item = u32>, capacity: usize) {
        let far = self.nodes.split_off(place.min(self.nodes.len()));
        for node in edges.chain(far) {
            if self.nodes.len() < capacity && !self.nodes.contains(&node) {
                self.nodes.push(node);
            }
        }
    }

    /// Takes in an edge, behind the backbone or as its last. The `demoted` leave the backbone and stay in the list.
    pub(crate) fn admit(&mut self, options: &Options, level: u32, node: u32, in_backbone: bool, demoted: &[u32]) {
        if self.nodes[..self.backbone].contains(&node) {
            return;
        }
        self.retain(|entry| entry != node);
        self.nodes.insert(self.backbone, node);
        self.backbone += usize::from(in_backbone);
        self.tail += 1;
        self.nodes[..self.backbone].sort_by_key(|entry| demoted.contains(entry));
        let kept = self.nodes[..self.backbone].iter().filter(|entry| !demoted.contains(entry)).count();
        self.backbone = kept.min(options.backbone as usize);
        if level == 0 && options.gamma > 1 {
            self.tail = self.tail.min(self.backbone + options.m_beta as usize);
        }
        self.truncate(options.capacity(level));
    }
}
