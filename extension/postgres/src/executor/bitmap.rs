//! Runs the subplan that collects row pointers from the table's other indexes.

use super::row_set::RowSet;
use crate::pg::nodes::raw::tagged;
use crate::pg::relations::tid_of;
use crate::storage::count_index_use;
use acorn_core::Tid;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, BitmapIndexScanState, NodeTag, PlanState};

/// # Safety
/// `subplan` yields a bitmap, and has not run since it was started or rescanned.
pub unsafe fn collect(subplan: *mut PlanState, rows: &mut RowSet) {
    // SAFETY: the subplan is initialised, so its index is open.
    unsafe {
        match tagged::<BitmapIndexScanState, _>(subplan, NodeTag::T_BitmapIndexScanState) {
            Some(scan) if (*(*scan.biss_RelationDesc).rd_rel).relam == pg_sys::BTREE_AM_OID => {
                read_btree(scan, rows);
            }
            _ => {
                let bitmap = pg_sys::MultiExecProcNode(subplan).cast();
                read_bitmap(bitmap, rows);
                pg_sys::tbm_free(bitmap);
            }
        }
    }
}

/// Reads a B-tree entry by entry, which is several times faster than having PostgreSQL hash the
/// entries by page and then sort the pages.
unsafe fn read_btree(node: *mut BitmapIndexScanState, rows: &mut RowSet) {
    // SAFETY: a B-tree serves both kinds of scan from the same descriptor, and handles arrays of
    // keys itself. The guarded closure owns nothing that needs dropping.
    unsafe {
        let state = &raw mut (*node).ss.ps;
        let keys_pending = (*node).biss_NumRuntimeKeys > 0 && !(*node).biss_RuntimeKeysReady;
        if keys_pending || !(*state).chgParam.is_null() {
            pg_sys::ExecReScan(state);
        }
        let timer = (*state).instrument;
        if !timer.is_null() {
            pg_sys::InstrStartNode(timer);
        }
        let (index, scan) = ((*node).biss_RelationDesc, (*node).biss_ScanDesc);
        let next = (*(*index).rd_indam).amgettuple.expect("a B-tree returns entries");
        let before = rows.rows();
        pg_guard_ffi_boundary(|| {
            while next(scan, pg_sys::ScanDirection::ForwardScanDirection) {
                rows.insert(tid_of((*scan).xs_heaptid));
            }
        });
        let entries = rows.rows() - before;
        count_index_use(index, 0, entries as u64, 0);
        if !timer.is_null() {
            pg_sys::InstrStopNode(timer, entries);
        }
    }
}

#[cfg(not(feature = "pg18"))]
unsafe fn read_bitmap(bitmap: *mut pg_sys::TIDBitmap, rows: &mut RowSet) {
    // SAFETY: a page that is not lossy has `ntuples` offsets.
    unsafe {
        let iterator = pg_sys::tbm_begin_iterate(bitmap);
        while let Some(page) = pg_sys::tbm_iterate(iterator).as_ref() {
            let count = usize::try_from(page.ntuples).ok();
            insert(rows, page.blockno, count.map(|count| page.offsets.as_slice(count)));
        }
        pg_sys::tbm_end_iterate(iterator);
    }
}

#[cfg(feature = "pg18")]
unsafe fn read_bitmap(bitmap: *mut pg_sys::TIDBitmap, rows: &mut RowSet) {
    let mut page = pg_sys::TBMIterateResult::default();
    let mut offsets = [0; pg_sys::MaxOffsetNumber as usize];
    // SAFETY: the buffer holds every offset that a page can have.
    unsafe {
        let iterator = pg_sys::tbm_begin_private_iterate(bitmap);
        while pg_sys::tbm_private_iterate(iterator, &mut page) {
            let count = (!page.lossy)
                .then(|| pg_sys::tbm_extract_page_tuple(&mut page, offsets.as_mut_ptr(), offsets.len() as u32));
            insert(rows, page.blockno, count.map(|count| &offsets[..count as usize]));
        }
        pg_sys::tbm_end_private_iterate(iterator);
    }
}

/// A lossy page has no offsets.
fn insert(rows: &mut RowSet, block: u32, offsets: Option<&[u16]>) {
    pgrx::check_for_interrupts!();
    match offsets {
        Some(offsets) => offsets.iter().for_each(|&offset| rows.insert(Tid { block, offset })),
        None => rows.insert_page(block),
    }
}
