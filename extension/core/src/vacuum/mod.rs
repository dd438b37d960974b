//! Removing rows: mark them dead, mend the lists that name them, then free their slots and values.
//!
//! The heap may reuse a pointer as soon as the first step is done. After a crash between steps, the next vacuum
//! finds the dead nodes and goes on.

mod repair;
mod space;
mod values;

use crate::format::run::Run;
use crate::quantize::Header;
use crate::{Bits, Index, Pages, Result, RowChunk, Tid, bits, memory};
use zerocopy::IntoBytes;

/// Some sixty lists name each node, so mending them for a few dead nodes would rewrite most pages of lists. Dead
/// nodes keep their slots until they are this share of all nodes. Searches pass over them meanwhile.
const WORTH_MENDING: f64 = 0.01;
/// The lists of this many nodes take two megabytes, and are always mended.
const FEW_NODES: u32 = 8192;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vacuumed {
    pub removed: u64,
    pub remaining: u64,
}

/// Removes the rows that `is_dead` names. One vacuum runs at a time.
pub fn vacuum<P: Pages>(index: &mut Index<P>, mut is_dead: impl FnMut(Tid) -> bool) -> Result<Vacuumed> {
    index.with_layout(|index| {
        let mut outcome = Vacuumed::default();
        let mut dead = memory::with_capacity(index.meta.chunks() as usize)?;
        let mut has_freed_beside = false;
        for (run, chunks) in index.meta.row_runs() {
            let mut has_freed = false;
            for chunk in 0..chunks {
                let gone = mark(index, run, chunk, &mut is_dead, &mut outcome)?;
                if run == Run::ROWS { dead.push(gone) } else { has_freed |= gone != bits::NONE }
            }
            if has_freed {
                index.update_meta(|meta| meta.side_list(run).first_open = 0)?;
                has_freed_beside = true;
            }
        }
        let count: u32 = dead.iter().map(bits::count).sum();
        let is_due = index.meta.nodes <= FEW_NODES || f64::from(count) >= WORTH_MENDING * f64::from(index.meta.nodes);
        // Nodes added since the first step began may have edges to the dead.
        index.refresh()?;
        if count > 0 && is_due {
            repair::repair(index, &dead)?;
            free(index, &dead)?;
            space::release_empty_ranges(index)?;
        }
        if count > 0 && is_due || has_freed_beside {
            values::remove_unreferenced(index)?;
        }
        Ok(outcome)
    })
}

fn free<P: Pages>(index: &Index<P>, dead: &[Bits]) -> Result<()> {
    for (chunk, &slots) in (0..).zip(dead).filter(|(_, slots)| **slots != bits::NONE) {
        let nodes: Vec<u32> = bits::nodes(chunk, slots).collect();
        // Once more, for a vacuum that failed between its first two writes to a chunk.
        vacate_codes(index, &nodes)?;
        // The slot's next row is to count as unlinked.
        index.update_records(Run::LISTS, &nodes, |_, list| list.fill(0))?;
        index.free_nodes(chunk, slots)?;
    }
    Ok(())
}

/// Makes the codes of dead nodes rank behind every row, so that they steer no search.
fn vacate_codes<P: Pages>(index: &Index<P>, nodes: &[u32]) -> Result<()> {
    index.update_records(Run::CODES, nodes, |_, code| {
        code[..size_of::<Header>()].copy_from_slice(Header::VACANT.as_bytes())
    })?;
    match index.meta.has_signs() {
        true => index.update_records(Run::SIGNS, nodes, |_, sign| sign[..size_of::<crate::signs::Header>()].fill(0)),
        false => Ok(()),
    }
}

/// Drops the dead rows of one chunk, and returns its slots that are dead or, outside the graph, now free.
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
    outcome.removed += u64::from(bits::count(&doomed));
    outcome.remaining += u64::from(bits::count(&bits::minus(&rows.live, &doomed)));
    if doomed != bits::NONE {
        // Only vacuum takes a slot from its row, so these still hold the pointers that were read.
        let drop = if run == Run::ROWS { RowChunk::kill } else { RowChunk::free };
        index.update_rows(run, chunk, |rows| bits::slots(doomed).for_each(|slot| drop(rows, slot)))?;
        if run == Run::ROWS {
            vacate_codes(index, &Vec::from_iter(bits::nodes(chunk, doomed)))?;
        }
    }
    Ok(bits::or(&doomed, &left_over))
}
