//! acorn inside PostgreSQL: the access method, the AcornScan node and the SQL functions.
//!
//! Imports point down this list, and no module imports another on its own line:
//!
//! - `planner`, `executor`, `access_method`, `functions`: what PostgreSQL calls
//! - `plan`: what the planner hands to the executor
//! - `clauses`: WHERE clauses on column pages
//! - `storage`: the index's pages and the table's rows
//! - `columns`: how a row's values are stored
//! - `types`, `settings`
//! - `pg`: safe wrappers over PostgreSQL

mod access_method;
mod allocator;
mod clauses;
mod columns;
mod executor;
mod functions;
mod pg;
mod plan;
mod planner;
mod settings;
mod storage;
mod types;

use pg::function::sql_function;
use pgrx::pg_guard;

pgrx::pg_module_magic!();

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    pg::errors::install();
    allocator::install();
    storage::install();
    settings::define();
    access_method::define_options();
    executor::install();
    planner::install();
}

sql_function! {
    fn acorn_handler(_call) {
        access_method::routine(Some(planner::amcostestimate)).into()
    }
}
