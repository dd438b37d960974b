//! Sign codes: one bit a dimension, after RaBitQ (Gao and Long, SIGMOD 2024).
//!
//! A row's offset from an **origin** is rotated, and only the signs of its coordinates are kept. The rotation makes
//! the error of an estimate nearly Gaussian whatever the data, with a deviation that the code itself gives. A search
//! scores sign codes first, and reads 8-bit codes only for the rows whose estimates could still matter.
//!
//! | Module | Job |
//! |---|---|
//! | `rotation` | The fixed rotation |
//! | `code` | The stored record, and the origins that it is made from |
//! | `probe` | A query prepared for comparison with records |

mod code;
mod probe;
mod rotation;
#[cfg(test)]
mod tests;

pub use code::{Header, MIN_DIMENSIONS, Signer, record_size};
pub use probe::{Batch, CERTAIN_DEVIATIONS, Estimate, Screen, SignProbe};
