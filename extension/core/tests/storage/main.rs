//! The core on pages in memory, held to a model of the table and to exact search.

mod crash;
mod dead_rows;
mod dictionary;
mod fuzz;
mod heap;
mod memory;
mod model;
mod oracle;
mod partitions;
mod searches;
mod table;
mod threads;
