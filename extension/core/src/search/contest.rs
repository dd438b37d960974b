//! Which candidates can still displace a verified row.

use crate::quantize::Score;
use std::collections::BinaryHeap;

/// Recognizes copies of one vector, so that thousands of them need not all be fetched to learn that they tie.
#[derive(Default)]
pub struct Twins {
    last: Option<(Score, f64)>,
    repeats: u32,
}

impl Twins {
    /// Equal scores alone are not enough: rounding in the operator can set parallel vectors apart.
    const CONVINCING: u32 = 32;

    pub fn add(&mut self, score: Score, distance: f64) {
        self.repeats = if self.last == Some((score, distance)) { self.repeats + 1 } else { 0 };
        self.last = Some((score, distance));
    }

    #[inline]
    pub fn distance_of(&self, score: Score) -> Option<f64> {
        self.last.filter(|last| self.repeats >= Self::CONVINCING && last.0 == score).map(|last| last.1)
    }
}

/// The distance that a candidate must beat.
pub struct Best {
    wanted: usize,
    /// The nearest hits' distances, as integers in the same order.
    distances: BinaryHeap<(i64, u64)>,
    max_distance: f64,
    last: Option<f64>,
}

impl Best {
    pub fn new(wanted: usize, max_distance: Option<f64>) -> Self {
        Self { wanted, distances: BinaryHeap::new(), max_distance: max_distance.unwrap_or(f64::INFINITY), last: None }
    }

    pub fn add(&mut self, distance: f64) {
        let bits = distance.to_bits();
        self.distances.push((bits as i64 ^ ((bits as i64 >> 63) as u64 >> 1) as i64, bits));
        if self.distances.len() > self.wanted {
            self.distances.pop();
        }
        self.last =
            self.distances.peek().filter(|_| self.distances.len() == self.wanted).map(|top| f64::from_bits(top.1));
    }

    pub fn is_full(&self) -> bool {
        self.last.is_some()
    }

    pub fn is_full_at(&self, distance: f64) -> bool {
        self.last.is_some_and(|last| last <= distance)
    }

    #[inline]
    pub fn admits(&self, bound: f64) -> bool {
        bound <= self.max_distance && !self.is_full_at(bound)
    }
}
