//! Neighbor lists: the backbone, then the nearest nodes, then the compressed tail.

use zerocopy::{FromBytes, IntoBytes};

/// Three lengths and the linked flag, all `u16`.
const HEAD: usize = 8;
const LINKED: std::ops::Range<usize> = 6..HEAD;

pub fn record_size(capacity: usize) -> usize {
    HEAD + 4 * capacity
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct List {
    pub nodes: Vec<u32>,
    /// Where the backbone ends.
    pub backbone: usize,
    /// Where the compressed tail starts.
    pub tail: usize,
    /// Whether the node has been given its edges. Always false in version 1, where every node has.
    pub linked: bool,
}

impl List {
    /// Replaces this list with a stored one, unless its lengths make no sense.
    #[inline]
    pub fn decode(&mut self, record: &[u8]) -> Result<(), &'static str> {
        let [backbone, tail, len, linked] =
            <[u16; 4]>::read_from_prefix(record).expect("a record has a head").0.map(usize::from);
        let entries = record[HEAD..].as_chunks::<4>().0;
        if backbone > tail || tail > len || len > entries.len() {
            return Err("a neighbor list has impossible lengths");
        }
        self.nodes.clear();
        self.nodes.extend(entries[..len].iter().map(|&entry| u32::from_ne_bytes(entry)));
        (self.backbone, self.tail, self.linked) = (backbone, tail, linked != 0);
        Ok(())
    }

    #[inline]
    pub fn is_linked(record: &[u8]) -> bool {
        record[LINKED] != [0, 0]
    }

    pub fn set_linked(record: &mut [u8]) {
        record[LINKED].copy_from_slice(1u16.as_bytes());
    }

    pub fn encode(&self, record: &mut [u8]) {
        let (head, entries) = record.split_at_mut(HEAD);
        head.copy_from_slice(
            [self.backbone, self.tail, self.nodes.len(), self.linked.into()].map(|len| len as u16).as_bytes(),
        );
        let (used, rest) = entries.split_at_mut(4 * self.nodes.len());
        used.copy_from_slice(self.nodes.as_bytes());
        rest.fill(0);
    }

    pub fn truncate(&mut self, capacity: usize) {
        self.nodes.truncate(capacity);
        self.tail = self.tail.min(capacity);
        self.backbone = self.backbone.min(capacity);
    }

    pub fn retain(&mut self, keep: impl Fn(u32) -> bool) {
        let kept = |nodes: &[u32]| nodes.iter().filter(|&&node| keep(node)).count();
        (self.backbone, self.tail) = (kept(&self.nodes[..self.backbone]), kept(&self.nodes[..self.tail]));
        self.nodes.retain(|&node| keep(node));
    }
}
