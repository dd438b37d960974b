//! The table behind an index, through whatever access method it has.

use crate::columns::RowReader;
use crate::pg::errors::OrRaise;
use crate::pg::relations::tid_of;
use crate::pg::rows::{Rows, Visibility};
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

/// Fetches rows into a slot of its own. After an error, PostgreSQL releases what it holds.
pub struct Fetcher {
    pub rows: Rows,
}

impl Fetcher {
    /// # Safety
    /// The table stays open and the snapshot valid until `close`.
    pub unsafe fn with_snapshot(heap: pg_sys::Relation, snapshot: pg_sys::Snapshot) -> Self {
        // SAFETY: the caller's promise.
        Self { rows: unsafe { Rows::new(heap, snapshot, pg_sys::table_slot_create(heap, null_mut())) } }
    }

    /// One for `is_dead`.
    ///
    /// # Safety
    /// The table stays open, and the current memory context lasts, until `close`.
    pub unsafe fn open(heap: pg_sys::Relation) -> Self {
        // SAFETY: the caller's promise. This kind of snapshot needs only its horizon.
        unsafe {
            let snapshot = pg_sys::SnapshotData {
                snapshot_type: pg_sys::SnapshotType::SNAPSHOT_NON_VACUUMABLE,
                vistest: pg_sys::GlobalVisTestFor(heap),
                ..Default::default()
            };
            Self::with_snapshot(heap, crate::pg::nodes::raw::allocate(snapshot))
        }
    }

    /// Whether no transaction, running or to come, can see the row.
    pub fn is_dead(&mut self, tid: Tid) -> bool {
        self.rows.fetch(tid) != Visibility::Visible
    }

    pub fn close(self) {
        // SAFETY: the slot is not used again.
        unsafe { pg_sys::ExecDropSingleTupleTableSlot(self.rows.slot().as_ptr()) };
        self.rows.close();
    }
}
