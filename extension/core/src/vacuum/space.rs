//! A cell with no row left gives up its ids, so that they can serve another part of the space.

use crate::format::cell::Head;
use crate::format::run::Run;
use crate::{Index, Lock, Pages, Result, bits};
use rustc_hash::FxHashSet;
use std::ops::Range;
use zerocopy::IntoBytes;

/// Drops empty cells and lists anew every range that no cell covers, which takes in any that a crash leaked.
pub fn release_empty_cells<P: Pages>(index: &mut Index<P>) -> Result<()> {
    // Writers wait for the grow lock and a throttled vacuum sleeps, so the pass over the rows comes before it.
    let mut seen_empty = FxHashSet::default();
    for group in 0..index.meta.groups {
        index.pages.check_interrupts();
        for record in index.read_record(Run::GROUPS, group, Head::of)?.cells(group) {
            if is_empty(index, index.read_record(Run::CELLS, record, Head::of)?.nodes())? {
                seen_empty.insert(record);
            }
        }
    }

    index.with_lock(Lock::Grow, |index| {
        let mut covered = Vec::new();
        for group in 0..index.meta.groups {
            let head = index.read_record(Run::GROUPS, group, Head::of)?;
            let mut members = head.members();
            for record in head.cells(group) {
                let nodes = index.read_record(Run::CELLS, record, Head::of)?.nodes();
                if nodes.end > index.meta.nodes {
                    return Err(index.broken(Run::CELLS, record, "a cell lies outside the nodes"));
                }
                match seen_empty.contains(&record) && is_empty(index, nodes.clone())? {
                    true => members &= !(1 << (record % u64::BITS)),
                    false => covered.push(nodes),
                }
            }
            if members != head.members() {
                index.write_record(Run::GROUPS, group, Head::group(members, head.radius).as_bytes())?;
            }
        }

        let cells = covered.len() as u32;
        covered.push(index.meta.nodes..index.meta.nodes);
        covered.sort_unstable_by_key(|nodes| nodes.start);
        let (mut free, mut next) = (Vec::new(), 0);
        for nodes in covered {
            free.extend((nodes.start > next).then_some([next, nodes.start]));
            next = next.max(nodes.end);
        }
        index.update_meta(|meta| (meta.cells, meta.free_ranges) = (cells, 0))?;
        index.reserve(&[(Run::FREE_RANGES, free.len() as u32)])?;
        // Ranges are taken from the end of the list.
        free.reverse();
        let per_page = index.shape(Run::FREE_RANGES).per_page as usize;
        for (page, ranges) in free.chunks(per_page).enumerate() {
            index.write_record(Run::FREE_RANGES, (page * per_page) as u32, ranges.as_bytes())?;
        }
        index.update_meta(|meta| meta.free_ranges = free.len() as u32)
    })
}

fn is_empty<P: Pages>(index: &Index<P>, nodes: Range<u32>) -> Result<bool> {
    for (chunk, within) in bits::cover(nodes.start..nodes.end.min(index.meta.nodes)) {
        if index.read_rows(chunk, |rows| bits::and(&rows.used, &within))? != bits::NONE {
            return Ok(false);
        }
    }
    Ok(true)
}
