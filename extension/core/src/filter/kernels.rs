//! The one comparison that every test of keys comes down to, over a chunk.

use crate::bits::NONE;
use crate::distance::SimdLevel;
use crate::{Bits, CHUNK, Keys};

/// Holds for a key when `key & mask` is from `low` to `high`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub mask: i64,
    pub low: i64,
    pub high: i64,
}

/// The rows whose key is in the window. `level` must be one that this CPU has.
pub(super) fn select(level: SimdLevel, keys: Keys, window: Window) -> Bits {
    match keys {
        Keys::Wide(keys) if window.low <= window.high => wide(level, keys, window.mask, window.low, window.high),
        Keys::Wide(_) => NONE,
        Keys::Narrow(keys) => {
            let (low, high) = (window.low.max(i32::MIN.into()), window.high.min(i32::MAX.into()));
            match i32::try_from(window.mask) {
                Ok(_) if low > high => NONE,
                Ok(mask) => narrow(level, keys, mask, low as i32, high as i32),
                Err(_) => select(level, Keys::Wide(&keys.map(i64::from)), window),
            }
        }
    }
}

/// The rows whose key passes a test that has no kernel.
pub(super) fn select_by(keys: Keys, test: impl Fn(i64) -> bool) -> Bits {
    match keys {
        Keys::Narrow(keys) => portable(keys, |key| test(key.into())),
        Keys::Wide(keys) => portable(keys, test),
    }
}

fn narrow(level: SimdLevel, keys: &[i32; CHUNK], mask: i32, low: i32, high: i32) -> Bits {
    match level {
        // SAFETY: the caller names only a level that the CPU has.
        #[cfg(target_arch = "x86_64")]
        SimdLevel::Avx512 => unsafe { x86::narrow_avx512(keys, mask, low, high) },
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        SimdLevel::Avx2 => unsafe { x86::narrow_avx2(keys, mask, low, high) },
        _ => portable(keys, |key| (low <= key & mask) & (key & mask <= high)),
    }
}

fn wide(level: SimdLevel, keys: &[i64; CHUNK], mask: i64, low: i64, high: i64) -> Bits {
    match level {
        // SAFETY: the caller names only a level that the CPU has.
        #[cfg(target_arch = "x86_64")]
        SimdLevel::Avx512 => unsafe { x86::wide_avx512(keys, mask, low, high) },
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        SimdLevel::Avx2 => unsafe { x86::wide_avx2(keys, mask, low, high) },
        _ => portable(keys, |key| (low <= key & mask) & (key & mask <= high)),
    }
}

/// Compares into bytes, which the compiler turns into NEON or SSE2, then packs eight bytes with one multiplication.
fn portable<Key: Copy>(keys: &[Key; CHUNK], test: impl Fn(Key) -> bool) -> Bits {
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mut flags = [0u8; CHUNK];
    for (flag, &key) in flags.iter_mut().zip(keys) {
        *flag = test(key).into();
    }
    pack(&flags, |&eight: &[u8; 8]| u64::from_le_bytes(eight).wrapping_mul(GATHER) >> 56)
}

/// Joins the bits that `test` gives for each group of `N` rows.
#[inline(always)]
fn pack<Key, const N: usize>(keys: &[Key; CHUNK], test: impl Fn(&[Key; N]) -> u64) -> Bits {
    let mut bits = NONE;
    for (word, keys) in bits.iter_mut().zip(keys.as_chunks::<64>().0) {
        for (position, group) in keys.as_chunks::<N>().0.iter().enumerate() {
            *word |= test(group) << (position * N);
        }
    }
    bits
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::pack;
    use crate::{Bits, CHUNK};

    #[target_feature(enable = "avx512f")]
    pub fn narrow_avx512(keys: &[i32; CHUNK], mask: i32, low: i32, high: i32) -> Bits {
        let (mask, low, high) = (_mm512_set1_epi32(mask), _mm512_set1_epi32(low), _mm512_set1_epi32(high));
        pack(keys, |group: &[i32; 16]| {
            // SAFETY: the group is 64 bytes long, and the load needs no alignment.
            let keys = _mm512_and_si512(unsafe { _mm512_loadu_epi32(group.as_ptr()) }, mask);
            _mm512_mask_cmple_epi32_mask(_mm512_cmpge_epi32_mask(keys, low), keys, high).into()
        })
    }

    #[target_feature(enable = "avx512f")]
    pub fn wide_avx512(keys: &[i64; CHUNK], mask: i64, low: i64, high: i64) -> Bits {
        let (mask, low, high) = (_mm512_set1_epi64(mask), _mm512_set1_epi64(low), _mm512_set1_epi64(high));
        pack(keys, |group: &[i64; 8]| {
            // SAFETY: the group is 64 bytes long, and the load needs no alignment.
            let keys = _mm512_and_si512(unsafe { _mm512_loadu_epi64(group.as_ptr()) }, mask);
            _mm512_mask_cmple_epi64_mask(_mm512_cmpge_epi64_mask(keys, low), keys, high).into()
        })
    }

    #[target_feature(enable = "avx2")]
    pub fn narrow_avx2(keys: &[i32; CHUNK], mask: i32, low: i32, high: i32) -> Bits {
        let (mask, low, high) = (_mm256_set1_epi32(mask), _mm256_set1_epi32(low), _mm256_set1_epi32(high));
        pack(keys, |group: &[i32; 8]| {
            // SAFETY: the group is 32 bytes long, and the load needs no alignment.
            let keys = _mm256_and_si256(unsafe { _mm256_loadu_si256(group.as_ptr().cast()) }, mask);
            let outside = _mm256_or_si256(_mm256_cmpgt_epi32(low, keys), _mm256_cmpgt_epi32(keys, high));
            _mm256_movemask_ps(_mm256_castsi256_ps(outside)) as u64 ^ 0xff
        })
    }

    #[target_feature(enable = "avx2")]
    pub fn wide_avx2(keys: &[i64; CHUNK], mask: i64, low: i64, high: i64) -> Bits {
        let (mask, low, high) = (_mm256_set1_epi64x(mask), _mm256_set1_epi64x(low), _mm256_set1_epi64x(high));
        pack(keys, |group: &[i64; 4]| {
            // SAFETY: the group is 32 bytes long, and the load needs no alignment.
            let keys = _mm256_and_si256(unsafe { _mm256_loadu_si256(group.as_ptr().cast()) }, mask);
            let outside = _mm256_or_si256(_mm256_cmpgt_epi64(low, keys), _mm256_cmpgt_epi64(keys, high));
            _mm256_movemask_pd(_mm256_castsi256_pd(outside)) as u64 ^ 0xf
        })
    }
}
