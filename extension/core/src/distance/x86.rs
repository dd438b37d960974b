//! Dot products of four codes at a time, which share the query's loads and one horizontal sum.

use super::portable;
use std::arch::x86_64::*;

/// Runs `kernel` on each four codes. A short last group repeats its last code.
#[inline(always)]
fn by_fours(len: usize, bytes: &[u8], offsets: &[u32], out: &mut [i32], kernel: impl Fn([&[u8]; 4]) -> [i32; 4]) {
    let code = |offset: u32| &bytes[offset as usize..][..len];
    let (fours, rest) = offsets.as_chunks::<4>();
    let (out_fours, out_rest) = out[..offsets.len()].as_chunks_mut::<4>();
    for (&[a, b, c, d], out) in fours.iter().zip(out_fours) {
        *out = kernel([code(a), code(b), code(c), code(d)]);
    }
    if let (Some(&first), Some(&last)) = (rest.first(), rest.last()) {
        let sums = kernel([code(first), code(rest[rest.len() / 2]), code(last), code(last)]);
        out_rest.iter_mut().zip(sums).for_each(|(out, sum)| *out = sum);
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn totals([a, b, c, d]: [__m256i; 4]) -> [i32; 4] {
    let ab = _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let cd = _mm256_add_epi32(_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
    let all = _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
    zerocopy::transmute!(_mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256::<1>(all)))
}

#[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512vnni")]
pub fn dots_avx512(query: &[i8], bytes: &[u8], offsets: &[u32], out: &mut [i32]) {
    let whole = query.len() / 64 * 64;
    let tail = !(u64::MAX << (query.len() % 64));
    by_fours(query.len(), bytes, offsets, out, |codes| {
        let mut sums = [_mm512_setzero_si512(); 4];
        let mut add = |at: usize, mask: u64| {
            // SAFETY: every code is as long as the query, and the mask selects only bytes within that length.
            unsafe {
                let q = _mm512_maskz_loadu_epi8(mask, query.as_ptr().add(at));
                for i in 0..4 {
                    let code = _mm512_maskz_loadu_epi8(mask, codes[i].as_ptr().add(at).cast());
                    sums[i] = _mm512_dpbusd_epi32(sums[i], code, q);
                }
            }
        };
        for block in 0..whole / 64 {
            add(block * 64, u64::MAX);
        }
        if tail != 0 {
            add(whole, tail);
        }
        let fold =
            |i: usize| _mm256_add_epi32(_mm512_castsi512_si256(sums[i]), _mm512_extracti64x4_epi64::<1>(sums[i]));
        totals([fold(0), fold(1), fold(2), fold(3)])
    });
}

#[target_feature(enable = "avx2")]
pub fn dots_avx2(query: &[i8], bytes: &[u8], offsets: &[u32], out: &mut [i32]) {
    let whole = query.len() / 16 * 16;
    by_fours(query.len(), bytes, offsets, out, |codes| {
        let mut sums = [_mm256_setzero_si256(); 4];
        for block in 0..whole / 16 {
            // SAFETY: every code is as long as the query, and these 16 bytes end at or before `whole`.
            unsafe {
                // Widened first: the byte multiply of AVX2 saturates.
                let q = _mm256_cvtepi8_epi16(_mm_loadu_si128(query.as_ptr().add(block * 16).cast()));
                for i in 0..4 {
                    let code = _mm256_cvtepu8_epi16(_mm_loadu_si128(codes[i].as_ptr().add(block * 16).cast()));
                    sums[i] = _mm256_add_epi32(sums[i], _mm256_madd_epi16(code, q));
                }
            }
        }
        let mut sums = totals(sums);
        for (sum, code) in sums.iter_mut().zip(codes) {
            *sum += portable::dot(&query[whole..], &code[whole..]);
        }
        sums
    });
}
