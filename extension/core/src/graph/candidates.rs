//! The nearest nodes of the rows of one cell, by comparing blocks of codes rather than by searching a graph.
//! The build and maintenance share this; each fills the [`Vicinity`] from its own store.

use super::{Diversity, Near};
use crate::Options;
use crate::quantize::{Block, Codes, Probe, Quantizer};
use crate::signs::{Batch, Screen};

/// Rows that each row is compared with, for each unit of `ef_construction`.
const ROWS_PER_EFFORT: usize = 48;
/// A cell's rows choose among this many times the cells that each one uses.
const CHOICE: usize = 6;

/// What was found for one row.
pub struct Found {
    /// Its own choice of backbone.
    pub diverse: Vec<u32>,
    pub nearest: Vec<u32>,
}

/// A cell and the cells nearest to it. The rows to find neighbors for stand first.
#[derive(Default)]
pub struct Vicinity {
    /// The 8-bit centre of each cell.
    pub centres: Codes,
    /// Where each cell's rows start, and where the last one's end.
    pub starts: Vec<usize>,
    pub nodes: Vec<u32>,
    /// The 8-bit code of each row.
    pub block: Block,
    /// The sign code of each row, or nothing where signs do not serve.
    pub signs: Codes,
}

impl Vicinity {
    pub fn clear(&mut self) {
        self.centres.clear();
        self.starts = vec![0];
        self.nodes.clear();
        self.signs.clear();
    }

    /// Enters a cell. Its codes are to be added later.
    pub fn add_cell(&mut self, centre: &[u8], nodes: impl IntoIterator<Item = u32>) {
        self.centres.push(centre);
        self.nodes.extend(nodes);
        self.starts.push(self.nodes.len());
    }
}

/// One thread's workspace.
pub struct Finder<'a> {
    quantizer: &'a Quantizer,
    options: Options,
    /// Rows to compare each row with.
    reach: usize,
    /// Rows whose codes fit in memory.
    capacity: usize,
    diversity: Diversity<'a>,
    rows: Vec<Row>,
    pub vicinity: Vicinity,
}

struct Row {
    probe: Probe,
    /// Keys of the block.
    best: Vec<u64>,
    threshold: u64,
}

impl<'a> Finder<'a> {
    pub fn new(quantizer: &'a Quantizer, options: &Options, level: u32, memory: usize) -> Self {
        let effort = options.ef_construction as usize * ROWS_PER_EFFORT / if level == 0 { 1 } else { 2 };
        let row_bytes = quantizer.code_size() + quantizer.signer.as_ref().map_or(0, |signer| signer.record_size());
        Self {
            quantizer,
            options: *options,
            reach: effort.max(4 * options.candidates() as usize),
            capacity: memory.min(1 << 30) / row_bytes,
            diversity: Diversity::new(quantizer),
            rows: Vec::new(),
            vicinity: Vicinity::default(),
        }
    }

    /// The rows that a vicinity should have, if neighbors are to be found for `count` of them.
    pub fn rows_wanted(&self, count: usize) -> usize {
        (count.min(CHOICE) * self.reach).min(self.capacity).max(2 * self.options.candidates() as usize)
    }

    /// For each of the first `count` rows of the vicinity.
    pub fn find(&mut self, count: usize) -> Vec<Found> {
        if count == 0 {
            return Vec::new();
        }
        let by_signs = !self.vicinity.signs.is_empty();
        if !by_signs {
            self.vicinity.block.unpack(self.quantizer, self.vicinity.nodes.len());
        }
        let visitors = self.choose_cells(count, by_signs);
        // One more, for the row itself. Signs put a true neighbor about half as far again down the order.
        let keep = self.options.candidates().max(64) as usize + 1;
        let shortlist = if by_signs { keep + keep / 2 } else { keep };

        // Each cell meets, while it is in cache, the rows that chose it.
        let Vicinity { starts, block, signs, .. } = &self.vicinity;
        let (mut keys, mut bounds, batch) = (Vec::new(), Vec::new(), &mut Batch::default());
        for (cell, visitors) in starts.windows(2).zip(&visitors) {
            for &number in visitors {
                let row = &mut self.rows[number];
                keys.clear();
                if let Some(probe) = &row.probe.signs {
                    let cutoff =
                        if row.threshold == u64::MAX { f32::INFINITY } else { Block::parts(row.threshold).0 as f32 };
                    let (offsets, screen) = (&signs.offsets[cell[0]..cell[1]], Screen { deviations: 0.0, cutoff });
                    bounds.resize(offsets.len(), 0.0);
                    probe.estimate_near(batch, &signs.bytes, offsets, screen, &mut bounds, |at, found| {
                        keys.push(Block::key(found.value.max(0.0), cell[0] + at));
                    });
                } else {
                    keys.resize(cell[1] - cell[0], 0);
                    block.keys(&row.probe, cell[0]..cell[1], &mut keys);
                }
                row.consider(&mut keys, shortlist);
            }
        }
        (0..count).map(|number| self.conclude(number, shortlist, keep)).collect()
    }

    /// Each row chooses its own nearest cells. Returns the rows that chose each cell.
    fn choose_cells(&mut self, count: usize, by_signs: bool) -> Vec<Vec<usize>> {
        let Vicinity { centres, starts, block, .. } = &self.vicinity;
        let blank = || Row { probe: Probe::euclidean(self.quantizer), best: Vec::new(), threshold: 0 };
        self.rows.resize_with(self.rows.len().max(count), blank);
        let (cells, centres) = (centres.len(), Block::of(self.quantizer, centres.clone()));
        let (mut visitors, mut order) = (vec![Vec::new(); cells], vec![0; cells]);
        for (number, row) in self.rows[..count].iter_mut().enumerate() {
            match by_signs {
                true => row.probe = Probe::from_code(self.quantizer, block.codes.at(number)),
                false => row.probe.aim(self.quantizer, block.codes.at(number)),
            }
            row.best.clear();
            row.threshold = u64::MAX;
            centres.keys(&row.probe, 0..cells, &mut order);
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
        visitors
    }

    fn conclude(&mut self, number: usize, shortlist: usize, keep: usize) -> Found {
        let (row, codes) = (&mut self.rows[number], &self.vicinity.block.codes);
        row.trim(shortlist);
        if row.probe.signs.is_some() {
            let offsets: Vec<u32> = row.best.iter().map(|&key| codes.offsets[Block::parts(key).1]).collect();
            row.probe.score_each(&codes.bytes, &offsets, |at, score| {
                row.best[at] = Block::key(score.value, Block::parts(row.best[at]).1);
            });
            row.trim(keep);
        }
        row.best.sort_unstable();
        let others = row.best.iter().filter(|&&key| Block::parts(key).1 != number).map(|&key| {
            let (distance, position) = Block::parts(key);
            (Near { distance, node: self.vicinity.nodes[position] }, codes.offsets[position])
        });
        let nearest = others.clone().take(self.options.candidates() as usize).map(|other| other.0.node).collect();
        let limit = self.options.backbone.div_ceil(2) as usize;
        Found { diverse: self.diversity.choose(&codes.bytes, others, 0, limit), nearest }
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
