//! From a page of a run to its block, and the growth of runs.

use super::{Index, Pages};
use crate::format::cell::GROUP;
use crate::format::extents::{Extent, ExtentList, per_page};
use crate::format::page::{Identity, Page};
use crate::format::partitions;
use crate::format::run::Run;
use crate::format::values::BUCKETS;
use crate::{Error, Meta, Result};
use std::ops::Range;

/// A run grows by this share of its size, which bounds both unused pages and the number of extents.
const GROWTH: u32 = 32;
const MAX_GROWTH_PAGES: u32 = 2048;

#[derive(Clone, Copy)]
struct Span {
    first_page: u32,
    first_block: u32,
    end_page: u32,
}

pub(super) struct Directory {
    runs: Vec<Vec<Span>>,
    extents: u32,
    /// The blocks that hold the extent list.
    blocks: Vec<u32>,
    /// The block after all that the list names, that hold the list, or that this handle has appended. Any from here
    /// on were left by a growth that a full disk or a crash cut short.
    end: u32,
}

impl Directory {
    pub fn load(pages: &impl Pages) -> Result<(Meta, Self)> {
        let (meta, mut directory, mut next) = pages.read(0, |page| -> Result<_> {
            let meta = Meta::decode(page)?;
            let runs = vec![Vec::new(); Run::limit(&meta)];
            let mut directory = Self { runs, extents: 0, blocks: Vec::new(), end: 0 };
            let next = directory.take(0, page, &meta)?;
            Ok((meta, directory, next))
        })?;
        while directory.extents < meta.extents {
            let last = directory.blocks[directory.blocks.len() - 1];
            if next <= last || next == u32::MAX {
                return Err(Error::corrupt(last, "the extent list ends early"));
            }
            next = pages.read(next, |page| {
                expect_identity(page.identity, next, Run::EXTENTS, directory.blocks.len() as u32)?;
                directory.take(next, page, &meta)
            })?;
        }
        Ok((meta, directory))
    }

    /// Catches up with other writers.
    pub fn reload(&mut self, pages: &impl Pages) -> Result<Meta> {
        let (meta, directory) = Self::load(pages)?;
        *self = Self { end: self.end.max(directory.end), ..directory };
        Ok(meta)
    }

    /// Puts blank pages of a run in the first blocks that nothing owns.
    fn add_blank_pages(&mut self, pages: &impl Pages, run: Run, numbers: Range<u32>) -> Range<u32> {
        let (file_end, mut page) = (pages.block_count(), Page::zeroed());
        let count = numbers.len() as u32;
        for number in numbers {
            page.identity = Identity::new(run, number);
            if self.end < file_end {
                pages.overwrite(self.end, &page);
                self.end += 1;
            } else {
                self.end = pages.append(&page) + 1;
            }
        }
        self.end - count..self.end
    }

    /// Takes in one page of the list and returns the block of the next.
    fn take(&mut self, block: u32, page: &Page, meta: &Meta) -> Result<u32> {
        let list = ExtentList::on(page, meta.version);
        self.blocks.push(block);
        self.end = self.end.max(block + 1);
        for extent in list.extents.iter().take((meta.extents - self.extents) as usize) {
            self.add(extent).ok_or_else(|| Error::corrupt(block, "an extent is out of range"))?;
        }
        Ok(list.next)
    }

    fn add(&mut self, extent: &Extent) -> Option<()> {
        let spans = self.runs.get_mut(extent.run as usize).filter(|_| extent.first_block > 0)?;
        let first_page = spans.last().map_or(0, |span| span.end_page);
        self.end = self.end.max(extent.first_block.checked_add(extent.blocks)?);
        spans.push(Span {
            first_page,
            first_block: extent.first_block,
            end_page: first_page.checked_add(extent.blocks)?,
        });
        self.extents += 1;
        Some(())
    }

    #[inline]
    fn block(&self, run: Run, page: u32) -> Option<u32> {
        let spans = &self.runs[usize::from(run.0)];
        let span = spans.get(spans.partition_point(|span| span.end_page <= page))?;
        Some(span.first_block + (page - span.first_page))
    }
}

#[inline]
pub(super) fn expect_identity(identity: Identity, block: u32, run: Run, number: u32) -> Result<()> {
    #[cold]
    fn wrong(block: u32, run: Run, number: u32) -> Error {
        Error::corrupt(block, format!("not page {number} of the run \"{run}\", as the extent list says"))
    }
    if identity == Identity::new(run, number) { Ok(()) } else { Err(wrong(block, run, number)) }
}

impl<P: Pages> Index<P> {
    #[inline]
    pub(crate) fn block(&self, run: Run, page: u32) -> Result<u32> {
        let known = self.directory.borrow().block(run, page);
        known.map_or_else(|| self.newer_block(run, page), Ok)
    }

    /// Another writer may have grown the run since the directory was read.
    #[cold]
    fn newer_block(&self, run: Run, page: u32) -> Result<u32> {
        self.reload_directory()?;
        let block = self.directory.borrow().block(run, page);
        block.ok_or_else(|| Error::corrupt(0, format!("the run \"{run}\" has no page {page}")))
    }

    fn reload_directory(&self) -> Result<()> {
        self.directory.borrow_mut().reload(&self.pages).map(drop)
    }

    pub(crate) fn run_pages(&self, run: Run) -> u32 {
        self.directory.borrow().runs[usize::from(run.0)].last().map_or(0, |span| span.end_page)
    }

    pub(crate) fn run_blocks(&self, run: Run) -> Vec<Range<u32>> {
        let blocks = |span: &Span| span.first_block..span.first_block + (span.end_page - span.first_page);
        self.directory.borrow().runs[usize::from(run.0)].iter().map(blocks).collect()
    }

    /// Each run has room for the records that the meta page counts. Loops and allocations rely on it.
    pub(super) fn check_counts(&self) -> Result<()> {
        let meta = &self.meta;
        let counts = [
            (Run::CODES, meta.nodes),
            (Run::LISTS, meta.nodes),
            (Run::UPPER_LISTS, self.levels().records(meta.nodes)),
            (Run::GROUPS, meta.groups),
            (Run::CELLS, meta.groups.saturating_mul(GROUP)),
            (Run::ANCHORS, meta.anchors),
            (Run::VALUES, meta.value_pages),
            (Run::VALUE_HASH, if meta.value_pages > 0 { BUCKETS } else { 0 }),
            (Run::FREE_RANGES, meta.free_ranges),
        ];
        let signs = [
            (Run::SIGNS, meta.nodes),
            (Run::ORIGINS, meta.origins),
            (Run::GROUP_CODES, meta.groups),
            (Run::CELL_CODES, meta.groups.saturating_mul(GROUP)),
        ];
        let partitions = [(Run::GROUP_KEYS, meta.groups), (Run::PARTITIONS, partitions::pages(meta.partition_levels))];
        let with_lanes = meta.row_runs().into_iter().filter(|&(rows, chunks)| chunks > 0 && meta.has_lanes(rows));
        let lanes = with_lanes
            .flat_map(|(rows, chunks)| (0..meta.lanes.len()).map(move |lane| (rows.lane_of_rows(lane), chunks)));
        let mut counts = (counts.into_iter().chain(meta.row_runs()).chain(lanes))
            .chain(signs.into_iter().filter(|_| meta.has_signs()))
            .chain(partitions.into_iter().filter(|_| meta.partitioned));
        match counts.find(|&(run, records)| self.shape(run).pages_for(records) > self.run_pages(run)) {
            Some((run, _)) => Err(Error::corrupt(0, format!("the run \"{run}\" is shorter than its count"))),
            None => Ok(()),
        }
    }

    /// Makes room in each run for its number of records. The caller holds the grow lock.
    pub(crate) fn reserve(&self, needs: &[(Run, u32)]) -> Result<()> {
        self.reload_directory()?;
        for &(run, records) in needs {
            let (have, need) = (self.run_pages(run), self.shape(run).pages_for(records));
            if need > have {
                let mut growth = (have / GROWTH).min(MAX_GROWTH_PAGES);
                // After a full disk, make do with the blocks that the failed attempt got.
                if let left_over @ 1.. = self.pages.block_count().saturating_sub(self.directory.borrow().end) {
                    growth = growth.min(left_over);
                }
                let numbers = have..have + growth.max(need - have);
                let blocks = self.directory.borrow_mut().add_blank_pages(&self.pages, run, numbers);
                self.add_extent(run, blocks)?;
            }
        }
        Ok(())
    }

    /// Appends pages, numbered from `first`, which no run owns until `add_extent` says so.
    pub(crate) fn append_pages(&self, run: Run, first: u32, pages: impl Iterator<Item = Page>) -> Range<u32> {
        let mut blocks = 0..0;
        for (number, mut page) in (first..).zip(pages) {
            self.pages.check_interrupts();
            page.identity = Identity::new(run, number);
            let block = self.pages.append(&page);
            self.directory.borrow_mut().end = block + 1;
            blocks = if blocks.is_empty() { block } else { blocks.start }..block + 1;
        }
        blocks
    }

    /// The count on the meta page moves last, so a failure before it leaves the blocks to the next `reserve`.
    pub(crate) fn add_extent(&self, run: Run, blocks: Range<u32>) -> Result<()> {
        let mut directory = self.directory.borrow_mut();
        let (version, count) = (self.meta.version, directory.extents as usize);
        let (page, slot) = (count / per_page(version), count % per_page(version));
        if page == directory.blocks.len() {
            let next = directory.add_blank_pages(&self.pages, Run::EXTENTS, page as u32..page as u32 + 1).start;
            self.pages.write(directory.blocks[page - 1], |page| ExtentList::on_mut(page, version).next = next);
            directory.blocks.push(next);
        }
        let extent = Extent { run: run.0.into(), first_block: blocks.start, blocks: blocks.end - blocks.start };
        self.pages.write(directory.blocks[page], |page| ExtentList::on_mut(page, version).extents[slot] = extent);
        directory.add(&extent).ok_or(Error::Limit("the index has too many pages"))?;
        self.update_meta(|meta| meta.extents = directory.extents)
    }
}
