//! Distance kernels. Each has a portable reference and versions chosen at run time.

mod exact;
mod hamming;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod simd;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use exact::exact;
pub(crate) use hamming::{PLANES, Planes};
pub(crate) use simd::multiversion;
pub use simd::{SimdLevel, limit_simd, prefetch, simd_level};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    L2 = 1,
    InnerProduct = 2,
    Cosine = 3,
    L1 = 4,
}

impl Metric {
    pub const ALL: [Self; 4] = [Self::L2, Self::InnerProduct, Self::Cosine, Self::L1];

    pub fn name(self) -> &'static str {
        match self {
            Self::L2 => "l2",
            Self::InnerProduct => "ip",
            Self::Cosine => "cosine",
            Self::L1 => "l1",
        }
    }

    /// Whether an operator that sums in `f32` can give this vector any distance at all, as its squared length
    /// underflows or overflows. The index keeps only a vector's direction under cosine, so it has to be told.
    pub fn is_erratic(self, vector: &[f32]) -> bool {
        self == Self::Cosine && !(1e-30..1e38).contains(&-exact(Self::InnerProduct, vector, vector))
    }

    /// The point that stands for a vector in the index: under cosine, its direction, if it has one.
    pub fn point(self, vector: &[f32]) -> Option<Vec<f32>> {
        if self != Self::Cosine {
            return Some(vector.to_vec());
        }
        let norm = (-exact(Self::InnerProduct, vector, vector)).sqrt();
        (norm > 0.0).then(|| vector.iter().map(|&x| (f64::from(x) / norm) as f32).collect())
    }
}

/// For each offset, the dot product of `query` with the bytes that start there.
#[inline]
pub(crate) fn dots(query: &[i8], bytes: &[u8], offsets: &[u32], out: &mut [i32]) {
    dots_with(simd_level(), query, bytes, offsets, out);
}

#[inline]
fn dots_with(level: SimdLevel, query: &[i8], bytes: &[u8], offsets: &[u32], out: &mut [i32]) {
    // SAFETY: callers pass a level that this CPU supports.
    unsafe {
        match level {
            #[cfg(target_arch = "x86_64")]
            SimdLevel::Avx512 => x86::dots_avx512(query, bytes, offsets, out),
            #[cfg(target_arch = "x86_64")]
            SimdLevel::Avx2 => x86::dots_avx2(query, bytes, offsets, out),
            #[cfg(target_arch = "aarch64")]
            SimdLevel::Neon => neon::dots(query, bytes, offsets, out),
            _ => portable::dots(query, bytes, offsets, out),
        }
    }
}

simd::multiversion! {
    /// The taxicab distance from `query` to the vector `low + scale * code`.
    pub(crate) fn taxicab(query: &[f32], code: &[u8], low: f32, scale: f32) -> f32 = portable::taxicab
}
