//! Anchors keep codes precise when vectors share a large offset: a code holds the difference from one.

use super::code::{self, Codes, HEADER, Header};
use crate::signs::Signer;

/// Counting anchor 0, which is the origin and is not stored.
pub const MAX_ANCHORS: usize = 8;

/// A stored anchor is used only where it makes the code this many times finer than the origin does.
const WORTHWHILE: f64 = 4.0;

#[derive(Clone, Debug)]
pub struct Quantizer {
    anchors: Vec<Vec<f32>>,
    /// For an index that has sign codes.
    pub signer: Option<Signer>,
}

impl Quantizer {
    pub fn new(dimensions: usize) -> Self {
        Self { anchors: vec![vec![0.0; dimensions]], signer: None }
    }

    pub fn dimensions(&self) -> usize {
        self.anchors[0].len()
    }

    pub fn code_size(&self) -> usize {
        code::code_size(self.dimensions())
    }

    pub fn anchors(&self) -> &[Vec<f32>] {
        &self.anchors
    }

    pub fn add_anchor(&mut self, anchor: Vec<f32>) {
        self.anchors.push(anchor);
    }

    /// The anchor to encode against, and the range that is left to encode.
    fn choose(&self, point: &[f32]) -> (usize, f64) {
        let plain = (0, range(point, &self.anchors[0]));
        let ranges = self.anchors.iter().map(|anchor| range(point, anchor)).enumerate().skip(1);
        ranges.filter(|(_, range)| range * WORTHWHILE < plain.1).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or(plain)
    }

    pub fn encode(&self, point: &[f32]) -> Vec<u8> {
        let anchor = if self.anchors.len() == 1 { 0 } else { self.choose(point).0 };
        let mut code = Vec::new();
        code::encode(point, &self.anchors[anchor], anchor, &mut code);
        code
    }

    pub fn decode(&self, code: &[u8]) -> Vec<f32> {
        let header = Header::of(code);
        let (low, scale) = (f64::from(header.low), f64::from(header.scale));
        let anchor = self.anchors.get(header.anchor()).unwrap_or(&self.anchors[0]);
        let decode = |(&origin, &byte): (&f32, &u8)| (f64::from(origin) + low + scale * f64::from(byte)) as f32;
        anchor.iter().zip(&code[HEADER..]).map(decode).map(|x| x.clamp(f32::MIN, f32::MAX)).collect()
    }

    /// The sign record that goes with a code, if the index has signs.
    pub fn sign(&self, code: &[u8]) -> Option<Vec<u8>> {
        self.signer.as_ref().map(|signer| signer.encode(&self.decode(code), Header::of(code).error))
    }

    /// The codes that `better_origin` should be given: a megabyte of points at most.
    pub fn origin_sample(&self) -> usize {
        ((1 << 18) / self.dimensions().max(1)).clamp(15, 255)
    }

    /// A new origin for sign codes, if rows like these gain much from one.
    pub fn better_origin(&self, sample: &Codes) -> Option<Vec<f32>> {
        let signer = self.signer.as_ref().filter(|_| sample.len() >= 15)?;
        let points: Vec<Vec<f32>> = (0..sample.len()).map(|position| self.decode(sample.at(position))).collect();
        Some(median(&points)).filter(|origin| signer.gains_from(origin, &points))
    }

    /// Adds the median of a sample as an anchor if that makes most of the sample's codes much finer.
    pub fn adapt_to(&mut self, sample: &[&[f32]]) {
        if self.anchors.len() == MAX_ANCHORS || sample.len() < 3 {
            return;
        }
        let median = median(sample);
        let gains = |point: &&&[f32]| {
            let range = range(point, &median);
            range > 0.0 && range * WORTHWHILE < self.choose(point).1
        };
        if sample.iter().filter(gains).count() * 2 > sample.len() {
            self.anchors.push(median);
        }
    }
}

fn range(point: &[f32], origin: &[f32]) -> f64 {
    let (low, high) = code::span(point, origin);
    f64::from(high) - f64::from(low)
}

/// The median of each coordinate. Unlike the mean, no outlier moves it far.
fn median(sample: &[impl AsRef<[f32]>]) -> Vec<f32> {
    let of = |dimension: usize| {
        let mut values: Vec<f32> = sample.iter().map(|point| point.as_ref()[dimension]).collect();
        *values.select_nth_unstable_by(sample.len() / 2, f32::total_cmp).1
    };
    (0..sample[0].as_ref().len()).map(of).collect()
}
