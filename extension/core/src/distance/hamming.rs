//! The kernel behind sign codes: Hamming distances to the four bit planes of a query, weighted 1, 2, 4 and 8.

use super::{SimdLevel, simd_level};

/// Bits that the query keeps of each dimension.
pub const PLANES: usize = 4;

/// A query's bit planes. Each is as long as a sign code, which is a multiple of 8 bytes.
#[derive(Clone)]
pub struct Planes {
    planes: [Vec<u8>; PLANES],
    /// For each 32 bytes and each plane, their low and their high four bits.
    #[cfg(target_arch = "x86_64")]
    nibbles: Vec<[[[u8; 32]; 2]; PLANES]>,
}

impl Planes {
    pub fn new(planes: [Vec<u8>; PLANES]) -> Self {
        assert!(planes.iter().all(|plane| plane.len() == planes[0].len() && plane.len().is_multiple_of(8)));
        Self {
            #[cfg(target_arch = "x86_64")]
            nibbles: (0..planes[0].len() / 32)
                .map(|block| planes.each_ref().map(|plane| plane.as_chunks::<32>().0[block]))
                .map(|blocks| blocks.map(|bytes| [bytes.map(|byte| byte & 15), bytes.map(|byte| byte >> 4)]))
                .collect(),
            planes,
        }
    }

    /// For each offset, the weighted distance to the sign code that starts there.
    #[inline]
    pub fn distances(&self, bytes: &[u8], offsets: &[u32], out: &mut [u32]) {
        self.distances_with(simd_level(), bytes, offsets, out);
    }

    #[inline]
    pub(super) fn distances_with(&self, level: SimdLevel, bytes: &[u8], offsets: &[u32], out: &mut [u32]) {
        match level {
            // SAFETY: callers pass a level that this CPU supports.
            #[cfg(target_arch = "x86_64")]
            SimdLevel::Avx512 => unsafe { x86::avx512(self, bytes, offsets, out) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            SimdLevel::Avx2 => unsafe { x86::avx2(self, bytes, offsets, out) },
            // SAFETY: as above.
            #[cfg(target_arch = "aarch64")]
            SimdLevel::Neon => unsafe { neon::distances(self, bytes, offsets, out) },
            _ => self.each(bytes, offsets, out, |code| self.by_words(code, 0)),
        }
    }

    #[inline(always)]
    fn each(&self, bytes: &[u8], offsets: &[u32], out: &mut [u32], distance: impl Fn(&[u8]) -> u32) {
        for (&offset, out) in offsets.iter().zip(out) {
            *out = distance(&bytes[offset as usize..][..self.planes[0].len()]);
        }
    }

    /// The distance over the bytes from `start` on.
    #[inline(always)]
    fn by_words(&self, code: &[u8], start: usize) -> u32 {
        let word = |bytes: &[u8], at: usize| u64::from_ne_bytes(*bytes[at..].first_chunk().expect("whole words"));
        let mut sum = 0;
        for at in (start..code.len()).step_by(8) {
            for (number, plane) in self.planes.iter().enumerate() {
                sum += (word(code, at) ^ word(plane, at)).count_ones() << number;
            }
        }
        sum
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::{PLANES, Planes};
    use std::arch::x86_64::*;
    use zerocopy::transmute;

    /// For each plane, the weighted count of bits in each value of four bits. A byte's sum stays under 128.
    const COUNTS: [[u8; 32]; PLANES] = {
        let (mut counts, mut at) = ([[0; 32]; PLANES], 0);
        while at < 32 * PLANES {
            counts[at / 32][at % 32] = ((at % 16).count_ones() << (at / 32)) as u8;
            at += 1;
        }
        counts
    };

    #[target_feature(enable = "avx2,popcnt")]
    pub fn avx2(query: &Planes, bytes: &[u8], offsets: &[u32], out: &mut [u32]) {
        let counts: [__m256i; PLANES] = transmute!(COUNTS);
        let (mask, zero) = (_mm256_set1_epi8(15), _mm256_setzero_si256());
        let (len, blocks) = (query.planes[0].len(), query.nibbles.len());
        // Two codes at a time share the query's loads, and their sums share the halves of each 64-bit lane.
        for (offsets, out) in offsets.chunks(2).zip(out.chunks_mut(2)) {
            let codes = [&bytes[offsets[0] as usize..][..len], &bytes[offsets[offsets.len() - 1] as usize..][..len]];
            let (first, second) = (codes[0].as_chunks::<32>().0, codes[1].as_chunks::<32>().0);
            let mut totals = [zero; 2];
            for ((&first, &second), &nibbles) in first.iter().zip(second).zip(&query.nibbles) {
                let (pair, nibbles): ([__m256i; 2], [[__m256i; 2]; PLANES]) =
                    (transmute!([first, second]), transmute!(nibbles));
                for (total, block) in totals.iter_mut().zip(pair) {
                    let (low, high) =
                        (_mm256_and_si256(block, mask), _mm256_and_si256(_mm256_srli_epi16::<4>(block), mask));
                    let mut sums = zero;
                    for plane in 0..PLANES {
                        let from_low = _mm256_shuffle_epi8(counts[plane], _mm256_xor_si256(low, nibbles[plane][0]));
                        let from_high = _mm256_shuffle_epi8(counts[plane], _mm256_xor_si256(high, nibbles[plane][1]));
                        sums = _mm256_add_epi8(sums, _mm256_add_epi8(from_low, from_high));
                    }
                    *total = _mm256_add_epi64(*total, _mm256_sad_epu8(sums, zero));
                }
            }
            let both = _mm256_or_si256(totals[0], _mm256_slli_epi64::<32>(totals[1]));
            let both = _mm_add_epi32(_mm256_castsi256_si128(both), _mm256_extracti128_si256::<1>(both));
            let both = _mm_cvtsi128_si64(_mm_add_epi32(both, _mm_unpackhi_epi64(both, both))) as u64;
            let mut sums = [both as u32, (both >> 32) as u32];
            if len > 32 * blocks {
                sums[0] += query.by_words(codes[0], 32 * blocks);
                sums[1] += query.by_words(codes[1], 32 * blocks);
            }
            out[offsets.len() - 1] = sums[1];
            out[0] = sums[0];
        }
    }

    /// The low and the high four bits of a block go side by side in one register.
    #[target_feature(enable = "avx512f,avx512bw,avx512vl,popcnt")]
    pub fn avx512(query: &Planes, bytes: &[u8], offsets: &[u32], out: &mut [u32]) {
        let counts: [__m512i; PLANES] = transmute!(COUNTS.map(|counts| [counts; 2]));
        let (mask, zero) = (_mm512_set1_epi8(15), _mm512_setzero_si512());
        query.each(bytes, offsets, out, |code| {
            let mut total = zero;
            for (&block, &nibbles) in code.as_chunks::<32>().0.iter().zip(&query.nibbles) {
                let (block, nibbles): (__m256i, [__m512i; PLANES]) = (transmute!(block), transmute!(nibbles));
                let halves = _mm512_inserti64x4::<1>(_mm512_castsi256_si512(block), _mm256_srli_epi16::<4>(block));
                let (halves, mut sums) = (_mm512_and_si512(halves, mask), zero);
                for plane in 0..PLANES {
                    let differing = _mm512_xor_si512(halves, nibbles[plane]);
                    sums = _mm512_add_epi8(sums, _mm512_shuffle_epi8(counts[plane], differing));
                }
                total = _mm512_add_epi64(total, _mm512_sad_epu8(sums, zero));
            }
            _mm512_reduce_add_epi64(total) as u32 + query.by_words(code, 32 * query.nibbles.len())
        });
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use super::Planes;
    use std::arch::aarch64::*;
    use zerocopy::transmute;

    #[target_feature(enable = "neon")]
    pub fn distances(query: &Planes, bytes: &[u8], offsets: &[u32], out: &mut [u32]) {
        let planes = query.planes.each_ref().map(|plane| plane.as_chunks::<16>().0);
        query.each(bytes, offsets, out, |code| {
            // A block adds at most 240 to a lane, and a code has at most 125 blocks.
            let mut total = vdupq_n_u16(0);
            for (at, &block) in code.as_chunks::<16>().0.iter().enumerate() {
                let (block, mut sums): (uint8x16_t, _) = (transmute!(block), vdupq_n_u8(0));
                for (number, plane) in planes.iter().enumerate() {
                    let counts = vcntq_u8(veorq_u8(block, transmute!(plane[at])));
                    sums = vmlaq_u8(sums, counts, vdupq_n_u8(1 << number));
                }
                total = vpadalq_u8(total, sums);
            }
            vaddlvq_u16(total) + query.by_words(code, code.len() / 16 * 16)
        });
    }
}
