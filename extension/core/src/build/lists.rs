//! From candidates to lists, for one level: two passes, between which the reverse edges are sorted.

use super::host::parallel;
use super::layout::Layout;
use super::scratch::{BATCH_BYTES, Scratch, Spool, record};
use super::{Host, Phase, vicinity};
use crate::format::list::List;
use crate::graph::{Finder, Found, compose};
use crate::quantize::{Codes, Quantizer};
use crate::{Options, Result, memory};
use zerocopy::{FromBytes, IntoBytes};

const NO_NODE: u32 = u32::MAX;
/// Nodes in one task of the second pass, and in one block of the cache of nearest nodes.
const BLOCK: usize = 64;

/// Which edges get an edge back. Those of a backbone always do.
struct TwoWay {
    /// With no backbone, so do those to this many of the nearest, as in the code of the paper's authors. Without them a
    /// walk needs over half as many distances again: see docs/paper.md.
    nearest: usize,
    /// Reverse edges that a node keeps.
    kept: usize,
}

impl TwoWay {
    fn of(options: &Options, level: u32) -> Self {
        match (options.backbone, level) {
            (0, 0) => Self { nearest: options.m_beta as usize, kept: 2 * options.m as usize },
            (backbone, _) => Self { nearest: 0, kept: backbone as usize },
        }
    }
}

/// What the first pass leaves on disk.
struct Spooled {
    scratch: Scratch,
    /// For each node: the length of its diverse choice, that choice, and its candidates.
    found: Spool,
    /// For each range of `span` nodes, the edges into it: target, rank in the source's choice, source.
    edges: Vec<Spool>,
    span: usize,
    /// The `m_beta` nearest of each node, at a fixed stride. Compression reads them out of order.
    nearest: Scratch,
}

/// Hands `emit` the list of each node in a layout's cells, in order.
pub fn link(
    host: &impl Host,
    quantizer: &Quantizer,
    options: &Options,
    level: u32,
    layout: &Layout,
    mut emit: impl FnMut(u32, List) -> Result<()>,
) -> Result<()> {
    if layout.cells.is_empty() {
        return Ok(());
    }
    let two_way = TwoWay::of(options, level);
    let spooled = find_candidates(host, quantizer, options, level, layout)?;
    let cache_bytes = (host.memory() / 4 / host.threads()).min(16 << 20);
    let mut caches: Vec<_> =
        (0..host.threads()).map(|_| NearestCache::new(options, layout.nodes_in_cells(), cache_bytes)).collect();
    let (mut batch, mut next, mut node) = (Codes::default(), 0, 0);
    let mut reverse = Reverse::default();
    while spooled.found.read(&spooled.scratch, &mut next, (host.memory() / 16).min(8 << 20), &mut batch)? {
        let mut rows = &batch.offsets[..];
        while !rows.is_empty() {
            if node % spooled.span == 0 {
                reverse.load(host, &spooled, node, two_way.kept)?;
            }
            let part = rows.split_off(..rows.len().min(spooled.span - node % spooled.span)).expect("within the rows");
            let tasks: Vec<&[u32]> = part.chunks(BLOCK).collect();
            let lists = parallel(host, &mut caches, tasks.len(), |cache, task| {
                let list = |(position, &offset): (usize, &u32)| {
                    let numbers =
                        <[u32]>::ref_from_bytes(record(&batch.bytes, offset)).expect("the build wrote numbers");
                    let (diverse, candidates) = numbers[1..].split_at(numbers[0] as usize);
                    let sources = reverse.sources((node + task * BLOCK + position) % spooled.span);
                    let others = sources.clone().filter(|source| !diverse.contains(source));
                    let backbone = diverse.iter().copied().chain(others).take(options.backbone as usize).collect();
                    let nearest_of = |other, out: &mut _| cache.get(&spooled.nearest, other, out);
                    let mut list = compose(options, level, backbone, candidates, nearest_of)?;
                    if two_way.nearest > 0 {
                        list.insert_after(two_way.nearest, sources, options.capacity(level));
                    }
                    Ok(list)
                };
                tasks[task].iter().enumerate().map(list).collect::<Result<Vec<List>>>()
            })?;
            for list in lists.into_iter().flatten() {
                emit(node as u32, list)?;
                node += 1;
            }
        }
        if level == 0 {
            host.progress(Phase::Lists, node as u64, layout.nodes_in_cells().into());
        }
    }
    Ok(())
}

fn find_candidates(
    host: &impl Host,
    quantizer: &Quantizer,
    options: &Options,
    level: u32,
    layout: &Layout,
) -> Result<Spooled> {
    let (nodes, two_way) = (layout.nodes_in_cells() as usize, TwoWay::of(options, level));
    // Wide enough that the spools' buffers stay small too.
    let span = (host.memory() / 4 / (8 * two_way.kept + 8)).max(nodes / 256).clamp(1, nodes);
    let edges = (0..nodes.div_ceil(span)).map(|_| Spool::default()).collect();
    let (scratch, nearest) = (Scratch::new(host)?, Scratch::new(host)?);
    let mut spooled = Spooled { scratch, found: Spool::default(), edges, span, nearest };

    let memory = host.memory() / 2 / host.threads();
    let mut finders: Vec<_> = (0..host.threads()).map(|_| Finder::new(quantizer, options, level, memory)).collect();
    let cell_bytes = nodes.div_ceil(layout.cells.len()) * 4 * options.candidates() as usize;
    let step = (host.memory() / 8 / cell_bytes).clamp(host.threads(), 64 * host.threads());
    let (mut node, mut heads) = (0u32, Vec::new());
    for first in (0..layout.cells.len()).step_by(step) {
        let count = step.min(layout.cells.len() - first);
        heads.clear();
        memory::reserve(&mut heads, count * cell_bytes / 4)?;
        for Found { diverse, nearest } in
            parallel(host, &mut finders, count, |finder, cell| vicinity::find(finder, quantizer, layout, first + cell))?
                .into_iter()
                .flatten()
        {
            let pieces = [&[diverse.len() as u32][..], &diverse, &nearest];
            spooled.found.push(&mut spooled.scratch, &pieces.map(IntoBytes::as_bytes))?;
            for (rank, &target) in (0..).zip(diverse.iter().chain(nearest.iter().take(two_way.nearest))) {
                spooled.edges[target as usize / span].push(&mut spooled.scratch, &[[target, rank, node].as_bytes()])?;
            }
            if level == 0 && options.gamma > 1 {
                heads.extend(nearest.into_iter().chain(std::iter::repeat(NO_NODE)).take(options.m_beta as usize));
            }
            node += 1;
        }
        spooled.nearest.append(heads.as_bytes())?;
        if level == 0 {
            host.progress(Phase::Candidates, node.into(), nodes as u64);
        }
    }
    spooled.edges.iter_mut().chain([&mut spooled.found]).try_for_each(|spool| spool.flush(&mut spooled.scratch))?;
    Ok(spooled)
}

/// For each node of one range, the best of the edges into it. An edge that its source ranks higher is better,
/// since an outlier has no other way to be reached.
#[derive(Default)]
struct Reverse {
    limit: usize,
    /// `limit` entries a node, in order: rank, then source.
    edges: Vec<u64>,
}

impl Reverse {
    fn load(&mut self, host: &impl Host, spooled: &Spooled, first: usize, limit: usize) -> Result<()> {
        self.limit = limit;
        self.edges.clear();
        memory::resize(&mut self.edges, spooled.span * limit, u64::MAX)?;
        let (mut batch, mut next) = (Codes::default(), 0);
        while spooled.edges[first / spooled.span].read(&spooled.scratch, &mut next, BATCH_BYTES, &mut batch)? {
            host.check_interrupts();
            for row in 0..batch.len() {
                let [target, rank, source] =
                    <[u32; 3]>::read_from_prefix(batch.at(row)).expect("an edge is three numbers").0;
                let edge = u64::from(rank) << 32 | u64::from(source);
                let best = &mut self.edges[(target as usize - first) * limit..][..limit];
                if let Some(place) = best.iter().position(|&other| other > edge) {
                    best[place..].rotate_right(1);
                    best[place] = edge;
                }
            }
        }
        Ok(())
    }

    fn sources(&self, position: usize) -> impl Iterator<Item = u32> + Clone {
        let sources = self.edges[position * self.limit..][..self.limit].iter().map(|&edge| edge as u32);
        sources.filter(|&source| source != NO_NODE)
    }
}

/// One thread's direct-mapped cache of `Spooled::nearest`.
struct NearestCache {
    width: usize,
    nodes: usize,
    slots: Vec<(usize, Vec<u32>)>,
}

impl NearestCache {
    fn new(options: &Options, nodes: u32, bytes: usize) -> Self {
        let width = options.m_beta as usize;
        Self {
            width,
            nodes: nodes as usize,
            slots: vec![(usize::MAX, Vec::new()); bytes / (4 * BLOCK * width.max(1)) + 1],
        }
    }

    fn get(&mut self, file: &Scratch, node: u32, out: &mut Vec<u32>) -> Result<()> {
        let (block, slots) = (node as usize / BLOCK, self.slots.len());
        let (cached, entries) = &mut self.slots[block % slots];
        if *cached != block {
            entries.resize(BLOCK.min(self.nodes - block * BLOCK) * self.width, 0);
            file.read((4 * block * BLOCK * self.width) as u64, entries.as_mut_bytes())?;
            *cached = block;
        }
        entries[node as usize % BLOCK * self.width..][..self.width].clone_into(out);
        Ok(())
    }
}
