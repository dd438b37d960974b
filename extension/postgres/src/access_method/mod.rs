//! The index access method. Each file serves the callbacks that it is named after.

mod build;
mod heap;
mod insert;
mod key;
mod options;
mod row;
mod scan;
mod vacuum;

pub use heap::{for_each_row, item_pointer, tid_of};
pub use key::key_of;
pub use options::define_options;

use crate::functions::sql_function;
use crate::planner;
use pgrx::{PgBox, pg_sys};

sql_function! {
    fn acorn_handler(_call) {
        // SAFETY: the tag is that of the type; every field that is not set below stays zero.
        let mut routine = unsafe { PgBox::<pg_sys::IndexAmRoutine>::alloc_node(pg_sys::NodeTag::T_IndexAmRoutine) };
        routine.amstrategies = 1;
        routine.amcanorderbyop = true;
        routine.amoptionalkey = true;
        routine.amcaninclude = true;
        routine.amparallelvacuumoptions = pg_sys::VACUUM_OPTION_PARALLEL_BULKDEL as u8;

        routine.amoptions = Some(options::amoptions);
        routine.amvalidate = Some(key::amvalidate);
        routine.ambuild = Some(build::ambuild);
        routine.ambuildempty = Some(build::ambuildempty);
        routine.ambuildphasename = Some(build::ambuildphasename);
        routine.aminsert = Some(insert::aminsert);
        routine.ambulkdelete = Some(vacuum::ambulkdelete);
        routine.amvacuumcleanup = Some(vacuum::amvacuumcleanup);
        routine.amcostestimate = Some(planner::amcostestimate);
        routine.ambeginscan = Some(scan::ambeginscan);
        routine.amrescan = Some(scan::amrescan);
        routine.amgettuple = Some(scan::amgettuple);
        routine.amendscan = Some(scan::amendscan);
        routine.into_pg().into()
    }
}

/// False in a database that has no acorn extension.
pub fn is_acorn(access_method: pg_sys::Oid) -> bool {
    // SAFETY: a catalog lookup with a C string.
    access_method.to_u32() >= pg_sys::FirstNormalObjectId
        && access_method == unsafe { pg_sys::get_index_am_oid(c"acorn".as_ptr(), true) }
}
