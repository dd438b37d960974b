//! Adding a row that has no distance to anything: its vector is NULL or, under cosine, zero.

use crate::format::meta::MAX_NODES;
use crate::format::run::Run;
use crate::{CHUNK, Error, Index, LaneValue, Lock, Pages, Result, RowChunk, Tid, bits};

pub fn add<P: Pages>(index: &mut Index<P>, run: Run, tid: Tid, lanes: &[LaneValue]) -> Result<()> {
    let has_keys = index.meta.has_lanes(run) && !lanes.is_empty();
    let (chunk, slot) = take_slot(index, run, |rows| {
        // With no keys to write, the row is whole at once.
        let slot = rows.claim(&bits::ALL, tid)?;
        if !has_keys {
            rows.publish(slot, tid);
        }
        Some(slot)
    })?;
    if has_keys {
        index.write_lanes(run, chunk * CHUNK as u32 + slot as u32, lanes)?;
        index.update_rows(run, chunk, |rows| rows.publish(slot, tid))?;
    }
    Ok(())
}

fn take_slot<P: Pages>(
    index: &mut Index<P>,
    run: Run,
    take: impl Fn(&mut RowChunk) -> Option<usize>,
) -> Result<(u32, usize)> {
    loop {
        let list = *index.meta.side_list(run);
        for chunk in list.first_open..list.chunks {
            index.pages.check_interrupts();
            if index.read_rows_of(run, chunk, |rows| rows.used != bits::ALL)?
                && let Some(slot) = index.update_rows(run, chunk, &take)?
            {
                if chunk != list.first_open {
                    index.update_meta(|meta| meta.side_list(run).first_open = chunk)?;
                }
                return Ok((chunk, slot));
            }
        }
        index.with_lock(Lock::Grow, |index| {
            if index.meta.side_list(run).chunks == list.chunks {
                if list.chunks >= MAX_NODES / CHUNK as u32 {
                    return Err(Error::Limit("an index holds at most 4 billion rows without a vector"));
                }
                let lanes = (0..index.meta.lanes.len()).filter(|_| index.meta.has_lanes(run));
                let runs = lanes.map(|lane| run.lane_of_rows(lane)).chain([run]);
                index.reserve(&Vec::from_iter(runs.map(|run| (run, list.chunks + 1))))?;
                index.update_meta(|meta| meta.side_list(run).chunks += 1)?;
            }
            index.refresh()
        })?;
    }
}
