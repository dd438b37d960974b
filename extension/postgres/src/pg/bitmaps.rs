//! Plans that give a bitmap of row pointers: a Bitmap Index Scan, or a BitmapAnd or BitmapOr of such plans.

use super::nodes::{Expr, List, Numbers, Ref};
use super::relations::tid_of;
use acorn_core::Tid;
use pgrx::pg_sys::{self, BitmapIndexScan, BitmapIndexScanState, Plan, PlanState, TIDBitmap};

/// Takes the contents of a bitmap.
pub trait Pointers {
    /// Returns whether to go on. It calls nothing in PostgreSQL.
    fn row(&mut self, tid: Tid) -> bool;
    /// Any row of the page may match.
    fn page(&mut self, block: u32);
}

/// A copy of the plan, in which `evaluated` has changed the conditions that run and `shown` those for EXPLAIN.
pub fn with_conditions(plan: Ref<Plan>, evaluated: fn(Expr) -> Expr, shown: fn(Expr) -> Expr) -> Ref<Plan> {
    // SAFETY: a plan can be copied.
    let copy: Ref<Plan> = unsafe { Ref::new(pg_sys::copyObjectImpl(plan.as_ptr().cast()).cast()) };
    let mut nodes = vec![copy];
    while let Some(node) = nodes.pop() {
        nodes.extend(node.downcast::<pg_sys::BitmapAnd>().into_iter().flat_map(|node| node.bitmapplans().iter()));
        nodes.extend(node.downcast::<pg_sys::BitmapOr>().into_iter().flat_map(|node| node.bitmapplans().iter()));
        if let Some(scan) = node.downcast::<BitmapIndexScan>() {
            let evaluated = List::of(scan.indexqual().iter().map(evaluated)).as_ptr();
            let shown = List::of(scan.indexqualorig().iter().map(shown)).as_ptr();
            // SAFETY: nothing else refers to the copy.
            unsafe { ((*scan.as_ptr()).indexqual, (*scan.as_ptr()).indexqualorig) = (evaluated, shown) };
        }
    }
    copy
}

/// Such a plan, initialised.
pub struct BitmapNode {
    state: Ref<PlanState>,
    has_run: bool,
}

impl BitmapNode {
    pub fn new(state: Ref<PlanState>) -> Self {
        Self { state, has_run: false }
    }

    /// Passes on the parameters that have changed, and returns whether the bitmap depends on any.
    pub fn note_change(&self, changed: Numbers) -> bool {
        // SAFETY: the node and the set are live.
        unsafe { pg_sys::UpdateChangedParamSet(self.state.as_ptr(), changed.as_ptr()) };
        self.state.plan().allParam().overlaps(changed)
    }

    /// The index, if the plan is one scan of a B-tree.
    pub fn btree(&self) -> Option<pg_sys::Relation> {
        let index = self.state.downcast::<BitmapIndexScanState>()?.biss_RelationDesc;
        // SAFETY: a node that runs has its index open.
        (unsafe { (*(*index).rd_rel).relam } == pg_sys::BTREE_AM_OID).then_some(index)
    }

    /// Returns whether `into` took everything. Only the reading of one B-tree stops early.
    pub fn read(&mut self, into: &mut impl Pointers) -> bool {
        let btree = self.state.downcast::<BitmapIndexScanState>().filter(|_| self.btree().is_some());
        let keys_pending = btree.is_some_and(|scan| scan.biss_NumRuntimeKeys > 0);
        if std::mem::replace(&mut self.has_run, true) || keys_pending || !self.state.chgParam.is_null() {
            // SAFETY: the node is initialised.
            unsafe { pg_sys::ExecReScan(self.state.as_ptr()) };
        }
        if let Some(scan) = btree {
            return read_btree(scan, into);
        }
        // SAFETY: the node gives a bitmap, which is the caller's to free.
        unsafe {
            let bitmap = pg_sys::MultiExecProcNode(self.state.as_ptr()).cast();
            read_bitmap(bitmap, into);
            pg_sys::tbm_free(bitmap);
        }
        true
    }
}

/// Reads a B-tree entry by entry, which is several times faster than having PostgreSQL hash the entries by page and
/// then sort the pages.
fn read_btree(node: Ref<BitmapIndexScanState>, into: &mut impl Pointers) -> bool {
    let (timer, scan) = (node.ss.ps.instrument, node.biss_ScanDesc);
    // SAFETY: the index is open.
    let next = unsafe { (*(*node.biss_RelationDesc).rd_indam).amgettuple }.expect("a B-tree returns entries");
    if !timer.is_null() {
        // SAFETY: the timer is the node's own.
        unsafe { pg_sys::InstrStartNode(timer) };
    }
    let (mut entries, mut wanted) = (0.0, true);
    // SAFETY: a B-tree serves both kinds of scan from one descriptor, and handles arrays of keys itself. The guarded
    // closure owns nothing that needs dropping.
    unsafe {
        pg_sys::ffi::pg_guard_ffi_boundary(|| {
            while wanted && next(scan, pg_sys::ScanDirection::ForwardScanDirection) {
                (entries, wanted) = (entries + 1.0, into.row(tid_of((*scan).xs_heaptid)));
            }
        });
    }
    if !timer.is_null() {
        // SAFETY: the timer was started above.
        unsafe { pg_sys::InstrStopNode(timer, entries) };
    }
    wanted
}

/// # Safety
/// The bitmap is live.
#[cfg(not(feature = "pg18"))]
unsafe fn read_bitmap(bitmap: *mut TIDBitmap, into: &mut impl Pointers) {
    // SAFETY: a page that is not lossy has `ntuples` offsets.
    unsafe {
        let iterator = pg_sys::tbm_begin_iterate(bitmap);
        while let Some(page) = pg_sys::tbm_iterate(iterator).as_ref() {
            let count = usize::try_from(page.ntuples).ok();
            read_page(into, page.blockno, count.map(|count| page.offsets.as_slice(count)));
        }
        pg_sys::tbm_end_iterate(iterator);
    }
}

/// # Safety
/// The bitmap is live.
#[cfg(feature = "pg18")]
unsafe fn read_bitmap(bitmap: *mut TIDBitmap, into: &mut impl Pointers) {
    let mut page = pg_sys::TBMIterateResult::default();
    let mut offsets = [0; pg_sys::MaxOffsetNumber as usize];
    // SAFETY: the buffer holds every offset that a page can have.
    unsafe {
        let iterator = pg_sys::tbm_begin_private_iterate(bitmap);
        while pg_sys::tbm_private_iterate(iterator, &mut page) {
            let count = (!page.lossy)
                .then(|| pg_sys::tbm_extract_page_tuple(&mut page, offsets.as_mut_ptr(), offsets.len() as u32));
            read_page(into, page.blockno, count.map(|count| &offsets[..count as usize]));
        }
        pg_sys::tbm_end_private_iterate(iterator);
    }
}

/// A lossy page has no offsets.
fn read_page(into: &mut impl Pointers, block: u32, offsets: Option<&[u16]>) {
    pgrx::check_for_interrupts!();
    match offsets {
        Some(offsets) => offsets.iter().for_each(|&offset| _ = into.row(Tid { block, offset })),
        None => into.page(block),
    }
}
