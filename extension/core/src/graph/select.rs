//! Choosing a node's neighbors from its candidates. The build, inserts and vacuum share these rules.

use crate::format::list::List;
use crate::quantize::{Probe, Quantizer};
use crate::{Options, Result};

/// A candidate neighbor, with its squared Euclidean distance.
#[derive(Clone, Copy)]
pub struct Near {
    pub distance: f64,
    pub node: u32,
}

/// HNSW's pruning rule: a candidate is left out if a chosen neighbor is nearer to it than the node is.
pub struct Diversity<'a> {
    quantizer: &'a Quantizer,
    probe: Probe,
    open: Vec<(Near, u32)>,
    offsets: Vec<u32>,
}

impl<'a> Diversity<'a> {
    pub fn new(quantizer: &'a Quantizer) -> Self {
        Self { quantizer, probe: Probe::euclidean(quantizer), open: Vec::new(), offsets: Vec::new() }
    }

    /// Chooses up to `limit` of the candidates, which come nearest first, each with the offset of its code.
    /// The first `given` are chosen whatever their order.
    pub fn choose(
        &mut self,
        codes: &[u8],
        candidates: impl Iterator<Item = (Near, u32)>,
        given: usize,
        limit: usize,
    ) -> Vec<u32> {
        let mut chosen = Vec::with_capacity(limit);
        self.open.clear();
        self.open.extend(candidates);
        while let Some(&(best, offset)) = self.open.first().filter(|_| chosen.len() < limit) {
            chosen.push(best.node);
            self.probe.aim(self.quantizer, &codes[offset as usize..]);
            self.offsets.clear();
            self.offsets.extend(self.open[1..].iter().map(|open| open.1));
            let (protected, mut kept) = (given.saturating_sub(chosen.len()), 0);
            self.probe.score_each(codes, &self.offsets, |position, score| {
                let candidate = self.open[position + 1];
                self.open[kept] = candidate;
                // Of identical vectors one is enough.
                kept += usize::from(position < protected || score.value >= candidate.0.distance && score.value > 0.0);
            });
            self.open.truncate(kept);
        }
        chosen
    }
}

/// Makes a list from a backbone and candidates that come nearest first.
///
/// Level 0 is compressed as in section 5.2 of the paper: past the `m_beta` nearest, a candidate is left out if
/// a kept one has it among its own nearest, where a two-hop search will find it. `nearest_of` fetches those.
pub fn compose(
    options: &Options,
    level: u32,
    backbone: Vec<u32>,
    candidates: &[u32],
    mut nearest_of: impl FnMut(u32, &mut Vec<u32>) -> Result<()>,
) -> Result<List> {
    let capacity = options.capacity(level);
    let compressed = level == 0 && options.gamma > 1;
    let whole = if compressed { candidates.len().min(options.m_beta as usize) } else { candidates.len() };
    let mut list = List { backbone: backbone.len(), tail: 0, nodes: backbone, linked: false };
    for &candidate in &candidates[..whole] {
        if !list.nodes[..list.backbone].contains(&candidate) {
            list.nodes.push(candidate);
        }
    }
    list.tail = list.nodes.len();

    let mut covered = Covered::new(&candidates[whole..]);
    let mut two_hops = Vec::new();
    for &candidate in &candidates[whole..] {
        if list.nodes.len() >= capacity {
            break;
        }
        if !covered.has(candidate) && !list.nodes[..list.backbone].contains(&candidate) {
            list.nodes.push(candidate);
            nearest_of(candidate, &mut two_hops)?;
            covered.mark(&two_hops);
        }
    }
    list.truncate(capacity);
    Ok(list)
}

/// Which candidates a search reaches already. A rare collision only keeps an entry that could have gone.
struct Covered {
    slots: Vec<(u32, bool)>,
    shift: u32,
}

impl Covered {
    fn new(candidates: &[u32]) -> Self {
        let size = (8 * candidates.len()).max(2).next_power_of_two();
        let mut covered = Self { slots: vec![(u32::MAX, false); size], shift: 32 - size.ilog2() };
        for &candidate in candidates.iter().rev() {
            covered.slot(candidate).0 = candidate;
        }
        covered
    }

    #[inline]
    fn slot(&mut self, node: u32) -> &mut (u32, bool) {
        &mut self.slots[(node.wrapping_mul(0x9E37_79B1) >> self.shift) as usize]
    }

    fn mark(&mut self, nodes: &[u32]) {
        for &node in nodes {
            let slot = self.slot(node);
            slot.1 |= slot.0 == node;
        }
    }

    fn has(&mut self, node: u32) -> bool {
        *self.slot(node) == (node, true)
    }
}
