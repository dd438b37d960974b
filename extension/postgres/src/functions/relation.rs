//! Opening the index that a user names.

use crate::pg::errors::{name_of, raise};
use crate::pg::relations::is_acorn;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys;

/// # Safety
/// The call's first argument is a `regclass` that is not NULL.
pub unsafe fn index_argument(call: pg_sys::FunctionCallInfo) -> pg_sys::Oid {
    // SAFETY: the caller's promise.
    pg_sys::Oid::from(unsafe { pgrx::pg_getarg_datum_raw(call, 0) }.value() as u32)
}

/// Runs `work` on an index's table and on the index, with both locked in `mode`.
pub fn with_index<R>(oid: pg_sys::Oid, mode: u32, work: impl FnOnce(pg_sys::Relation, pg_sys::Relation) -> R) -> R {
    // SAFETY: the relations are read only while they are open.
    unsafe {
        // The table is locked first, as everywhere else, so as not to deadlock with DROP.
        let heap_oid = pg_sys::IndexGetRelation(oid, true);
        let heap = (heap_oid != pg_sys::InvalidOid).then(|| pg_sys::relation_open(heap_oid, mode as i32));
        let index = pg_sys::try_relation_open(oid, mode as i32);
        if index.is_null() {
            raise(ERRCODE_UNDEFINED_TABLE, format!("relation with OID {} does not exist", oid.to_u32()), "", "");
        }
        let (class, name) = (&*(*index).rd_rel, name_of(index));
        let Some(heap) = heap.filter(|_| is_acorn(class.relam) && (*(*index).rd_index).indrelid == heap_oid) else {
            raise(ERRCODE_WRONG_OBJECT_TYPE, format!("\"{name}\" is not an acorn index"), "", "");
        };
        if class.relkind as u8 == pg_sys::RELKIND_PARTITIONED_INDEX {
            let hint = "Name the index of each partition; pg_partition_tree lists them.";
            raise(ERRCODE_WRONG_OBJECT_TYPE, format!("\"{name}\" is a partitioned index"), "", hint);
        }
        if class.relpersistence as u8 == pg_sys::RELPERSISTENCE_TEMP && !(*index).rd_islocaltemp {
            raise(ERRCODE_FEATURE_NOT_SUPPORTED, format!("index \"{name}\" belongs to another session"), "", "");
        }
        if class.relpersistence as u8 == pg_sys::RELPERSISTENCE_UNLOGGED && pg_sys::RecoveryInProgress() {
            raise(ERRCODE_FEATURE_NOT_SUPPORTED, format!("cannot read unlogged index \"{name}\" on a standby"), "", "");
        }
        if !(*(*index).rd_index).indisready {
            let hint = "Wait for its build to end, or rebuild it with REINDEX.";
            raise(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, format!("index \"{name}\" is not built"), "", hint);
        }
        let result = work(heap, index);
        pg_sys::relation_close(index, mode as i32);
        pg_sys::relation_close(heap, mode as i32);
        result
    }
}
