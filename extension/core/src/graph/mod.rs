//! What the graph looks like: which nodes are on which level, and which neighbors a list keeps.

mod levels;
mod select;

pub use levels::Levels;
pub(crate) use select::{Diversity, Near, compose};
