use crate::pg::errors::{OrRaise, name_of, raise};
use crate::pg::relations::tid_of;
use crate::storage;
use crate::storage::Fetcher;
use acorn_core::insert::insert;
use pgrx::PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
use pgrx::{pg_guard, pg_sys};

#[pg_guard]
#[allow(clippy::too_many_arguments, reason = "PostgreSQL's signature")]
pub unsafe extern "C-unwind" fn aminsert(
    relation: pg_sys::Relation,
    values: *mut pg_sys::Datum,
    isnull: *mut bool,
    pointer: pg_sys::ItemPointer,
    heap: pg_sys::Relation,
    _unique: pg_sys::IndexUniqueCheck::Type,
    _unchanged: bool,
    _info: *mut pg_sys::IndexInfo,
) -> bool {
    // SAFETY: PostgreSQL passes open relations and one row of the index.
    unsafe {
        let mut index = storage::open(relation);
        let mut reader = storage::reader_of_new_rows(relation, &index.meta);
        if reader.lanes() != index.meta.lanes {
            let message = format!("index \"{}\" was built for other types of filter columns", name_of(relation));
            raise(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message, "", "Rebuild it with REINDEX.");
        }
        let mut fetcher = None;
        let is_dead = |tid| fetcher.get_or_insert_with(|| Fetcher::open(heap)).is_dead(tid);
        reader
            .read(values, isnull, |vector, lanes| insert(&mut index, tid_of(*pointer), vector, lanes, is_dead))
            .or_raise(relation);
        if let Some(fetcher) = fetcher {
            fetcher.close();
        }
    }
    false
}
