//! Reading and adding dictionary values. `vacuum::values` removes them.

use super::{Index, Lock, Pages};
use crate::format::run::Run;
use crate::format::values::{self, BUCKETS, Bucket, Damaged, SLOTS};
use crate::{ASK_HEAP, Result};
use zerocopy::IntoBytes;

/// Pages that one insert looks at for room that vacuum made. The next insert goes on from there.
const PAGES_TRIED: usize = 16;

type Decoded<R> = std::result::Result<R, Damaged>;

impl<P: Pages> Index<P> {
    #[inline]
    pub(crate) fn read_value_page<R>(&self, page: u32, read: impl FnOnce(&[u8]) -> Decoded<R>) -> Result<R> {
        self.read_page(Run::VALUES, page, read)?.map_err(|Damaged| self.broken(Run::VALUES, page, DAMAGED))
    }

    pub(crate) fn write_value_page<R>(&self, page: u32, change: impl FnOnce(&mut [u8]) -> Decoded<R>) -> Result<R> {
        self.write_page(Run::VALUES, page, change)?.map_err(|Damaged| self.broken(Run::VALUES, page, DAMAGED))
    }

    /// Reads values in turn, with one visit to a page for references that stand together. `None` is a value that
    /// vacuum has removed.
    pub fn read_values(&self, lane: usize, references: &[u32], mut read: impl FnMut(Option<&[u8]>)) -> Result<()> {
        references.chunk_by(|a, b| values::page_of(*a) == values::page_of(*b)).try_for_each(|together| {
            self.read_value_page(values::page_of(together[0]), |body| {
                together.iter().try_for_each(|&key| values::get(body, values::slot_of(key), lane).map(&mut read))
            })
        })
    }

    pub(crate) fn holds_value(&self, lane: usize, reference: u32, value: &[u8]) -> Result<bool> {
        let slot = values::slot_of(reference);
        self.read_value_page(values::page_of(reference), |body| Ok(values::get(body, slot, lane)? == Some(value)))
    }

    /// A reference to these bytes, or `ASK_HEAP` if the dictionary is full. Vacuum can remove the value until the
    /// reference is stored as a key and `secure_value` has confirmed it.
    pub(super) fn intern(&self, lane: usize, value: &[u8]) -> Result<u32> {
        let hash = values::hash(lane, value);
        let bucket = match self.current_meta()?.value_pages {
            0 => Bucket::default(),
            _ => self.read_record(Run::VALUE_HASH, hash % BUCKETS, Bucket::of)?,
        };
        let reference = match bucket.find(hash) {
            Some(known) if self.holds_value(lane, known, value)? => {
                // A value that keeps coming is remembered anew before it drops out, so it is stored only once.
                if !bucket.is_last_copy(hash) {
                    return Ok(known);
                }
                known
            }
            _ => self.add_value(lane, value)?.unwrap_or(ASK_HEAP),
        };
        if reference == ASK_HEAP {
            return Ok(ASK_HEAP);
        }
        self.update_record(Run::VALUE_HASH, hash % BUCKETS, |record| {
            let mut bucket = Bucket::of(record);
            bucket.remember(hash, reference);
            record.copy_from_slice(bucket.as_bytes());
        })?;
        Ok(reference)
    }

    /// Whether the reference still leads to the value, which vacuum will then leave alone.
    pub(super) fn secure_value(&self, lane: usize, reference: u32, value: &[u8]) -> Result<bool> {
        let (page, slot) = (values::page_of(reference), values::slot_of(reference));
        let holds = |body: &[u8]| Ok(values::get(body, slot, lane)? == Some(value));
        if self.read_value_page(page, |body| Ok(holds(body)? && !values::is_condemned(body, slot)))? {
            return Ok(true);
        }
        self.write_value_page(page, |body| {
            let is_there = holds(body)?;
            if is_there {
                values::set_condemned(body, slot, false);
            }
            Ok(is_there)
        })
    }

    fn add_value(&self, lane: usize, value: &[u8]) -> Result<Option<u32>> {
        let meta = self.current_meta()?;
        let (first, mut pages) = (meta.first_open_values, meta.value_pages);
        let (mut open, mut reference) = (first, None);
        let limit = values::page_limit(meta.version, meta.nodes, value.len());
        for page in (first..pages.saturating_sub(1).min(limit)).take(PAGES_TRIED) {
            reference = self.put_value(page, lane, value)?;
            if reference.is_some() {
                break;
            }
            open = page + 1;
        }
        if open != first {
            // A vacuum may have moved it back meanwhile.
            self.update_meta(|meta| {
                if meta.first_open_values == first {
                    meta.first_open_values = open;
                }
            })?;
        }
        loop {
            if let (None, Some(last)) = (reference, pages.checked_sub(1).filter(|&last| last < limit)) {
                reference = self.put_value(last, lane, value)?;
            }
            if reference.is_some() || pages >= limit {
                return Ok(reference);
            }
            pages = self.pages.locked(Lock::Grow, || self.add_value_page(pages))?;
        }
    }

    /// Looks first, so that a full page costs no WAL.
    fn put_value(&self, page: u32, lane: usize, value: &[u8]) -> Result<Option<u32>> {
        if self.read_value_page(page, |body| values::vacancy(body, value.len()))?.is_none() {
            return Ok(None);
        }
        Ok(self.write_value_page(page, |body| values::put(body, lane, value))?.map(|slot| page * SLOTS + slot))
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

const DAMAGED: &str = "a dictionary page is damaged, or a reference points at no slot of it";
