//! Records by number. One that fits a page is read and written atomically; a longer one, a page at a time.

use super::directory::expect_identity;
use super::{Index, Pages};
use crate::format::page::{BODY, BODY_START};
use crate::format::run::Run;
use crate::{Error, Result};
use std::ops::Range;

impl<P: Pages> Index<P> {
    #[inline]
    pub(crate) fn read_page<R>(&self, run: Run, number: u32, read: impl FnOnce(&[u8]) -> R) -> Result<R> {
        let block = self.block(run, number)?;
        self.pages.read(block, |page| expect_identity(page.identity, block, run, number).map(|()| read(&page.body)))
    }

    pub(crate) fn write_page<R>(&self, run: Run, number: u32, change: impl FnOnce(&mut [u8]) -> R) -> Result<R> {
        self.write_bytes(run, number, 0..BODY, change)
    }

    /// Changes some bytes of a page's body. The fewer they are, the cheaper the write.
    pub(crate) fn write_bytes<R>(
        &self,
        run: Run,
        number: u32,
        bytes: Range<usize>,
        change: impl FnOnce(&mut [u8]) -> R,
    ) -> Result<R> {
        let block = self.block(run, number)?;
        self.pages.write_part(block, bytes, |identity, bytes| {
            expect_identity(identity, block, run, number).map(|()| change(bytes))
        })
    }

    #[inline]
    pub(crate) fn read_record<R>(&self, run: Run, record: u32, read: impl FnOnce(&[u8]) -> R) -> Result<R> {
        let shape = self.shape(run);
        let (page, offset) = shape.place(record);
        if shape.span == 1 {
            return self.read_page(run, page, |body| read(&body[offset..][..shape.size]));
        }
        let mut bytes = Vec::with_capacity(shape.span as usize * BODY);
        for part in 0..shape.span {
            self.read_page(run, page.saturating_add(part), |body| bytes.extend_from_slice(body))?;
        }
        Ok(read(&bytes[..shape.size]))
    }

    /// Changes the part of a record that lies on its first page.
    pub(crate) fn update_record<R>(&self, run: Run, record: u32, change: impl FnOnce(&mut [u8]) -> R) -> Result<R> {
        let shape = self.shape(run);
        let (page, offset) = shape.place(record);
        self.write_bytes(run, page, offset..offset + shape.size.min(BODY), change)
    }

    pub(crate) fn write_record(&self, run: Run, record: u32, bytes: &[u8]) -> Result<()> {
        let (first, offset) = self.shape(run).place(record);
        for (page, part) in (first..).zip(bytes.chunks(BODY)) {
            self.write_bytes(run, page, offset..offset + part.len(), |bytes| bytes.copy_from_slice(part))?;
        }
        Ok(())
    }

    /// Prefetches up to `bytes` from the start of a record.
    #[inline]
    pub(crate) fn prefetch_record(&self, run: Run, record: u32, bytes: usize) {
        let shape = self.shape(run);
        let (page, offset) = shape.place(record);
        if let Ok(block) = self.block(run, page) {
            self.pages.prefetch(block, BODY_START + offset..BODY_START + offset + bytes.min(shape.size));
        }
    }

    /// The error for a record that breaks an invariant.
    #[cold]
    pub(crate) fn broken(&self, run: Run, record: u32, invariant: impl Into<String>) -> Error {
        match self.block(run, self.shape(run).place(record).0) {
            Ok(block) => Error::corrupt(block, invariant),
            Err(error) => error,
        }
    }
}
