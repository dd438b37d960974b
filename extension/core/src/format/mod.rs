//! The bytes of the index, as docs/page-format.md describes them. Nothing here touches a page store.
//!
//! Every record reads as empty when it is all zero, so a new page needs no further set-up.

pub mod cell;
pub mod extents;
pub mod lane;
pub mod list;
pub mod meta;
pub mod page;
pub mod partitions;
pub mod rows;
pub mod run;
pub mod values;
