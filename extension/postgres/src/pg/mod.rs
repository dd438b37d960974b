//! Safe wrappers over PostgreSQL. Nothing here imports another module of the extension.

pub mod errors;
pub mod function;
pub mod memory;
pub mod nodes;
pub mod relations;
