//! 8-bit codes that need no training: each has its own range and records its own error.

mod anchors;
mod block;
mod code;
mod mean;
mod probe;
#[cfg(test)]
mod tests;

pub use anchors::{MAX_ANCHORS, Quantizer};
pub use block::Block;
pub use code::{Codes, Header, code_size};
pub use mean::Mean;
pub use probe::{Probe, Score};
