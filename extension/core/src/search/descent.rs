//! The paper's way in: a greedy walk down the levels of the predicate subgraph.

use super::Judge;
use super::subgraph::Subgraph;
use crate::{Index, Pages, Result, bits};

/// A node of level 0 near the query. It matches, unless the descent met no match.
pub fn descend<P: Pages, J: Judge>(subgraph: &mut Subgraph<P, J>) -> Result<Option<u32>> {
    let index = subgraph.index;
    let Some((top, mut node)) = entry(index)? else { return Ok(None) };
    let mut best = f64::INFINITY;
    if subgraph.contains(node)? {
        subgraph.score(&[node], |_, score| best = score.value)?;
    }
    let (mut neighbors, mut tried) = (Vec::new(), vec![node]);
    for level in (1..=top).rev() {
        loop {
            let from = node;
            neighbors.clear();
            subgraph.neighbors(level, from, index.meta.options.m as usize, true, &mut neighbors)?;
            neighbors.retain(|neighbor| !tried.contains(neighbor) && index.levels().of(*neighbor) >= level);
            tried.extend(&neighbors);
            subgraph.score(&neighbors, |neighbor, score| {
                if score.value < best {
                    (node, best) = (neighbor, score.value);
                }
            })?;
            if node == from {
                break;
            }
        }
    }
    Ok(Some(node))
}

/// The first live node of the highest level that has one.
fn entry<P: Pages>(index: &Index<P>) -> Result<Option<(u32, u32)>> {
    let (levels, nodes) = (index.levels(), index.meta.nodes);
    for level in (0..=levels.top(nodes)).rev() {
        for node in levels.members(level, nodes) {
            index.pages.check_interrupts();
            let (chunk, slot) = bits::split(node);
            if bits::get(&index.live(chunk)?, slot) {
                return Ok(Some((level, node)));
            }
        }
    }
    Ok(None)
}

/// A partitioned index has no upper levels, and no edge leads to a pending row.
pub fn descent_reaches_all<P: Pages>(index: &Index<P>) -> Result<bool> {
    for group in (0..index.meta.groups).filter(|_| index.meta.defers_linking()) {
        if index.cells_of(group)?.iter().any(|(_, head)| head.is_pending()) {
            return Ok(false);
        }
    }
    Ok(!index.meta.partitioned)
}
