//! Scoring stored codes, with one visit to a page for all the codes that are wanted from it.

use super::{Index, Pages};
use crate::Result;
use crate::format::cell::Head;
use crate::format::page::BODY_START;
use crate::format::run::Run;
use crate::quantize::{Codes, Probe, Quantizer, Score};

/// How far prefetching runs ahead of scoring.
const LOOKAHEAD_BYTES: usize = 2048;
const BATCH: usize = 64;

impl<P: Pages> Index<P> {
    pub fn quantizer(&self) -> Result<Quantizer> {
        let mut quantizer = Quantizer::new(self.meta.dimensions as usize);
        for anchor in 0..self.meta.anchors {
            let floats = |record: &[u8]| record.as_chunks().0.iter().map(|&bytes| f32::from_ne_bytes(bytes)).collect();
            quantizer.add_anchor(self.read_record(Run::ANCHORS, anchor, floats)?);
        }
        Ok(quantizer)
    }

    /// Scores nodes. It is quickest when nodes that share a page stand together.
    #[inline]
    pub(crate) fn score_nodes(&self, probe: &Probe, nodes: &[u32], mut sink: impl FnMut(u32, Score)) -> Result<()> {
        self.score_records(Run::CODES, 0, probe, nodes, |node, _, score| sink(node, score))
    }

    /// Scores the centres of cells or of groups.
    #[inline]
    pub(crate) fn score_centres(
        &self,
        run: Run,
        probe: &Probe,
        records: &[u32],
        mut sink: impl FnMut(u32, Head, Score),
    ) -> Result<()> {
        self.score_records(run, size_of::<Head>(), probe, records, |number, record, score| {
            sink(number, Head::of(record), score)
        })
    }

    /// `sink` runs with the page locked. The code starts `skip` bytes into its record.
    #[inline]
    fn score_records(
        &self,
        run: Run,
        skip: usize,
        probe: &Probe,
        records: &[u32],
        mut sink: impl FnMut(u32, &[u8], Score),
    ) -> Result<()> {
        let shape = self.shape(run);
        if shape.span > 1 {
            return records.iter().try_for_each(|&number| {
                self.pages.check_interrupts();
                self.read_record(run, number, |record| sink(number, record, probe.score(&record[skip..])))
            });
        }
        let lookahead = (LOOKAHEAD_BYTES / shape.size).max(2);
        let (mut done, mut fetched) = (0, 0);
        let mut offsets = [0; BATCH];
        while let Some(&first) = records.get(done) {
            let page = first / shape.per_page;
            let slots = records[done..].iter().map(|record| record.wrapping_sub(page * shape.per_page));
            let mut count = 0;
            for (offset, slot) in offsets.iter_mut().zip(slots.take_while(|&slot| slot < shape.per_page)) {
                *offset = slot * shape.size as u32;
                count += 1;
            }
            let ahead = records.len().min(done + count + lookahead);
            self.prefetch_records(run, &records[fetched.max(done)..ahead])?;
            fetched = ahead;
            self.read_page(run, page, |body| {
                probe.score_each(&body[skip..], &offsets[..count], |position, score| {
                    sink(records[done + position], &body[offsets[position] as usize..], score);
                });
            })?;
            done += count;
        }
        Ok(())
    }

    #[inline]
    fn prefetch_records(&self, run: Run, mut records: &[u32]) -> Result<()> {
        let shape = self.shape(run);
        let (mut first, mut block) = (u32::MAX - shape.per_page, 0);
        while let Some(&record) = records.first() {
            if record.wrapping_sub(first) >= shape.per_page {
                let page = record / shape.per_page;
                (first, block) = (page * shape.per_page, self.block(run, page)?);
            }
            let together = records.iter().zip(record..first + shape.per_page).take_while(|(a, b)| *a == b).count();
            let start = BODY_START + (record - first) as usize * shape.size;
            self.pages.prefetch(block, start..start + together * shape.size);
            records = &records[together.max(1)..];
        }
        Ok(())
    }

    /// Replaces `codes` with copies of the codes of `nodes`.
    pub(crate) fn copy_codes(&self, nodes: impl Iterator<Item = u32> + Clone, codes: &mut Codes) -> Result<()> {
        codes.clear();
        nodes.clone().for_each(|node| self.prefetch_record(Run::CODES, node, 192));
        nodes.into_iter().try_for_each(|node| self.read_record(Run::CODES, node, |code| codes.push(code)))
    }
}
