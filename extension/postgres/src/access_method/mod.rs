//! The index access method. Each file serves the callbacks that it is named after.

mod build;
mod insert;
mod options;
mod scan;
mod vacuum;

pub use options::define_options;

use crate::columns;
use pgrx::{PgBox, pg_sys};

/// The access method's callbacks. Prices are the planner's business, so it is given that one.
pub fn routine(amcostestimate: pg_sys::amcostestimate_function) -> *mut pg_sys::IndexAmRoutine {
    // SAFETY: the tag is that of the type; every field that is not set below stays zero.
    let mut routine = unsafe { PgBox::<pg_sys::IndexAmRoutine>::alloc_node(pg_sys::NodeTag::T_IndexAmRoutine) };
    routine.amstrategies = 1;
    routine.amcanorderbyop = true;
    routine.amoptionalkey = true;
    routine.amcanmulticol = true;
    routine.amcaninclude = true;
    routine.amparallelvacuumoptions = pg_sys::VACUUM_OPTION_PARALLEL_BULKDEL as u8;

    routine.amoptions = Some(options::amoptions);
    routine.amvalidate = Some(columns::amvalidate);
    routine.ambuild = Some(build::ambuild);
    routine.ambuildempty = Some(build::ambuildempty);
    routine.ambuildphasename = Some(build::ambuildphasename);
    routine.aminsert = Some(insert::aminsert);
    routine.ambulkdelete = Some(vacuum::ambulkdelete);
    routine.amvacuumcleanup = Some(vacuum::amvacuumcleanup);
    routine.amcostestimate = amcostestimate;
    routine.ambeginscan = Some(scan::ambeginscan);
    routine.amrescan = Some(scan::amrescan);
    routine.amgettuple = Some(scan::amgettuple);
    routine.amendscan = Some(scan::amendscan);
    routine.into_pg()
}
