//! The plain ordered index scan. It sees no WHERE clause, so it gives every row in order, for as long as asked.

use crate::columns::key_of;
use crate::pg::errors::{OrRaise, raise};
use crate::pg::relations::item_pointer;
use crate::pg::rows::Visibility;
use crate::settings;
use crate::storage::Fetcher;
use crate::storage::{self, Buffers};
use acorn_core::search::{Hit, Judge, Plan, Search, Strategy};
use acorn_core::{Bits, Index, Result, Tid};
use pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED;
use pgrx::pg_sys::IndexScanDesc;
use pgrx::{PgMemoryContexts, pg_guard, pg_sys};

#[derive(Default)]
struct Scan {
    search: Option<(Index<Buffers>, Search)>,
    rows: Option<Rows>,
}

/// Computes the operator's value on heap rows.
struct Rows {
    scan: IndexScanDesc,
    fetcher: Fetcher,
    info: *mut pg_sys::IndexInfo,
    estate: *mut pg_sys::EState,
    /// Of the row that was last verified.
    last: Visibility,
}

#[pg_guard]
pub unsafe extern "C-unwind" fn ambeginscan(index: pg_sys::Relation, keys: i32, orderings: i32) -> IndexScanDesc {
    // SAFETY: the index is open. The state is dropped with the memory context that holds the descriptor.
    unsafe {
        let scan = pg_sys::RelationGetIndexScan(index, keys, orderings);
        (*scan).opaque = PgMemoryContexts::CurrentMemoryContext.leak_and_drop_on_delete(Scan::default()).cast();
        (*scan).xs_orderbyvals = pg_sys::palloc0(orderings as usize * size_of::<pg_sys::Datum>()).cast();
        (*scan).xs_orderbynulls = pg_sys::palloc0(orderings as usize).cast();
        scan
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amrescan(
    scan: IndexScanDesc,
    _keys: pg_sys::ScanKey,
    _key_count: i32,
    orderings: pg_sys::ScanKey,
    _ordering_count: i32,
) {
    // SAFETY: the descriptor came from `ambeginscan`, with room for as many orderings as are passed.
    unsafe {
        if !orderings.is_null() && (*scan).numberOfOrderBys > 0 {
            std::ptr::copy(orderings, (*scan).orderByData, (*scan).numberOfOrderBys as usize);
        }
        (*(*scan).opaque.cast::<Scan>()).search = None;
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amgettuple(scan: IndexScanDesc, _direction: pg_sys::ScanDirection::Type) -> bool {
    // SAFETY: the descriptor came from `ambeginscan`, and its relations stay open until `amendscan`.
    unsafe {
        let state = &mut *(*scan).opaque.cast::<Scan>();
        let (index, search) = state.search.get_or_insert_with(|| start(scan));
        let rows = state.rows.get_or_insert_with(|| Rows::open(scan));
        let Some(hit) = search.next(index, rows).or_raise((*scan).indexRelation) else { return false };
        let scan = &mut *scan;
        scan.xs_heaptid = item_pointer(hit.tid);
        scan.xs_recheck = false;
        // Further orderings only break ties, which the executor can do from lower bounds.
        scan.xs_recheckorderby = scan.numberOfOrderBys > 1;
        for position in 0..scan.numberOfOrderBys as usize {
            let bound = if position == 0 { hit.distance } else { f64::NEG_INFINITY };
            *scan.xs_orderbyvals.add(position) = bound.to_bits().into();
        }
        true
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amendscan(scan: IndexScanDesc) {
    // SAFETY: the descriptor came from `ambeginscan`.
    unsafe {
        if let Some(rows) = std::mem::take(&mut *(*scan).opaque.cast::<Scan>()).rows {
            rows.fetcher.close();
            pg_sys::FreeExecutorState(rows.estate);
        }
    }
}

/// The first ordering, unless there is none or its vector is NULL.
///
/// # Safety
/// The scan has been started, and outlives the result.
unsafe fn ordering<'a>(scan: IndexScanDesc) -> Option<&'a mut pg_sys::ScanKeyData> {
    // SAFETY: the array is null if there are no orderings.
    unsafe { (*scan).orderByData.as_mut() }.filter(|key| key.sk_flags & pg_sys::SK_ISNULL as i32 == 0)
}

/// # Safety
/// The scan's relations are open.
unsafe fn start(scan: IndexScanDesc) -> (Index<Buffers>, Search) {
    // SAFETY: the caller's promise; an ordering's argument has the type of the operator class.
    unsafe {
        let relation = (*scan).indexRelation;
        // Vacuum may reuse a node that the scan has scored. Only such a snapshot is sure not to see the new row.
        if (*(*scan).xs_snapshot).snapshot_type != pg_sys::SnapshotType::SNAPSHOT_MVCC {
            raise(ERRCODE_FEATURE_NOT_SUPPORTED, "an acorn index can be scanned only with an MVCC snapshot", "", "");
        }
        let mut vector = Vec::new();
        let query = ordering(scan).map(|key| key_of(relation).vector_type.read(key.sk_argument, &mut vector));
        let required = settings::required_strategy();
        let plan = Plan {
            strategy: required.unwrap_or(Strategy::Graph),
            adaptive: required.is_none(),
            recall: if required == Some(Strategy::Prefilter) { 1.0 } else { settings::recall() },
            exact: (*scan).numberOfOrderBys > 1,
            seeding: settings::seeding(),
            ef_search: settings::ef_search(),
            ..Plan::default()
        };
        let index = storage::open_for_scan(relation, (*scan).xs_snapshot);
        storage::count_index_use(relation, 1, 0, 0);
        let search = Search::new(&index, query.map(|()| &vector[..]), plan).or_raise(relation);
        (index, search)
    }
}

impl Rows {
    /// # Safety
    /// The scan's relations stay open until `amendscan`.
    unsafe fn open(scan: IndexScanDesc) -> Self {
        // SAFETY: the caller's promise. Everything is allocated where the descriptor is, so it lasts as long.
        unsafe {
            let before = pg_sys::MemoryContextSwitchTo(pg_sys::GetMemoryChunkContext(scan.cast()));
            let (fetcher, estate) =
                (Fetcher::with_snapshot((*scan).heapRelation, (*scan).xs_snapshot), pg_sys::CreateExecutorState());
            (*pg_sys::MakePerTupleExprContext(estate)).ecxt_scantuple = fetcher.rows.slot().as_ptr();
            let info = pg_sys::BuildIndexInfo((*scan).indexRelation);
            // An index-only scan that needs no column, such as a count, still wants a tuple.
            if (*scan).xs_want_itup {
                let (mut values, mut isnull) = ([pg_sys::Datum::null(); COLUMNS], [true; COLUMNS]);
                (*scan).xs_hitupdesc = (*(*scan).indexRelation).rd_att;
                (*scan).xs_hitup =
                    pg_sys::heap_form_tuple((*scan).xs_hitupdesc, values.as_mut_ptr(), isnull.as_mut_ptr());
            }
            pg_sys::MemoryContextSwitchTo(before);
            Self { scan, fetcher, info, estate, last: Visibility::Visible }
        }
    }
}

const COLUMNS: usize = pg_sys::INDEX_MAX_KEYS as usize;

impl Judge for Rows {
    fn matches(&mut self, _chunk: u32) -> Result<Bits> {
        Ok([u64::MAX; 4])
    }

    fn is_dead_to_all(&self) -> bool {
        self.last == Visibility::Dead
    }

    fn read_ahead(&mut self, tids: &[Tid]) {
        self.fetcher.rows.read_ahead(tids);
    }

    /// The hit keeps the index's pointer, since the executor follows the HOT chain again from its root.
    fn verify(&mut self, _node: Option<u32>, tid: Tid) -> Result<Option<Hit>> {
        self.last = self.fetcher.rows.fetch(tid);
        if self.last != Visibility::Visible {
            return Ok(None);
        }
        // SAFETY: the scan is running, the arrays have room for any index, and the ordering's function is the
        // operator's, which takes two vectors and returns a double.
        unsafe {
            let Some(key) = ordering(self.scan) else { return Ok(Some(Hit { tid, distance: f64::NAN })) };
            let memory = (*(*self.estate).es_per_tuple_exprcontext).ecxt_per_tuple_memory;
            let before = pg_sys::MemoryContextSwitchTo(memory);
            let (mut values, mut isnull) = ([pg_sys::Datum::null(); COLUMNS], [true; COLUMNS]);
            pg_sys::FormIndexDatum(
                self.info,
                self.fetcher.rows.slot().as_ptr(),
                self.estate,
                values.as_mut_ptr(),
                isnull.as_mut_ptr(),
            );
            let column = key.sk_attno as usize - 1;
            let distance = (!isnull[column]).then(|| {
                pg_sys::FunctionCall2Coll(&mut key.sk_func, key.sk_collation, values[column], key.sk_argument)
            });
            pg_sys::MemoryContextSwitchTo(before);
            pg_sys::MemoryContextReset(memory);
            Ok(Some(Hit { tid, distance: distance.map_or(f64::NAN, |datum| f64::from_bits(datum.value() as u64)) }))
        }
    }
}
