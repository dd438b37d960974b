//! The part of the index that a search looks at: all of it, or what belongs to some partition keys.

use crate::{Bits, Index, Pages, Result, bits, memory};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// A reader whom group splits disturb this often in a row reads the whole index instead.
const ATTEMPTS: usize = 3;

/// Chunks in order, each with some of its slots.
pub type Chunks = Vec<(u32, Bits)>;

#[derive(Clone)]
pub struct Scope {
    /// In order. `None` stands for all keys, and for an index without partitions.
    keys: Option<Vec<u64>>,
}

impl Scope {
    pub fn new<P: Pages>(index: &Index<P>, keys: Option<Vec<u64>>) -> Self {
        let mut keys = keys.filter(|_| index.meta.partitioned);
        keys.iter_mut().for_each(|keys| keys.sort_unstable());
        Self { keys }
    }

    /// Of the rows that share a key, or of an index without partitions.
    pub fn of_key(key: Option<u64>) -> Self {
        Self { keys: key.map(|key| vec![key]) }
    }

    /// Whether edges can lead from any of its rows to any other. None leads out of a partition.
    pub fn is_connected<P: Pages>(&self, index: &Index<P>) -> bool {
        !index.meta.partitioned || self.keys.as_ref().is_some_and(|keys| keys.len() == 1)
    }

    /// Its groups, among the first `count`.
    pub fn groups<P: Pages>(&self, index: &Index<P>, count: u32) -> Result<Vec<u32>> {
        let Some(keys) = &self.keys else { return Ok((0..count).collect()) };
        let mut groups = Vec::new();
        index.read_group_keys(count, |group, key| groups.extend(keys.binary_search(&key).is_ok().then_some(group)))?;
        Ok(groups)
    }

    /// Its nodes that belong to no cell.
    pub fn loose<P: Pages>(&self, index: &Index<P>) -> Result<Chunks> {
        self.gather_loose(index)?.into_chunks()
    }

    /// All its nodes, or `None` if only a pass over the whole index is sure to meet them.
    pub fn nodes<P: Pages>(&self, index: &Index<P>) -> Result<Option<Chunks>> {
        for _ in (0..ATTEMPTS).filter(|_| self.keys.is_some()) {
            let (before, mut nodes) = (index.current_meta()?, self.gather_loose(index)?);
            for group in self.groups(index, before.groups)? {
                index.pages.check_interrupts();
                index.cells_of(group)?.into_iter().try_for_each(|(_, head)| nodes.add(head.nodes()))?;
            }
            // A split enters the new group before it raises the count, and only then takes cells from the old one.
            if index.current_meta()?.reshapes == before.reshapes {
                return nodes.into_chunks().map(Some);
            }
        }
        Ok(None)
    }

    fn gather_loose<P: Pages>(&self, index: &Index<P>) -> Result<NodeSet> {
        let mut nodes = NodeSet { chunks: FxHashMap::default(), end: index.meta.nodes };
        index.loose_ranges(self.keys.as_deref(), |_, range| nodes.add(range.nodes()))?;
        Ok(nodes)
    }
}

struct NodeSet {
    chunks: FxHashMap<u32, Bits>,
    /// Later nodes are newer than the search's snapshot.
    end: u32,
}

impl NodeSet {
    fn add(&mut self, nodes: Range<u32>) -> Result<()> {
        for (chunk, within) in bits::cover(nodes.start..nodes.end.min(self.end)) {
            memory::attempt(2 * self.chunks.len() * size_of::<(u32, Bits)>(), || self.chunks.try_reserve(1))?;
            let slots = self.chunks.entry(chunk).or_default();
            *slots = bits::or(slots, &within);
        }
        Ok(())
    }

    fn into_chunks(self) -> Result<Chunks> {
        let mut chunks = memory::with_capacity(self.chunks.len())?;
        chunks.extend(self.chunks);
        chunks.sort_unstable_by_key(|chunk| chunk.0);
        Ok(chunks)
    }
}
