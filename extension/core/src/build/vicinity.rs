//! Reading a cell and its nearest cells from a layout, for a [`Finder`].

use super::layout::Layout;
use super::scratch::Scratch;
use crate::graph::{Finder, Found};
use crate::quantize::{Block, Codes, Probe, Quantizer};
use crate::store::suits_signs;
use crate::{Result, memory};

/// Groups are opened until their rows are this many times those wanted.
const ROWS_RANKED: usize = 16;

/// The candidates of each row of a cell.
pub fn find(finder: &mut Finder, quantizer: &Quantizer, layout: &Layout, cell: usize) -> Result<Vec<Found>> {
    let head = layout.cells[cell];
    let mut centre = Codes::default();
    layout.cell_centres.copy(cell, &mut centre)?;
    let cells = near_cells(quantizer, layout, cell, &centre.bytes, finder.rows_wanted(head.nodes().len()))?;
    let signer = quantizer.signer.as_ref();
    let signer = signer.filter(|_| quantizer.sign(&centre.bytes).is_some_and(|sign| suits_signs(head, &sign)));

    let vicinity = &mut finder.vicinity;
    vicinity.clear();
    for &cell in &cells {
        centre.clear();
        layout.cell_centres.copy(cell, &mut centre)?;
        vicinity.add_cell(&centre.bytes, layout.cells[cell].nodes());
    }
    let (starts, nodes) = (&vicinity.starts, &vicinity.nodes);
    load(&layout.codes, quantizer.code_size(), starts, nodes, &mut vicinity.block.codes)?;
    if let Some(signer) = signer {
        load(&layout.signs, signer.record_size(), starts, nodes, &mut vicinity.signs)?;
    }
    Ok(finder.find(head.nodes().len()))
}

/// The cell itself, then the nearest cells of its partition until they have `wanted` rows.
pub fn near_cells(
    quantizer: &Quantizer,
    layout: &Layout,
    cell: usize,
    centre: &[u8],
    wanted: usize,
) -> Result<Vec<usize>> {
    let (mut probe, mut buffer) = (Probe::euclidean(quantizer), Vec::new());
    probe.aim(quantizer, centre);
    let mut rank = |centres: &super::centres::Centres, range, keys: &mut Vec<u64>| {
        centres.scan(range, &mut buffer, |first, bytes, offsets| {
            probe.score_each(bytes, offsets, |position, score| keys.push(Block::key(score.value, first + position)));
        })
    };
    let rows = |cell: usize| layout.cells[cell].nodes().len();

    let own_group = &layout.groups[layout.group_of(cell)];
    let (mut groups, mut cells, mut total) = (Vec::new(), Vec::new(), 0);
    rank(&layout.group_centres, own_group.siblings.clone(), &mut groups)?;
    groups.sort_unstable();
    for group in groups.iter().map(|&key| layout.groups[Block::parts(key).1].cells.clone()) {
        rank(&layout.cell_centres, group.clone(), &mut cells)?;
        total += group.map(rows).sum::<usize>();
        if total >= ROWS_RANKED * wanted {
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
    Ok([cell].into_iter().chain(others.take_while(fits)).collect())
}

/// Reads the records of some cells. `codes` only ever grows, so that it need not be zeroed again.
fn load(file: &Scratch, size: usize, starts: &[usize], nodes: &[u32], codes: &mut Codes) -> Result<()> {
    codes.offsets.extend((codes.len()..nodes.len()).map(|position| (position * size) as u32));
    memory::resize(&mut codes.bytes, codes.offsets.len() * size, 0)?;
    starts.windows(2).try_for_each(|span| {
        file.read(u64::from(nodes[span[0]]) * size as u64, &mut codes.bytes[span[0] * size..span[1] * size])
    })
}
