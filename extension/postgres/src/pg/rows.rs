//! Reads a table's rows into a slot, as a snapshot sees them.

use super::execution::ScanNode;
use super::nodes::Ref;
use super::relations::{item_pointer, tid_of};
use acorn_core::Tid;
use pgrx::pg_sys::{self, ForkNumber::MAIN_FORKNUM, TupleTableSlot};
use std::ptr::null_mut;

#[derive(Clone, Copy, PartialEq)]
pub enum Visibility {
    Visible,
    Invisible,
    /// No transaction, running or to come, can see any version that the pointer leads to.
    Dead,
}

/// Dropping this calls nothing in PostgreSQL, which releases what it holds after an error.
pub struct Rows {
    table: pg_sys::Relation,
    snapshot: pg_sys::Snapshot,
    slot: *mut TupleTableSlot,
    fetcher: *mut pg_sys::IndexFetchTableData,
}

impl Rows {
    /// The node's slot must be of the table's own kind by now.
    pub fn open(node: ScanNode) -> Self {
        // SAFETY: the node has opened its table, and outlives what is made from it.
        unsafe { Self::new(node.table(), node.estate().es_snapshot, node.slot()) }
    }

    /// # Safety
    /// The table stays open and the snapshot valid while they are used, and the slot is of the table's kind.
    pub unsafe fn new(table: pg_sys::Relation, snapshot: pg_sys::Snapshot, slot: *mut TupleTableSlot) -> Self {
        // SAFETY: the caller's promise.
        Self { table, snapshot, slot, fetcher: unsafe { pg_sys::table_index_fetch_begin(table) } }
    }

    pub fn close(self) {
        // SAFETY: the fetcher is not used again.
        unsafe { pg_sys::table_index_fetch_end(self.fetcher) }
    }

    pub fn slot(&self) -> Ref<TupleTableSlot> {
        // SAFETY: the slot outlives the rows.
        unsafe { Ref::new(self.slot) }
    }

    /// Follows an index's pointer.
    pub fn fetch(&mut self, tid: Tid) -> Visibility {
        let (mut pointer, mut more, mut dead) = (item_pointer(tid), false, false);
        // SAFETY: the slot suits the table. An MVCC snapshot sees at most one version in a chain.
        match unsafe {
            pg_sys::table_index_fetch_tuple(self.fetcher, &mut pointer, self.snapshot, self.slot, &mut more, &mut dead)
        } {
            true => Visibility::Visible,
            false if dead => Visibility::Dead,
            false => Visibility::Invisible,
        }
    }

    /// Of the version in the slot, which may lie further along a HOT chain than the index's pointer.
    pub fn current(&self) -> Tid {
        // SAFETY: the slot is live.
        tid_of(unsafe { (*self.slot).tts_tid })
    }

    /// Puts a version that `current` has named back in the slot.
    pub fn fetch_again(&mut self, version: Tid) -> *mut TupleTableSlot {
        // SAFETY: the slot suits the table.
        if !unsafe {
            pg_sys::table_tuple_fetch_row_version(self.table, &mut item_pointer(version), self.snapshot, self.slot)
        } {
            pgrx::error!("row ({},{}) is no longer visible to its scan", version.block, version.offset);
        }
        self.slot
    }

    pub fn no_row(&mut self) -> *mut TupleTableSlot {
        // SAFETY: the slot is live.
        unsafe { pg_sys::ExecClearTuple(self.slot) }
    }

    /// Starts reading the rows' pages that are not in shared buffers. One that is costs a look-up in their table.
    pub fn read_ahead(&self, tids: &[Tid]) {
        // SAFETY: the table is open.
        let concurrency = unsafe { pg_sys::get_tablespace_io_concurrency((*(*self.table).rd_rel).reltablespace) };
        if concurrency == 0 || !self.is_heap() {
            return;
        }
        let mut last = None;
        for tid in tids.iter().filter(|tid| last.replace(tid.block) != Some(tid.block)) {
            // SAFETY: the table is open, and an index points only at blocks that it has.
            unsafe { pg_sys::PrefetchBuffer(self.table, MAIN_FORKNUM, tid.block) };
        }
    }

    pub fn pages(&self) -> u32 {
        // SAFETY: the table is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.table, MAIN_FORKNUM) }
    }

    /// Whether the table is an ordinary one, whose pointers name pages.
    pub fn is_heap(&self) -> bool {
        // SAFETY: the table is open.
        unsafe { (*self.table).rd_tableam == pg_sys::GetHeapamTableAmRoutine() }
    }

    /// Starts to put the rows of a heap in the slot, from its first page on.
    pub fn begin_pass(&self) -> Pass {
        assert!(self.is_heap());
        // SAFETY: the table is open. The scan does not join another that is under way.
        let scan = unsafe { pg_sys::table_beginscan_strat(self.table, self.snapshot, 0, null_mut(), true, false) };
        Pass { scan, slot: self.slot }
    }

    /// Puts each row of a heap in the slot. `visit` is told its place, and whether indexes point straight at it. If
    /// not, they point at the root of its chain, elsewhere on the page.
    pub fn for_each(&self, mut visit: impl FnMut(Tid, bool)) {
        assert!(self.is_heap());
        // SAFETY: the table is open.
        let scan = unsafe { pg_sys::table_beginscan(self.table, self.snapshot, 0, null_mut()) };
        // SAFETY: the scan has begun, and the slot suits it.
        while unsafe { pg_sys::table_scan_getnextslot(scan, pg_sys::ScanDirection::ForwardScanDirection, self.slot) } {
            pgrx::check_for_interrupts!();
            // SAFETY: a heap's slots hold heap tuples.
            let flags = unsafe { (*(*(*self.slot.cast::<pg_sys::HeapTupleTableSlot>()).tuple).t_data).t_infomask2 };
            visit(self.current(), u32::from(flags) & pg_sys::HEAP_ONLY_TUPLE == 0);
        }
        // SAFETY: the scan is not used again.
        unsafe { pg_sys::table_endscan(scan) }
    }
}

/// A sequential scan, which must end before its table is closed.
pub struct Pass {
    scan: pg_sys::TableScanDesc,
    slot: *mut TupleTableSlot,
}

impl Pass {
    pub fn next(&mut self) -> Option<Tid> {
        pgrx::check_for_interrupts!();
        // SAFETY: the scan has begun, and the slot suits it.
        unsafe {
            pg_sys::table_scan_getnextslot(self.scan, pg_sys::ScanDirection::ForwardScanDirection, self.slot)
                .then(|| tid_of((*self.slot).tts_tid))
        }
    }

    pub fn end(self) {
        // SAFETY: the slot lets go of the scan's row, and the scan is not used again.
        unsafe {
            pg_sys::ExecClearTuple(self.slot);
            pg_sys::table_endscan(self.scan);
        }
    }
}
