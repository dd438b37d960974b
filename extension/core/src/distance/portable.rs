//! The reference kernels.

#[inline(always)]
pub fn dot(query: &[i8], code: &[u8]) -> i32 {
    query.iter().zip(code).map(|(&q, &c)| i32::from(q) * i32::from(c)).sum()
}

pub fn dots(query: &[i8], bytes: &[u8], offsets: &[u32], out: &mut [i32]) {
    for (&offset, out) in offsets.iter().zip(out) {
        *out = dot(query, &bytes[offset as usize..][..query.len()]);
    }
}

#[inline(always)]
pub fn taxicab(query: &[f32], code: &[u8], low: f32, scale: f32) -> f32 {
    let term = |q: f32, c: u8| (q - low - scale * f32::from(c)).abs();
    let ((query, query_tail), (code, code_tail)) = (query.as_chunks::<16>(), code.as_chunks::<16>());
    let mut lanes = [0.0; 16];
    for (query, code) in query.iter().zip(code) {
        for lane in 0..16 {
            lanes[lane] += term(query[lane], code[lane]);
        }
    }
    lanes.iter().sum::<f32>() + query_tail.iter().zip(code_tail).map(|(&q, &c)| term(q, c)).sum::<f32>()
}
