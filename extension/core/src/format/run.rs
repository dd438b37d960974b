//! A run is an array of fixed-size records, laid over as many pages as it needs.

use super::cell::Head;
use super::meta::Meta;
use super::page::BODY;
use super::rows::RowChunk;
use super::{lane, list};
use crate::quantize::code_size;
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run(pub(crate) u16);

impl Run {
    pub const META: Self = Self(0);
    pub const EXTENTS: Self = Self(1);
    pub const ROWS: Self = Self(2);
    pub const CODES: Self = Self(3);
    pub const LISTS: Self = Self(4);
    pub const UPPER_LISTS: Self = Self(5);
    pub const CELLS: Self = Self(6);
    pub const GROUPS: Self = Self(7);
    pub const ANCHORS: Self = Self(8);
    pub const NULLS: Self = Self(9);
    pub const ZEROS: Self = Self(10);
    pub const VALUES: Self = Self(11);
    pub const VALUE_HASH: Self = Self(12);
    pub const FREE_RANGES: Self = Self(13);
    const FIRST_LANE: u16 = 16;

    pub fn lane(lane: usize) -> Self {
        Self(Self::FIRST_LANE + lane as u16)
    }

    /// One more than the greatest run number of an index.
    pub fn limit(meta: &Meta) -> usize {
        usize::from(Self::FIRST_LANE) + meta.lanes.len()
    }

    pub fn shape(self, meta: &Meta) -> Shape {
        let code = code_size(meta.dimensions as usize);
        Shape::new(match self {
            Self::ROWS | Self::NULLS | Self::ZEROS => size_of::<RowChunk>(),
            Self::CODES => code,
            Self::LISTS => list::record_size(meta.options.capacity(0)),
            Self::UPPER_LISTS => list::record_size(meta.options.capacity(1)),
            Self::CELLS | Self::GROUPS => size_of::<Head>() + code,
            Self::ANCHORS => 4 * meta.dimensions.max(1) as usize,
            Self::VALUE_HASH => size_of::<super::values::Bucket>(),
            Self::FREE_RANGES => size_of::<[u32; 2]>(),
            Self(run @ Self::FIRST_LANE..) => lane::record_size(meta.lanes[usize::from(run - Self::FIRST_LANE)]),
            _ => BODY,
        })
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAMES: &str = "meta,extents,rows,codes,lists,upper lists,cells,groups,anchors,nulls,zeros,values,\
            value hash,free ranges";
        match NAMES.split(',').nth(self.0.into()) {
            Some(name) => f.write_str(name),
            None => write!(f, "lane {}", i32::from(self.0) - i32::from(Self::FIRST_LANE)),
        }
    }
}

/// How a run's records fall on pages. A record that fits a page never crosses one; a longer one starts a page.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub size: usize,
    pub per_page: u32,
    /// Pages that one record takes.
    pub span: u32,
}

impl Shape {
    fn new(size: usize) -> Self {
        Self { size, per_page: (BODY / size).max(1) as u32, span: size.div_ceil(BODY) as u32 }
    }

    /// The page where a record starts, and its offset in the body.
    #[inline]
    pub fn place(&self, record: u32) -> (u32, usize) {
        ((record / self.per_page).saturating_mul(self.span), (record % self.per_page) as usize * self.size)
    }

    pub fn pages_for(&self, records: u32) -> u32 {
        records.div_ceil(self.per_page).saturating_mul(self.span)
    }
}
