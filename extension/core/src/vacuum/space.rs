//! A cell or a loose range with no row left gives up its ids, so that they can serve other rows. A group with no
//! cell left serves the next split.

use crate::format::cell::{GROUP, Head, Tier};
use crate::format::partitions::LooseRange;
use crate::format::run::Run;
use crate::{Index, Lock, Pages, Result, bits, memory};
use std::ops::Range;
use zerocopy::IntoBytes;

/// Drops empty cells and loose ranges, and lists anew every range that neither covers, which takes in any that a
/// crash leaked.
pub fn release_empty_ranges<P: Pages>(index: &mut Index<P>) -> Result<()> {
    // Writers wait for the grow lock, so the pass over the rows comes before it.
    let mut used = memory::with_capacity(index.meta.chunks() as usize)?;
    for chunk in 0..index.meta.chunks() {
        index.pages.check_interrupts();
        used.push(index.read_rows(chunk, |rows| rows.used)?);
    }
    let seemed_empty = |nodes: Range<u32>| {
        let is_unused =
            |(chunk, within)| used.get(chunk as usize).is_some_and(|used| bits::and(used, &within) == bits::NONE);
        bits::cover(nodes).all(is_unused)
    };

    index.with_lock(Lock::Grow, |index| {
        let mut covered: Vec<Range<u32>> = Vec::new();
        let mut keeps = |run: Run, record: u32, nodes: Range<u32>| {
            if nodes.end > index.meta.nodes {
                return Err(index.broken(run, record, "a range lies outside the nodes"));
            }
            let keeps = !seemed_empty(nodes.clone()) || !is_empty(index, nodes.clone())?;
            memory::reserve(&mut covered, 1)?;
            covered.extend(keeps.then_some(nodes));
            Ok(keeps)
        };
        // An insert claims its slot and then reads the count of reshapes. This raises the count and then looks for
        // claims, so one of the two sees the other.
        let mut cells = 0;
        index.reshape(|| {
            for group in 0..index.meta.groups {
                let mut members = 0;
                for (record, head) in index.cells_of(group)? {
                    members |= u64::from(keeps(Run::CELLS, record, head.nodes())?) << (record % GROUP);
                }
                cells += members.count_ones();
                if members != index.read_head(Tier::Groups, group)?.members() {
                    index.update_head(Tier::Groups, group, |head| *head = Head::group(members, head.radius()))?;
                }
            }
            index.loose_ranges(None, |position, range| match keeps(Run::PARTITIONS, position.page, range.nodes())? {
                true => Ok(()),
                false => index.write_loose_range(position, LooseRange::default()),
            })
        })?;
        index.update_meta(|meta| (meta.cells, meta.free_ranges) = (cells, 0))?;
        list_free_ranges(index, covered)
    })
}

fn list_free_ranges<P: Pages>(index: &Index<P>, mut covered: Vec<Range<u32>>) -> Result<()> {
    covered.sort_unstable_by_key(|nodes| nodes.start);
    let (mut free, mut next) = (memory::with_capacity(covered.len() + 1)?, 0);
    for nodes in covered.into_iter().chain(std::iter::once(index.meta.nodes..index.meta.nodes)) {
        free.extend((nodes.start > next).then_some([next, nodes.start]));
        next = next.max(nodes.end);
    }
    index.reserve(&[(Run::FREE_RANGES, free.len() as u32)])?;
    // Ranges are taken from the end of the list.
    free.reverse();
    let per_page = index.shape(Run::FREE_RANGES).per_page as usize;
    for (page, ranges) in free.chunks(per_page).enumerate() {
        index.write_record(Run::FREE_RANGES, (page * per_page) as u32, ranges.as_bytes())?;
    }
    index.update_meta(|meta| meta.free_ranges = free.len() as u32)
}

fn is_empty<P: Pages>(index: &Index<P>, nodes: Range<u32>) -> Result<bool> {
    for (chunk, within) in bits::cover(nodes) {
        if index.read_rows(chunk, |rows| bits::and(&rows.used, &within))? != bits::NONE {
            return Ok(false);
        }
    }
    Ok(true)
}
