//! Removing rows: mark them dead, mend the lists that name them, then free their slots and values.
//!
//! The heap may reuse a pointer as soon as the first step is done. After a crash between steps, the next vacuum
//! finds the dead nodes and goes on.

mod repair;
mod space;
mod values;

use crate::format::run::Run;
use crate::{Bits, Index, Pages, Result, RowChunk, Tid, bits};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vacuumed {
    pub removed: u64,
    pub remaining: u64,
}

/// Removes the rows that `is_dead` names. One vacuum runs at a time.
pub fn vacuum<P: Pages>(index: &mut Index<P>, mut is_dead: impl FnMut(Tid) -> bool) -> Result<Vacuumed> {
    index.with_layout(|index| {
        let mut outcome = Vacuumed::default();
        let mut dead = Vec::new();
        for (run, chunks) in index.meta.row_runs() {
            let removed = outcome.removed;
            for chunk in 0..chunks {
                let bits = mark(index, run, chunk, &mut is_dead, &mut outcome)?;
                dead.extend((run == Run::ROWS).then_some(bits));
            }
            if run != Run::ROWS && outcome.removed > removed {
                index.update_meta(|meta| meta.side_list(run).first_open = 0)?;
            }
        }
        if dead.iter().all(|chunk| *chunk == bits::NONE) {
            return Ok(outcome);
        }
        // Nodes added since the first step began may have edges to the dead.
        index.refresh()?;
        repair::repair(index, &dead)?;
        for (chunk, &bits) in (0..).zip(&dead).filter(|(_, bits)| **bits != bits::NONE) {
            index.pages.check_interrupts();
            index.update_rows(Run::ROWS, chunk, |rows| bits::slots(bits).for_each(|slot| rows.free(slot)))?;
        }
        space::release_empty_cells(index)?;
        values::remove_unreferenced(index)?;
        Ok(outcome)
    })
}

/// Drops the dead rows of one chunk, and returns the nodes there that await repair.
fn mark<P: Pages>(
    index: &Index<P>,
    run: Run,
    chunk: u32,
    is_dead: &mut impl FnMut(Tid) -> bool,
    outcome: &mut Vacuumed,
) -> Result<Bits> {
    index.pages.check_interrupts();
    let rows = index.read_rows_of(run, chunk, RowChunk::clone)?;
    let (mut doomed, mut left_over) = (bits::NONE, bits::NONE);
    for slot in bits::slots(rows.used) {
        let tid = rows.tid(slot);
        if !tid.is_valid() {
            bits::put(&mut left_over, slot, true);
        } else if is_dead(tid) {
            bits::put(&mut doomed, slot, true);
        }
    }
    outcome.removed += u64::from(bits::count(&bits::and(&rows.live, &doomed)));
    outcome.remaining += u64::from(bits::count(&bits::minus(&rows.live, &doomed)));
    if doomed != bits::NONE {
        // Only vacuum takes a slot from its row, so these still hold the pointers that were read.
        let drop = if run == Run::ROWS { RowChunk::kill } else { RowChunk::free };
        index.update_rows(run, chunk, |rows| bits::slots(doomed).for_each(|slot| drop(rows, slot)))?;
    }
    Ok(bits::or(&doomed, &left_over))
}
