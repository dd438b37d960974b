//! The directory of cells. A cell is a range of node ids whose rows lie near one centre; a group is up to
//! 64 cells that lie near one another. Both records are a head followed by the code of the centre.

use std::ops::Range;
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// Group `g` keeps its cells in the records from `g * GROUP` on.
pub const GROUP: u32 = 64;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Head {
    /// A cell's first node and length, or the two halves of a group's bitmap of records in use.
    content: [u32; 2],
    /// About the greatest distance from the centre to a row.
    pub radius: f32,
}

impl Head {
    #[inline]
    pub fn of(record: &[u8]) -> Self {
        Self::read_from_prefix(record).expect("a record starts with its head").0
    }

    pub fn cell(nodes: Range<u32>, radius: f32) -> Self {
        Self { content: [nodes.start, nodes.end - nodes.start], radius }
    }

    pub fn group(members: u64, radius: f32) -> Self {
        Self { content: [members as u32, (members >> 32) as u32], radius }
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
