//! Visiting many records of a run: their pages are read ahead, and their bytes are prefetched.

use super::{Index, Pages};
use crate::Result;
use crate::format::page::BODY_START;
use crate::format::run::Run;

/// How far prefetching runs ahead of the visit.
const LOOKAHEAD_BYTES: usize = 2048;
/// Records handed over at once.
const BATCH: usize = 128;

impl<P: Pages> Index<P> {
    /// Hands `visit` a page's body, the offsets of some records in it and their numbers, until it has seen all of
    /// `records` in order. `visit` runs with the page locked.
    #[inline]
    pub(crate) fn scan_records(
        &self,
        run: Run,
        records: &[u32],
        mut visit: impl FnMut(&[u8], &[u32], &[u32]),
    ) -> Result<()> {
        let shape = self.shape(run);
        if shape.span > 1 {
            return records.iter().try_for_each(|&number| {
                self.pages.check_interrupts();
                self.read_record(run, number, |record| visit(record, &[0], &[number]))
            });
        }
        // For each visit: its block, and where its records end in `records`.
        let (mut blocks, mut ends) = (Vec::with_capacity(64), Vec::with_capacity(64));
        let mut done = 0;
        while let Some(&first) = records.get(done) {
            let page = first / shape.per_page;
            let is_on_page = |record: &&u32| record.wrapping_sub(page * shape.per_page) < shape.per_page;
            done += records[done..].iter().take(BATCH).take_while(is_on_page).count();
            blocks.push(self.block(run, page)?);
            ends.push(done);
        }
        self.pages.read_ahead(&blocks);

        let part = |number: usize| &records[number.checked_sub(1).map_or(0, |before| ends[before])..ends[number]];
        let lookahead = (LOOKAHEAD_BYTES / shape.size).max(2);
        let (mut offsets, mut prefetched) = ([0; BATCH], 0);
        for number in 0..ends.len() {
            while prefetched < ends.len() && ends[prefetched] - part(prefetched).len() < ends[number] + lookahead {
                self.prefetch_part(run, blocks[prefetched], part(prefetched));
                prefetched += 1;
            }
            let (records, page) = (part(number), part(number)[0] / shape.per_page);
            for (offset, record) in offsets.iter_mut().zip(records) {
                *offset = (record - page * shape.per_page) * shape.size as u32;
            }
            self.read_page(run, page, |body| visit(body, &offsets[..records.len()], records))?;
        }
        Ok(())
    }

    /// Prefetches records that share a page.
    #[inline]
    fn prefetch_part(&self, run: Run, block: u32, records: &[u32]) {
        let shape = self.shape(run);
        let first = records[0] / shape.per_page * shape.per_page;
        for together in records.chunk_by(|a, b| a + 1 == *b) {
            let start = BODY_START + (together[0] - first) as usize * shape.size;
            self.pages.prefetch(block, start..start + together.len() * shape.size);
        }
    }

    /// Reads ahead the pages of some records.
    pub(crate) fn read_ahead(&self, run: Run, records: impl Iterator<Item = u32>) {
        let shape = self.shape(run);
        let mut blocks: Vec<u32> = records.filter_map(|record| self.block(run, shape.place(record).0).ok()).collect();
        blocks.dedup();
        self.pages.read_ahead(&blocks);
    }

    /// Changes records with one write for those that share a page. `change` gets each record's position in `records`,
    /// which ascend, and the part of it that lies on its first page.
    pub(crate) fn update_records(
        &self,
        run: Run,
        records: &[u32],
        mut change: impl FnMut(usize, &mut [u8]),
    ) -> Result<()> {
        let (shape, mut position) = (self.shape(run), 0);
        let size = shape.size.min(crate::format::page::BODY);
        for together in records.chunk_by(|a, b| a / shape.per_page == b / shape.per_page) {
            self.pages.check_interrupts();
            let (page, start) = shape.place(together[0]);
            let end = shape.place(together[together.len() - 1]).1 + size;
            self.write_bytes(run, page, start..end, |bytes| {
                for &record in together {
                    change(position, &mut bytes[shape.place(record).1 - start..][..size]);
                    position += 1;
                }
            })?;
        }
        Ok(())
    }
}
