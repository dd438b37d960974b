//! Adding one row. The steps are not atomic: the row is published last, and vacuum reclaims a slot that was
//! claimed by a transaction that then failed.

mod dimensions;
mod link;
mod place;
mod split;

pub(crate) use link::Linker;

use crate::format::run::Run;
use crate::quantize::{Header, MAX_ANCHORS, Probe, Quantizer};
use crate::search::nearest;
use crate::{Error, Index, LaneValue, Lock, Metric, Pages, Result, Tid, bits, graph::Near};
use zerocopy::IntoBytes;

/// Adds a row; `vector` is `None` for NULL. `is_dead` tells whether no transaction can see a heap row any more.
pub fn insert<P: Pages>(
    index: &mut Index<P>,
    tid: Tid,
    vector: Option<&[f32]>,
    lanes: &[LaneValue],
    mut is_dead: impl FnMut(Tid) -> bool,
) -> Result<()> {
    let Some(vector) = vector else { return add_beside(index, Run::NULLS, tid) };
    loop {
        let added = index.with_layout(|index| {
            if vector.len() != index.meta.dimensions as usize {
                return Ok(false);
            }
            match index.meta.metric.point(vector) {
                Some(point) => add_node(index, tid, &point, lanes)?,
                None => add_beside(index, Run::ZEROS, tid)?,
            }
            Ok(true)
        })?;
        if added {
            return Ok(());
        }
        dimensions::adopt(index, vector.len(), &mut is_dead)?;
    }
}

fn add_node<P: Pages>(index: &mut Index<P>, tid: Tid, point: &[f32], lanes: &[LaneValue]) -> Result<()> {
    let mut quantizer = index.quantizer()?;
    let mut code = quantizer.encode(point);
    let mut probe = Probe::new(&quantizer, Metric::L2, point);
    let mut near = candidates(index, &probe, 0)?;
    if quantizer.anchors().len() < MAX_ANCHORS && is_too_coarse(index, &code, &near)? {
        quantizer = add_anchor(index, point)?;
        code = quantizer.encode(point);
        probe = Probe::new(&quantizer, Metric::L2, point);
    }

    let node = place::claim(index, &quantizer, &probe, &code, &near, tid)?;
    index.write_record(Run::CODES, node, &code)?;
    index.write_lanes(node, lanes)?;
    let mut linker = Linker::new(index, &quantizer);
    for level in 0..=index.levels().of(node) {
        if level > 0 {
            near = candidates(index, &probe, level)?;
        }
        // The search may have met this slot's last owner.
        near.retain(|near| near.node != node);
        linker.link(level, node, &near)?;
    }
    let (chunk, slot) = bits::split(node);
    index.update_rows(Run::ROWS, chunk, |rows| rows.publish(slot, tid))
}

/// The nodes of a level that a point's list is drawn from, nearest first.
pub(crate) fn candidates<P: Pages>(index: &Index<P>, probe: &Probe, level: u32) -> Result<Vec<Near>> {
    let options = &index.meta.options;
    let count = options.candidates().max(options.ef_construction) as usize;
    let found = nearest(index, probe, level, count, count / 4)?;
    Ok(found.iter().map(|candidate| Near { distance: candidate.value, node: candidate.node }).collect())
}

/// Whether a code's error is large beside the distances that it must tell apart.
fn is_too_coarse<P: Pages>(index: &Index<P>, code: &[u8], near: &[Near]) -> Result<bool> {
    let error = Header::of(code).error;
    let Some(neighbor) = near.get(16).or(near.last()) else { return Ok(false) };
    // An equal error marks a copy of the same vector, which no anchor would set apart.
    Ok(f64::from(error) * 8.0 > neighbor.distance.sqrt()
        && index.read_record(Run::CODES, neighbor.node, |code| Header::of(code).error)? != error)
}

fn add_anchor<P: Pages>(index: &mut Index<P>, point: &[f32]) -> Result<Quantizer> {
    let seen = index.meta.anchors;
    index.with_lock(Lock::Grow, |index| {
        if index.meta.anchors == seen {
            index.reserve(&[(Run::ANCHORS, seen + 1)])?;
            index.write_record(Run::ANCHORS, seen, point.as_bytes())?;
            index.update_meta(|meta| meta.anchors = seen + 1)?;
            index.meta.anchors = seen + 1;
        }
        index.quantizer()
    })
}

/// Adds a row that has no distance to anything.
fn add_beside<P: Pages>(index: &mut Index<P>, run: Run, tid: Tid) -> Result<()> {
    loop {
        let list = *index.meta.side_list(run);
        for chunk in list.first_open..list.chunks {
            index.pages.check_interrupts();
            let has_room = index.read_rows_of(run, chunk, |rows| rows.used != bits::ALL)?;
            let add = |rows: &mut crate::RowChunk| rows.claim(&bits::ALL, tid).map(|slot| rows.publish(slot, tid));
            if has_room && index.update_rows(run, chunk, add)?.is_some() {
                let moved = chunk != list.first_open;
                return if moved { index.update_meta(|meta| meta.side_list(run).first_open = chunk) } else { Ok(()) };
            }
        }
        index.with_lock(Lock::Grow, |index| {
            if index.meta.side_list(run).chunks == list.chunks {
                if list.chunks >= crate::format::meta::MAX_NODES / crate::CHUNK as u32 {
                    return Err(Error::Limit("an index holds at most 4 billion rows without a vector"));
                }
                index.reserve(&[(run, list.chunks + 1)])?;
                index.update_meta(|meta| meta.side_list(run).chunks += 1)?;
            }
            index.refresh()
        })?;
    }
}
