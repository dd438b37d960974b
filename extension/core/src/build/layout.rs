//! The outcome of partitioning: codes in node order, and the cells and groups that they form.

use super::Host;
use super::scratch::Scratch;
use super::writer::RunWriter;
use crate::format::cell::{GROUP, Head};
use crate::format::run::Run;
use crate::quantize::{Codes, Mean, Probe, Quantizer};
use crate::{Index, Pages, Result};
use std::ops::Range;
use zerocopy::IntoBytes;

pub struct Layout {
    pub codes: Scratch,
    pub nodes: u32,
    pub cells: Vec<Head>,
    pub cell_centres: Codes,
    /// The cells of each group.
    pub groups: Vec<Range<usize>>,
    pub group_centres: Codes,
    group_heads: Vec<Head>,
}

impl Layout {
    pub fn new(host: &impl Host) -> Result<Self> {
        let (cells, cell_centres, groups, group_centres, group_heads) = Default::default();
        Ok(Self { codes: Scratch::new(host)?, nodes: 0, cells, cell_centres, groups, group_centres, group_heads })
    }

    /// Gives the next ids to the rows of these cells, which lie near one another.
    pub fn add_cells(&mut self, quantizer: &Quantizer, bytes: &[u8], cells: &[Vec<u32>]) -> Result<()> {
        let (mut probe, mut codes) = (Probe::euclidean(quantizer), Vec::new());
        for group in cells.chunks(cells.len().div_ceil(cells.len().div_ceil(GROUP as usize))) {
            let mut records = Vec::new();
            for offsets in group {
                let mut mean = Mean::new(quantizer);
                codes.clear();
                for &offset in offsets {
                    mean.add(&bytes[offset as usize..]);
                    codes.extend_from_slice(&bytes[offset as usize..][..quantizer.code_size()]);
                }
                self.codes.append(&codes)?;
                let (centre, mut farthest) = (mean.code(quantizer), 0.0f64);
                probe.aim(quantizer, &centre);
                probe.score_each(bytes, offsets, |_, score| farthest = farthest.max(score.value));
                let head = Head::cell(self.nodes..self.nodes + offsets.len() as u32, farthest.sqrt() as f32);
                self.nodes = head.nodes().end;
                self.cells.push(head);
                self.cell_centres.push(&centre);
                records.push(head.with_centre(&centre));
            }
            let record = group_record(quantizer, u64::MAX >> (GROUP as usize - group.len()), &records);
            self.groups.push(self.cells.len() - group.len()..self.cells.len());
            self.group_heads.push(Head::of(&record));
            self.group_centres.push(&record[size_of::<Head>()..]);
        }
        Ok(())
    }

    /// Writes the anchors, the directory and the codes.
    pub fn store<P: Pages>(&self, index: &Index<P>, host: &impl Host, quantizer: &Quantizer) -> Result<()> {
        let mut writer = RunWriter::sole(index, Run::ANCHORS);
        quantizer.anchors()[1..].iter().try_for_each(|anchor| writer.push(index, anchor.as_bytes()))?;
        let anchors = writer.finish(index)?;

        let record =
            |head: &Head, centres: &Codes, number| head.with_centre(&centres.at(number)[..quantizer.code_size()]);
        let mut writer = RunWriter::sole(index, Run::GROUPS);
        for (number, head) in self.group_heads.iter().enumerate() {
            writer.push(index, &record(head, &self.group_centres, number))?;
        }
        let groups = writer.finish(index)?;

        let mut writer = RunWriter::sole(index, Run::CELLS);
        for cells in &self.groups {
            host.check_interrupts();
            cells
                .clone()
                .try_for_each(|cell| writer.push(index, &record(&self.cells[cell], &self.cell_centres, cell)))?;
            (cells.len()..GROUP as usize).try_for_each(|_| writer.push(index, &[]))?;
        }
        writer.finish(index)?;

        RunWriter::copy(index, Run::CODES, &self.codes, self.nodes)?;
        index.update_meta(|meta| {
            (meta.nodes, meta.cells, meta.groups, meta.anchors) =
                (self.nodes, self.cells.len() as u32, groups, anchors);
        })
    }
}

/// The record of a group that holds these cell records.
pub fn group_record(quantizer: &Quantizer, members: u64, cells: &[Vec<u8>]) -> Vec<u8> {
    let mut mean = Mean::new(quantizer);
    cells.iter().for_each(|cell| mean.add(&cell[size_of::<Head>()..]));
    let centre = mean.code(quantizer);
    let mut probe = Probe::euclidean(quantizer);
    probe.aim(quantizer, &centre);
    // In many dimensions the two offsets are about at right angles.
    let reach =
        |cell: &Vec<u8>| (probe.score(&cell[size_of::<Head>()..]).value.sqrt() as f32).hypot(Head::of(cell).radius);
    Head::group(members, cells.iter().map(reach).fold(0.0, f32::max)).with_centre(&centre)
}
