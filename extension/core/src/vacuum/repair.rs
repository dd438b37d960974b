//! One pass over the lists. A list that names dead nodes gets replacements from those nodes' own lists.

use crate::format::list::List;
use crate::format::run::Run;
use crate::graph::Linker;
use crate::quantize::{Probe, Quantizer};
use crate::search::{Scope, candidates};
use crate::{Bits, Index, Pages, Result, bits};

struct Change {
    node: u32,
    old: List,
    new: List,
}

pub fn repair<P: Pages>(index: &Index<P>, dead: &[Bits]) -> Result<()> {
    let is_dead = |node: u32| {
        let (chunk, slot) = bits::split(node);
        dead.get(chunk as usize).is_some_and(|dead| bits::get(dead, slot))
    };
    let quantizer = index.quantizer()?;
    let mut linker = Linker::new(index, &quantizer);
    let (levels, per_page) = (index.levels(), index.shape(Run::LISTS).per_page);
    let (mut changes, mut old) = (Vec::new(), List::default());
    for chunk in 0..index.meta.chunks() {
        index.pages.check_interrupts();
        // A row that is marked dead, or not yet published, keeps its list.
        let present =
            bits::minus(&index.read_rows(chunk, |rows| rows.used)?, dead.get(chunk as usize).unwrap_or(&bits::NONE));
        let nodes: Vec<u32> = bits::nodes(chunk, present).take_while(|&node| node < index.meta.nodes).collect();
        for node in to_mend(index, &nodes, &is_dead)? {
            index.pages.check_interrupts();
            if changes.first().is_some_and(|first: &Change| first.node / per_page != node / per_page) {
                write(index, &mut changes, &is_dead)?;
            }
            for level in 0..=levels.of(node) {
                index.read_list(level, node, &mut old)?;
                if !old.nodes.iter().any(|&neighbor| is_dead(neighbor)) {
                    continue;
                }
                let change = Change {
                    node,
                    new: mend(index, &quantizer, &mut linker, level, node, &old, &is_dead)?,
                    old: old.clone(),
                };
                match level {
                    0 => changes.push(change),
                    _ => index.update_list(level, node, |list| change.apply(list, &is_dead))?,
                }
            }
        }
    }
    write(index, &mut changes, &is_dead)
}

/// Those of some nodes that name a dead node on level 0, or that have upper levels. Visits each page once.
fn to_mend<P: Pages>(index: &Index<P>, nodes: &[u32], is_dead: &impl Fn(u32) -> bool) -> Result<Vec<u32>> {
    let (mut found, mut list, size) = (Vec::new(), List::default(), index.shape(Run::LISTS).size);
    index.scan_records(Run::LISTS, nodes, |body, offsets, nodes| {
        for (&offset, &node) in offsets.iter().zip(nodes) {
            // A damaged list is read again, which reports it.
            let is_sound = list.decode(&body[offset as usize..][..size]).is_ok();
            if !is_sound || list.nodes.iter().any(|&neighbor| is_dead(neighbor)) || index.levels().of(node) > 0 {
                found.push(node);
            }
        }
    })?;
    Ok(found)
}

impl Change {
    /// If an insert has changed the list meanwhile, its edge matters more than the replacements.
    fn apply(&self, list: &mut List, is_dead: &impl Fn(u32) -> bool) {
        if *list == self.old { list.clone_from(&self.new) } else { list.retain(|node| !is_dead(node)) }
    }
}

/// Writes changes that share a page of level 0, in one record of WAL.
fn write<P: Pages>(index: &Index<P>, changes: &mut Vec<Change>, is_dead: &impl Fn(u32) -> bool) -> Result<()> {
    let Some(first) = changes.first().map(|change| change.node) else { return Ok(()) };
    let (shape, mut list) = (index.shape(Run::LISTS), List::default());
    let outcome = index.write_page(Run::LISTS, shape.place(first).0, |body| {
        changes.drain(..).try_for_each(|change| {
            let record = &mut body[shape.place(change.node).1..][..shape.size];
            list.decode(record)?;
            change.apply(&mut list, is_dead);
            list.encode(record);
            Ok(())
        })
    })?;
    outcome.map_err(|fault: &str| index.broken(Run::LISTS, first, fault))
}

fn mend<P: Pages>(
    index: &Index<P>,
    quantizer: &Quantizer,
    linker: &mut Linker<P>,
    level: u32,
    node: u32,
    old: &List,
    is_dead: &impl Fn(u32) -> bool,
) -> Result<List> {
    let options = index.meta.options;
    let mut kept = old.clone();
    kept.retain(|neighbor| !is_dead(neighbor));
    let is_nearly_whole = kept.backbone == old.backbone && kept.nodes.len() * 8 >= options.capacity(level) * 7;
    let awaits_linking = level == 0 && index.meta.defers_linking() && !old.linked;
    let (chunk, slot) = bits::split(node);
    if is_nearly_whole || awaits_linking || !bits::get(&index.live(chunk)?, slot) {
        return Ok(kept);
    }

    let (mut pool, mut theirs) = (kept.nodes.clone(), List::default());
    let enough = pool.len() + 2 * options.candidates() as usize;
    for &lost in old.nodes.iter().filter(|&&neighbor| is_dead(neighbor)) {
        if pool.len() < enough && index.levels().of(lost) >= level {
            index.read_list(level, lost, &mut theirs)?;
            pool.extend(theirs.nodes[..theirs.tail].iter().take(options.capacity(0)).filter(|&&other| !is_dead(other)));
        }
    }
    let mut near = linker.rank(node, pool)?;
    if near.len() < options.m as usize && index.meta.nodes > 4 * options.m {
        // The whole neighborhood has gone.
        let probe = Probe::from_code(quantizer, &index.read_record(Run::CODES, node, <[u8]>::to_vec)?);
        near = candidates(index, &probe, &Scope::of_key(index.partition_key(node)?), level, node)?;
    }
    near.retain(|near| index.levels().of(near.node) >= level || level == 0);
    near.truncate(options.candidates() as usize);
    let limit = old.backbone.max(options.backbone as usize / 2);
    let backbone = linker.diverse(&kept.nodes[..kept.backbone], &near[..near.len().min(2 * limit + 16)], limit)?;
    Ok(List { linked: old.linked, ..linker.list(level, backbone, near.iter().map(|near| near.node))? })
}
