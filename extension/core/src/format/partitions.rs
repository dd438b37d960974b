//! The partition table, which lists the **loose ranges** of each partition key: node ids that belong to no cell.
//!
//! Level `l` has `2^l` pages, and a key has one page on each level. An entry goes to the first of those that has
//! room, and never moves, so a reader needs no lock to find every entry of a key.

use super::meta::Meta;
use super::run::Run;
use std::ops::Range;
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// All zero if it is vacant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct LooseRange {
    pub key: u64,
    pub start: u32,
    pub end: u32,
}

impl LooseRange {
    pub fn nodes(&self) -> Range<u32> {
        self.start..self.end
    }

    pub fn is_vacant(&self) -> bool {
        self.end == 0
    }

    pub fn on(body: &[u8]) -> &[Self] {
        <[Self]>::ref_from_bytes(body).expect("entries fill an aligned body")
    }
}

/// The pages of this many levels.
pub fn pages(levels: u32) -> u32 {
    (1 << levels) - 1
}

/// Spreads keys over all 64 bits, and keeps distinct keys apart.
pub fn scatter(key: u64) -> u64 {
    (key ^ key >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

pub fn page_of(key: u64, level: u32) -> u32 {
    pages(level) + scatter(key).unbounded_shr(64 - level) as u32
}

/// The rows that a key may have before it gets cells. Scoring them all takes about a hundred pages, which is what a
/// search by cells reads at the least.
pub fn most_loose_rows(meta: &Meta) -> u32 {
    const PAGES: u32 = 96;
    let scored = if meta.has_signs() { Run::SIGNS } else { Run::CODES };
    (PAGES * scored.shape(meta).per_page).min(8192)
}
