//! An index on a page store: finding, reading, writing and growing its runs.

mod cells;
mod codes;
mod columns;
mod dictionary;
mod directory;
mod lists;
mod origins;
mod partitions;
mod records;
mod rows;
mod scan;

pub(crate) use cells::{Centred, Scored, suits_signs};

use crate::format::page::{Identity, Page};
use crate::format::run::{Run, Shape};
use crate::{Meta, Result};
use directory::Directory;
use std::cell::{Cell, RefCell};
use std::ops::Range;

/// Locks that may be held while pages are read and written. `Layout` is taken before `Grow`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    /// Held by every writer of an index that inferred its dimensions.
    LayoutShared,
    /// Held to change inferred dimensions.
    LayoutExclusive,
    /// Held to add pages, cells, groups or anchors.
    Grow,
}

/// A handle on the pages of one index. At most one page is locked at a time: no closure may call back in.
///
/// A store may unwind from any method, and must then release its own locks.
pub trait Pages: Clone {
    fn read<R>(&self, block: u32, read: impl FnOnce(&Page) -> R) -> R;

    /// Changes a page. Readers and recovery see all of the change or none, and changes in order.
    fn write<R>(&self, block: u32, change: impl FnOnce(&mut Page) -> R) -> R;

    /// As `write`, for some bytes of a page's body. It costs a store less than a whole page does.
    fn write_part<R>(&self, block: u32, bytes: Range<usize>, change: impl FnOnce(Identity, &mut [u8]) -> R) -> R {
        self.write(block, |page| change(page.identity, &mut page.body[bytes]))
    }

    /// False in a transaction that began on a standby. It writes no page, and it may still see rows that searches
    /// on the primary have marked dead.
    fn is_writable(&self) -> bool {
        true
    }

    /// Adds a page at the end and returns its block. Callers hold [`Lock::Grow`] or are the only writer.
    fn append(&self, page: &Page) -> u32;

    /// As `append`, into a block that exists and that nothing refers to. What the block held does not matter.
    fn overwrite(&self, block: u32, page: &Page) {
        self.write(block, |old| (old.identity, old.body) = (page.identity, page.body));
    }

    fn block_count(&self) -> u32;

    /// A hint that these bytes of a page will soon be read.
    fn prefetch(&self, _block: u32, _bytes: Range<usize>) {}

    /// A hint that these blocks, in any order and perhaps repeated, will soon be read. A store may fetch those
    /// that are not in memory together, which costs far less than one by one. No page is locked.
    fn read_ahead(&self, _blocks: &[u32]) {}

    fn locked<R>(&self, lock: Lock, work: impl FnOnce() -> R) -> R;

    /// Called often, with no page locked. Unwinds if the work is to stop.
    fn check_interrupts(&self) {}
}

pub struct Index<P> {
    pub pages: P,
    /// As of the opening. Rows beyond it are newer than any snapshot taken before.
    pub meta: Meta,
    shapes: Vec<Shape>,
    directory: RefCell<Directory>,
    /// The lanes that have been read, which are the ones worth prefetching.
    lanes_read: Cell<u64>,
}

impl<P: Pages> Index<P> {
    /// Writes the meta page to an empty store.
    pub fn create(pages: P, meta: &Meta) -> Result<Self> {
        let mut page = Page::zeroed();
        meta.encode(&mut page);
        pages.append(&page);
        Self::open(pages)
    }

    pub fn open(pages: P) -> Result<Self> {
        let (meta, directory) = Directory::load(&pages)?;
        let index = Self { pages, shapes: shapes(&meta), meta, directory: directory.into(), lanes_read: Cell::new(0) };
        index.check_counts().map(|()| index)
    }

    /// Catches up with other writers.
    pub fn refresh(&mut self) -> Result<()> {
        self.meta = self.directory.get_mut().reload(&self.pages)?;
        self.shapes = shapes(&self.meta);
        Ok(())
    }

    pub fn current_meta(&self) -> Result<Meta> {
        self.pages.read(0, Meta::decode)
    }

    /// Changes the stored meta record, not `self.meta`.
    pub(crate) fn update_meta(&self, change: impl FnOnce(&mut Meta)) -> Result<()> {
        self.pages.write(0, |page| {
            let mut meta = Meta::decode(page)?;
            change(&mut meta);
            meta.encode(page);
            Ok(())
        })
    }

    /// Runs a writer's work while the dimensions cannot change.
    pub(crate) fn with_layout<R>(&mut self, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        if self.meta.declared { work(self) } else { self.with_lock(Lock::LayoutShared, work) }
    }

    /// Takes a lock, catches up with those who held it before, and runs `work`.
    pub(crate) fn with_lock<R>(&mut self, lock: Lock, work: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        self.pages.clone().locked(lock, || self.refresh().and_then(|()| work(self)))
    }

    #[inline]
    pub(crate) fn shape(&self, run: Run) -> Shape {
        self.shapes[usize::from(run.0)]
    }
}

fn shapes(meta: &Meta) -> Vec<Shape> {
    (0..Run::limit(meta)).map(|run| Run(run as u16).shape(meta)).collect()
}
