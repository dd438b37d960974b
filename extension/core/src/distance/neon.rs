use super::portable;
use std::arch::aarch64::*;

#[target_feature(enable = "neon")]
pub fn dots(query: &[i8], bytes: &[u8], offsets: &[u32], out: &mut [i32]) {
    let (blocks, query_tail) = query.as_chunks::<8>();
    for (&offset, out) in offsets.iter().zip(out) {
        let (code, code_tail) = bytes[offset as usize..][..query.len()].as_chunks::<8>();
        let mut sums = vdupq_n_s32(0);
        for (q, c) in blocks.iter().zip(code) {
            // SAFETY: both arrays hold 8 bytes.
            let (q, c) = unsafe { (vld1_s8(q.as_ptr()), vld1_u8(c.as_ptr())) };
            // Each product lies within -128 * 255 and 127 * 255, so it fits 16 bits.
            sums = vpadalq_s16(sums, vmulq_s16(vmovl_s8(q), vreinterpretq_s16_u16(vmovl_u8(c))));
        }
        *out = vaddvq_s32(sums) + portable::dot(query_tail, code_tail);
    }
}
