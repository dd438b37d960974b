//! An index that declares no dimensions takes those of its first vector, and keeps them only for as long as
//! it holds a row that anyone can see.

use crate::format::run::Run;
use crate::{Error, Index, Lock, Pages, Result, RowChunk, Tid, bits};

pub fn adopt<P: Pages>(index: &mut Index<P>, found: usize, is_dead: &mut impl FnMut(Tid) -> bool) -> Result<()> {
    // Tried without the lock first, so that a plain mistake makes no other writer wait.
    if let Err(error) = require_vacant(index, found, is_dead) {
        // The row in the way may be that of a writer who has just adopted the same dimensions.
        return if index.current_meta()?.dimensions as usize == found { index.refresh() } else { Err(error) };
    }
    index.with_lock(Lock::LayoutExclusive, |index| {
        if index.meta.dimensions as usize == found {
            return Ok(());
        }
        require_vacant(index, found, is_dead)?;
        (0..index.meta.chunks()).try_for_each(|chunk| index.free_nodes(chunk, bits::ALL))?;
        (0..index.meta.zeros.chunks)
            .try_for_each(|chunk| index.update_rows(Run::ZEROS, chunk, |rows| *rows = RowChunk::EMPTY))?;
        // The runs keep their pages. Records of these must start out empty; all others are written before a count
        // takes them in again.
        for run in
            [Run::LISTS, Run::UPPER_LISTS, Run::SIGNS, Run::PARTITIONS].into_iter().filter(|_| index.meta.version > 1)
        {
            (0..index.run_pages(run)).try_for_each(|page| index.write_page(run, page, |body| body.fill(0)))?;
        }
        index.update_meta(|meta| {
            let (dimensions, calibration) = (found as u32, Default::default());
            (meta.nodes, meta.cells, meta.groups, meta.anchors, meta.origins, meta.free_ranges) = Default::default();
            (meta.dimensions, meta.calibration) = (dimensions, calibration);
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
