//! acorn inside PostgreSQL: the access method, the AcornScan node and the SQL functions.

mod access_method;
mod clauses;
mod columns;
mod errors;
mod executor;
mod functions;
mod planner;
mod settings;
mod storage;
mod types;

use pgrx::pg_guard;

pgrx::pg_module_magic!();

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    settings::define();
    access_method::define_options();
    planner::install();
}
