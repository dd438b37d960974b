//! The work that inserts defer, for vacuum and for `acorn_maintain`.

use super::Buffers;
use crate::pg::errors::OrRaise;
use acorn_core::Index;
use pgrx::pg_sys;

/// Links the rows that await it, and returns their number.
///
/// # Safety
/// The index is open, and its table is locked against vacuum.
pub unsafe fn maintain(pages: Buffers) -> u64 {
    let linked = Index::open(pages).and_then(|mut index| acorn_core::maintain::maintain(&mut index, memory()));
    // SAFETY: the caller's promise.
    unsafe { linked.or_raise(pages.relation) }
}

pub fn is_autovacuum() -> bool {
    // SAFETY: it is set when the process starts.
    unsafe { pg_sys::MyBackendType == pg_sys::BackendType::B_AUTOVAC_WORKER }
}

/// Bytes, from the setting that vacuum itself obeys.
fn memory() -> usize {
    unsafe extern "C" {
        static mut autovacuum_work_mem: i32;
    }
    // SAFETY: only this thread touches settings.
    let (automatic, manual) = unsafe { (autovacuum_work_mem, pg_sys::maintenance_work_mem) };
    let kilobytes = if is_autovacuum() && automatic >= 0 { automatic } else { manual };
    (kilobytes as usize).max(1024) << 10
}
