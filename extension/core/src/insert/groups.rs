//! Entering a cell in a group, and splitting a full group. Callers hold the grow lock.
//!
//! A split completes the new group before the old one lets go, so a crash can list a cell twice but never lose one.

use crate::format::cell::{GROUP, Head, Tier};
use crate::format::run::Run;
use crate::quantize::{Mean, Probe, Quantizer};
use crate::search::{CellCursor, Scope};
use crate::store::Centred;
use crate::{Index, Pages, Result};
use zerocopy::IntoBytes;

/// Rounds of two-means in a split.
const ITERATIONS: usize = 6;

/// Enters a cell in the nearest group of its key, which it returns.
pub fn add_cell<P: Pages>(index: &mut Index<P>, key: Option<u64>, cell: &Centred) -> Result<u32> {
    let quantizer = index.quantizer()?;
    let probe = Probe::from_code(&quantizer, &cell.centre);
    index.update_meta(|meta| meta.cells = meta.cells.saturating_add(1))?;
    // A split leaves two halves, so the second attempt finds room unless a third group has become the nearest.
    for _ in 0..=index.meta.groups {
        let Some(group) = CellCursor::new(index, &probe, &Scope::of_key(key))?.nearest_group() else { break };
        let members = group.head.members();
        if members == u64::MAX {
            split(index, &quantizer, key, group.record)?;
            index.refresh()?;
            continue;
        }
        let slot = members.trailing_ones();
        index.write_centred(&quantizer, Tier::Cells, group.record * GROUP + slot, cell)?;
        index
            .update_head(Tier::Groups, group.record, |head| *head = Head::group(members | 1 << slot, head.radius()))?;
        return Ok(group.record);
    }
    let group = add_group(index, &quantizer, key, std::slice::from_ref(cell))?;
    index.refresh().map(|()| group)
}

fn split<P: Pages>(index: &Index<P>, quantizer: &Quantizer, key: Option<u64>, group: u32) -> Result<()> {
    index.reshape(|| {
        let mut cells = index.centred_cells(group)?;
        let half = cells.len() / 2;
        // Two-means with equal halves: order the cells by which of the two means they are nearer to.
        let mut probes = [Probe::euclidean(quantizer), Probe::euclidean(quantizer)];
        for _ in 0..ITERATIONS {
            for (probe, cells) in probes.iter_mut().zip(cells.chunks(half)) {
                let mut mean = Mean::new(quantizer);
                cells.iter().for_each(|cell| mean.add(&cell.1.centre));
                probe.aim(quantizer, &mean.code(quantizer));
            }
            let leaning = |cell: &Centred| probes[0].score(&cell.centre).value - probes[1].score(&cell.centre).value;
            cells.sort_by(|a, b| leaning(&a.1).total_cmp(&leaning(&b.1)));
        }

        let (records, cells): (Vec<u32>, Vec<Centred>) = cells.into_iter().unzip();
        add_group(index, quantizer, key, &cells[half..])?;
        // A reader who listed the groups before the new one was there now knows to list them again.
        index.count_reshape()?;
        let staying = records[..half].iter().map(|record| 1 << (record % GROUP)).sum();
        index.write_centred(quantizer, Tier::Groups, group, &Centred::group(quantizer, staying, &cells[..half]))
    })
}

/// Puts cells in a group that vacuum has emptied, or else in a new one, and returns its number.
fn add_group<P: Pages>(index: &Index<P>, quantizer: &Quantizer, key: Option<u64>, cells: &[Centred]) -> Result<u32> {
    let meta = &index.meta;
    let mut group = meta.groups;
    index.scan_records(Run::GROUPS, &Vec::from_iter(0..meta.groups), |body, offsets, records| {
        let empty = offsets.iter().position(|&offset| Head::of(&body[offset as usize..]).members() == 0);
        group = empty.map_or(group, |position| group.min(records[position]));
    })?;

    let (groups, slots) = (group + 1, (group + 1) * GROUP);
    let mut needs = vec![(Run::GROUPS, groups), (Run::CELLS, slots)];
    needs.extend([(Run::GROUP_CODES, groups), (Run::CELL_CODES, slots)].iter().filter(|_| meta.has_signs()));
    needs.extend(key.map(|_| (Run::GROUP_KEYS, groups)));
    index.reserve(&needs)?;
    if let Some(key) = key {
        index.write_record(Run::GROUP_KEYS, group, key.as_bytes())?;
        // An insert that read the group's last key must not keep a slot in the cells that follow.
        index.count_reshape()?;
    }
    for (record, cell) in (group * GROUP..).zip(cells) {
        index.write_centred(quantizer, Tier::Cells, record, cell)?;
    }
    index.write_centred(quantizer, Tier::Groups, group, &Centred::group(quantizer, (1 << cells.len()) - 1, cells))?;
    index.update_meta(|meta| meta.groups = meta.groups.max(groups)).map(|()| group)
}
