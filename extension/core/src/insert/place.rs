//! Finding a new row a slot among its neighbors. Rows never move, so locality has to be right at once: a row
//! takes a free slot in one of the nearest cells, or else opens a new cell where it stands.

use super::split;
use crate::format::cell::{GROUP, Head};
use crate::format::meta::MAX_NODES;
use crate::format::run::Run;
use crate::graph::Near;
use crate::quantize::{Codes, Mean, Probe, Quantizer};
use crate::search::CellCursor;
use crate::{CHUNK, Error, Index, Lock, Pages, Result, Tid, bits};
use std::ops::Range;
use zerocopy::{FromBytes, IntoBytes};

/// The size of a new cell where inserts made most of the cells around it. Among the cells of a bulk build few
/// more rows are to be expected, and it gets half.
const NEW_CELL: u32 = 64;
/// More would fill cells better, and put rows farther from their centres.
const CELLS_TRIED: usize = 24;
/// Neighbors whose mean becomes a new cell's centre.
const CENTRE_FROM: usize = 48;

pub fn claim<P: Pages>(
    index: &mut Index<P>,
    quantizer: &Quantizer,
    probe: &Probe,
    code: &[u8],
    near: &[Near],
    tid: Tid,
) -> Result<u32> {
    let mut cells = CellCursor::new(index, probe)?;
    let mut bulk_cells = 0;
    for _ in 0..CELLS_TRIED {
        let Some(cell) = cells.next(index, probe)? else { break };
        let nodes = cell.head.nodes();
        bulk_cells += usize::from(!nodes.end.is_multiple_of(NEW_CELL / 2));
        if nodes.end <= index.meta.nodes
            && let Some(node) = claim_in(index, nodes, tid)?
        {
            stretch(index, Run::CELLS, cell.record, probe)?;
            stretch(index, Run::GROUPS, cell.record / GROUP, probe)?;
            return Ok(node);
        }
    }

    let mut codes = Codes::default();
    index.copy_codes(near.iter().take(CENTRE_FROM).map(|near| near.node), &mut codes)?;
    let mut mean = Mean::new(quantizer);
    (0..codes.len()).for_each(|position| mean.add(codes.at(position)));
    mean.add(code);
    let centre = mean.code(quantizer);
    let size = if 3 * bulk_cells > CELLS_TRIED { NEW_CELL / 2 } else { NEW_CELL };
    index.with_lock(Lock::Grow, |index| {
        loop {
            let nodes = take_range(index, size)?;
            // A range that vacuum freed can have been filled meanwhile by writers who saw its old cell.
            let node = claim_in(index, nodes.clone(), tid)?;
            let group = add_cell(index, Head::cell(nodes, probe.score(&centre).value.sqrt() as f32), &centre)?;
            index.refresh()?;
            stretch(index, Run::GROUPS, group, probe)?;
            if let Some(node) = node {
                return Ok(node);
            }
        }
    })
}

fn claim_in<P: Pages>(index: &Index<P>, nodes: Range<u32>, tid: Tid) -> Result<Option<u32>> {
    for (chunk, within) in bits::cover(nodes) {
        if index.read_rows(chunk, |rows| bits::minus(&within, &rows.used))? != bits::NONE
            && let Some(slot) = index.update_rows(Run::ROWS, chunk, |rows| rows.claim(&within, tid))?
        {
            return Ok(Some(chunk * CHUNK as u32 + slot as u32));
        }
    }
    Ok(None)
}

/// Widens the radius of a cell or group to take in the probe's point.
fn stretch<P: Pages>(index: &Index<P>, run: Run, record: u32, probe: &Probe) -> Result<()> {
    let mut needed = None;
    index.score_centres(run, probe, &[record], |_, head, score| {
        // An anchor that the probe does not know gives no distance.
        needed = Some(score.value.sqrt() as f32).filter(|distance| *distance > head.radius && distance.is_finite());
    })?;
    let Some(radius) = needed else { return Ok(()) };
    index.update_record(run, record, |bytes| {
        let mut head = Head::of(bytes);
        head.radius = head.radius.max(radius);
        bytes[..size_of::<Head>()].copy_from_slice(head.as_bytes());
    })
}

/// Ids for a new cell: some that vacuum freed, or else new ones. Needs the grow lock.
fn take_range<P: Pages>(index: &Index<P>, size: u32) -> Result<Range<u32>> {
    let meta = &index.meta;
    if let Some(last) = meta.free_ranges.checked_sub(1) {
        let read = |record: &[u8]| <[u32; 2]>::read_from_bytes(record).expect("a range is two numbers");
        let [start, end] = index.read_record(Run::FREE_RANGES, last, read)?;
        if start >= end || end > meta.nodes {
            return Err(index.broken(Run::FREE_RANGES, last, "a free range lies outside the nodes"));
        }
        if end - start < size * 3 / 2 {
            return index.update_meta(|meta| meta.free_ranges = last).map(|()| start..end);
        }
        index.write_record(Run::FREE_RANGES, last, [start + size, end].as_bytes())?;
        return Ok(start..start + size);
    }

    // Ends on a multiple of the cell size, so that later cells do not straddle chunks.
    let end = (meta.nodes + size / 2).next_multiple_of(size);
    if end > MAX_NODES {
        return Err(Error::Limit("an index holds at most 4 billion vectors"));
    }
    let chunks = end.div_ceil(CHUNK as u32);
    let mut needs = vec![(Run::ROWS, chunks), (Run::CODES, end), (Run::LISTS, end)];
    needs.push((Run::UPPER_LISTS, index.levels().records(end)));
    needs.extend((0..meta.lanes.len()).map(|lane| (Run::lane(lane), chunks)));
    index.reserve(&needs)?;
    index.update_meta(|meta| meta.nodes = end)?;
    Ok(meta.nodes..end)
}

/// Enters a cell in the nearest group, which it returns. Needs the grow lock.
fn add_cell<P: Pages>(index: &mut Index<P>, head: Head, centre: &[u8]) -> Result<u32> {
    let quantizer = index.quantizer()?;
    let mut probe = Probe::euclidean(&quantizer);
    probe.aim(&quantizer, centre);
    index.update_meta(|meta| meta.cells = meta.cells.saturating_add(1))?;
    loop {
        let Some(group) = CellCursor::new(index, &probe)?.nearest_group() else {
            split::write_group(index, &quantizer, &[head.with_centre(centre)])?;
            return Ok(0);
        };
        let members = group.head.members();
        if members == u64::MAX {
            split::split(index, &quantizer, group.record)?;
            index.refresh()?;
            continue;
        }
        let slot = members.trailing_ones();
        index.write_record(Run::CELLS, group.record * GROUP + slot, &head.with_centre(centre))?;
        index.write_record(
            Run::GROUPS,
            group.record,
            Head::group(members | 1 << slot, group.head.radius).as_bytes(),
        )?;
        return Ok(group.record);
    }
}
