//! Codes that many probes will be compared with. Their headers are unpacked once, into columns, so that all
//! the arithmetic runs on vectors.

use super::code::{HEADER, Header};
use super::probe::View;
use super::{Codes, Probe, Quantizer};
use crate::distance::{dots, multiversion};
use std::ops::Range;

const BATCH: usize = 256;

#[derive(Default)]
pub struct Block {
    pub codes: Codes,
    /// The anchor of every code, if they share one.
    anchor: Option<usize>,
    means: Vec<f64>,
    spreads: Vec<f64>,
    scales: Vec<f64>,
    sums: Vec<f64>,
}

impl Block {
    pub fn of(quantizer: &Quantizer, codes: Codes) -> Self {
        let mut block = Self { codes, ..Self::default() };
        block.unpack(quantizer, block.codes.len());
        block
    }

    /// Prepares the first `count` codes, after they have changed.
    pub fn unpack(&mut self, quantizer: &Quantizer, count: usize) {
        let per_dimension = 1.0 / quantizer.dimensions() as f64;
        for column in [&mut self.means, &mut self.spreads, &mut self.scales, &mut self.sums] {
            column.resize(count, 0.0);
        }
        self.anchor = (count > 0).then(|| Header::of(self.codes.at(0)).anchor());
        for position in 0..count {
            let header = Header::of(self.codes.at(position));
            let (scale, sum) = (f64::from(header.scale), f64::from(header.sum()));
            self.means[position] = f64::from(header.low) + scale * sum * per_dimension;
            self.spreads[position] = scale * scale * (f64::from(header.squares) - sum * sum * per_dimension);
            (self.scales[position], self.sums[position]) = (scale, sum);
            self.anchor = self.anchor.filter(|&anchor| anchor == header.anchor());
        }
    }

    /// For each code of a range: the high half of its squared distance from a Euclidean probe, then its position.
    /// Such keys sort by distance.
    pub fn keys(&self, probe: &Probe, range: Range<usize>, out: &mut [u64]) {
        let offsets = &self.codes.offsets[range.clone()];
        let Some(view) = self.anchor.and_then(|anchor| probe.views.get(anchor)) else {
            return probe.score_each(&self.codes.bytes, offsets, |at, score| {
                out[at] = Self::key(score.value, range.start + at)
            });
        };
        let mut products = [0; BATCH];
        for ((first, offsets), out) in range.step_by(BATCH).zip(offsets.chunks(BATCH)).zip(out.chunks_mut(BATCH)) {
            dots(&view.bytes, &self.codes.bytes[HEADER..], offsets, &mut products);
            combine(self, view, first, &products[..offsets.len()], out);
        }
    }

    #[inline(always)]
    pub fn key(distance: f64, position: usize) -> u64 {
        distance.to_bits() >> 32 << 32 | position as u64
    }

    /// The distance and the position in a key.
    #[inline]
    pub fn parts(key: u64) -> (f64, usize) {
        (f64::from_bits(key >> 32 << 32), key as u32 as usize)
    }
}

multiversion! {
    fn combine(block: &Block, view: &View, first: usize, products: &[i32], out: &mut [u64]) -> () = combine_columns
}

#[inline(always)]
fn combine_columns(block: &Block, view: &View, first: usize, products: &[i32], out: &mut [u64]) {
    let (count, dimensions) = (products.len(), view.bytes.len() as f64);
    let (means, spreads) = (&block.means[first..][..count], &block.spreads[first..][..count]);
    let (scales, sums, out) = (&block.scales[first..][..count], &block.sums[first..][..count], &mut out[..count]);
    let View { mean, mean_byte, scale, spread, .. } = *view;
    for at in 0..count {
        let cross = scale * scales[at] * (f64::from(products[at]) - mean_byte * sums[at]);
        let value = dimensions * (mean - means[at]).powi(2) + spread + spreads[at] - 2.0 * cross;
        out[at] = Block::key(if value > 0.0 { value } else { 0.0 }, first + at);
    }
}
