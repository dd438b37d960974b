//! The operators' values. Sums run in `f64` in a fixed order, so no finite input overflows and every CPU
//! gives the same bits.

use super::Metric;

super::simd::multiversion! {
    /// The distance between vectors of one length. The cosine distance of a zero vector is NaN.
    pub fn exact(metric: Metric, a: &[f32], b: &[f32]) -> f64 = measure
}

#[inline(always)]
fn measure(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let product = |x: f64, y: f64| x * y;
    match metric {
        Metric::L2 => sum(a, b, |x, y| (x - y) * (x - y)).sqrt(),
        Metric::InnerProduct => -sum(a, b, product),
        Metric::Cosine => {
            let norms = (sum(a, a, product) * sum(b, b, product)).sqrt();
            if norms == 0.0 { f64::NAN } else { 1.0 - (sum(a, b, product) / norms).clamp(-1.0, 1.0) }
        }
        Metric::L1 => sum(a, b, |x, y| (x - y).abs()),
    }
}

#[inline(always)]
fn sum(a: &[f32], b: &[f32], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let mut lanes = [0.0; 16];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..16 {
            lanes[lane] += term(a[lane].into(), b[lane].into());
        }
    }
    let tail: f64 = a_tail.iter().zip(b_tail).map(|(&x, &y)| term(x.into(), y.into())).sum();
    lanes.iter().sum::<f64>() + tail
}
