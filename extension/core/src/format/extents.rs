//! The list that says which blocks belong to which run. It starts on the meta page and is only appended to.

use super::page::{BODY, Page};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

/// The list takes the same place on the meta page, which keeps its record before it, and on later pages.
const fn start(version: u32) -> usize {
    if version == 1 { 256 } else { 1024 }
}

pub const fn per_page(version: u32) -> usize {
    (BODY - start(version) - 4) / size_of::<Extent>()
}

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
    pub extents: [Extent],
}

impl ExtentList {
    pub fn on(page: &Page, version: u32) -> &Self {
        Self::ref_from_prefix(&page.body[start(version)..]).expect("the list fits a page").0
    }

    pub fn on_mut(page: &mut Page, version: u32) -> &mut Self {
        Self::mut_from_prefix(&mut page.body[start(version)..]).expect("the list fits a page").0
    }
}
