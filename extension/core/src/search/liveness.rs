//! Which slots hold a row, without a page visit for every chunk of an index that has no gaps.

use crate::format::run::Run;
use crate::{Bits, Index, Pages, Result, bits};

/// After this many full chunks, only one in this many is read.
const STREAK: u32 = 8;

#[derive(Default)]
pub struct Liveness {
    /// Chunks in a row that had no empty slot.
    streak: u32,
}

impl Liveness {
    /// The live nodes among `within`, or a guess that all are. A wrong guess only scores a few codes in vain,
    /// since no row goes out unverified.
    #[inline]
    pub fn among<P: Pages>(&mut self, index: &Index<P>, chunk: u32, within: &Bits) -> Result<Bits> {
        self.streak += 1;
        if self.streak > STREAK && !self.streak.is_multiple_of(STREAK) {
            return Ok(*within);
        }
        let live = bits::and(&index.live(chunk)?, within);
        if live != *within {
            self.streak = 0;
        }
        Ok(live)
    }

    #[inline]
    pub fn prefetch<P: Pages>(&self, index: &Index<P>, chunk: u32) {
        if self.streak < STREAK {
            index.prefetch_record(Run::ROWS, chunk, size_of::<Bits>());
        }
    }
}
