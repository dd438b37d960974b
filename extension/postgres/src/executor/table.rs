//! Reads rows from the table. No clause runs on a row before the snapshot has accepted it.

use super::expressions::RowExpressions;
use super::row_set::RowSet;
use crate::pg::relations::{item_pointer, tid_of};
use acorn_core::Tid;
use pgrx::pg_sys::{self, Datum, TupleTableSlot};
use std::ptr::null_mut;

/// A visible row that passes the WHERE clause.
#[derive(Clone, Copy)]
pub struct Match {
    /// Of the visible version, which may lie further along a HOT chain than the index's pointer.
    pub tid: Tid,
    pub distance: Option<f64>,
}

#[derive(Clone, Copy, Default)]
pub struct Fetches {
    pub attempted: u64,
    pub visible: u64,
    /// Rows that were invisible or failed a repeatable clause: a pass would have spared these.
    pub avoidable: u64,
    pub matched: u64,
}

/// The pointers belong to the plan node, which outlives this.
pub struct Table {
    relation: pg_sys::Relation,
    snapshot: pg_sys::Snapshot,
    slot: *mut TupleTableSlot,
    context: *mut pg_sys::ExprContext,
    fetcher: *mut pg_sys::IndexFetchTableData,
    expressions: RowExpressions,
    pub fetches: Fetches,
}

impl Table {
    /// # Safety
    /// `node` is initialised, with a scan slot of the table's own kind.
    pub unsafe fn open(node: &pg_sys::ScanState, expressions: RowExpressions) -> Self {
        // SAFETY: the node has opened its relation.
        unsafe {
            Self {
                relation: node.ss_currentRelation,
                snapshot: (*node.ps.state).es_snapshot,
                slot: node.ss_ScanTupleSlot,
                context: node.ps.ps_ExprContext,
                fetcher: pg_sys::table_index_fetch_begin(node.ss_currentRelation),
                expressions,
                fetches: Fetches::default(),
            }
        }
    }

    pub fn close(self) {
        // SAFETY: the fetcher is not used again.
        unsafe { pg_sys::table_index_fetch_end(self.fetcher) }
    }

    pub fn repeatable_clauses(&self) -> *mut pg_sys::List {
        self.expressions.repeatable_clauses
    }

    /// Sets the vector that distances are measured from. It must live until the next call.
    pub fn measure_from(&mut self, query: Option<Datum>) {
        // SAFETY: the context is the node's own, and nothing else sets these fields in it.
        let context = unsafe { &mut *self.context };
        context.caseValue_datum = query.unwrap_or(Datum::null());
        context.caseValue_isNull = query.is_none();
    }

    /// Follows an index's pointer, and runs the whole WHERE clause on the row.
    pub fn check(&mut self, tid: Tid) -> Option<Match> {
        if !self.screen(tid) {
            self.fetches.avoidable += 1;
            return None;
        }
        self.passes(self.expressions.remaining).then(|| {
            self.fetches.matched += 1;
            Match {
                // SAFETY: the slot holds the row just fetched.
                tid: tid_of(unsafe { (*self.slot).tts_tid }),
                distance: self.distance(),
            }
        })
    }

    /// Follows an index's pointer, and runs the repeatable clauses on the row.
    pub fn screen(&mut self, tid: Tid) -> bool {
        pgrx::check_for_interrupts!();
        self.fetches.attempted += 1;
        let (mut pointer, mut more) = (item_pointer(tid), false);
        // SAFETY: the slot suits the table. An MVCC snapshot sees at most one version in a chain.
        let visible = unsafe {
            pg_sys::table_index_fetch_tuple(self.fetcher, &mut pointer, self.snapshot, self.slot, &mut more, null_mut())
        };
        self.fetches.visible += u64::from(visible);
        visible && self.start_row(self.slot)
    }

    /// Puts a matching row back in the slot, for output.
    pub fn reload(&mut self, tid: Tid, distance: f64) -> *mut TupleTableSlot {
        // SAFETY: the slot suits the table, and the context is the node's own.
        unsafe {
            if !pg_sys::table_tuple_fetch_row_version(self.relation, &mut item_pointer(tid), self.snapshot, self.slot) {
                pgrx::error!("row ({},{}) is no longer visible to its scan", tid.block, tid.offset);
            }
            (*self.context).ecxt_scantuple = self.slot;
            // The search reports NULL as NaN, and only the operator can tell the two apart.
            let distance = if distance.is_nan() { self.distance() } else { Some(distance) };
            (*self.context).domainValue_datum = distance.map_or(0, f64::to_bits).into();
            (*self.context).domainValue_isNull = distance.is_none();
        }
        self.slot
    }

    pub fn no_row(&mut self) -> *mut TupleTableSlot {
        // SAFETY: the slot is the node's own.
        unsafe { pg_sys::ExecClearTuple(self.slot) }
    }

    /// Runs the whole WHERE clause on a row from elsewhere.
    pub fn accepts(&mut self, row: *mut TupleTableSlot) -> bool {
        self.start_row(row) && self.passes(self.expressions.remaining)
    }

    pub fn empty_set(&self, rows_per_page: f64) -> RowSet {
        // SAFETY: the relation is open.
        let pages = unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.relation, pg_sys::ForkNumber::MAIN_FORKNUM) };
        RowSet::new(pages, rows_per_page)
    }

    /// Whether `collect` knows how this table's rows relate to index pointers.
    pub fn is_heap(&self) -> bool {
        // SAFETY: the relation is open.
        unsafe { (*self.relation).rd_tableam == pg_sys::GetHeapamTableAmRoutine() }
    }

    /// Reads the whole table for the rows that pass the repeatable clauses.
    pub fn collect(&mut self, rows: &mut RowSet) {
        assert!(self.is_heap());
        // SAFETY: a heap's slots hold heap tuples.
        unsafe {
            let scan = pg_sys::table_beginscan(self.relation, self.snapshot, 0, null_mut());
            let mut whole_page = None;
            while pg_sys::table_scan_getnextslot(scan, pg_sys::ScanDirection::ForwardScanDirection, self.slot) {
                pgrx::check_for_interrupts!();
                let tid = tid_of((*self.slot).tts_tid);
                if whole_page == Some(tid.block) || !self.start_row(self.slot) {
                    continue;
                }
                let header = (*(*self.slot.cast::<pg_sys::HeapTupleTableSlot>()).tuple).t_data;
                if u32::from((*header).t_infomask2) & pg_sys::HEAP_ONLY_TUPLE == 0 {
                    rows.insert(tid);
                } else {
                    // The index points at the root of this version's chain, elsewhere on the page.
                    rows.insert_page(tid.block);
                    whole_page = Some(tid.block);
                }
            }
            pg_sys::table_endscan(scan);
        }
    }

    /// Makes `row` the current row, and runs the repeatable clauses.
    fn start_row(&mut self, row: *mut TupleTableSlot) -> bool {
        // SAFETY: nothing computed for the previous row is still in use.
        unsafe {
            let memory = (*self.context).ecxt_per_tuple_memory;
            if !(*memory).isReset {
                pg_sys::MemoryContextReset(memory);
            }
            (*self.context).ecxt_scantuple = row;
        }
        self.passes(self.expressions.repeatable)
    }

    fn passes(&self, clauses: *mut pg_sys::ExprState) -> bool {
        // SAFETY: the context holds the current row.
        clauses.is_null() || unsafe { pg_sys::ExecQual(clauses, self.context) }
    }

    fn distance(&self) -> Option<f64> {
        // SAFETY: the context holds the current row and the query vector.
        let distance = unsafe { self.expressions.distance.evaluate(self.context) };
        distance.map(|bits| f64::from_bits(bits.value() as u64))
    }
}
