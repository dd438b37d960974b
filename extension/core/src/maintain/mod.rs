//! The work that inserts defer. Vacuum does it, or a user on demand; the two never run at once.
//!
//! An insert marks its cell as pending, and leaves its own list without the linked flag. For the pending cells:
//!
//! 1. `centres` moves each centre to the mean of the cell's rows, and signs the new rows from the best origin.
//! 2. `batch` finds the new rows' neighbors a cell at a time, as a build does, and writes the edges page by page.
//! 3. The cells lose their marks.
//! 4. The stopping rule is fitted again if the index has grown.
//!
//! All that it changes is hints. So it can stop after any write, and the next run goes on from there.

mod batch;
mod centres;

use crate::format::cell::{Head, Tier};
use crate::format::list::List;
use crate::format::run::Run;
use crate::search::calibrate;
use crate::{Bits, Index, Lock, Pages, Result, RowChunk, bits, memory};

/// A cell that an insert has marked.
#[derive(Clone, Copy)]
struct Pending {
    record: u32,
    head: Head,
}

/// Returns the number of rows that it has linked. It stays near `memory` bytes.
pub fn maintain<P: Pages>(index: &mut Index<P>, memory: usize) -> Result<u64> {
    if !index.meta.defers_linking() {
        return Ok(0);
    }
    index.with_layout(|index| {
        let (cells, mut linked) = (pending_cells(index)?, 0);
        if !cells.is_empty() {
            // Their nodes and anchors may be newer than the handle.
            index.refresh()?;
            let unlinked = Unlinked::among(index, &cells)?;
            // Each of those rows was published before this, and so was the anchor of its code.
            index.refresh()?;
            centres::update(index, &cells, &unlinked)?;
            linked = batch::link(index, &cells, unlinked, memory)?;
            cells.iter().try_for_each(|cell| clear_mark(index, cell))?;
        }
        calibrate(index, linked).map(|()| linked)
    })
}

/// The live rows that await their edges.
pub fn pending_rows<P: Pages>(index: &Index<P>) -> Result<u64> {
    Ok(Unlinked::among(index, &pending_cells(index)?)?.count())
}

/// In order of their records, so group by group.
fn pending_cells<P: Pages>(index: &Index<P>) -> Result<Vec<Pending>> {
    let mut cells = Vec::new();
    for group in 0..index.meta.groups {
        index.pages.check_interrupts();
        memory::reserve(&mut cells, 64)?;
        let marked = index.cells_of(group)?.into_iter().filter(|(_, head)| head.is_pending());
        cells.extend(marked.map(|(record, head)| Pending { record, head }));
    }
    Ok(cells)
}

/// A bit for each live node that awaits its edges.
struct Unlinked(Vec<Bits>);

impl Unlinked {
    fn among<P: Pages>(index: &Index<P>, cells: &[Pending]) -> Result<Self> {
        let mut unlinked = Self(memory::filled(bits::NONE, index.meta.chunks() as usize)?);
        for cell in cells {
            index.pages.check_interrupts();
            for node in without_edges(index, &nodes_in(index, cell.head, |rows| rows.live)?)? {
                unlinked.set(node, true);
            }
        }
        Ok(unlinked)
    }

    fn has(&self, node: u32) -> bool {
        let (chunk, slot) = bits::split(node);
        self.0.get(chunk as usize).is_some_and(|bits| bits::get(bits, slot))
    }

    fn set(&mut self, node: u32, value: bool) {
        let (chunk, slot) = bits::split(node);
        bits::put(&mut self.0[chunk as usize], slot, value);
    }

    fn count(&self) -> u64 {
        self.0.iter().map(|bits| u64::from(bits::count(bits))).sum()
    }

    fn nodes(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.0).flat_map(|(chunk, &bits)| bits::nodes(chunk, bits))
    }
}

/// The nodes of a cell that are in some state.
fn nodes_in<P: Pages>(index: &Index<P>, cell: Head, state: impl Fn(&RowChunk) -> Bits) -> Result<Vec<u32>> {
    let mut nodes = Vec::new();
    for (chunk, within) in bits::cover(cell.nodes().start..cell.nodes().end.min(index.meta.nodes)) {
        bits::push_nodes(chunk, bits::and(&within, &index.read_rows(chunk, &state)?), &mut nodes);
    }
    Ok(nodes)
}

fn without_edges<P: Pages>(index: &Index<P>, nodes: &[u32]) -> Result<Vec<u32>> {
    let mut unlinked = Vec::new();
    index.scan_records(Run::LISTS, nodes, |body, offsets, nodes| {
        let lists = nodes.iter().zip(offsets).filter(|(_, at)| !List::is_linked(&body[**at as usize..]));
        unlinked.extend(lists.map(|(&node, _)| node));
    })?;
    Ok(unlinked)
}

/// Runs `work` under the grow lock, unless a split has given the cell's record to another cell.
fn with_cell<P: Pages>(index: &Index<P>, cell: &Pending, work: impl FnOnce() -> Result<()>) -> Result<()> {
    index.pages.check_interrupts();
    index.pages.locked(Lock::Grow, || {
        if index.read_head(Tier::Cells, cell.record)?.nodes() == cell.head.nodes() { work() } else { Ok(()) }
    })
}

/// An insert claims its slot and then marks the cell. This clears the mark and then looks for claims, so one of
/// the two leaves the cell marked.
fn clear_mark<P: Pages>(index: &Index<P>, cell: &Pending) -> Result<()> {
    let has_rows = |rows: &RowChunk| {
        let mut present = rows.used;
        bits::slots(rows.used).for_each(|slot| bits::put(&mut present, slot, rows.tid(slot).is_valid()));
        present
    };
    let is_done = || Result::Ok(without_edges(index, &nodes_in(index, cell.head, has_rows)?)?.is_empty());
    with_cell(index, cell, || {
        // The first look leaves a crash little chance to lose a mark that is still needed.
        if is_done()? {
            index.update_head(Tier::Cells, cell.record, |head| head.set_pending(false))?;
            if !is_done()? {
                index.update_head(Tier::Cells, cell.record, |head| head.set_pending(true))?;
            }
        }
        Ok(())
    })
}
