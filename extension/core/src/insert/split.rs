//! Splitting a full group of cells. Callers hold the grow lock.
//!
//! The new group is complete before the old one lets go, so a crash can list a cell twice but never lose one.

use crate::build::group_record;
use crate::format::cell::{GROUP, Head};
use crate::format::run::Run;
use crate::quantize::{Mean, Probe, Quantizer};
use crate::{Index, Pages, Result};

pub fn split<P: Pages>(index: &Index<P>, quantizer: &Quantizer, group: u32) -> Result<()> {
    let read = |slot| Ok((slot, index.read_record(Run::CELLS, group * GROUP + slot, <[u8]>::to_vec)?));
    let mut cells: Vec<(u32, Vec<u8>)> = (0..GROUP).map(read).collect::<Result<_>>()?;
    let half = cells.len() / 2;

    // Two-means with equal halves: order the cells by which of the two means they are nearer to.
    let mut probes = [Probe::euclidean(quantizer), Probe::euclidean(quantizer)];
    for _ in 0..6 {
        for (probe, cells) in probes.iter_mut().zip(cells.chunks(half)) {
            let mut mean = Mean::new(quantizer);
            cells.iter().for_each(|cell| mean.add(&cell.1[size_of::<Head>()..]));
            probe.aim(quantizer, &mean.code(quantizer));
        }
        let leaning = |cell: &(u32, Vec<u8>)| {
            let [first, second] = probes.each_ref().map(|probe| probe.score(&cell.1[size_of::<Head>()..]).value);
            first - second
        };
        cells.sort_by(|a, b| leaning(a).total_cmp(&leaning(b)));
    }

    let (slots, records): (Vec<u32>, Vec<Vec<u8>>) = cells.into_iter().unzip();
    write_group(index, quantizer, &records[half..])?;
    let staying = slots[..half].iter().map(|slot| 1 << slot).sum();
    index.write_record(Run::GROUPS, group, &group_record(quantizer, staying, &records[..half]))
}

/// Adds a group that holds these cell records.
pub fn write_group<P: Pages>(index: &Index<P>, quantizer: &Quantizer, cells: &[Vec<u8>]) -> Result<()> {
    let group = index.meta.groups;
    index.reserve(&[(Run::GROUPS, group + 1), (Run::CELLS, (group + 1) * GROUP)])?;
    for (record, cell) in (group * GROUP..).zip(cells) {
        index.write_record(Run::CELLS, record, cell)?;
    }
    index.write_record(Run::GROUPS, group, &group_record(quantizer, (1 << cells.len()) - 1, cells))?;
    index.update_meta(|meta| meta.groups = group + 1)
}
