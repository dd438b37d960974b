//! Relations, and pointers to their rows.

use super::nodes::raw::cells;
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

/// A relation, then its partitions at every level. Takes no lock.
pub fn with_descendants(relation: pg_sys::Oid) -> Vec<pg_sys::Oid> {
    unsafe extern "C-unwind" {
        fn find_all_inheritors(parent: pg_sys::Oid, lock: i32, parents: *mut *mut pg_sys::List) -> *mut pg_sys::List;
    }
    let find = || {
        // SAFETY: a catalog lookup, which need not report parents.
        unsafe { find_all_inheritors(relation, pg_sys::NoLock as i32, std::ptr::null_mut()) }
    };
    // SAFETY: the closure has nothing to drop, and returns a list of OIDs.
    unsafe { cells(pg_sys::ffi::pg_guard_ffi_boundary(find)).iter().map(|cell| cell.oid_value).collect() }
}
