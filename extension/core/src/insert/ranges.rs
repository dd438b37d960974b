//! Giving out node ids. Callers hold the grow lock.

use crate::format::meta::MAX_NODES;
use crate::format::run::Run;
use crate::{CHUNK, Error, Index, Pages, Result};
use std::ops::Range;
use zerocopy::{FromBytes, IntoBytes};

/// About `size` ids: some that vacuum freed, or else new ones, which end on a multiple of `alignment`.
pub fn take<P: Pages>(index: &Index<P>, size: u32, alignment: u32) -> Result<Range<u32>> {
    let meta = &index.meta;
    if let Some(last) = meta.free_ranges.checked_sub(1) {
        let read = |record: &[u8]| <[u32; 2]>::read_from_bytes(record).expect("a range is two numbers");
        let [start, end] = index.read_record(Run::FREE_RANGES, last, read)?;
        if start >= end || end > meta.nodes {
            return Err(index.broken(Run::FREE_RANGES, last, "a free range lies outside the nodes"));
        }
        if end - start <= size + size / 2 {
            return index.update_meta(|meta| meta.free_ranges = last).map(|()| start..end);
        }
        index.write_record(Run::FREE_RANGES, last, [start + size, end].as_bytes())?;
        return Ok(start..start + size);
    }

    let end = (meta.nodes + size - alignment / 2).next_multiple_of(alignment);
    if end > MAX_NODES {
        return Err(Error::Limit("an index holds at most 4 billion vectors"));
    }
    let chunks = end.div_ceil(CHUNK as u32);
    let mut needs = vec![(Run::ROWS, chunks), (Run::CODES, end), (Run::LISTS, end)];
    needs.push((Run::UPPER_LISTS, index.levels().records(end)));
    needs.extend(meta.has_signs().then_some((Run::SIGNS, end)));
    needs.extend((0..meta.lanes.len()).map(|lane| (Run::lane(lane), chunks)));
    index.reserve(&needs)?;
    index.update_meta(|meta| meta.nodes = end)?;
    Ok(meta.nodes..end)
}
