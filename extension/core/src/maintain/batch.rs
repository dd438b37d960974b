//! Linking many rows at once. Their lists and the edges back to them gather in memory, and each page of lists is
//! then written once. Only maintenance and vacuum write lists where inserts defer, so none changes meanwhile.

use super::{Pending, Unlinked, nodes_in};
use crate::format::cell::{GROUP, Tier};
use crate::format::list::List;
use crate::format::run::Run;
use crate::graph::{Finder, Found, Linker};
use crate::quantize::{Probe, Quantizer};
use crate::search::{CellCursor, Scope, candidates};
use crate::store::suits_signs;
use crate::{Index, Pages, Result, memory};
use rustc_hash::FxHashSet;

/// An edge to enter in the list of `from`. They sort with the backbone's first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Edge {
    from: u32,
    is_plain: bool,
    to: u32,
}

struct Batch<'a, P> {
    index: &'a Index<P>,
    quantizer: &'a Quantizer,
    linker: Linker<'a, P>,
    lists: Vec<(u32, List)>,
    edges: Vec<Edge>,
}

/// Returns the number of rows linked.
pub fn link<P: Pages>(index: &Index<P>, cells: &[Pending], unlinked: Unlinked, memory: usize) -> Result<u64> {
    let (quantizer, options) = (index.quantizer()?, index.meta.options);
    let mut finder = Finder::new(&quantizer, &options, 0, memory / 2);
    let linker = Linker::new(index, &quantizer);
    let mut batch = Batch { index, quantizer: &quantizer, linker, lists: Vec::new(), edges: Vec::new() };
    // A vector may have twice the room that it uses.
    let row_bytes = 2 * (size_of::<(u32, List)>() + options.capacity(0) * (4 + size_of::<Edge>()));
    // A crash during a split can leave a cell in two groups.
    let mut seen = FxHashSet::default();
    for cell in cells.iter().filter(|cell| seen.insert(cell.head.nodes().start)) {
        index.pages.check_interrupts();
        let count = load_vicinity(index, &quantizer, &mut finder, cell, &unlinked)?;
        for (position, found) in finder.find(count).into_iter().enumerate() {
            batch.add(finder.vicinity.nodes[position], found, &unlinked)?;
        }
        if batch.lists.len() * row_bytes > memory / 2 {
            batch.write()?;
        }
    }
    batch.write().map(|()| unlinked.count())
}

/// Reads a cell, with its unlinked rows first, and the cells nearest to it. Returns the number of those rows.
fn load_vicinity<P: Pages>(
    index: &Index<P>,
    quantizer: &Quantizer,
    finder: &mut Finder,
    cell: &Pending,
    unlinked: &Unlinked,
) -> Result<usize> {
    let mut own = nodes_in(index, cell.head, |rows| rows.live)?;
    own.sort_by_key(|&node| !unlinked.has(node));
    let count = own.partition_point(|&node| unlinked.has(node));
    let (wanted, vicinity) = (finder.rows_wanted(count), &mut finder.vicinity);
    let centre = index.read_centre(Tier::Cells, cell.record)?;
    vicinity.clear();
    vicinity.block.codes.clear();
    vicinity.add_cell(&centre, own);
    if count == 0 {
        return Ok(0);
    }

    let probe = Probe::from_code(quantizer, &centre);
    let mut others = CellCursor::new(index, &probe, &Scope::of_key(index.group_key(cell.record / GROUP)?))?;
    let mut seen = FxHashSet::from_iter([cell.head.nodes().start]);
    while vicinity.nodes.len() < wanted
        && let Some(other) = others.next(index, &probe)?
    {
        if seen.insert(other.head.nodes().start) {
            vicinity.add_cell(
                &index.read_centre(Tier::Cells, other.record)?,
                nodes_in(index, other.head, |rows| rows.live)?,
            );
        }
    }
    index.copy_records(Run::CODES, &vicinity.nodes, &mut vicinity.block.codes)?;
    if quantizer.sign(&centre).is_some_and(|sign| suits_signs(cell.head, &sign)) {
        index.copy_records(Run::SIGNS, &vicinity.nodes, &mut vicinity.signs)?;
    }
    Ok(count)
}

impl<P: Pages> Batch<'_, P> {
    fn add(&mut self, node: u32, mut found: Found, unlinked: &Unlinked) -> Result<()> {
        // Cells of format 2 never overlap, unless the directory is damaged.
        [&mut found.diverse, &mut found.nearest].into_iter().for_each(|nodes| nodes.retain(|&other| other != node));
        let list = self.linker.list(0, found.diverse, found.nearest.into_iter())?;
        memory::reserve(&mut self.edges, list.nodes.len())?;
        for (neighbor, in_backbone) in list.reverse_edges(&self.index.meta.options) {
            // A row that is linked in this run weighs this one as a candidate by itself.
            if in_backbone || !unlinked.has(neighbor) {
                self.edges.push(Edge { from: neighbor, is_plain: !in_backbone, to: node });
            }
        }
        memory::reserve(&mut self.lists, 1)?;
        self.lists.push((node, list));
        Ok(())
    }

    /// A row counts as linked only once the edges that lead to it are written.
    fn write(&mut self) -> Result<()> {
        let (mut lists, mut edges) = (std::mem::take(&mut self.lists), std::mem::take(&mut self.edges));
        lists.sort_unstable_by_key(|list| list.0);
        edges.sort_unstable();
        let mut changed = memory::with_capacity(lists.len() + edges.len())?;
        changed.extend(lists.iter().map(|list| list.0).chain(edges.iter().map(|edge| edge.from)));
        changed.sort_unstable();
        changed.dedup();

        let per_page = self.index.shape(Run::LISTS).per_page;
        let mut rest = &edges[..];
        for nodes in changed.chunk_by(|a, b| a / per_page == b / per_page) {
            let mut new = Vec::with_capacity(nodes.len());
            for &node in nodes {
                let own = lists.binary_search_by_key(&node, |list| list.0).ok().map(|position| &lists[position].1);
                let edges = rest.split_off(..rest.partition_point(|edge| edge.from == node)).expect("within the edges");
                new.push(self.merge(node, own, edges)?);
            }
            self.index.update_records(Run::LISTS, nodes, |position, record| new[position].encode(record))?;
        }

        changed.clear();
        changed.extend(lists.iter().map(|list| list.0));
        changed.iter().try_for_each(|&node| self.link_upper_levels(node))?;
        self.index.update_records(Run::LISTS, &changed, |_, record| List::set_linked(record))
    }

    /// A node's list, from the stored one, its own new one if it is being linked, and the edges to enter.
    fn merge(&mut self, node: u32, own: Option<&List>, edges: &[Edge]) -> Result<List> {
        let options = self.index.meta.options;
        let mut list = List::default();
        self.index.read_list(0, node, &mut list)?;
        let mut for_backbone: Vec<u32> = edges.iter().filter(|edge| !edge.is_plain).map(|edge| edge.to).collect();
        if let Some(own) = own {
            // What an unlinked node has stored are the edges that earlier batches gave it.
            let stored = std::mem::replace(&mut list, own.clone());
            for_backbone.extend(&stored.nodes[..stored.backbone]);
        }
        for_backbone.sort_unstable();
        for_backbone.dedup();
        for_backbone.retain(|newcomer| !list.nodes[..list.backbone].contains(newcomer));

        let demoted = self.linker.demotions(node, &list, &for_backbone)?;
        for edge in edges.iter().filter(|edge| edge.is_plain) {
            list.admit(&options, 0, edge.to, false, &[]);
        }
        for_backbone.into_iter().for_each(|newcomer| list.admit(&options, 0, newcomer, true, &demoted));
        Ok(list)
    }

    fn link_upper_levels(&mut self, node: u32) -> Result<()> {
        let top = self.index.levels().of(node);
        if top == 0 {
            return Ok(());
        }
        let probe = Probe::from_code(self.quantizer, &self.index.read_record(Run::CODES, node, <[u8]>::to_vec)?);
        (1..=top).try_for_each(|level| {
            self.linker.link(level, node, &candidates(self.index, &probe, &Scope::of_key(None), level, node)?)
        })
    }
}
