//! Writing a run from start to end.

use super::scratch::{BATCH_BYTES, Scratch};
use crate::format::page::{BODY, PAGE_SIZE, Page};
use crate::format::run::{Run, Shape};
use crate::{Index, Pages, Result, memory};
use std::ops::Range;

pub struct RunWriter {
    run: Run,
    shape: Shape,
    records: u32,
    written: u32,
    /// Pages held back, so that runs that are written side by side still get long extents.
    pages: Vec<Page>,
    hold: usize,
    /// Written, and not yet in the extent list.
    blocks: Range<u32>,
}

impl RunWriter {
    pub fn new<P: Pages>(index: &Index<P>, run: Run, memory: usize) -> Self {
        let hold = (memory / PAGE_SIZE).clamp(8, 4096);
        Self { run, shape: index.shape(run), records: 0, written: 0, pages: Vec::new(), hold, blocks: 0..0 }
    }

    /// A writer that has the index to itself until it finishes.
    pub fn sole<P: Pages>(index: &Index<P>, run: Run) -> Self {
        Self::new(index, run, 0)
    }

    /// Writes a whole run from a file of its records.
    pub fn copy<P: Pages>(index: &Index<P>, run: Run, file: &Scratch, records: u32) -> Result<()> {
        let mut writer = Self::sole(index, run);
        let (size, mut bytes) = (writer.shape.size, Vec::new());
        let step = (BATCH_BYTES / size) as u32;
        for first in (0..records).step_by(step as usize) {
            bytes.resize(step.min(records - first) as usize * size, 0);
            file.read(u64::from(first) * size as u64, &mut bytes)?;
            bytes.chunks(size).try_for_each(|record| writer.push(index, record))?;
        }
        writer.finish(index).map(drop)
    }

    pub fn records(&self) -> u32 {
        self.records
    }

    /// A short record is padded with zeros.
    pub fn push<P: Pages>(&mut self, index: &Index<P>, record: &[u8]) -> Result<()> {
        let offset = self.shape.place(self.records).1;
        if offset == 0 {
            if self.pages.len() >= self.hold {
                self.flush(index)?;
            }
            memory::reserve(&mut self.pages, self.shape.span as usize)?;
            self.pages.extend((0..self.shape.span).map(|_| Page::zeroed()));
        }
        let first = self.pages.len() - self.shape.span as usize;
        for (page, part) in self.pages[first..].iter_mut().zip(record.chunks(BODY)) {
            page.body[offset..][..part.len()].copy_from_slice(part);
        }
        self.records += 1;
        Ok(())
    }

    fn flush<P: Pages>(&mut self, index: &Index<P>) -> Result<()> {
        let blocks = index.append_pages(self.run, self.written, self.pages.drain(..));
        self.written += blocks.end - blocks.start;
        if blocks.start == self.blocks.end {
            self.blocks.end = blocks.end;
            return Ok(());
        }
        let done = std::mem::replace(&mut self.blocks, blocks);
        if done.is_empty() { Ok(()) } else { index.add_extent(self.run, done) }
    }

    /// Returns the number of records.
    pub fn finish<P: Pages>(mut self, index: &Index<P>) -> Result<u32> {
        if !self.pages.is_empty() {
            self.flush(index)?;
            index.add_extent(self.run, self.blocks)?;
        }
        Ok(self.records)
    }
}
