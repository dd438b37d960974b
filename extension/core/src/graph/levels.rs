use crate::{Bits, CHUNK, bits};

/// Every `m`-th node is on level 1, every `m`-th of those on level 2, and so on. That is the distribution
/// that HNSW draws at random, with nothing to store.
#[derive(Clone, Copy)]
pub struct Levels {
    m: u64,
}

impl Levels {
    /// No node is above level 0.
    pub const FLAT: Self = Self { m: 1 << 33 };

    pub fn new(m: u32) -> Self {
        Self { m: m.into() }
    }

    /// The highest level of a node.
    pub fn of(self, node: u32) -> u32 {
        (1..).take_while(|&level| (u64::from(node) + 1).is_multiple_of(self.m.pow(level))).count() as u32
    }

    /// The highest level among the first `nodes` nodes.
    pub fn top(self, nodes: u32) -> u32 {
        u64::from(nodes.max(1)).ilog(self.m)
    }

    /// The nodes of a level among the first `nodes`.
    pub fn members(self, level: u32, nodes: u32) -> impl DoubleEndedIterator<Item = u32> {
        let stride = self.m.pow(level);
        (1..=u64::from(nodes) / stride).map(move |position| (position * stride - 1) as u32)
    }

    pub fn members_in(self, level: u32, chunk: u32) -> Bits {
        let (stride, first) = (self.m.pow(level), u64::from(chunk) * CHUNK as u64);
        let mut members = bits::NONE;
        for slot in (stride - 1 - first % stride..CHUNK as u64).step_by(stride as usize) {
            bits::put(&mut members, slot as usize, true);
        }
        members
    }

    /// The upper lists that the first `nodes` nodes have between them.
    pub fn records(self, nodes: u32) -> u32 {
        (1..=self.top(nodes)).map(|level| u64::from(nodes) / self.m.pow(level)).sum::<u64>() as u32
    }

    /// Upper lists stand in order of node, then of level.
    pub fn record(self, node: u32, level: u32) -> u32 {
        self.records(node) + level - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn upper_lists_are_numbered_without_gaps() {
        for m in [2, 3, 16, 100] {
            let (levels, mut next) = (Levels::new(m), 0);
            for node in 0..12_000 {
                let (chunk, slot) = bits::split(node);
                for level in 1..=levels.of(node) {
                    assert_eq!(levels.record(node, level), next);
                    assert!(bits::get(&levels.members_in(level, chunk), slot));
                    next += 1;
                }
                assert!(!bits::get(&levels.members_in(levels.of(node) + 1, chunk), slot));
                assert_eq!(levels.records(node + 1), next);
            }
        }
    }
}
