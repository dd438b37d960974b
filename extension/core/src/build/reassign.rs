//! Moving each row to its nearest cell, whichever group that is in.
//!
//! Recursive k-means never lets a row cross the border of a part, and in many dimensions most rows lie near one. So
//! its cells are only a draft, which one round of Lloyd's algorithm over all cells then improves. On 768-dimensional
//! passages that round saves a search about 15% of its rows, and further rounds save 2% more.

use super::Host;
use super::host::parallel;
use super::layout::Layout;
use super::scratch::{Scratch, Spool};
use super::vicinity::near_cells;
use crate::Result;
use crate::quantize::{Block, Codes, Probe, Quantizer};
use std::ops::Range;
use zerocopy::IntoBytes;

/// The cells that a row chooses among: those nearest to its own.
const CHOICE: usize = 200;

/// Returns a file with the number of the cell that each node of the draft belongs in.
pub fn reassign(host: &impl Host, quantizer: &Quantizer, draft: &Layout) -> Result<Scratch> {
    let (mut file, rows) = (Scratch::new(host)?, CHOICE * draft.nodes as usize / draft.cells.len());
    let mut states = vec![(Probe::euclidean(quantizer), Codes::default()); host.threads()];
    let step = 64 * host.threads();
    for first in (0..draft.cells.len()).step_by(step) {
        let chosen = parallel(host, &mut states, step.min(draft.cells.len() - first), |(probe, codes), cell| {
            let mut centres = Codes::default();
            draft.cell_centres.copy(first + cell, &mut centres)?;
            // The cell itself comes first, so copies of one vector stay where they are.
            let near = near_cells(quantizer, draft, first + cell, &centres.bytes, rows)?;
            near[1..].iter().try_for_each(|&other| draft.cell_centres.copy(other, &mut centres))?;
            let (centres, mut keys) = (Block::of(quantizer, centres), vec![0; near.len()]);
            draft.read_cell(quantizer, first + cell, codes)?;
            let nearest = |row: usize| {
                probe.aim(quantizer, codes.at(row));
                centres.keys(probe, 0..near.len(), &mut keys);
                near[keys.iter().min().map_or(0, |&key| Block::parts(key).1)] as u32
            };
            Ok((0..codes.len()).map(nearest).collect::<Vec<u32>>())
        })?;
        file.append(chosen.concat().as_bytes())?;
    }
    Ok(file)
}

/// Deals rows out to spools, each for a range of a draft's groups.
pub struct Dealer<'a> {
    draft: &'a Layout,
    groups: Range<usize>,
    groups_per_spool: usize,
    spools: Vec<Spool>,
}

impl<'a> Dealer<'a> {
    /// Their buffers take two megabytes.
    const SPOOLS: usize = 64;

    pub fn new(draft: &'a Layout, groups: Range<usize>) -> Self {
        let groups_per_spool = groups.len().div_ceil(Self::SPOOLS);
        let spools = groups.clone().step_by(groups_per_spool).map(|_| Spool::default()).collect();
        Self { draft, groups, groups_per_spool, spools }
    }

    pub fn push(&mut self, scratch: &mut Scratch, cell: u32, pieces: &[&[u8]]) -> Result<()> {
        let group = self.draft.group_of(cell as usize);
        self.spools[(group - self.groups.start) / self.groups_per_spool].push(scratch, pieces)
    }

    pub fn finish(mut self, scratch: &mut Scratch) -> Result<Vec<(Range<usize>, Spool)>> {
        self.spools.iter_mut().try_for_each(|spool| spool.flush(scratch))?;
        let ranges = self.groups.clone().step_by(self.groups_per_spool);
        Ok(ranges.map(|first| first..self.groups.end.min(first + self.groups_per_spool)).zip(self.spools).collect())
    }
}
