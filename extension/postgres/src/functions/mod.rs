//! The functions that sql/ declares. Their symbols are in users' catalogs, so they never change.

mod check;
mod distance;
mod inspect;
mod maintain;
mod relation;

use crate::pg::function::sql_function;

sql_function! {
    fn acorn_version(_call) {
        pgrx::IntoDatum::into_datum(env!("CARGO_PKG_VERSION")).expect("text is not NULL")
    }
}
