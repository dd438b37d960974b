//! What the graph looks like: which nodes are on which level, and which neighbors a list keeps.

mod candidates;
mod levels;
mod link;
mod select;

pub(crate) use candidates::{Finder, Found};
pub use levels::Levels;
pub(crate) use link::Linker;
pub(crate) use select::{Diversity, Near, compose};
