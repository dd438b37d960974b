//! Scoring stored codes, with one visit to a page for all the codes that are wanted from it.

use super::{Index, Pages};
use crate::Result;
use crate::format::run::Run;
use crate::quantize::{Codes, Probe, Quantizer, Score};
use crate::signs::{Batch, Estimate, Screen, SignProbe, Signer};

impl<P: Pages> Index<P> {
    pub fn quantizer(&self) -> Result<Quantizer> {
        let floats = |record: &[u8]| record.as_chunks().0.iter().map(|&bytes| f32::from_ne_bytes(bytes)).collect();
        let mut quantizer = Quantizer::new(self.meta.dimensions as usize);
        for anchor in 0..self.meta.anchors {
            quantizer.add_anchor(self.read_record(Run::ANCHORS, anchor, floats)?);
        }
        if self.meta.has_signs() {
            let signer = quantizer.signer.insert(Signer::new(self.meta.dimensions as usize));
            for origin in 0..self.meta.origins {
                signer.add_origin(self.read_record(Run::ORIGINS, origin, floats)?);
            }
        }
        Ok(quantizer)
    }

    /// Scores the 8-bit codes in a run. It is quickest when records that share a page stand together.
    #[inline]
    pub(crate) fn score_codes(
        &self,
        run: Run,
        probe: &Probe,
        records: &[u32],
        mut sink: impl FnMut(u32, Score),
    ) -> Result<()> {
        self.scan_records(run, records, |body, offsets, records| {
            probe.score_each(body, offsets, |position, score| sink(records[position], score));
        })
    }

    /// Scores the sign codes of nodes. Slots that hold no row are left out.
    #[inline]
    pub(crate) fn score_signs(
        &self,
        probe: &SignProbe,
        nodes: &[u32],
        mut sink: impl FnMut(u32, Estimate),
    ) -> Result<()> {
        let batch = &mut Batch::default();
        self.scan_records(Run::SIGNS, nodes, |body, offsets, nodes| {
            probe.estimate_each(batch, body, offsets, |position, estimate| sink(nodes[position], estimate));
        })
    }

    /// As `score_signs`, for the nodes that a screen lets through. `bounds` has a place for each node, and is filled as
    /// [`SignProbe::estimate_near`] says.
    #[inline]
    pub(crate) fn screen_signs(
        &self,
        probe: &SignProbe,
        nodes: &[u32],
        screen: Screen,
        mut bounds: &mut [f32],
        mut sink: impl FnMut(u32, Estimate),
    ) -> Result<()> {
        let batch = &mut Batch::default();
        self.scan_records(Run::SIGNS, nodes, |body, offsets, nodes| {
            let bounds = bounds.split_off_mut(..nodes.len()).expect("a place for each node");
            probe.estimate_near(batch, body, offsets, screen, bounds, |position, estimate| {
                sink(nodes[position], estimate)
            });
        })
    }

    /// Appends copies of some records of a run to `codes`.
    pub(crate) fn copy_records(&self, run: Run, records: &[u32], codes: &mut Codes) -> Result<()> {
        let size = self.shape(run).size;
        crate::memory::reserve(&mut codes.bytes, records.len() * size)?;
        self.scan_records(run, records, |body, offsets, _| {
            offsets.iter().for_each(|&offset| codes.push(&body[offset as usize..][..size]));
        })
    }
}
