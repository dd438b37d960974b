//! acorn's index structure and algorithms. This crate knows nothing of PostgreSQL: it sees the index
//! through [`Pages`] and the table through [`search::Judge`].
//!
//! One rule holds everything together: **cells and edges are hints**. Which rows the index holds is
//! decided by the row records alone, and a search that must be complete reads those in order.

pub mod bits;
pub mod build;
pub mod check;
pub mod distance;
mod error;
pub mod filter;
mod finally;
pub mod format;
pub mod graph;
pub mod insert;
pub mod maintain;
pub mod memory;
mod options;
pub mod quantize;
pub mod search;
pub mod signs;
mod store;
pub mod summary;
pub mod vacuum;

pub use bits::{Bits, CHUNK};
pub use distance::Metric;
pub use error::{Error, Result};
pub use finally::Finally;
pub use format::lane::{ASK_HEAP, Keys, LaneChunk, LaneKind, LaneValue, MAX_LANES};
pub use format::meta::Meta;
pub use format::page::Page;
pub use format::rows::{RowChunk, Tid};
pub use format::values::MAX_VALUE_BYTES;
pub use options::{MAX_DIMENSIONS, Options};
pub use store::{Index, Lock, Pages};
