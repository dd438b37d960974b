//! The outcome of partitioning: codes in node order, and the cells and groups that they form.

use super::Host;
use super::centres::Centres;
use super::host::parallel;
use super::scratch::Scratch;
use super::writer::RunWriter;
use crate::format::cell::{GROUP, Head, Tier};
use crate::format::run::Run;
use crate::quantize::{Codes, Quantizer};
use crate::store::Centred;
use crate::{Index, Pages, Result, memory};
use std::ops::Range;
use zerocopy::IntoBytes;

pub struct Group {
    head: Head,
    pub cells: Range<usize>,
    /// The groups of its partition, itself included.
    pub siblings: Range<usize>,
    key: u64,
}

/// Nodes in cells come first, and loose ones after them.
pub struct Layout {
    pub codes: Scratch,
    /// Empty if the index has no signs.
    pub signs: Scratch,
    pub nodes: u32,
    pub cells: Vec<Head>,
    pub cell_centres: Centres,
    pub groups: Vec<Group>,
    pub group_centres: Centres,
}

impl Layout {
    pub fn new(host: &impl Host, quantizer: &Quantizer) -> Result<Self> {
        let centres = |memory| Centres::new(host, quantizer.code_size(), memory);
        Ok(Self {
            codes: Scratch::new(host)?,
            signs: Scratch::new(host)?,
            nodes: 0,
            cells: Vec::new(),
            cell_centres: centres(host.memory() / 8)?,
            groups: Vec::new(),
            group_centres: centres(host.memory() / 32)?,
        })
    }

    pub fn nodes_in_cells(&self) -> u32 {
        self.cells.last().map_or(0, |cell| cell.nodes().end)
    }

    pub fn group_of(&self, cell: usize) -> usize {
        self.groups.partition_point(|group| group.cells.end <= cell)
    }

    /// Replaces `codes` with those of a cell's rows.
    pub fn read_cell(&self, quantizer: &Quantizer, cell: usize, codes: &mut Codes) -> Result<()> {
        let (nodes, size) = (self.cells[cell].nodes(), quantizer.code_size());
        codes.offsets = (0..nodes.len()).map(|row| (row * size) as u32).collect();
        memory::resize(&mut codes.bytes, nodes.len() * size, 0)?;
        self.codes.read(u64::from(nodes.start) * size as u64, &mut codes.bytes)
    }

    /// Gives the next ids to the rows of these cells, which lie near one another.
    pub fn add_cells(
        &mut self,
        host: &impl Host,
        quantizer: &Quantizer,
        bytes: &[u8],
        cells: &[Vec<u32>],
    ) -> Result<()> {
        for group in cells.chunks(cells.len().div_ceil(cells.len().div_ceil(GROUP as usize))) {
            let prepared = parallel(host, &mut vec![(); host.threads()], group.len(), |(), cell| {
                Ok((Centred::cell(quantizer, 0..0, bytes, &group[cell]), signs_of(quantizer, bytes, &group[cell])))
            })?;
            let mut records = Vec::new();
            memory::reserve(&mut self.cells, group.len())?;
            for (offsets, (mut cell, signs)) in group.iter().zip(prepared) {
                cell.head = Head::cell(self.add_rows(quantizer, bytes, offsets, &signs)?, cell.head.radius());
                self.cells.push(cell.head);
                self.cell_centres.push(&cell.centre)?;
                records.push(cell);
            }
            let Centred { head, centre } =
                Centred::group(quantizer, u64::MAX >> (GROUP as usize - group.len()), &records);
            self.groups.push(Group {
                head,
                cells: self.cells.len() - group.len()..self.cells.len(),
                siblings: 0..0,
                key: 0,
            });
            self.group_centres.push(&centre)?;
        }
        Ok(())
    }

    /// Makes the groups that were added since the last call the groups of one partition.
    pub fn end_partition(&mut self, key: u64) {
        let siblings = self.groups.partition_point(|group| !group.siblings.is_empty())..self.groups.len();
        self.groups[siblings.clone()]
            .iter_mut()
            .for_each(|group| (group.siblings, group.key) = (siblings.clone(), key));
    }

    /// Gives the next ids to rows that belong to no cell.
    pub fn add_loose(&mut self, quantizer: &Quantizer, bytes: &[u8], offsets: &[u32]) -> Result<()> {
        self.add_rows(quantizer, bytes, offsets, &signs_of(quantizer, bytes, offsets)).map(drop)
    }

    fn add_rows(&mut self, quantizer: &Quantizer, bytes: &[u8], offsets: &[u32], signs: &[u8]) -> Result<Range<u32>> {
        let mut codes = memory::with_capacity(offsets.len() * quantizer.code_size())?;
        offsets.iter().for_each(|&offset| codes.extend_from_slice(&bytes[offset as usize..][..quantizer.code_size()]));
        self.codes.append(&codes)?;
        self.signs.append(signs)?;
        self.nodes += offsets.len() as u32;
        Ok(self.nodes - offsets.len() as u32..self.nodes)
    }

    /// Writes the anchors, the origins, the directory and the codes.
    pub fn store<P: Pages>(&self, index: &Index<P>, host: &impl Host, quantizer: &Quantizer) -> Result<()> {
        let write_points = |run: Run, points: &[Vec<f32>]| {
            let mut writer = RunWriter::sole(index, run);
            points.iter().skip(1).try_for_each(|point| writer.push(index, point.as_bytes()))?;
            writer.finish(index)
        };
        let (anchors, mut origins) = (write_points(Run::ANCHORS, quantizer.anchors())?, 0);
        self.store_directory(index, host, |tier| tier.heads(), |centred| centred.record(quantizer))?;
        if let Some(signer) = &quantizer.signer {
            origins = write_points(Run::ORIGINS, signer.origins())?;
            self.store_directory(index, host, |tier| tier.codes(), |centred| centred.centre.clone())?;
            RunWriter::copy(index, Run::SIGNS, &self.signs, self.nodes)?;
        }
        if index.meta.partitioned {
            let mut writer = RunWriter::sole(index, Run::GROUP_KEYS);
            self.groups.iter().try_for_each(|group| writer.push(index, group.key.as_bytes()))?;
            writer.finish(index)?;
        }
        RunWriter::copy(index, Run::CODES, &self.codes, self.nodes)?;
        index.update_meta(|meta| {
            (meta.nodes, meta.cells, meta.groups) = (self.nodes, self.cells.len() as u32, self.groups.len() as u32);
            (meta.anchors, meta.origins) = (anchors, origins);
        })
    }

    /// Writes one run of each tier.
    fn store_directory<P: Pages>(
        &self,
        index: &Index<P>,
        host: &impl Host,
        run: impl Fn(Tier) -> Run,
        record: impl Fn(&Centred) -> Vec<u8>,
    ) -> Result<()> {
        let record = |head: Head, centres: &Centres, number: usize| {
            let mut centre = Codes::default();
            centres.copy(number, &mut centre).map(|()| record(&Centred { head, centre: centre.bytes }))
        };
        let mut writer = RunWriter::sole(index, run(Tier::Groups));
        for (number, group) in self.groups.iter().enumerate() {
            writer.push(index, &record(group.head, &self.group_centres, number)?)?;
        }
        writer.finish(index)?;

        let mut writer = RunWriter::sole(index, run(Tier::Cells));
        for group in &self.groups {
            host.check_interrupts();
            for cell in group.cells.clone() {
                writer.push(index, &record(self.cells[cell], &self.cell_centres, cell)?)?;
            }
            (group.cells.len()..GROUP as usize).try_for_each(|_| writer.push(index, &[]))?;
        }
        writer.finish(index).map(drop)
    }
}

fn signs_of(quantizer: &Quantizer, bytes: &[u8], offsets: &[u32]) -> Vec<u8> {
    offsets.iter().filter_map(|&offset| quantizer.sign(&bytes[offset as usize..])).collect::<Vec<_>>().concat()
}
