//! A fixed rotation that spreads any vector evenly over all coordinates. It is part of the page format.
//!
//! Each stage pairs coordinate `i` with `i + n/2`, flips the first by a fixed pseudo-random sign, and writes their
//! sum and difference side by side. Without the flips, log2(n) stages are the fast Hadamard transform. With them,
//! the length need not be a power of two.

use crate::distance::multiversion;

/// Each stage starts this much further into the table of signs.
const STRIDE: usize = 37;

#[derive(Clone, Debug)]
pub struct Rotation {
    len: usize,
    stages: usize,
    flips: Vec<f32>,
}

/// The length of a rotated vector.
pub fn padded(dimensions: usize) -> usize {
    dimensions.next_multiple_of(64)
}

impl Rotation {
    pub fn new(dimensions: usize) -> Self {
        let len = padded(dimensions);
        // After one transform's worth of stages, a sparse vector still has only a few distinct magnitudes.
        let stages = 2 * len.next_power_of_two().ilog2() as usize;
        let flip = |at: u32| {
            let mixed = (at + 1).wrapping_mul(0x9E37_79B1);
            if (mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B) >> 31 == 0 { 1.0 } else { -1.0 }
        };
        Self { len, stages, flips: (0..(len / 2 + stages * STRIDE) as u32).map(flip).collect() }
    }

    /// The direction of `point - scale * origin` after the rotation, and its length. No finite input overflows.
    pub fn direction(&self, point: &[f32], origin: &[f32], scale: f64) -> (Vec<f32>, f64) {
        rotate(self, point, origin, scale)
    }
}

multiversion! {
    fn rotate(rotation: &Rotation, point: &[f32], origin: &[f32], scale: f64) -> (Vec<f32>, f64) = rotate_offset
}

#[inline(always)]
fn rotate_offset(rotation: &Rotation, point: &[f32], origin: &[f32], scale: f64) -> (Vec<f32>, f64) {
    let mut offset = vec![0.0; rotation.len];
    for ((offset, &x), &origin) in offset.iter_mut().zip(point).zip(origin) {
        *offset = f64::from(x) - scale * f64::from(origin);
    }
    let mut squares = [0.0; 16];
    for block in offset.as_chunks::<16>().0 {
        (0..16).for_each(|lane| squares[lane] += block[lane] * block[lane]);
    }
    let length = squares.iter().sum::<f64>().sqrt();
    // Two stages double the length.
    let shrink = if length > 0.0 { 1.0 / (length * f64::from(1 << (rotation.stages / 2))) } else { 0.0 };
    let mut from: Vec<f32> = offset.iter().map(|x| (x * shrink) as f32).collect();
    let mut to = vec![0.0; rotation.len];
    for stage in 0..rotation.stages {
        let (low, high) = from.split_at(rotation.len / 2);
        let pairs = low.iter().zip(high).zip(&rotation.flips[stage * STRIDE..]);
        for (out, ((low, high), flip)) in to.as_chunks_mut::<2>().0.iter_mut().zip(pairs) {
            *out = [low * flip + high, low * flip - high];
        }
        std::mem::swap(&mut from, &mut to);
    }
    (from, length)
}
