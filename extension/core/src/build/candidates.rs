//! The nearest nodes of each row of one cell, by comparing blocks of codes rather than by searching a graph.

use super::layout::Layout;
use crate::graph::{Diversity, Near};
use crate::quantize::{Codes, Probe, Quantizer};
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
    codes: Codes,
    nodes: Vec<u32>,
    rows: Vec<Row>,
}

struct Row {
    probe: Probe,
    /// The high half of a distance, then a position in `codes`.
    best: Vec<u64>,
    threshold: u64,
}

#[inline]
fn key(distance: f64, position: usize) -> u64 {
    distance.to_bits() >> 32 << 32 | position as u64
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
            codes: Codes::default(),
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
        let centres: Vec<u32> = near.iter().map(|&cell| self.layout.cell_centres.offsets[cell]).collect();
        let (mut visitors, mut order) = (vec![Vec::new(); near.len()], Vec::new());
        for (number, row) in self.rows[..count].iter_mut().enumerate() {
            row.probe.aim(self.quantizer, self.codes.at(number));
            row.best.clear();
            row.threshold = u64::MAX;
            order.clear();
            row.probe.score_each(&self.layout.cell_centres.bytes, &centres, |cell, score| {
                order.push(key(if cell == 0 { 0.0 } else { score.value }, cell));
            });
            order.sort_unstable();
            let mut compared = 0;
            for cell in order.iter().map(|&key| key as u32 as usize) {
                visitors[cell].push(number);
                compared += starts[cell + 1] - starts[cell];
                if compared >= self.reach {
                    break;
                }
            }
        }
        // One more, for the row itself.
        let keep = self.options.candidates().max(64) as usize + 1;
        for (cell, visitors) in visitors.iter().enumerate() {
            let offsets = &self.codes.offsets[starts[cell]..starts[cell + 1]];
            for &number in visitors {
                self.rows[number].meet(&self.codes.bytes, offsets, starts[cell], keep);
            }
        }
        Ok((0..count).map(|number| self.conclude(number, keep)).collect())
    }

    fn conclude(&mut self, number: usize, keep: usize) -> Found {
        let row = &mut self.rows[number];
        row.trim(keep);
        row.best.sort_unstable();
        let others = row.best.iter().filter(|&&key| key as u32 as usize != number).map(|&key| {
            let (distance, position) = (f64::from_bits(key >> 32 << 32), key as u32 as usize);
            (Near { distance, node: self.nodes[position] }, self.codes.offsets[position])
        });
        let nearest = others.clone().take(self.options.candidates() as usize).map(|other| other.0.node).collect();
        let limit = self.options.backbone.div_ceil(2) as usize;
        Found { diverse: self.diversity.choose(&self.codes.bytes, others, 0, limit), nearest }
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
        probe.score_each(&centres.bytes, &centres.offsets, |group, score| groups.push(key(score.value, group)));
        groups.sort_unstable();
        let (mut cells, mut total) = (Vec::new(), 0);
        for group in groups.iter().map(|&key| layout.groups[key as u32 as usize].clone()) {
            probe.score_each(
                &layout.cell_centres.bytes,
                &layout.cell_centres.offsets[group.clone()],
                |position, score| {
                    cells.push(key(score.value, group.start + position));
                },
            );
            total += group.map(rows).sum::<usize>();
            if total >= 16 * wanted {
                break;
            }
        }
        cells.sort_unstable();

        let mut total = rows(cell);
        let others = cells.iter().map(|&key| key as u32 as usize).filter(|&other| other != cell);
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
        let known = self.codes.offsets.len();
        self.codes.offsets.extend((known..self.nodes.len()).map(|position| (position * size) as u32));
        self.codes.bytes.reserve_exact(self.codes.offsets.len() * size - self.codes.bytes.len());
        self.codes.bytes.resize(self.codes.offsets.len() * size, 0);
        for span in starts.windows(2) {
            let offset = u64::from(self.nodes[span[0]]) * size as u64;
            self.layout.codes.read(offset, &mut self.codes.bytes[span[0] * size..span[1] * size])?;
        }
        Ok(starts)
    }
}

impl Row {
    fn meet(&mut self, bytes: &[u8], offsets: &[u32], first: usize, keep: usize) {
        // Every key is written and few are kept, which spares a branch that cannot be predicted.
        let mut len = self.best.len();
        self.best.resize(len + offsets.len(), 0);
        let (best, threshold) = (&mut self.best[..], self.threshold);
        self.probe.score_each(bytes, offsets, |position, score| {
            best[len] = key(score.value, first + position);
            len += usize::from(best[len] < threshold);
        });
        self.best.truncate(len);
        if len >= 2 * keep {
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
