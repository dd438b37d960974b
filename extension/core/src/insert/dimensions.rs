//! An index that declares no dimensions takes those of its first vector, and keeps them only for as long as
//! it holds a row that anyone can see.

use crate::format::run::Run;
use crate::{Error, Index, Lock, Meta, Pages, Result, RowChunk, Tid, bits};

pub fn adopt<P: Pages>(index: &mut Index<P>, found: usize, is_dead: &mut impl FnMut(Tid) -> bool) -> Result<()> {
    // Tried without the lock first, so that a plain mistake makes no other writer wait.
    require_vacant(index, found, is_dead)?;
    index.with_lock(Lock::LayoutExclusive, |index| {
        if index.meta.dimensions as usize == found {
            return Ok(());
        }
        require_vacant(index, found, is_dead)?;
        for &(run, chunks) in &index.meta.row_runs()[..2] {
            (0..chunks).try_for_each(|chunk| index.update_rows(run, chunk, |rows| *rows = RowChunk::EMPTY))?;
        }
        // The runs keep their pages. Every record is written before a count takes it in again.
        index.update_meta(|meta| {
            let dimensions = found as u32;
            *meta = Meta { dimensions, nodes: 0, cells: 0, groups: 0, anchors: 0, free_ranges: 0, ..meta.clone() };
            meta.zeros.first_open = 0;
        })
    })
}

fn require_vacant<P: Pages>(index: &Index<P>, found: usize, is_dead: &mut impl FnMut(Tid) -> bool) -> Result<()> {
    let mismatch = Error::Dimensions { expected: index.meta.dimensions, found };
    if index.meta.declared {
        return Err(mismatch);
    }
    for (run, chunks) in index.meta.row_runs().into_iter().filter(|(run, _)| *run != Run::NULLS) {
        for chunk in 0..chunks {
            index.pages.check_interrupts();
            let rows = index.read_rows_of(run, chunk, RowChunk::clone)?;
            if bits::slots(rows.used).map(|slot| rows.tid(slot)).any(|tid| tid.is_valid() && !is_dead(tid)) {
                return Err(mismatch);
            }
        }
    }
    Ok(())
}
