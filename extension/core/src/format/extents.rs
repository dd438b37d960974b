//! The list that says which blocks belong to which run. It starts on the meta page and is only appended to.

use super::page::{BODY, Page};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// The list takes the same place on the meta page, which keeps its record before it, and on later pages.
const START: usize = 256;
pub const PER_PAGE: usize = (BODY - START - 4) / size_of::<Extent>();

/// Consecutive blocks that continue a run.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Extent {
    pub run: u32,
    pub first_block: u32,
    pub blocks: u32,
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct ExtentList {
    /// The block that continues the list.
    pub next: u32,
    pub extents: [Extent; PER_PAGE],
}

impl ExtentList {
    pub fn on(page: &Page) -> &Self {
        Self::ref_from_prefix(&page.body[START..]).expect("the list fits a page").0
    }

    pub fn on_mut(page: &mut Page) -> &mut Self {
        Self::mut_from_prefix(&mut page.body[START..]).expect("the list fits a page").0
    }
}
