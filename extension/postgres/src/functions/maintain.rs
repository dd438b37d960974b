//! `acorn_maintain`.

use super::relation::{index_argument, with_index};
use crate::pg::function::sql_function;
use crate::pg::relations::with_descendants;
use crate::storage::{self, Buffers};
use pgrx::pg_sys::{self, ForkNumber, Oid};

sql_function! {
    fn acorn_maintain(call) {
        // SAFETY: the function is declared strict, on a `regclass`.
        let indexes = unsafe {
            pg_sys::PreventCommandDuringRecovery(c"acorn_maintain()".as_ptr());
            with_descendants(index_argument(call))
        };
        // Before any lock, so that nobody else can keep vacuum waiting.
        indexes.iter().copied().for_each(require_owner);
        let linked: u64 = indexes.into_iter().filter(|&index| !is_partitioned(index)).map(maintain).sum();
        (linked as i64).into()
    }
}

/// Takes vacuum's lock on the table, since the two must not run at once.
fn maintain(index: Oid) -> u64 {
    with_index(index, pg_sys::ShareUpdateExclusiveLock, |_, relation| {
        // SAFETY: the index is open, and its table is locked as for a vacuum.
        unsafe { storage::maintain(Buffers::new(relation, ForkNumber::MAIN_FORKNUM)) }
    })
}

fn is_partitioned(index: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::get_rel_relkind(index) as u8 == pg_sys::RELKIND_PARTITIONED_INDEX }
}

fn require_owner(index: Oid) {
    // SAFETY: catalog lookups. The first raises an error if there is no such relation.
    unsafe {
        #[cfg(feature = "pg15")]
        let owns = pg_sys::pg_class_ownercheck(index, pg_sys::GetUserId());
        #[cfg(not(feature = "pg15"))]
        let owns = pg_sys::object_ownercheck(pg_sys::RelationRelationId, index, pg_sys::GetUserId());
        if !owns {
            let (result, kind) = (pg_sys::AclResult::ACLCHECK_NOT_OWNER, pg_sys::ObjectType::OBJECT_INDEX);
            pg_sys::aclcheck_error(result, kind, pg_sys::get_rel_name(index));
        }
    }
}
