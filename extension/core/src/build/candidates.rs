//! The nearest nodes of each row of one cell, by comparing blocks of codes rather than by searching a graph.

use super::layout::Layout;
use crate::graph::{Diversity, Near};
use crate::quantize::{Block, Codes, Probe, Quantizer};
use crate::{Options, Result};

/// Rows that each row is compared with, for each unit of `ef_construction`.
const ROWS_PER_EFFORT: usize = 48;
/// A cell's rows choose among this many times the cells that each one uses.
const CHOICE: usize = 6;

/// What the search found for one row.
pub struct Found {
    /// Its own choice of backbone.
    pub diverse: Vec<u32>,
    pub nearest: Vec<u32>,
}

/// One thread's workspace.
pub struct Finder<'a> {
    quantizer: &'a Quantizer,
    options: &'a Options,
    layout: &'a Layout,
    /// Rows to compare each row with.
    reach: usize,
    /// Rows whose codes fit in memory.
    capacity: usize,
    diversity: Diversity<'a>,
    /// The codes of the near cells, and their nodes.
    block: Block,
    nodes: Vec<u32>,
    rows: Vec<Row>,
}

struct Row {
    probe: Probe,
    /// Keys of the block.
    best: Vec<u64>,
    threshold: u64,
}

impl<'a> Finder<'a> {
    pub fn new(quantizer: &'a Quantizer, options: &'a Options, level: u32, layout: &'a Layout, memory: usize) -> Self {
        let effort = options.ef_construction as usize * ROWS_PER_EFFORT / if level == 0 { 1 } else { 2 };
        Self {
            quantizer,
            options,
            layout,
            reach: effort.max(4 * options.candidates() as usize),
            capacity: memory.min(1 << 30) / quantizer.code_size(),
            diversity: Diversity::new(quantizer),
            block: Block::default(),
            nodes: Vec::new(),
            rows: Vec::new(),
        }
    }

    pub fn find(&mut self, cell: usize) -> Result<Vec<Found>> {
        let near = self.near_cells(cell);
        let starts = self.load(&near)?;
        let count = starts[1];
        let row = || Row { probe: Probe::euclidean(self.quantizer), best: Vec::new(), threshold: 0 };
        self.rows.resize_with(self.rows.len().max(count), row);

        // Each row picks its own nearest cells; then each cell meets, while it is in cache, the rows that picked it.
        let mut centres = Codes::default();
        near.iter().for_each(|&cell| centres.push(&self.layout.cell_centres.at(cell)[..self.quantizer.code_size()]));
        let centres = Block::of(self.quantizer, centres);
        let (mut visitors, mut order) = (vec![Vec::new(); near.len()], vec![0; near.len()]);
        for (number, row) in self.rows[..count].iter_mut().enumerate() {
            row.probe.aim(self.quantizer, self.block.codes.at(number));
            row.best.clear();
            row.threshold = u64::MAX;
            centres.keys(&row.probe, 0..near.len(), &mut order);
            // Its own cell, whatever the distance.
            order[0] = 0;
            order.sort_unstable();
            let mut compared = 0;
            for cell in order.iter().map(|&key| Block::parts(key).1) {
                visitors[cell].push(number);
                compared += starts[cell + 1] - starts[cell];
                if compared >= self.reach {
                    break;
                }
            }
        }
        // One more, for the row itself.
        let keep = self.options.candidates().max(64) as usize + 1;
        let mut keys = Vec::new();
        for (cell, visitors) in starts.windows(2).zip(&visitors) {
            keys.resize(cell[1] - cell[0], 0);
            for &number in visitors {
                let row = &mut self.rows[number];
                self.block.keys(&row.probe, cell[0]..cell[1], &mut keys);
                row.consider(&mut keys, keep);
            }
        }
        Ok((0..count).map(|number| self.conclude(number, keep)).collect())
    }

    fn conclude(&mut self, number: usize, keep: usize) -> Found {
        let row = &mut self.rows[number];
        row.trim(keep);
        row.best.sort_unstable();
        let others = row.best.iter().filter(|&&key| Block::parts(key).1 != number).map(|&key| {
            let (distance, position) = Block::parts(key);
            (Near { distance, node: self.nodes[position] }, self.block.codes.offsets[position])
        });
        let nearest = others.clone().take(self.options.candidates() as usize).map(|other| other.0.node).collect();
        let limit = self.options.backbone.div_ceil(2) as usize;
        Found { diverse: self.diversity.choose(&self.block.codes.bytes, others, 0, limit), nearest }
    }

    /// The cell itself, then its nearest cells.
    fn near_cells(&self, cell: usize) -> Vec<usize> {
        let layout = self.layout;
        let mut probe = Probe::euclidean(self.quantizer);
        probe.aim(self.quantizer, layout.cell_centres.at(cell));
        let wanted = (CHOICE * self.reach).min(self.capacity).max(2 * self.options.candidates() as usize);
        let rows = |cell: usize| layout.cells[cell].nodes().len();

        let mut groups = Vec::new();
        let centres = &layout.group_centres;
        probe.score_each(&centres.bytes, &centres.offsets, |group, score| groups.push(Block::key(score.value, group)));
        groups.sort_unstable();
        let (mut cells, mut total) = (Vec::new(), 0);
        for group in groups.iter().map(|&key| layout.groups[Block::parts(key).1].clone()) {
            probe.score_each(
                &layout.cell_centres.bytes,
                &layout.cell_centres.offsets[group.clone()],
                |position, score| {
                    cells.push(Block::key(score.value, group.start + position));
                },
            );
            total += group.map(rows).sum::<usize>();
            if total >= 16 * wanted {
                break;
            }
        }
        cells.sort_unstable();

        let mut total = rows(cell);
        let others = cells.iter().map(|&key| Block::parts(key).1).filter(|&other| other != cell);
        let fits = |&other: &usize| {
            let before = total;
            total += rows(other);
            before < wanted
        };
        [cell].into_iter().chain(others.take_while(fits)).collect()
    }

    /// Reads the codes of some cells, and returns where each starts and the last ends.
    fn load(&mut self, cells: &[usize]) -> Result<Vec<usize>> {
        let size = self.quantizer.code_size();
        let mut starts = vec![0];
        self.nodes.clear();
        for &cell in cells {
            self.nodes.extend(self.layout.cells[cell].nodes());
            starts.push(self.nodes.len());
        }
        let known = self.block.codes.offsets.len();
        self.block.codes.offsets.extend((known..self.nodes.len()).map(|position| (position * size) as u32));
        self.block.codes.bytes.reserve_exact(self.block.codes.offsets.len() * size - self.block.codes.bytes.len());
        self.block.codes.bytes.resize(self.block.codes.offsets.len() * size, 0);
        for span in starts.windows(2) {
            let offset = u64::from(self.nodes[span[0]]) * size as u64;
            self.layout.codes.read(offset, &mut self.block.codes.bytes[span[0] * size..span[1] * size])?;
        }
        self.block.unpack(self.quantizer, self.nodes.len());
        Ok(starts)
    }
}

impl Row {
    fn consider(&mut self, keys: &mut [u64], keep: usize) {
        // Every key is moved and few are kept, which spares a branch that cannot be predicted.
        let mut kept = 0;
        for position in 0..keys.len() {
            keys[kept] = keys[position];
            kept += usize::from(keys[position] < self.threshold);
        }
        self.best.extend_from_slice(&keys[..kept]);
        if self.best.len() >= 2 * keep {
            self.trim(keep);
        }
    }

    fn trim(&mut self, keep: usize) {
        if self.best.len() > keep {
            self.threshold = *self.best.select_nth_unstable(keep).1;
            self.best.truncate(keep);
        }
    }
}
