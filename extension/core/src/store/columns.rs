//! INCLUDE columns: lanes and the dictionary.

use super::{Index, Lock, Pages};
use crate::format::lane;
use crate::format::run::Run;
use crate::format::values::{self, BUCKETS, Bucket};
use crate::{ASK_HEAP, LaneChunk, LaneValue, MAX_VALUE_BYTES, Result, bits};
use zerocopy::IntoBytes;

impl<P: Pages> Index<P> {
    #[inline]
    pub fn read_lane<R>(&self, lane: usize, chunk: u32, read: impl FnOnce(LaneChunk) -> R) -> Result<R> {
        self.lanes_read.set(self.lanes_read.get() | 1 << lane);
        self.read_record(Run::lane(lane), chunk, |record| read(LaneChunk::decode(self.meta.lanes[lane], record)))
    }

    /// Prefetches a chunk of each lane that has been read through this handle.
    #[inline]
    pub(crate) fn prefetch_lanes(&self, chunk: u32, only_bounds: bool) {
        for lane in bits::slots([self.lanes_read.get(), 0, 0, 0]) {
            self.prefetch_record(Run::lane(lane), chunk, if only_bounds { 24 } else { usize::MAX });
        }
    }

    pub fn read_value<R>(&self, reference: u32, read: impl FnOnce(&[u8]) -> R) -> Result<R> {
        let page = values::page_of(reference);
        let outcome = self.read_page(Run::VALUES, page, |body| values::get(body, reference).map(read))?;
        outcome.ok_or_else(|| self.broken(Run::VALUES, page, NO_VALUE))
    }

    /// Reads many values, with one visit to a page for references that stand together. `read` gets the
    /// position in `references`.
    pub fn read_values(&self, references: &[u32], mut read: impl FnMut(usize, &[u8])) -> Result<()> {
        let mut position = 0;
        for together in references.chunk_by(|a, b| values::page_of(*a) == values::page_of(*b)) {
            let page = values::page_of(together[0]);
            let outcome = self.read_page(Run::VALUES, page, |body| {
                together.iter().try_for_each(|&reference| {
                    read(position, values::get(body, reference)?);
                    position += 1;
                    Some(())
                })
            })?;
            outcome.ok_or_else(|| self.broken(Run::VALUES, page, NO_VALUE))?;
        }
        Ok(())
    }

    pub(crate) fn write_lanes(&self, node: u32, values: &[LaneValue]) -> Result<()> {
        let (chunk, slot) = bits::split(node);
        for (number, (&kind, value)) in self.meta.lanes.iter().zip(values).enumerate() {
            let key = match *value {
                LaneValue::Null => None,
                LaneValue::Key(key) => Some(key),
                LaneValue::Bytes(bytes) if bytes.len() <= MAX_VALUE_BYTES => Some(self.intern(bytes)?.into()),
                LaneValue::Bytes(_) | LaneValue::Unknown => Some(ASK_HEAP.into()),
            };
            self.update_record(Run::lane(number), chunk, |record| lane::store(kind, record, slot, key))?;
        }
        Ok(())
    }

    /// A reference to these bytes, or `ASK_HEAP` if the dictionary is full.
    fn intern(&self, value: &[u8]) -> Result<u32> {
        let hash = values::hash(value);
        let mut pages = self.current_meta()?.value_pages;
        if pages > 0
            && let Some(reference) = self.read_record(Run::VALUE_HASH, hash % BUCKETS, Bucket::of)?.find(hash)
            && self.read_value(reference, |stored| stored == value)?
        {
            return Ok(reference);
        }
        loop {
            if let Some(last) = pages.checked_sub(1)
                && let Some(reference) = self.write_page(Run::VALUES, last, |body| values::append(body, last, value))?
            {
                self.update_record(Run::VALUE_HASH, hash % BUCKETS, |record| {
                    let mut bucket = Bucket::of(record);
                    bucket.remember(hash, reference);
                    record.copy_from_slice(bucket.as_bytes());
                })?;
                return Ok(reference);
            }
            if pages >= values::page_limit(self.meta.nodes) {
                return Ok(ASK_HEAP);
            }
            pages = self.pages.locked(Lock::Grow, || self.add_value_page(pages))?;
        }
    }

    /// Adds a page unless another writer has since `seen`, and returns how many there are.
    fn add_value_page(&self, seen: u32) -> Result<u32> {
        let pages = self.current_meta()?.value_pages;
        if pages > seen {
            return Ok(pages);
        }
        self.reserve(&[(Run::VALUES, pages + 1), (Run::VALUE_HASH, BUCKETS)])?;
        self.update_meta(|meta| meta.value_pages = pages + 1)?;
        Ok(pages + 1)
    }
}

const NO_VALUE: &str = "a dictionary reference points at no value";
