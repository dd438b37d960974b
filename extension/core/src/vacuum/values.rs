//! Removing the dictionary values that no node refers to, while inserts go on.
//!
//! Unreferenced values are condemned, the keys are read once more, and only then are values freed. An insert
//! stores its key and then lifts any condemnation of the value, so one of the two always sees the other.

use crate::format::rows::chunk_number;
use crate::format::run::Run;
use crate::format::values::{self, SLOTS};
use crate::{Index, LaneKind, Pages, Result, bits};

pub fn remove_unreferenced<P: Pages>(index: &mut Index<P>) -> Result<()> {
    let pages = index.meta.value_pages;
    let mut referenced = References(crate::memory::filled(0, pages as usize * (SLOTS / 64) as usize)?);
    referenced.add_keys(index)?;
    let mut condemned_pages = Vec::new();
    for page in 0..pages {
        index.pages.check_interrupts();
        let mut slots = index.read_value_page(page, values::used_slots)?;
        slots.retain(|&slot| !referenced.has(page, slot));
        if !slots.is_empty() {
            // Only vacuum frees a slot, so these still hold values.
            let condemn = |body: &mut [u8]| slots.iter().for_each(|&slot| values::set_condemned(body, slot, true));
            index.write_page(Run::VALUES, page, condemn)?;
            condemned_pages.push(page);
        }
    }
    let Some(&first) = condemned_pages.first() else { return Ok(()) };

    index.refresh()?;
    referenced.add_keys(index)?;
    for page in condemned_pages {
        index.pages.check_interrupts();
        index.write_value_page(page, |body| values::sweep(body, |slot| referenced.has(page, slot)))?;
    }
    index.update_meta(|meta| meta.first_open_values = meta.first_open_values.min(first))
}

/// A bit for each reference into the pages that the dictionary had at the start.
struct References(Vec<u64>);

impl References {
    fn has(&self, page: u32, slot: u32) -> bool {
        let reference = page as usize * SLOTS as usize + slot as usize;
        self.0[reference / 64] >> (reference % 64) & 1 != 0
    }

    /// Takes in the keys of all nodes in use. A claimed one may still have its last owner's, which does no harm.
    fn add_keys<P: Pages>(&mut self, index: &Index<P>) -> Result<()> {
        let lanes = (0..index.meta.lanes.len()).filter(|&lane| index.meta.lanes[lane] == LaneKind::Dictionary);
        for lane in lanes {
            let runs = index.meta.row_runs().into_iter().filter(|&(run, _)| index.meta.has_lanes(run));
            for chunk in runs.flat_map(|(run, chunks)| (0..chunks).map(move |chunk| chunk_number(run, chunk))) {
                index.pages.check_interrupts();
                let used = index.read_rows(chunk, |rows| rows.used)?;
                index.read_lane(lane, chunk, |keys| {
                    for reference in bits::slots(used).filter_map(|slot| keys.key(slot)).map(|key| key as u32) {
                        if let Some(word) = self.0.get_mut(reference as usize / 64) {
                            *word |= 1 << (reference % 64);
                        }
                    }
                })?;
            }
        }
        Ok(())
    }
}
