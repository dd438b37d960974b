//! Finding a new row a slot among its neighbors. Rows never move, so locality has to be right at once: a row
//! takes a free slot in one of the nearest cells, or else opens a new cell where it stands.
//!
//! In a partitioned index it looks only among the rows of its own key. A key's first rows fill loose ranges, each
//! half as long as those before it together, so that many small partitions share pages and waste few slots.

use super::{groups, ranges};
use crate::format::cell::{GROUP, Head, Tier};
use crate::format::partitions::{LooseRange, most_loose_rows};
use crate::format::run::Run;
use crate::quantize::{Codes, Header, Probe, Quantizer};
use crate::search::{CellCursor, Scope, nearest};
use crate::store::{Centred, Scored};
use crate::{CHUNK, Index, Lock, Meta, Pages, Result, Tid, bits};
use std::ops::Range;

/// The cells of the usual size that a row tries.
/// More would fill cells better, and put rows farther from their centres. Filling 200,000 passages, 24 leaves 9% of the
/// slots free and 6 leaves 28%, and a search by cells needs 2.3 and 1.4 times the rows that it does after a build.
const CELLS_TRIED: u32 = 12;
/// About the size of a new cell. Half of it does as well for the same free slots, but has twice the centres to rank.
const NEW_CELL: u32 = 64;
/// A cell does not take a row that is this many of its radii away, or this many times as far as the nearest cell.
/// Rows of one cloud in many dimensions stay under 1.2, and clusters that do not overlap are at 2 or more.
const FOREIGN: f64 = 1.5;
/// The size of a cell for a row that is foreign to all others.
const OUTPOST: u32 = 16;
/// Where every row is an outlier, outposts would stay empty. So one opens only while there are fewer cells than this
/// many, plus one for so many nodes. Beside cells of the usual size, outposts then add up to a third to the slots.
const SPARE_CELLS: u32 = 24;
const FEWEST_NODES_PER_CELL: u32 = 48;
/// A row is up to this many times its code's error from the code of a copy of itself, and from a centre made of such.
const COPY_ERRORS: f32 = 3.0;
/// Neighbors whose mean becomes a new cell's centre.
const CENTRE_FROM: usize = 48;

pub struct Newcomer<'a> {
    pub quantizer: &'a Quantizer,
    pub probe: &'a Probe,
    pub code: &'a [u8],
    pub key: Option<u64>,
    pub tid: Tid,
}

enum Placement {
    Claimed(u32),
    /// There is no room, and a loose range of this size is to be opened.
    NewRange(u32),
    /// Likewise, a cell.
    NewCell(u32),
    /// The row is foreign to the nearest cell, which is this far away.
    Outpost(f64),
}

/// Claims a slot for the row.
pub fn claim<P: Pages>(index: &mut Index<P>, row: &Newcomer) -> Result<u32> {
    loop {
        if index.meta.reshapes % 2 == 1 {
            // Waits for the reshaping to end, or ends one that failed.
            index.with_lock(Lock::Grow, |index| {
                if index.meta.reshapes % 2 == 1 { index.reshape(|| Ok(())) } else { Ok(()) }
            })?;
            index.refresh()?;
            continue;
        }
        let claimed = match claim_vacancy(index, row)? {
            Placement::NewRange(size) => open_range(index, row, size)?,
            Placement::NewCell(size) => {
                let (centre, radius) = centre_on_neighbors(index, row)?;
                open_cell(index, row, size, centre, radius)?
            }
            // It takes rows that are at most half as far from it as the next cell is.
            Placement::Outpost(gap) => open_cell(index, row, OUTPOST, row.code.to_vec(), (gap / 2.0 / FOREIGN) as f32)?,
            Placement::Claimed(node) if index.current_meta()?.reshapes == index.meta.reshapes => Some(node),
            // The slot's range may have lost its owner since it was read.
            Placement::Claimed(node) => {
                let (chunk, slot) = bits::split(node);
                index.update_rows(Run::ROWS, chunk, |rows| rows.free(slot)).map(|()| None)?
            }
        };
        if let Some(node) = claimed {
            return Ok(node);
        }
        index.pages.check_interrupts();
        index.refresh()?;
    }
}

fn claim_vacancy<P: Pages>(index: &Index<P>, row: &Newcomer) -> Result<Placement> {
    let mut loose = Vec::new();
    if let Some(key) = row.key {
        index.loose_ranges(Some(&[key]), |_, range| {
            loose.push(range.nodes());
            Ok(())
        })?;
    }
    for nodes in loose.iter().rev() {
        if let Some(node) = claim_in(index, nodes.clone(), row.tid)? {
            return Ok(Placement::Claimed(node));
        }
    }

    let cells = CellCursor::new(index, row.probe, &Scope::of_key(row.key))?;
    let loose_rows = loose.iter().fold(0u32, |sum, nodes| sum.saturating_add(nodes.len() as u32));
    if row.key.is_some() && cells.nearest_group().is_none() && loose_rows < most_loose_rows(&index.meta) {
        return Ok(Placement::NewRange((loose_rows / 2).clamp(1, most_loose_rows(&index.meta) - loose_rows)));
    }
    claim_in_cells(index, row, cells)
}

fn claim_in_cells<P: Pages>(index: &Index<P>, row: &Newcomer, mut cells: CellCursor) -> Result<Placement> {
    let may_open_outpost = index.meta.cells < SPARE_CELLS + index.meta.nodes / FEWEST_NODES_PER_CELL;
    let least_radius = f64::from(COPY_ERRORS * Header::of(row.code).error);
    let size = new_cell_size(&index.meta);
    let (mut slots_tried, mut built_slots, mut cells_of_copies) = (0, 0, 0);
    let (mut nearest, mut narrowest) = (None, f64::INFINITY);
    while slots_tried < CELLS_TRIED * size
        && let Some(cell) = cells.next(index, row.probe)?
    {
        let (distance, radius) = (cell.value.max(0.0).sqrt(), f64::from(cell.head.radius()).max(least_radius));
        let is_foreign = may_open_outpost && distance > FOREIGN * radius;
        if is_foreign && nearest.is_none() && cell.value < f64::MAX {
            return Ok(Placement::Outpost(distance));
        }
        // A cell that has taken a stranger is too wide to tell the size of the cluster.
        narrowest = narrowest.min(radius);
        if distance > FOREIGN * nearest.get_or_insert(distance).max(narrowest) {
            // The row's cluster ends here. It is small, so it grows by small cells.
            return Ok(Placement::NewCell(if slots_tried < 4 * size { OUTPOST } else { size / 2 }));
        }
        if !is_foreign && let Some(node) = claim_in(index, cell.head.nodes(), row.tid)? {
            return enter(index, row, &cell).map(|()| Placement::Claimed(node));
        }

        let len = cell.head.nodes().len() as u32;
        if distance <= least_radius && cells_of_copies < 2 * GROUP {
            // Cells of this row's copies tie, so the one with room can come last. It is in the nearest group.
            cells_of_copies += 1;
        } else if [OUTPOST, size / 2, size].contains(&len) {
            slots_tried += len;
        } else {
            // A cell of another size is taken to be a build's, which starts out full.
            (slots_tried, built_slots) = (slots_tried + size / 2, built_slots + size / 2);
        }
    }
    // Among the cells of a build few more rows are to be expected.
    Ok(Placement::NewCell(if 3 * built_slots > slots_tried { size / 2 } else { size }))
}

/// Where there are signs, a whole number of cells fills a page of them, or of pages a cell.
fn new_cell_size(meta: &Meta) -> u32 {
    let per_page = Run::SIGNS.shape(meta).per_page;
    match meta.has_signs() {
        true if per_page >= NEW_CELL => per_page / (per_page / NEW_CELL),
        true => per_page * NEW_CELL.div_ceil(per_page),
        false => NEW_CELL,
    }
}

fn claim_in<P: Pages>(index: &Index<P>, nodes: Range<u32>, tid: Tid) -> Result<Option<u32>> {
    // Another writer may just have added the range.
    if nodes.end > index.meta.nodes && nodes.end > index.current_meta()?.nodes {
        return Ok(None);
    }
    for (chunk, within) in bits::cover(nodes) {
        if index.read_rows(chunk, |rows| bits::minus(&within, &rows.used))? != bits::NONE
            && let Some(slot) = index.update_rows(Run::ROWS, chunk, |rows| rows.claim(&within, tid))?
        {
            return Ok(Some(chunk * CHUNK as u32 + slot as u32));
        }
    }
    Ok(None)
}

/// Widens a cell and its group to take in a row that has claimed a slot there, and tells maintenance of the row.
fn enter<P: Pages>(index: &Index<P>, row: &Newcomer, cell: &Scored) -> Result<()> {
    index.update_head(Tier::Cells, cell.record, |head| {
        head.set_pending(index.meta.defers_linking());
        stretch(head, cell.value);
    })?;
    stretch_group(index, row, cell.record / GROUP)
}

fn stretch_group<P: Pages>(index: &Index<P>, row: &Newcomer, group: u32) -> Result<()> {
    let mut scored = Vec::new();
    index.score_centres(Tier::Groups, row.probe, &[group], &mut scored)?;
    match scored.first() {
        Some(it) if it.value.sqrt() as f32 > it.head.radius() => {
            index.update_head(Tier::Groups, group, |head| stretch(head, it.value))
        }
        _ => Ok(()),
    }
}

fn stretch(head: &mut Head, squared_distance: f64) {
    // An anchor that the probe does not know gives no distance.
    let distance = Some(squared_distance.sqrt() as f32).filter(|distance| distance.is_finite());
    head.set_radius(head.radius().max(distance.unwrap_or(0.0)));
}

/// Returns `None` if other writers hold all the slots, as those who saw a freed range's last owner briefly can.
fn open_range<P: Pages>(index: &mut Index<P>, row: &Newcomer, size: u32) -> Result<Option<u32>> {
    let key = row.key.expect("only partitions have loose ranges");
    index.with_lock(Lock::Grow, |index| {
        let nodes = ranges::take(index, size, 1)?;
        index.meta.nodes = index.meta.nodes.max(nodes.end);
        let node = claim_in(index, nodes.clone(), row.tid)?;
        index.add_loose_range(LooseRange { key, start: nodes.start, end: nodes.end }).map(|()| node)
    })
}

/// The mean of a row and of its neighbors in its own cluster, and their distance from it.
fn centre_on_neighbors<P: Pages>(index: &Index<P>, row: &Newcomer) -> Result<(Vec<u8>, f32)> {
    let near = nearest(index, row.probe, &Scope::of_key(row.key), 0, CENTRE_FROM, CENTRE_FROM / 4)?;
    let typical = near.get(near.len() / 4).map_or(0.0, |near| near.distance);
    let kin = near.iter().take_while(|near| near.distance <= FOREIGN * FOREIGN * typical).map(|near| near.node);
    let mut codes = Codes::default();
    index.copy_records(Run::CODES, &Vec::from_iter(kin), &mut codes)?;
    codes.push(row.code);
    let cell = Centred::cell(row.quantizer, 0..0, &codes.bytes, &codes.offsets);
    Ok((cell.centre, cell.head.radius()))
}

/// Returns `None` as `open_range` does.
fn open_cell<P: Pages>(
    index: &mut Index<P>,
    row: &Newcomer,
    size: u32,
    centre: Vec<u8>,
    radius: f32,
) -> Result<Option<u32>> {
    index.with_lock(Lock::Grow, |index| {
        // Aligned to their size, later cells straddle fewer pages.
        let nodes = ranges::take(index, size, size)?;
        index.meta.nodes = index.meta.nodes.max(nodes.end);
        let node = claim_in(index, nodes.clone(), row.tid)?;
        let mut head = Head::cell(nodes, radius);
        head.set_pending(index.meta.defers_linking());
        let group = groups::add_cell(index, row.key, &Centred { head, centre })?;
        stretch_group(index, row, group).map(|()| node)
    })
}
