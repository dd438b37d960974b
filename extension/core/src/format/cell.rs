//! The directory of cells. A cell is a range of node ids whose rows lie near one centre; a group is up to
//! 64 cells that lie near one another. Both records are a head followed by the centre: its sign code if the
//! index has signs, and else its 8-bit code.

use super::run::Run;
use std::ops::Range;
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// Group `g` keeps its cells in the records from `g * GROUP` on.
pub const GROUP: u32 = 64;

/// The two kinds of directory record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    Cells,
    Groups,
}

impl Tier {
    pub fn heads(self) -> Run {
        if self == Self::Cells { Run::CELLS } else { Run::GROUPS }
    }

    /// Where an index with signs keeps the 8-bit codes of the centres.
    pub fn codes(self) -> Run {
        if self == Self::Cells { Run::CELL_CODES } else { Run::GROUP_CODES }
    }
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Head {
    /// A cell's first node and length, or the two halves of a group's bitmap of records in use.
    content: [u32; 2],
    /// About the greatest distance from the centre to a row. Its sign bit marks a cell with unlinked rows.
    radius: f32,
}

impl Head {
    #[inline]
    pub fn of(record: &[u8]) -> Self {
        Self::read_from_prefix(record).expect("a record starts with its head").0
    }

    pub fn cell(nodes: Range<u32>, radius: f32) -> Self {
        Self { content: [nodes.start, nodes.end - nodes.start], radius: radius.abs() }
    }

    pub fn group(members: u64, radius: f32) -> Self {
        Self { content: [members as u32, (members >> 32) as u32], radius: radius.abs() }
    }

    #[inline]
    pub fn radius(&self) -> f32 {
        self.radius.abs()
    }

    pub fn set_radius(&mut self, radius: f32) {
        self.radius = radius.copysign(self.radius);
    }

    /// Whether some of a cell's rows may await their edges.
    #[inline]
    pub fn is_pending(&self) -> bool {
        self.radius.is_sign_negative()
    }

    pub fn set_pending(&mut self, pending: bool) {
        self.radius = self.radius.copysign(if pending { -1.0 } else { 1.0 });
    }

    #[inline]
    pub fn nodes(&self) -> Range<u32> {
        self.content[0]..self.content[0].saturating_add(self.content[1])
    }

    pub fn members(&self) -> u64 {
        u64::from(self.content[0]) | u64::from(self.content[1]) << 32
    }

    /// The record numbers of the cells of this group, which is number `group`.
    pub fn cells(&self, group: u32) -> impl Iterator<Item = u32> + use<> {
        crate::bits::slots([self.members(), 0, 0, 0]).map(move |slot| group * GROUP + slot as u32)
    }

    pub fn with_centre(&self, centre: &[u8]) -> Vec<u8> {
        [self.as_bytes(), centre].concat()
    }
}
