//! `acorn_check`.

use super::relation::{index_argument, with_index};
use crate::columns::{RowReader, key_of};
use crate::pg::errors::{OrRaise, name_of, raise};
use crate::pg::function::sql_function;
use crate::storage::for_each_row;
use crate::storage::{self, Buffers};
use acorn_core::check::{Entry, check};
use acorn_core::{Error, Index, Result};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys;

sql_function! {
    fn acorn_check(call) {
        // SAFETY: the function is declared strict, on a `regclass` and a boolean.
        unsafe {
            let heap_all_indexed = pgrx::pg_getarg_datum_raw(call, 1).value() != 0;
            // A standby cannot keep replay out, so there a fault counts only if nothing was replayed meanwhile.
            let replayed = || pg_sys::RecoveryInProgress().then(|| pg_sys::GetCurrentReplayRecPtr(std::ptr::null_mut()));
            let before = replayed();
            let mode = if before.is_some() { pg_sys::AccessShareLock } else { pg_sys::ShareLock };
            with_index(index_argument(call), mode, |heap, relation| {
                let outcome = verify(heap, relation, heap_all_indexed);
                if outcome.is_err() && replayed() != before {
                    let message = format!("index \"{}\" may have changed while it was checked", name_of(relation));
                    raise(ERRCODE_OBJECT_IN_USE, message, "", "Call pg_wal_replay_pause() first.");
                }
                outcome.or_raise(relation);
            });
        }
        pg_sys::Datum::null()
    }
}

/// # Safety
/// The relations are open.
unsafe fn verify(heap: pg_sys::Relation, relation: pg_sys::Relation, heap_all_indexed: bool) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe {
        let index = storage::open(relation);
        if index.meta.metric != key_of(relation).metric {
            return Err(Error::Corrupt { block: 0, invariant: "the metric is not that of the operator class".into() });
        }
        let entries = check(&index)?;
        let blocks = pg_sys::RelationGetNumberOfBlocksInFork(heap, pg_sys::ForkNumber::MAIN_FORKNUM);
        let is_heap = (*(*heap).rd_rel).relam == pg_sys::HEAP_TABLE_AM_OID;
        if let Some(last) = entries.last().filter(|last| is_heap && last.tid.block >= blocks) {
            return Err(last.broken(&index, "lies beyond the end of the table"));
        }
        if !heap_all_indexed {
            return Ok(());
        }
        require_usable(relation);
        as_owner_of(heap, || compare_rows(heap, relation, &index, &entries))
    }
}

/// # Safety
/// The index is open.
unsafe fn require_usable(relation: pg_sys::Relation) {
    // SAFETY: an open index has its pg_index row.
    unsafe {
        let (row, name) = (&*(*relation).rd_index, name_of(relation));
        if !row.indisvalid {
            let hint = "Rebuild it with REINDEX.";
            raise(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, format!("index \"{name}\" is not valid"), "", hint);
        }
        let created = pg_sys::submodules::htup::HeapTupleHeaderGetXmin((*(*relation).rd_indextuple).t_data);
        let old_snapshot = pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32;
        if old_snapshot && row.indcheckxmin && !pg_sys::TransactionIdPrecedes(created, pg_sys::TransactionXmin) {
            raise(ERRCODE_T_R_SERIALIZATION_FAILURE, format!("index \"{name}\" is newer than the snapshot"), "", "");
        }
    }
}

/// An index's expressions are its owner's code, and must not run with the caller's rights.
///
/// # Safety
/// The table is open.
unsafe fn as_owner_of<R>(heap: pg_sys::Relation, work: impl FnOnce() -> R) -> R {
    let (mut user, mut context) = (pg_sys::InvalidOid, 0);
    // SAFETY: both changes are undone below, or by the abort that follows an error.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut user, &mut context);
        pg_sys::SetUserIdAndSecContext(
            (*(*heap).rd_rel).relowner,
            context | pg_sys::SECURITY_RESTRICTED_OPERATION as i32,
        );
        let level = pg_sys::NewGUCNestLevel();
        #[cfg(not(any(feature = "pg15", feature = "pg16")))]
        pg_sys::RestrictSearchPath();
        let result = work();
        pg_sys::AtEOXact_GUC(false, level);
        pg_sys::SetUserIdAndSecContext(user, context);
        result
    }
}

/// Every visible row has an entry, with its own vector and column values.
///
/// # Safety
/// The relations are open.
unsafe fn compare_rows(
    heap: pg_sys::Relation,
    relation: pg_sys::Relation,
    index: &Index<Buffers>,
    entries: &[Entry],
) -> Result<()> {
    let (quantizer, mut outcome) = (index.quantizer()?, Ok(()));
    // SAFETY: the caller's promise.
    unsafe {
        let info = pg_sys::BuildIndexInfo(relation);
        // As in a concurrent build, the scan then takes an MVCC snapshot.
        (*info).ii_Concurrent = true;
        for_each_row(heap, relation, info, RowReader::new(relation, &index.meta), false, |tid, vector, lanes| {
            if outcome.is_ok() {
                outcome = match entries.binary_search_by_key(&tid, |entry| entry.tid) {
                    Ok(position) => entries[position].compare(index, &quantizer, vector, lanes),
                    Err(_) => {
                        let invariant = format!("heap row ({},{}) is missing from the index", tid.block, tid.offset);
                        Err(Error::Corrupt { block: 0, invariant })
                    }
                };
            }
        });
    }
    outcome
}
