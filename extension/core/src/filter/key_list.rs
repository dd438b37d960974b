//! Long lists of keys, such as those of a join, in a form that is quick to look up.

use rustc_hash::FxHashSet;

use super::KeySet;
use super::kernels::select_by;
use crate::{Bits, Keys};

/// A bitmap may take as much memory as a hash table of its keys would, and 128 kB in any case.
const BITS_PER_RANGE: u64 = 128;
const FREE_BITS: u64 = 1 << 20;
/// One key in 16 that is not listed gets as far as the hash table.
const SCREEN_BITS_PER_KEY: usize = 16;

#[derive(Debug)]
pub(super) enum KeyList {
    /// A bit for each key from `first` on, and a last one that is clear.
    Dense { first: i64, bits: Vec<u64> },
    /// `screen` has a bit for the hash of each key. Unlike the table, it stays in the processor's cache.
    Sparse { screen: Vec<u64>, keys: FxHashSet<i64> },
}

impl KeyList {
    /// `None` for a set of long ranges that lie far apart.
    pub fn of(set: &KeySet) -> Option<Self> {
        let ranges = set.ranges();
        let keys = || ranges.iter().flat_map(|&(low, high)| low..=high);
        let (first, last) = (ranges.first()?.0, ranges.last()?.1);
        let span = last.abs_diff(first);
        if span < FREE_BITS.min(ranges.len() as u64 * 4096).max(ranges.len() as u64 * BITS_PER_RANGE) {
            let mut bits = vec![0; (span as usize + 1) / 64 + 1];
            keys().for_each(|key| set_bit(&mut bits, key.abs_diff(first) as usize));
            return Some(Self::Dense { first, bits });
        }
        let more = ranges.iter().fold(0u64, |sum, &(low, high)| sum.saturating_add(high.abs_diff(low)));
        (more <= 4 * ranges.len() as u64).then(|| {
            let keys: FxHashSet<i64> = keys().collect();
            let mut screen = vec![0; (keys.len() * SCREEN_BITS_PER_KEY).div_ceil(64).next_power_of_two()];
            for &key in &keys {
                let bit = screen_bit(&screen, key);
                set_bit(&mut screen, bit);
            }
            Self::Sparse { screen, keys }
        })
    }

    pub fn select(&self, lane: Keys) -> Bits {
        match self {
            Self::Dense { first, bits } => {
                let beyond = bits.len() as u64 * 64 - 1;
                select_by(lane, |key| has_bit(bits, (key.wrapping_sub(*first) as u64).min(beyond) as usize))
            }
            Self::Sparse { screen, keys } => {
                select_by(lane, |key| has_bit(screen, screen_bit(screen, key)) && keys.contains(&key))
            }
        }
    }
}

fn screen_bit(screen: &[u64], key: i64) -> usize {
    ((key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (58 - screen.len().trailing_zeros())) as usize
}

fn set_bit(bits: &mut [u64], bit: usize) {
    bits[bit / 64] |= 1 << (bit % 64);
}

fn has_bit(bits: &[u64], bit: usize) -> bool {
    bits[bit / 64] >> (bit % 64) & 1 != 0
}
