//! Relations, and pointers to their rows.

use acorn_core::Tid;
use pgrx::itemptr::{item_pointer_get_both, item_pointer_set_all};
use pgrx::pg_sys;

pub fn tid_of(pointer: pg_sys::ItemPointerData) -> Tid {
    let (block, offset) = item_pointer_get_both(pointer);
    Tid { block, offset }
}

pub fn item_pointer(tid: Tid) -> pg_sys::ItemPointerData {
    let mut pointer = pg_sys::ItemPointerData::default();
    item_pointer_set_all(&mut pointer, tid.block, tid.offset);
    pointer
}

/// False in a database that has no acorn extension.
pub fn is_acorn(access_method: pg_sys::Oid) -> bool {
    // SAFETY: a catalog lookup with a C string.
    access_method.to_u32() >= pg_sys::FirstNormalObjectId
        && access_method == unsafe { pg_sys::get_index_am_oid(c"acorn".as_ptr(), true) }
}
