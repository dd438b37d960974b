//! The records of cells and groups. Callers see a head and an 8-bit centre, however the index stores them.

use super::{Index, Pages};
use crate::format::cell::{Head, Tier};
use crate::format::run::Run;
use crate::quantize::{Mean, Probe, Quantizer};
use crate::{Result, memory, signs};
use std::ops::Range;
use zerocopy::{FromBytes, IntoBytes};

const HEAD: usize = size_of::<Head>();

/// Signs cannot tell rows apart that lie this many radii from their origin. Their error is 0.75 times that distance,
/// which is then twice the radius.
const TIGHT: f32 = 2.7;

/// A cell or a group, as a probe sees it.
#[derive(Clone, Copy)]
pub struct Scored {
    pub record: u32,
    pub head: Head,
    /// The value of the centre's score.
    pub value: f64,
    /// Whether sign codes serve for its rows.
    pub suits_signs: bool,
}

impl<P: Pages> Index<P> {
    pub(crate) fn read_head(&self, tier: Tier, record: u32) -> Result<Head> {
        self.read_record(tier.heads(), record, Head::of)
    }

    pub(crate) fn update_head(&self, tier: Tier, record: u32, change: impl FnOnce(&mut Head)) -> Result<()> {
        let (page, offset) = self.shape(tier.heads()).place(record);
        self.write_bytes(tier.heads(), page, offset..offset + HEAD, |bytes| {
            let mut head = Head::of(bytes);
            change(&mut head);
            bytes.copy_from_slice(head.as_bytes());
        })
    }

    /// The record numbers and heads of a group's cells.
    pub(crate) fn cells_of(&self, group: u32) -> Result<Vec<(u32, Head)>> {
        let records: Vec<u32> = self.read_head(Tier::Groups, group)?.cells(group).collect();
        let mut cells = Vec::with_capacity(records.len());
        self.scan_records(Run::CELLS, &records, |body, offsets, records| {
            cells.extend(records.iter().zip(offsets).map(|(&record, &at)| (record, Head::of(&body[at as usize..]))));
        })?;
        Ok(cells)
    }

    pub(crate) fn read_centre(&self, tier: Tier, record: u32) -> Result<Vec<u8>> {
        match self.meta.has_signs() {
            true => self.read_record(tier.codes(), record, <[u8]>::to_vec),
            false => self.read_record(tier.heads(), record, |bytes| bytes[HEAD..].to_vec()),
        }
    }

    /// The records of a group's cells.
    pub(crate) fn centred_cells(&self, group: u32) -> Result<Vec<(u32, Centred)>> {
        let centred = |(record, head)| Ok((record, Centred { head, centre: self.read_centre(Tier::Cells, record)? }));
        self.cells_of(group)?.into_iter().map(centred).collect()
    }

    /// Writes a whole record. Its head changes last.
    pub(crate) fn write_centred(&self, quantizer: &Quantizer, tier: Tier, record: u32, new: &Centred) -> Result<()> {
        if self.meta.has_signs() {
            self.write_record(tier.codes(), record, &new.centre)?;
        }
        self.write_record(tier.heads(), record, &new.record(quantizer))
    }

    /// Changes the centre and the radius of a record that fits a page, and leaves the rest of its head.
    pub(crate) fn recentre(&self, quantizer: &Quantizer, tier: Tier, record: u32, new: &Centred) -> Result<()> {
        if self.meta.has_signs() {
            self.write_record(tier.codes(), record, &new.centre)?;
        }
        let stored = new.record(quantizer);
        self.update_record(tier.heads(), record, |bytes| {
            let mut head = Head::of(bytes);
            head.set_radius(new.head.radius());
            bytes.copy_from_slice(&head.with_centre(&stored[HEAD..]));
        })
    }

    /// Scores the centres of cells or of groups: by their signs, where those serve.
    pub(crate) fn score_centres(
        &self,
        tier: Tier,
        probe: &Probe,
        records: &[u32],
        out: &mut Vec<Scored>,
    ) -> Result<()> {
        memory::reserve(out, records.len())?;
        let Some(signs) = &probe.signs else {
            if self.meta.has_signs() {
                unreachable!("a probe for an index with signs has them");
            }
            return self.scan_records(tier.heads(), records, |body, offsets, records| {
                probe.score_each(&body[HEAD..], offsets, |at, score| {
                    let head = Head::of(&body[offsets[at] as usize..]);
                    out.push(Scored { record: records[at], head, value: score.value, suits_signs: false });
                });
            });
        };
        let (first, batch) = (out.len(), &mut signs::Batch::default());
        self.scan_records(tier.heads(), records, |body, offsets, records| {
            signs.estimate_each(batch, &body[HEAD..], offsets, |at, estimate| {
                let record = &body[offsets[at] as usize..];
                let head = Head::of(record);
                let suits_signs = suits_signs(head, &record[HEAD..]) && estimate.deviation.is_finite();
                out.push(Scored { record: records[at], head, value: estimate.value, suits_signs });
            });
        })?;
        let tight: Vec<u32> = out[first..].iter().filter(|it| !it.suits_signs).map(|it| it.record).collect();
        let mut rescored = out[first..].iter_mut().filter(|it| !it.suits_signs);
        self.score_codes(tier.codes(), probe, &tight, |_, score| {
            rescored.next().expect("each has a score").value = score.value;
        })
    }

    /// The partition key of each of the first `groups` groups.
    pub(crate) fn read_group_keys(&self, groups: u32, mut read: impl FnMut(u32, u64)) -> Result<()> {
        let per_page = self.shape(Run::GROUP_KEYS).per_page;
        for first in (0..groups).step_by(per_page as usize) {
            self.read_page(Run::GROUP_KEYS, first / per_page, |body| {
                let keys = <[u64]>::ref_from_bytes(body).expect("keys fill an aligned body");
                (first..groups).zip(keys).for_each(|(group, &key)| read(group, key));
            })?;
        }
        Ok(())
    }

    /// The partition key of a group's rows, if the index has partitions.
    pub(crate) fn group_key(&self, group: u32) -> Result<Option<u64>> {
        let key = |bytes: &[u8]| u64::read_from_bytes(bytes).expect("the record is a key");
        self.meta.partitioned.then(|| self.read_record(Run::GROUP_KEYS, group, key)).transpose()
    }

    /// Tells readers of the directory that it has changed under them. Needs the grow lock.
    pub(crate) fn count_reshape(&self) -> Result<()> {
        self.update_meta(|meta| meta.reshapes = meta.reshapes.wrapping_add(2))
    }

    /// Runs work that moves cells between groups or takes ranges from their owners. Needs the grow lock.
    ///
    /// Whoever finds the same even count before and after reading the directory has seen none of such work.
    /// After a crash the count stays odd until the next call.
    pub(crate) fn reshape<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        self.update_meta(|meta| meta.reshapes = meta.reshapes.wrapping_add(1) | 1)?;
        let result = work()?;
        self.update_meta(|meta| meta.reshapes = meta.reshapes.wrapping_add(1))?;
        Ok(result)
    }
}

/// A head with the 8-bit code of its centre.
#[derive(Clone)]
pub struct Centred {
    pub head: Head,
    pub centre: Vec<u8>,
}

/// Whether sign codes can tell apart the rows of a cell, given the sign record of its centre.
pub fn suits_signs(head: Head, centre: &[u8]) -> bool {
    signs::Header::of(centre).length <= TIGHT * head.radius()
}

impl Centred {
    /// The cell of some nodes, centred on the codes at `offsets`.
    pub fn cell(quantizer: &Quantizer, nodes: Range<u32>, bytes: &[u8], offsets: &[u32]) -> Self {
        let (mut mean, mut probe, mut farthest) = (Mean::new(quantizer), Probe::euclidean(quantizer), 0.0f64);
        offsets.iter().for_each(|&offset| mean.add(&bytes[offset as usize..]));
        let centre = mean.code(quantizer);
        probe.aim(quantizer, &centre);
        probe.score_each(bytes, offsets, |_, score| farthest = farthest.max(score.value));
        Self { head: Head::cell(nodes, farthest.sqrt() as f32), centre }
    }

    /// The group that has these cells in the slots that `members` names.
    pub fn group(quantizer: &Quantizer, members: u64, cells: &[Self]) -> Self {
        let (mut mean, mut probe) = (Mean::new(quantizer), Probe::euclidean(quantizer));
        cells.iter().for_each(|cell| mean.add(&cell.centre));
        let centre = mean.code(quantizer);
        probe.aim(quantizer, &centre);
        // In many dimensions the two offsets are about at right angles.
        let reach = |cell: &Self| (probe.score(&cell.centre).value.sqrt() as f32).hypot(cell.head.radius());
        Self { head: Head::group(members, cells.iter().map(reach).fold(0.0, f32::max)), centre }
    }

    /// As the run of heads stores it.
    pub fn record(&self, quantizer: &Quantizer) -> Vec<u8> {
        self.head.with_centre(quantizer.sign(&self.centre).as_ref().unwrap_or(&self.centre))
    }
}
