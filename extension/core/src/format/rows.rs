//! Row records: the one authority on which rows the index holds.
//!
//! | State     | used | live | heap pointer |
//! |-----------|------|------|--------------|
//! | free      | 0    | 0    | none         |
//! | claimed   | 1    | 0    | set          |
//! | published | 1    | 1    | set          |
//! | dead      | 1    | 0    | none         |
//!
//! A search that finds a row dead to every transaction marks it, which puts it back in the claimed state.

use super::page::BODY;
use super::run::Run;
use crate::{Bits, CHUNK, bits};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// Where a page of row records counts the times that vacuum has freed slots on it.
pub const GENERATION: std::ops::Range<usize> = BODY - 4..BODY;

/// The chunks of nulls and of zeros are numbered from these, so that one number names a chunk of any run.
const FIRST_NULLS: u32 = 1 << 30;
const FIRST_ZEROS: u32 = 1 << 31;

pub fn chunk_number(run: Run, chunk: u32) -> u32 {
    match run {
        Run::NULLS => FIRST_NULLS + chunk,
        Run::ZEROS => FIRST_ZEROS + chunk,
        _ => chunk,
    }
}

/// The run of row records and the chunk in it that a number names.
#[inline]
pub fn chunk_of_number(number: u32) -> (Run, u32) {
    match number {
        FIRST_ZEROS.. => (Run::ZEROS, number - FIRST_ZEROS),
        FIRST_NULLS.. => (Run::NULLS, number - FIRST_NULLS),
        _ => (Run::ROWS, number),
    }
}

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

    pub fn mark_dead(&mut self, slot: usize) {
        bits::put(&mut self.live, slot, false);
    }

    pub fn kill(&mut self, slot: usize) {
        self.set(slot, true, false, Tid::NONE);
    }

    pub fn free(&mut self, slot: usize) {
        self.set(slot, false, false, Tid::NONE);
    }
}
