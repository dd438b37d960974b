//! The options that shape the graph. They are fixed when an index is built.

use crate::{Error, Result};
use std::ops::RangeInclusive;

pub const MAX_DIMENSIONS: u32 = 16_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// Neighbors that a search takes from a list, and the ratio of one level's size to the next.
    pub m: u32,
    /// A node's list is drawn from its `m * gamma` nearest nodes. 1 is ACORN-1, which draws from `2 * m`.
    pub gamma: u32,
    /// Nearest candidates that level 0 keeps uncompressed.
    pub m_beta: u32,
    /// How hard a build or an insert looks for candidates.
    pub ef_construction: u32,
    /// Most entries in the diverse, two-way prefix of a list. 0 leaves nearest nodes and their reverse edges.
    pub backbone: u32,
}

impl Options {
    pub const M: RangeInclusive<u32> = 2..=100;
    pub const GAMMA: RangeInclusive<u32> = 1..=256;
    pub const M_BETA: RangeInclusive<u32> = 0..=1024;
    pub const EF_CONSTRUCTION: RangeInclusive<u32> = 4..=1000;
    pub const BACKBONE: RangeInclusive<u32> = 0..=200;
    const MAX_CANDIDATES: u32 = 4096;

    /// The defaults that go with `m` and `gamma`.
    pub fn new(m: u32, gamma: u32) -> Self {
        Self { m, gamma, m_beta: m * gamma.min(2), ef_construction: 64, backbone: 2 * m }
    }

    pub fn validate(&self) -> Result<()> {
        let Self { m, gamma, m_beta, ef_construction, backbone } = *self;
        let refuse = |message| Err(Error::Options(message));
        for (name, value, range) in [
            ("m", m, Self::M),
            ("gamma", gamma, Self::GAMMA),
            ("m_beta", m_beta, Self::M_BETA),
            ("ef_construction", ef_construction, Self::EF_CONSTRUCTION),
            ("backbone", backbone, Self::BACKBONE),
        ] {
            if !range.contains(&value) {
                return refuse(format!("{name} must be between {} and {}", range.start(), range.end()));
            }
        }
        if m * gamma > Self::MAX_CANDIDATES {
            return refuse(format!("m * gamma must be at most {}, not {}", Self::MAX_CANDIDATES, m * gamma));
        }
        if m_beta > self.candidates() {
            return refuse(format!("m_beta must be at most {} when m is {m} and gamma is {gamma}", self.candidates()));
        }
        if backbone > 2 * m {
            return refuse(format!("backbone must be at most 2 * m ({})", 2 * m));
        }
        Ok(())
    }

    /// Nearest nodes that a list is drawn from.
    pub fn candidates(&self) -> u32 {
        self.m * self.gamma.max(2)
    }

    /// Entries that a list has room for. Part of the page format.
    pub fn capacity(&self, level: u32) -> usize {
        let entries = match (level, self.gamma) {
            (0, 1) => 2 * self.m,
            // Three short, so that 32 lists of the default size fill a page.
            (0, _) => (self.m_beta + 2 * self.m - 3).max(2 * self.m),
            _ => self.candidates().min(1024),
        };
        entries as usize
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new(16, 8)
    }
}
