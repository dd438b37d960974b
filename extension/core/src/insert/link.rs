//! A new node's list, and the edges that lead back to it.

use crate::format::list::List;
use crate::format::run::Run;
use crate::graph::{Diversity, Near, compose};
use crate::quantize::{Codes, Probe, Quantizer};
use crate::{Index, Pages, Result};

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
        let list = self.list(level, backbone, near)?;
        self.index.update_list(level, node, |stored| stored.clone_from(&list))?;
        // Each reverse edge costs a page of WAL work.
        let reverse = list.backbone.max(options.m as usize * 3 / 2);
        for (position, &neighbor) in list.nodes.iter().enumerate().take(reverse) {
            self.link_back(level, neighbor, node, position < list.backbone)?;
        }
        Ok(())
    }

    /// A probe that measures from a node.
    pub fn probe_from(&mut self, node: u32) -> Result<&Probe> {
        self.index.read_record(Run::CODES, node, |code| self.probe.aim(self.quantizer, code))?;
        Ok(&self.probe)
    }

    /// Some nodes by their distance from one. Those newer than this handle are left out.
    pub fn rank(&mut self, from: u32, mut nodes: Vec<u32>) -> Result<Vec<Near>> {
        let index = self.index;
        nodes.sort_unstable();
        nodes.dedup();
        nodes.retain(|&node| node != from && node < index.meta.nodes);
        let mut near = Vec::with_capacity(nodes.len());
        index.score_nodes(self.probe_from(from)?, &nodes, |node, score| {
            near.push(Near { distance: score.value, node })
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
        self.index.copy_codes(all.clone().map(|near| near.node), &mut self.codes)?;
        Ok(self.diversity.choose(&self.codes.bytes, all.zip(self.codes.offsets.iter().copied()), given.len(), limit))
    }

    pub fn list(&self, level: u32, backbone: Vec<u32>, near: &[Near]) -> Result<List> {
        let options = &self.index.meta.options;
        let candidates: Vec<u32> = near.iter().take(options.candidates() as usize).map(|near| near.node).collect();
        let mut theirs = List::default();
        compose(options, level, backbone, &candidates, |node, nearest| {
            self.index.read_list(0, node, &mut theirs)?;
            theirs.nodes[..theirs.tail].clone_into(nearest);
            Ok(())
        })
    }

    fn link_back(&mut self, level: u32, neighbor: u32, node: u32, in_backbone: bool) -> Result<()> {
        let options = self.index.meta.options;
        let mut demoted = Vec::new();
        if in_backbone {
            let mut list = List::default();
            self.index.read_list(level, neighbor, &mut list)?;
            if list.backbone >= options.backbone as usize {
                list.truncate(list.backbone);
                list.nodes.push(node);
                let near = self.rank(neighbor, list.nodes.clone())?;
                let kept = self.diverse(&[], &near, options.backbone as usize)?;
                demoted.extend(list.nodes.iter().filter(|entry| !kept.contains(entry)));
            }
        }
        // The list may have changed since it was read; these steps are right for whatever it holds now.
        self.index.update_list(level, neighbor, |list| {
            list.retain(|entry| entry != node);
            list.nodes.insert(list.backbone, node);
            list.backbone += usize::from(in_backbone);
            list.tail += 1;
            list.nodes[..list.backbone].sort_by_key(|entry| demoted.contains(entry));
            let kept = list.nodes[..list.backbone].iter().filter(|entry| !demoted.contains(entry)).count();
            list.backbone = kept.min(options.backbone as usize);
            if level == 0 && options.gamma > 1 {
                list.tail = list.tail.min(list.backbone + options.m_beta as usize);
            }
            list.truncate(options.capacity(level));
        })
    }
}
