//! Predicates over lanes, evaluated a chunk at a time.
//!
//! A [`Predicate`] states what is known of a WHERE clause in SQL's three-valued logic. [`Program::compile`] pushes
//! negation down to the leaves, which leaves a monotone tree: whatever a leaf cannot decide it lets through, so the
//! result is always a superset of the rows for which the clause is true.

pub mod json;
mod kernels;
mod key_list;
mod key_set;
mod key_test;
mod pattern;
mod predicate;
mod probe;
mod program;
pub mod signature;
#[cfg(test)]
mod tests;

pub use key_set::KeySet;
pub use pattern::{Pattern, Syntax};
pub use predicate::{Outcomes, Predicate};
pub use probe::{Effort, MAX_JOINT_LANES, Probes};
pub use program::{Lanes, Program};
