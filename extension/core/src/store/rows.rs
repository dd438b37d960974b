use super::{Index, Pages};
use crate::format::run::Run;
use crate::{Bits, Result, RowChunk, Tid, bits};
use zerocopy::FromBytes;

const FITS: &str = "a row record is aligned and of fixed size";

impl<P: Pages> Index<P> {
    /// Reads the row records of a chunk of nodes.
    #[inline]
    pub fn read_rows<R>(&self, chunk: u32, read: impl FnOnce(&RowChunk) -> R) -> Result<R> {
        self.read_rows_of(Run::ROWS, chunk, read)
    }

    #[inline]
    pub(crate) fn read_rows_of<R>(&self, run: Run, chunk: u32, read: impl FnOnce(&RowChunk) -> R) -> Result<R> {
        self.read_record(run, chunk, |record| read(RowChunk::ref_from_bytes(record).expect(FITS)))
    }

    pub(crate) fn update_rows<R>(&self, run: Run, chunk: u32, change: impl FnOnce(&mut RowChunk) -> R) -> Result<R> {
        self.update_record(run, chunk, |record| change(RowChunk::mut_from_bytes(record).expect(FITS)))
    }

    #[inline]
    pub(crate) fn live(&self, chunk: u32) -> Result<Bits> {
        self.read_rows(chunk, |rows| rows.live)
    }

    /// The heap pointer of a published row.
    pub(crate) fn live_tid(&self, run: Run, row: u32) -> Result<Option<Tid>> {
        let (chunk, slot) = bits::split(row);
        match self.read_rows_of(run, chunk, |rows| bits::get(&rows.live, slot).then(|| rows.tid(slot)))? {
            Some(tid) if !tid.is_valid() => Err(self.broken(run, chunk, "a live row has no heap pointer")),
            tid => Ok(tid),
        }
    }
}
