//! The table behind an index, through whatever access method it has.

use crate::columns::RowReader;
use crate::pg::errors::OrRaise;
use crate::pg::relations::{item_pointer, tid_of};
use acorn_core::{LaneValue, Meta, Tid};
use pgrx::{pg_guard, pg_sys};
use std::ffi::c_void;
use std::ptr::null_mut;

type Visit<'a> = (RowReader, &'a mut dyn FnMut(Tid, Option<&[f32]>, &[LaneValue]));

/// A reader that gives the new keys of a JSON column their lanes.
///
/// # Safety
/// `index` is an acorn index that stays open for as long as the result is used, and `meta` is its record.
pub unsafe fn reader_of_new_rows(index: pg_sys::Relation, meta: &Meta) -> RowReader {
    // SAFETY: the caller's promise.
    unsafe {
        RowReader::new(index, meta)
            .claiming(move |lanes, tag| super::open(index).claim_lane(lanes, tag).or_raise(index))
    }
}

/// Visits every row that belongs in the index, and returns the number of rows in the table.
///
/// # Safety
/// The relations are open and locked, and `info` describes the index.
pub unsafe fn for_each_row(
    heap: pg_sys::Relation,
    index: pg_sys::Relation,
    info: *mut pg_sys::IndexInfo,
    reader: RowReader,
    report_progress: bool,
    mut visit: impl FnMut(Tid, Option<&[f32]>, &[LaneValue]),
) -> f64 {
    #[pg_guard]
    unsafe extern "C-unwind" fn callback(
        _index: pg_sys::Relation,
        pointer: pg_sys::ItemPointer,
        values: *mut pg_sys::Datum,
        isnull: *mut bool,
        _alive: bool,
        state: *mut c_void,
    ) {
        // SAFETY: the state is the one passed below, and the scan passes one row of the index.
        unsafe {
            let (reader, visit) = &mut *state.cast::<Visit>();
            reader.read(values, isnull, |vector, lanes| visit(tid_of(*pointer), vector, lanes));
        }
    }

    // SAFETY: the caller's promise; the state outlives the scan, and the guard turns an error into unwinding.
    unsafe {
        let mut state: Visit = (reader, &mut visit);
        let state = (&raw mut state).cast();
        let scan = (*(*heap).rd_tableam).index_build_range_scan.expect("a table can be scanned for an index");
        pg_sys::ffi::pg_guard_ffi_boundary(|| {
            scan(heap, index, info, true, false, report_progress, 0, u32::MAX, Some(callback), state, null_mut())
        })
    }
}

/// Fetches rows by the pointers that an index holds. After an error, PostgreSQL releases what it holds.
pub struct Fetcher {
    fetch: *mut pg_sys::IndexFetchTableData,
    pub slot: *mut pg_sys::TupleTableSlot,
}

impl Fetcher {
    /// # Safety
    /// The table stays open until `close`.
    pub unsafe fn open(heap: pg_sys::Relation) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let begin = (*(*heap).rd_tableam).index_fetch_begin.expect("a table can be fetched from");
            Self {
                fetch: pg_sys::ffi::pg_guard_ffi_boundary(|| begin(heap)),
                slot: pg_sys::table_slot_create(heap, null_mut()),
            }
        }
    }

    /// Puts into the slot the version of a row that the snapshot sees, following a HOT chain.
    ///
    /// # Safety
    /// The snapshot is valid.
    pub unsafe fn fetch(&mut self, tid: Tid, snapshot: pg_sys::Snapshot) -> bool {
        let mut pointer = item_pointer(tid);
        // SAFETY: the table is open, and the slot is of its kind.
        unsafe {
            let fetch = (*(*(*self.fetch).rel).rd_tableam).index_fetch_tuple.expect("a table can be fetched from");
            pg_sys::ffi::pg_guard_ffi_boundary(|| {
                fetch(self.fetch, &mut pointer, snapshot, self.slot, &mut false, null_mut())
            })
        }
    }

    /// Whether no transaction, running or to come, can see the row.
    pub fn is_dead(&mut self, tid: Tid) -> bool {
        // SAFETY: the table is open, and this kind of snapshot needs only its horizon.
        unsafe {
            let mut snapshot = pg_sys::SnapshotData {
                snapshot_type: pg_sys::SnapshotType::SNAPSHOT_NON_VACUUMABLE,
                vistest: pg_sys::GlobalVisTestFor((*self.fetch).rel),
                ..Default::default()
            };
            !self.fetch(tid, &mut snapshot)
        }
    }

    pub fn close(self) {
        // SAFETY: the table is still open, and `self` is gone afterwards.
        unsafe {
            let end = (*(*(*self.fetch).rel).rd_tableam).index_fetch_end.expect("a table can be fetched from");
            pg_sys::ExecDropSingleTupleTableSlot(self.slot);
            pg_sys::ffi::pg_guard_ffi_boundary(|| end(self.fetch));
        }
    }
}
