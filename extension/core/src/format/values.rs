//! The dictionary: pages of byte strings, and a small table that finds recent ones.
//!
//! A page has a header, an entry for each slot, free space, and then the bytes of its values. A reference is the
//! page's number times 2048 plus a slot, counted from 1. Bytes move within a page, but a value keeps its slot.

use super::page::BODY;
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub const MAX_VALUE_BYTES: usize = 1024;

/// References that a page spans. Fewer entries than that fit one.
pub const SLOTS: u32 = 2048;

/// Sixteen pages of them.
pub const BUCKETS: u32 = 16 * (BODY / size_of::<Bucket>()) as u32;

/// References must fit an `i32`.
pub const MAX_PAGES: u32 = 1 << 20;

/// The pages that may take a value of this length. Version 1 allows 256 bytes a node, and 1 MB at least. Version 2
/// allows twice that, which holds the short members of most JSON documents, and a third share for values of up to
/// 128 bytes, so that a column of long texts cannot crowd out one of names.
pub fn page_limit(version: u32, nodes: u32, length: usize) -> u32 {
    let shares = if version == 1 { 1 } else { 2 + u32::from(length <= 128) };
    (shares * (nodes / 32).max(128)).min(MAX_PAGES)
}

pub fn page_of(reference: u32) -> u32 {
    reference / SLOTS
}

pub fn slot_of(reference: u32) -> u32 {
    reference % SLOTS
}

/// The header or an entry points outside the page, or a reference names a slot that the page never had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Damaged;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    /// Never falls, so that every reference that was ever given out has an entry.
    slots: u16,
    /// What the values take, at the end of the body.
    bytes: u16,
}

impl Header {
    #[inline]
    fn of(body: &[u8]) -> Result<Self, Damaged> {
        let header = Self::read_from_prefix(body).expect("a page has a body").0;
        if header.entries_end() + usize::from(header.bytes) <= BODY { Ok(header) } else { Err(Damaged) }
    }

    fn entries_end(self) -> usize {
        4 * (1 + usize::from(self.slots))
    }

    fn values_start(self) -> usize {
        BODY - usize::from(self.bytes)
    }
}

/// From the low bits up: an offset in 13, a length in 11, a lane in 6, and the two flags. A free slot is zero.
#[derive(Clone, Copy)]
struct Entry(u32);

impl Entry {
    const OFFSET: u32 = (1 << 13) - 1;
    const USED: u32 = 1 << 30;
    const CONDEMNED: u32 = 1 << 31;

    #[inline]
    fn at(body: &[u8], slot: u32) -> Self {
        Self(u32::from_ne_bytes(body.as_chunks().0[slot as usize]))
    }

    fn store(self, body: &mut [u8], slot: u32) {
        body.as_chunks_mut().0[slot as usize] = self.0.to_ne_bytes();
    }

    fn has(self, flag: u32) -> bool {
        self.0 & flag != 0
    }

    #[inline]
    fn bytes(self, header: Header, body: &[u8]) -> Result<&[u8], Damaged> {
        let (offset, len) = ((self.0 & Self::OFFSET) as usize, (self.0 >> 13 & 2047) as usize);
        body.get(offset..offset + len).filter(|_| offset >= header.values_start()).ok_or(Damaged)
    }
}

/// The value in a slot, if it belongs to this lane. The key of a dead row can lead to none, or to another value
/// of its lane, but never to bytes of another type.
#[inline]
pub fn get(body: &[u8], slot: u32, lane: usize) -> Result<Option<&[u8]>, Damaged> {
    let header = Header::of(body)?;
    if slot == 0 || slot > header.slots.into() {
        return Err(Damaged);
    }
    let entry = Entry::at(body, slot);
    (entry.has(Entry::USED) && (entry.0 >> 24 & 63) as usize == lane).then(|| entry.bytes(header, body)).transpose()
}

/// The slot that a value of this length would take, if it fits.
pub fn vacancy(body: &[u8], len: usize) -> Result<Option<u32>, Damaged> {
    let header = Header::of(body)?;
    let (slots, room) = (u32::from(header.slots), header.values_start() - header.entries_end());
    if len > room {
        return Ok(None);
    }
    let free = (1..=slots).find(|&slot| !Entry::at(body, slot).has(Entry::USED));
    Ok(free.or((len + 4 <= room).then_some(slots + 1)))
}

/// Stores a value, if it fits, and returns its slot.
pub fn put(body: &mut [u8], lane: usize, value: &[u8]) -> Result<Option<u32>, Damaged> {
    let Some(slot) = vacancy(body, value.len())? else { return Ok(None) };
    let mut header = Header::of(body)?;
    header.slots = header.slots.max(slot as u16);
    header.bytes += value.len() as u16;
    let offset = header.values_start();
    body[offset..][..value.len()].copy_from_slice(value);
    Entry(Entry::USED | (lane << 24 | value.len() << 13 | offset) as u32).store(body, slot);
    body[..4].copy_from_slice(header.as_bytes());
    Ok(Some(slot))
}

pub fn used_slots(body: &[u8]) -> Result<Vec<u32>, Damaged> {
    Ok((1..=Header::of(body)?.slots.into()).filter(|&slot| Entry::at(body, slot).has(Entry::USED)).collect())
}

/// For a slot that is known to hold a value.
pub fn is_condemned(body: &[u8], slot: u32) -> bool {
    Entry::at(body, slot).has(Entry::CONDEMNED)
}

/// For a slot that is known to hold a value.
pub fn set_condemned(body: &mut [u8], slot: u32, condemned: bool) {
    Entry(Entry::at(body, slot).0 & !Entry::CONDEMNED | if condemned { Entry::CONDEMNED } else { 0 }).store(body, slot);
}

/// Frees the condemned slots that are not spared, and closes the gaps. A damaged page is left as it was.
pub fn sweep(body: &mut [u8], is_spared: impl Fn(u32) -> bool) -> Result<(), Damaged> {
    let (old, mut swept, mut offset) = (Header::of(body)?, vec![0; BODY], BODY);
    for slot in used_slots(body)?.into_iter().filter(|&slot| !is_condemned(body, slot) || is_spared(slot)) {
        let entry = Entry::at(body, slot);
        let value = entry.bytes(old, body)?;
        offset = offset.checked_sub(value.len()).filter(|&offset| offset >= old.entries_end()).ok_or(Damaged)?;
        swept[offset..][..value.len()].copy_from_slice(value);
        Entry(entry.0 & !(Entry::OFFSET | Entry::CONDEMNED) | offset as u32).store(&mut swept, slot);
    }
    swept[..4].copy_from_slice(Header { bytes: (BODY - offset) as u16, ..old }.as_bytes());
    body.copy_from_slice(&swept);
    Ok(())
}

pub fn hash(lane: usize, value: &[u8]) -> u32 {
    xxhash_rust::xxh32::xxh32(value, lane as u32)
}

/// Pairs of hash and reference, newest first. A value that drops out is stored again when it next comes.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Bucket([[u32; 2]; 4]);

impl Bucket {
    pub fn of(record: &[u8]) -> Self {
        Self::read_from_bytes(record).expect("the record is a bucket")
    }

    pub fn find(&self, hash: u32) -> Option<u32> {
        self.0.iter().find(|entry| entry[0] == hash && entry[1] != 0).map(|entry| entry[1])
    }

    /// Whether the next value to be remembered would push this one out.
    pub fn is_last_copy(&self, hash: u32) -> bool {
        self.0.iter().position(|entry| entry[0] == hash) == Some(self.0.len() - 1)
    }

    pub fn remember(&mut self, hash: u32, reference: u32) {
        self.0.rotate_right(1);
        self.0[0] = [hash, reference];
    }
}
