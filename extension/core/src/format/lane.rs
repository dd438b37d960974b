//! Lanes hold INCLUDE columns as one integer key a node. What a key means is the host's business.

use crate::{Bits, CHUNK, bits};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

pub const MAX_LANES: usize = 64;

/// The key, in a dictionary lane, of a value that the index does not hold.
pub const ASK_HEAP: u32 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneKind {
    /// `i32` keys.
    Narrow = 1,
    /// `i64` keys.
    Wide = 2,
    /// `i32` keys that refer to stored bytes.
    Dictionary = 3,
}

impl LaneKind {
    pub(super) fn decode(byte: u8) -> Option<Self> {
        [Self::Narrow, Self::Wide, Self::Dictionary].into_iter().find(|kind| *kind as u8 == byte)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneValue<'a> {
    Null,
    Key(i64),
    /// For a dictionary lane.
    Bytes(&'a [u8]),
    /// For a dictionary lane: stored as [`ASK_HEAP`].
    Unknown,
}

#[derive(Clone, Copy)]
pub enum Keys<'a> {
    Narrow(&'a [i32; CHUNK]),
    Wide(&'a [i64; CHUNK]),
}

#[derive(Clone, Copy)]
pub struct LaneChunk<'a> {
    /// Bounds on the keys that are not NULL; `min > max` if there never was one.
    pub min: i64,
    pub max: i64,
    pub nulls: &'a Bits,
    pub keys: Keys<'a>,
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Head {
    has_bounds: u64,
    min: i64,
    max: i64,
    nulls: Bits,
}

const FITS: &str = "a lane record is aligned and has the size of its kind";

pub fn record_size(kind: LaneKind) -> usize {
    size_of::<Head>() + CHUNK * if kind == LaneKind::Wide { 8 } else { 4 }
}

impl<'a> LaneChunk<'a> {
    #[inline]
    pub fn decode(kind: LaneKind, record: &'a [u8]) -> Self {
        let (head, keys) = Head::ref_from_prefix(record).expect(FITS);
        let keys = match kind {
            LaneKind::Wide => Keys::Wide(FromBytes::ref_from_bytes(keys).expect(FITS)),
            _ => Keys::Narrow(FromBytes::ref_from_bytes(keys).expect(FITS)),
        };
        let (min, max) = if head.has_bounds == 0 { (i64::MAX, i64::MIN) } else { (head.min, head.max) };
        Self { min, max, nulls: &head.nulls, keys }
    }

    pub fn key(&self, slot: usize) -> Option<i64> {
        (!bits::get(self.nulls, slot)).then(|| match self.keys {
            Keys::Narrow(keys) => keys[slot].into(),
            Keys::Wide(keys) => keys[slot],
        })
    }
}

/// Stores one key. Bounds only ever widen, so they hold for every row that a scan can see.
pub fn store(kind: LaneKind, record: &mut [u8], slot: usize, key: Option<i64>) {
    let (head, keys) = Head::mut_from_prefix(record).expect(FITS);
    bits::put(&mut head.nulls, slot, key.is_none());
    let mut stored = key.unwrap_or(0);
    if kind == LaneKind::Wide {
        keys.as_chunks_mut().0[slot] = stored.to_ne_bytes();
    } else {
        stored = stored.clamp(i32::MIN.into(), i32::MAX.into());
        keys.as_chunks_mut().0[slot] = (stored as i32).to_ne_bytes();
    }
    if key.is_some() {
        let (min, max) = if head.has_bounds == 0 { (stored, stored) } else { (head.min, head.max) };
        (head.has_bounds, head.min, head.max) = (1, min.min(stored), max.max(stored));
    }
}
