//! A run is an array of fixed-size records, laid over as many pages as it needs.

use super::cell::Head;
use super::meta::Meta;
use super::page::BODY;
use super::rows::RowChunk;
use super::{lane, list};
use crate::quantize::code_size;
use crate::{MAX_LANES, signs};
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
    pub const SIGNS: Self = Self(14);
    pub const ORIGINS: Self = Self(15);
    const FIRST_LANE: u16 = 16;
    pub const CELL_CODES: Self = Self(80);
    pub const GROUP_CODES: Self = Self(81);
    pub const GROUP_KEYS: Self = Self(82);
    pub const PARTITIONS: Self = Self(83);
    /// The lanes of nulls and of zeros take turns from here on.
    const FIRST_SIDE_LANE: u16 = 84;

    pub fn lane(lane: usize) -> Self {
        Self(Self::FIRST_LANE + lane as u16)
    }

    /// A lane of the rows whose records this run holds.
    #[inline]
    pub fn lane_of_rows(self, lane: usize) -> Self {
        match self {
            Self::ROWS => Self::lane(lane),
            side => Self(Self::FIRST_SIDE_LANE + 2 * lane as u16 + u16::from(side == Self::ZEROS)),
        }
    }

    fn lane_number(self) -> Option<usize> {
        match self.0 {
            run @ Self::FIRST_SIDE_LANE.. => Some(usize::from(run - Self::FIRST_SIDE_LANE) / 2),
            run => run.checked_sub(Self::FIRST_LANE).map(usize::from).filter(|&lane| lane < MAX_LANES),
        }
    }

    /// One more than the greatest run number of an index.
    pub fn limit(meta: &Meta) -> usize {
        match meta.version {
            1 => usize::from(Self::FIRST_LANE) + meta.lanes.len(),
            _ => usize::from(Self::FIRST_SIDE_LANE) + 2 * meta.lanes.len(),
        }
    }

    pub fn shape(self, meta: &Meta) -> Shape {
        let (code, sign) = (code_size(meta.dimensions as usize), signs::record_size(meta.dimensions as usize));
        Shape::new(match self {
            Self::ROWS | Self::NULLS | Self::ZEROS => size_of::<RowChunk>(),
            Self::CODES | Self::CELL_CODES | Self::GROUP_CODES => code,
            Self::SIGNS => sign,
            Self::LISTS => list::record_size(meta.options.capacity(0)),
            Self::UPPER_LISTS => list::record_size(meta.options.capacity(1)),
            Self::CELLS if meta.has_signs() => return Shape::aligned(size_of::<Head>() + sign),
            Self::GROUPS if meta.has_signs() => size_of::<Head>() + sign,
            Self::CELLS | Self::GROUPS => size_of::<Head>() + code,
            Self::ANCHORS | Self::ORIGINS => 4 * meta.dimensions.max(1) as usize,
            Self::VALUE_HASH => size_of::<super::values::Bucket>(),
            Self::FREE_RANGES => size_of::<[u32; 2]>(),
            Self::GROUP_KEYS => size_of::<u64>(),
            _ => self.lane_number().and_then(|lane| meta.lanes.get(lane)).map_or(BODY, |&kind| lane::record_size(kind)),
        })
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAMES: &str = "meta,extents,rows,codes,lists,upper lists,cells,groups,anchors,nulls,zeros,values,\
            value hash,free ranges,signs,origins,cell codes,group codes,group keys,partitions";
        match self.lane_number() {
            Some(lane) if *self == Self::lane(lane) => write!(f, "lane {lane}"),
            Some(lane) if *self == Self::NULLS.lane_of_rows(lane) => write!(f, "lane {lane} of nulls"),
            Some(lane) => write!(f, "lane {lane} of zeros"),
            None => {
                let position = usize::from(self.0) - if self.0 < Self::FIRST_LANE { 0 } else { MAX_LANES };
                f.write_str(NAMES.split(',').nth(position).expect("every other run has a name"))
            }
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

    /// With a power of two of records on a page, so that a group's cells touch as few pages as they can.
    fn aligned(size: usize) -> Self {
        let shape = Self::new(size);
        Self { per_page: 1 << shape.per_page.ilog2(), ..shape }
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
