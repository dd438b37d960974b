//! A sign record is a header, then one bit for each rotated coordinate. An all-zero record is vacant.

use super::rotation::{Rotation, padded};
use crate::Metric;
use crate::distance::{exact, multiversion};
use crate::format::meta::MAX_ORIGINS;
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// Narrower vectors stay on 8 bits. To hold 99.5% of the true ten nearest, signs need 73 candidates at 768
/// dimensions and 843 at 128.
pub const MIN_DIMENSIONS: u32 = 256;

/// The error of an estimate goes with the distance from the origin. At this share of it, it has half the variance.
const MUCH_NEARER: f64 = 0.7;

/// Beyond this length, products overflow an operator that sums in `f32`, and no estimate is made.
pub(super) const LONGEST: f64 = 1e18;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Header {
    /// The distance from the origin.
    pub length: f32,
    /// The cosine between the offset and the origin, in units of 1/32767.
    pub(super) along_origin: i16,
    /// The cosine between the rotated offset and its signs, in units of 1/255.
    pub(super) alignment: u8,
    /// The origin in the high four bits, the class of the slack in the low four.
    origin_and_slack: u8,
}

pub(super) const HEADER: usize = size_of::<Header>();

/// Signs are made from the 8-bit code. In class `c`, that is within `2^(c - 12)` lengths of the real vector.
pub(super) const SLACK_CLASSES: std::ops::RangeInclusive<u8> = 1..=11;
pub(super) const VACANT: u8 = 0;
/// The class of a record that says nothing certain about its vector.
const UNBOUNDED: u8 = 15;

pub(super) fn slack_share(class: u8) -> f64 {
    f64::from(1 << class) / 4096.0
}

pub fn record_size(dimensions: usize) -> usize {
    HEADER + padded(dimensions) / 8
}

impl Header {
    #[inline]
    pub fn of(record: &[u8]) -> Self {
        Self::read_from_prefix(record).expect("a record starts with its header").0
    }

    #[inline]
    pub fn origin(&self) -> usize {
        usize::from(self.origin_and_slack >> 4)
    }

    /// All but the length, from the low bits up in the order of the fields.
    #[inline]
    pub(super) fn details(&self) -> u32 {
        u32::from(self.along_origin as u16) | u32::from(self.alignment) << 16 | u32::from(self.origin_and_slack) << 24
    }

    #[inline]
    pub(super) fn slack_class(&self) -> u8 {
        self.origin_and_slack & 15
    }
}

/// Makes sign records.
#[derive(Clone, Debug)]
pub struct Signer {
    pub(super) rotation: Rotation,
    /// The zero vector, then the stored origins.
    origins: Vec<Vec<f32>>,
}

impl Signer {
    pub fn new(dimensions: usize) -> Self {
        Self { rotation: Rotation::new(dimensions), origins: vec![vec![0.0; dimensions]] }
    }

    pub fn origins(&self) -> &[Vec<f32>] {
        &self.origins
    }

    pub fn add_origin(&mut self, origin: Vec<f32>) {
        self.origins.push(origin);
    }

    pub fn record_size(&self) -> usize {
        record_size(self.origins[0].len())
    }

    /// The number of the origin to sign a point from, and the distance to it. Rows that stand together are scored
    /// quickest if they share an origin, so an older one is chosen only if it is much nearer.
    pub fn choose_origin(&self, point: &[f32]) -> (usize, f64) {
        let distances = self.origins.iter().map(|origin| exact(Metric::L2, point, origin)).enumerate().rev();
        distances
            .reduce(|newer, older| if older.1 < MUCH_NEARER * newer.1 { older } else { newer })
            .expect("there is one")
    }

    /// Whether to store another origin for rows like these.
    pub fn gains_from(&self, origin: &[f32], sample: &[Vec<f32>]) -> bool {
        const SLIGHTLY_NEARER: f64 = 0.98;
        // Every origin costs each search a rotation, so those after the first must gain much.
        let worthwhile = if self.origins.len() == 1 { SLIGHTLY_NEARER } else { MUCH_NEARER };
        let gains = |point: &&Vec<f32>| exact(Metric::L2, point, origin) < worthwhile * self.choose_origin(point).1;
        self.origins.len() <= MAX_ORIGINS as usize && 2 * sample.iter().filter(gains).count() > sample.len()
    }

    /// The record of a point that lies within `slack` of the real vector.
    pub fn encode(&self, point: &[f32], slack: f32) -> Vec<u8> {
        self.encode_from(if self.origins.len() == 1 { 0 } else { self.choose_origin(point).0 }, point, slack)
    }

    pub fn encode_from(&self, number: usize, point: &[f32], slack: f32) -> Vec<u8> {
        let origin = &self.origins[number];
        let (direction, length) = self.rotation.direction(point, origin, 1.0);
        let mut record = vec![0; self.record_size()];
        let alignment = pack_signs(&direction, &mut record[HEADER..]) / (direction.len() as f32).sqrt();

        let origin_squared = -exact(Metric::InnerProduct, origin, origin);
        let along = (-exact(Metric::InnerProduct, point, origin) - origin_squared) / (origin_squared.sqrt() * length);
        let is_usual = length + origin_squared.sqrt() < LONGEST && !(length > 0.0 && length < 1.0 / LONGEST);
        let class = SLACK_CLASSES.clone().find(|&class| is_usual && f64::from(slack) <= length * slack_share(class));
        let header = Header {
            length: (length as f32).min(f32::MAX),
            along_origin: (along * f64::from(i16::MAX)).round() as i16,
            alignment: ((alignment * 255.0).round() as u8).max(1),
            origin_and_slack: (number as u8) << 4 | class.unwrap_or(UNBOUNDED),
        };
        record[..HEADER].copy_from_slice(header.as_bytes());
        record
    }
}

multiversion! {
    /// Sets a bit for each positive coordinate, and returns the sum of the magnitudes.
    fn pack_signs(direction: &[f32], bits: &mut [u8]) -> f32 = pack_by_eights
}

#[inline(always)]
fn pack_by_eights(direction: &[f32], bits: &mut [u8]) -> f32 {
    let mut magnitudes = [0.0; 8];
    for (byte, eight) in bits.iter_mut().zip(direction.as_chunks::<8>().0) {
        *byte = (0..8).fold(0, |byte, lane| byte | u8::from(eight[lane] > 0.0) << lane);
        (0..8).for_each(|lane| magnitudes[lane] += eight[lane].abs());
    }
    magnitudes.iter().sum()
}
