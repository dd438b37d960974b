//! Row records: the one authority on which rows the index holds.
//!
//! | State     | used | live | heap pointer |
//! |-----------|------|------|--------------|
//! | free      | 0    | 0    | none         |
//! | claimed   | 1    | 0    | set          |
//! | published | 1    | 1    | set          |
//! | dead      | 1    | 0    | none         |

use crate::{Bits, CHUNK, bits};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// A heap pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tid {
    pub block: u32,
    pub offset: u16,
}

impl Tid {
    pub const NONE: Self = Self { block: 0, offset: 0 };

    /// The greatest block number must never reach the heap, where it means "add a page".
    #[inline]
    pub fn is_valid(self) -> bool {
        self.offset != 0 && self.block != u32::MAX
    }
}

#[derive(Clone, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct RowChunk {
    pub live: Bits,
    pub used: Bits,
    tids: [[u16; 3]; CHUNK],
}

impl RowChunk {
    pub const EMPTY: Self = Self { live: bits::NONE, used: bits::NONE, tids: [[0; 3]; CHUNK] };

    #[inline]
    pub fn tid(&self, slot: usize) -> Tid {
        let [high, low, offset] = self.tids[slot];
        Tid { block: u32::from(high) << 16 | u32::from(low), offset }
    }

    fn set(&mut self, slot: usize, used: bool, live: bool, tid: Tid) {
        bits::put(&mut self.used, slot, used);
        bits::put(&mut self.live, slot, live);
        self.tids[slot] = [(tid.block >> 16) as u16, tid.block as u16, tid.offset];
    }

    /// Claims the first free slot among `within`.
    pub fn claim(&mut self, within: &Bits, tid: Tid) -> Option<usize> {
        let slot = bits::slots(bits::minus(within, &self.used)).next()?;
        self.set(slot, true, false, tid);
        Some(slot)
    }

    pub fn publish(&mut self, slot: usize, tid: Tid) {
        self.set(slot, true, true, tid);
    }

    pub fn kill(&mut self, slot: usize) {
        self.set(slot, true, false, Tid::NONE);
    }

    pub fn free(&mut self, slot: usize) {
        self.set(slot, false, false, Tid::NONE);
    }
}
