//! Reading and changing the partition table.

use super::{Index, Pages};
use crate::format::meta::MAX_PARTITION_LEVELS;
use crate::format::partitions::{LooseRange, page_of, pages};
use crate::format::run::Run;
use crate::{Error, Result};
use zerocopy::IntoBytes;

/// Where an entry is stored.
#[derive(Clone, Copy)]
pub struct Position {
    pub page: u32,
    slot: usize,
}

impl<P: Pages> Index<P> {
    /// The stored key of a node, if the index has partitions.
    pub(crate) fn partition_key(&self, node: u32) -> Result<Option<u64>> {
        let (chunk, slot) = crate::bits::split(node);
        let read = || self.read_lane(self.meta.lanes.len() - 1, chunk, |lane| lane.key(slot).unwrap_or(0) as u64);
        self.meta.partitioned.then(read).transpose()
    }

    /// Visits the loose ranges of some keys, which ascend, or of all keys. No page is locked during a visit.
    pub(crate) fn loose_ranges(
        &self,
        keys: Option<&[u64]>,
        mut visit: impl FnMut(Position, LooseRange) -> Result<()>,
    ) -> Result<()> {
        let mut found = Vec::new();
        for level in 0..self.meta.partition_levels {
            let mut numbers: Vec<u32> = match keys {
                Some(keys) => keys.iter().map(|&key| page_of(key, level)).collect(),
                None => (pages(level)..pages(level + 1)).collect(),
            };
            numbers.sort_unstable();
            numbers.dedup();
            for page in numbers {
                self.pages.check_interrupts();
                self.read_page(Run::PARTITIONS, page, |body| {
                    let entries = LooseRange::on(body).iter().copied().enumerate();
                    match keys {
                        Some(&[key]) => found.extend(entries.filter(|(_, entry)| entry.key == key)),
                        Some(keys) => found.extend(entries.filter(|(_, entry)| keys.binary_search(&entry.key).is_ok())),
                        None => found.extend(entries),
                    }
                })?;
                for (slot, entry) in found.drain(..).filter(|(_, entry)| !entry.is_vacant()) {
                    visit(Position { page, slot }, entry)?;
                }
            }
        }
        Ok(())
    }

    /// About the share of the nodes that lie in loose ranges. Keys spread evenly over the pages of a level, so one page
    /// stands for its level.
    pub fn loose_share(&self) -> Result<f64> {
        let mut loose = 0.0;
        for level in 0..self.meta.partition_levels {
            let nodes = |body: &[u8]| LooseRange::on(body).iter().map(|range| range.nodes().len() as f64).sum::<f64>();
            loose += self.read_page(Run::PARTITIONS, pages(level), nodes)? * f64::from(level).exp2();
        }
        Ok((loose / f64::from(self.meta.nodes.max(1))).min(1.0))
    }

    /// Needs the grow lock, and a handle that has caught up since it was taken.
    pub(crate) fn add_loose_range(&mut self, entry: LooseRange) -> Result<()> {
        for level in 0..MAX_PARTITION_LEVELS {
            if level == self.meta.partition_levels {
                self.reserve(&[(Run::PARTITIONS, pages(level + 1))])?;
                self.update_meta(|meta| meta.partition_levels = level + 1)?;
                self.meta.partition_levels = level + 1;
            }
            let page = page_of(entry.key, level);
            let vacancy = |body: &[u8]| LooseRange::on(body).iter().position(LooseRange::is_vacant);
            if let Some(slot) = self.read_page(Run::PARTITIONS, page, vacancy)? {
                return self.write_loose_range(Position { page, slot }, entry);
            }
        }
        Err(Error::Limit("the index has too many partitions"))
    }

    /// Needs the grow lock.
    pub(crate) fn write_loose_range(&self, position: Position, entry: LooseRange) -> Result<()> {
        let bytes = position.slot * size_of::<LooseRange>()..(position.slot + 1) * size_of::<LooseRange>();
        self.write_bytes(Run::PARTITIONS, position.page, bytes, |bytes| bytes.copy_from_slice(entry.as_bytes()))
    }
}
