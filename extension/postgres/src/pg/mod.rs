//! Safe wrappers over PostgreSQL. Nothing here imports another module of the extension.

pub mod arrays;
pub mod bitmaps;
pub mod errors;
pub mod execution;
pub mod explain;
pub mod function;
pub mod memory;
pub mod nodes;
pub mod operators;
pub mod relations;
pub mod rows;
pub mod side_query;
