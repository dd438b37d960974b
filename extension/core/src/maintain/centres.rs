//! Keeping centres and origins true to the rows, as the table grows and its topics drift.

use super::{Pending, Unlinked, nodes_in, with_cell};
use crate::format::cell::{GROUP, Tier};
use crate::format::run::Run;
use crate::quantize::{Codes, Quantizer};
use crate::store::Centred;
use crate::{Index, Lock, Pages, Result};

pub fn update<P: Pages>(index: &mut Index<P>, cells: &[Pending], unlinked: &Unlinked) -> Result<()> {
    let mut quantizer = index.quantizer()?;
    if index.meta.has_signs() {
        let step = (unlinked.count() as usize).div_ceil(quantizer.origin_sample()).max(1);
        quantizer = index.adapt_origins(&Vec::from_iter(unlinked.nodes().step_by(step)))?;
    }
    // A centre that spans pages cannot be changed in one step.
    let may_recentre = [Run::CELLS, Run::CODES].iter().all(|&run| index.shape(run).span == 1);
    let mut codes = Codes::default();
    for cells in cells.chunk_by(|a, b| a.record / GROUP == b.record / GROUP) {
        for cell in cells {
            let nodes = nodes_in(index, cell.head, |rows| rows.live)?;
            codes.clear();
            index.copy_records(Run::CODES, &nodes, &mut codes)?;
            sign_anew(index, &quantizer, &nodes, &codes, unlinked)?;
            if may_recentre && nodes.len() >= FEWEST_ROWS {
                let centred = Centred::cell(&quantizer, cell.head.nodes(), &codes.bytes, &codes.offsets);
                with_cell(index, cell, || index.recentre(&quantizer, Tier::Cells, cell.record, &centred))?;
            }
        }
        if may_recentre {
            recentre_group(index, &quantizer, cells[0].record / GROUP)?;
        }
    }
    Ok(())
}

/// A new cell is centred on its first row's neighbors. The mean of fewer rows than this would serve worse.
const FEWEST_ROWS: usize = 12;

/// Signs the unlinked among some nodes from their nearest origins. Only vacuum takes a live row's slot away, so
/// these are still the rows whose codes were read.
fn sign_anew<P: Pages>(
    index: &Index<P>,
    quantizer: &Quantizer,
    nodes: &[u32],
    codes: &Codes,
    unlinked: &Unlinked,
) -> Result<()> {
    if index.meta.origins == 0 {
        return Ok(());
    }
    let new_rows = nodes.iter().enumerate().filter(|(_, node)| unlinked.has(**node));
    let (nodes, signs): (Vec<u32>, Vec<Vec<u8>>) =
        new_rows.filter_map(|(position, &node)| Some((node, quantizer.sign(codes.at(position))?))).unzip();
    // A write that changes nothing is not logged.
    index.update_records(Run::SIGNS, &nodes, |position, record| record.copy_from_slice(&signs[position]))
}

fn recentre_group<P: Pages>(index: &Index<P>, quantizer: &Quantizer, group: u32) -> Result<()> {
    index.pages.locked(Lock::Grow, || {
        let cells: Vec<Centred> = index.centred_cells(group)?.into_iter().map(|(_, cell)| cell).collect();
        match cells.is_empty() {
            true => Ok(()),
            false => index.recentre(quantizer, Tier::Groups, group, &Centred::group(quantizer, 0, &cells)),
        }
    })
}
