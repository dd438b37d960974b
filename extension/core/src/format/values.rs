//! The dictionary: byte strings that are only ever appended, and a small table that finds recent ones.
//!
//! A page starts with the number of bytes that its values take, as a `u32`. Each value is a `u16` length and
//! its bytes, padded to four. A reference is the page's number times 2048 plus a quarter of the offset.

use super::page::BODY;
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub const MAX_VALUE_BYTES: usize = 1024;

/// Sixteen pages of them.
pub const BUCKETS: u32 = 16 * (BODY / size_of::<Bucket>()) as u32;

/// The dictionary may take 1 MB, or 256 bytes a node if that is more, and references must fit an `i32`.
pub fn page_limit(nodes: u32) -> u32 {
    (nodes / 32).clamp(128, 1 << 20)
}

pub fn page_of(reference: u32) -> u32 {
    reference >> 11
}

fn end(body: &[u8]) -> usize {
    4 + u32::read_from_prefix(body).expect("a page has a body").0 as usize
}

#[inline]
pub fn get(body: &[u8], reference: u32) -> Option<&[u8]> {
    let start = (reference as usize & 2047) * 4;
    let (len, rest) = u16::read_from_prefix(body.get(..end(body))?.get(start..).filter(|_| start > 0)?).ok()?;
    rest.get(..len.into())
}

/// Appends a value to the body of page `page`, if it fits.
pub fn append(body: &mut [u8], page: u32, value: &[u8]) -> Option<u32> {
    let start = end(body).next_multiple_of(4);
    let size = (2 + value.len()).next_multiple_of(4);
    let place = body.get_mut(start..start + size)?;
    place[..2].copy_from_slice(&(value.len() as u16).to_ne_bytes());
    place[2..][..value.len()].copy_from_slice(value);
    body[..4].copy_from_slice(&((start + size - 4) as u32).to_ne_bytes());
    Some(page << 11 | (start / 4) as u32)
}

pub fn hash(value: &[u8]) -> u32 {
    xxhash_rust::xxh32::xxh32(value, 0)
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

    pub fn remember(&mut self, hash: u32, reference: u32) {
        self.0.rotate_right(1);
        self.0[0] = [hash, reference];
    }
}
