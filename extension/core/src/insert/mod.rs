//! Adding one row: it gets a slot, its codes and its keys, and can then be found. Its edges are left to
//! [`maintain`](crate::maintain).
//!
//! The steps are not atomic: the row is published last, and vacuum reclaims a slot that was claimed by a
//! transaction that then failed.
//!
//! | Module | Job |
//! |---|---|
//! | `place` | Finds a free slot among the row's neighbors, or opens a cell or a loose range |
//! | `ranges` | Gives out node ids |
//! | `groups` | Enters a cell in a group, and splits full groups |
//! | `beside` | Adds a row that has no distance to anything |
//! | `dimensions` | Changes inferred dimensions |

mod beside;
mod dimensions;
mod groups;
mod place;
mod ranges;

use crate::format::run::Run;
use crate::graph::Linker;
use crate::quantize::{Header, MAX_ANCHORS, Probe, Quantizer};
use crate::search::{Scope, candidates, nearest};
use crate::{Index, LaneValue, Metric, Pages, Result, Tid, bits};
use place::Newcomer;

/// Adds a row; `vector` is `None` for NULL. `is_dead` tells whether no transaction can see a heap row any more.
pub fn insert<P: Pages>(
    index: &mut Index<P>,
    tid: Tid,
    vector: Option<&[f32]>,
    lanes: &[LaneValue],
    mut is_dead: impl FnMut(Tid) -> bool,
) -> Result<()> {
    let Some(vector) = vector else { return beside::add(index, Run::NULLS, tid, lanes) };
    loop {
        let added = index.with_layout(|index| {
            if vector.len() != index.meta.dimensions as usize {
                return Ok(false);
            }
            match index.meta.metric.point(vector) {
                Some(point) => add_node(index, tid, &point, index.meta.metric.is_erratic(vector), lanes)?,
                None => beside::add(index, Run::ZEROS, tid, lanes)?,
            }
            Ok(true)
        })?;
        if added {
            return Ok(());
        }
        dimensions::adopt(index, vector.len(), &mut is_dead)?;
    }
}

fn add_node<P: Pages>(
    index: &mut Index<P>,
    tid: Tid,
    point: &[f32],
    is_erratic: bool,
    lanes: &[LaneValue],
) -> Result<()> {
    let mut quantizer = index.quantizer()?;
    let mut code = quantizer.encode(point);
    let mut probe = Probe::new(&quantizer, Metric::L2, point);
    let key = index.meta.partition_key(lanes);
    let node = place::claim(index, &Newcomer { quantizer: &quantizer, probe: &probe, code: &code, key, tid })?;

    let scope = Scope::of_key(key);
    if quantizer.anchors().len() < MAX_ANCHORS && is_too_coarse(index, &probe, &scope, node, &code)? {
        quantizer = index.add_anchor(&quantizer, point)?;
        code = quantizer.encode(point);
        probe = Probe::new(&quantizer, Metric::L2, point);
    }
    if is_erratic {
        Header::distrust(&mut code);
    }
    index.write_record(Run::CODES, node, &code)?;
    if let Some(sign) = quantizer.sign(&code) {
        index.write_record(Run::SIGNS, node, &sign)?;
    }
    index.write_lanes(Run::ROWS, node, lanes)?;
    if !index.meta.defers_linking() {
        let mut linker = Linker::new(index, &quantizer);
        for level in 0..=index.levels().of(node) {
            linker.link(level, node, &candidates(index, &probe, &scope, level, node)?)?;
        }
    }
    let (chunk, slot) = bits::split(node);
    index.update_rows(Run::ROWS, chunk, |rows| rows.publish(slot, tid))?;
    find_first_origin(index, &quantizer, node)
}

/// Whether a code's error is large beside the distances that it must tell apart.
fn is_too_coarse<P: Pages>(index: &Index<P>, probe: &Probe, scope: &Scope, node: u32, code: &[u8]) -> Result<bool> {
    /// A code should be this many times finer than the distance to the neighbor of this rank.
    const FINER: f64 = 8.0;
    const RANK: usize = 16;
    let error = Header::of(code).error;
    let blurs = |other: u32| {
        index.read_record(Run::CODES, other, |theirs| {
            // An equal error marks a copy of the same vector, which no anchor would set apart.
            f64::from(error) * FINER > probe.score(theirs).value.sqrt() && Header::of(theirs).error != error
        })
    };
    // The slot before is usually a neighbor's, which spares nearly every row the search.
    if node == 0 || !blurs(node - 1)? {
        return Ok(false);
    }
    nearest(index, probe, scope, 0, RANK + 1, RANK)?.last().map_or(Ok(false), |neighbor| blurs(neighbor.node))
}

/// An index that was created empty has no origin for its sign codes. The row that takes one of a few early nodes
/// looks for one among the rows before it.
fn find_first_origin<P: Pages>(index: &mut Index<P>, quantizer: &Quantizer, node: u32) -> Result<()> {
    if !index.meta.has_signs() || index.meta.origins > 0 || ![63, 255, 1023].contains(&node) {
        return Ok(());
    }
    let chunk = bits::split(node).0;
    let sample: Vec<u32> = bits::nodes(chunk, index.live(chunk)?).take(quantizer.origin_sample()).collect();
    index.adapt_origins(&sample).map(drop)
}
