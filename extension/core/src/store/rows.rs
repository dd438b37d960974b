//! The row records: which slots hold a row, and where it is in the heap.

use super::{Index, Pages};
use crate::format::page::BODY;
use crate::format::rows::{GENERATION, chunk_of_number};
use crate::format::run::Run;
use crate::{Bits, Result, RowChunk, Tid, bits};
use zerocopy::{FromBytes, IntoBytes};

const FITS: &str = "a row record is aligned and of fixed size";

/// A node's heap pointer, as it was read at one moment.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub tid: Tid,
    node: u32,
    generation: u32,
}

impl<P: Pages> Index<P> {
    /// Reads the row records of a chunk, by the number that [`Judge::matches`](crate::search::Judge::matches) gets.
    #[inline]
    pub fn read_rows<R>(&self, chunk: u32, read: impl FnOnce(&RowChunk) -> R) -> Result<R> {
        let (run, chunk) = chunk_of_number(chunk);
        self.read_rows_of(run, chunk, read)
    }

    #[inline]
    pub(crate) fn read_rows_of<R>(&self, run: Run, chunk: u32, read: impl FnOnce(&RowChunk) -> R) -> Result<R> {
        self.read_record(run, chunk, |record| read(RowChunk::ref_from_bytes(record).expect(FITS)))
    }

    pub(crate) fn update_rows<R>(&self, run: Run, chunk: u32, change: impl FnOnce(&mut RowChunk) -> R) -> Result<R> {
        self.update_record(run, chunk, |record| change(RowChunk::mut_from_bytes(record).expect(FITS)))
    }

    /// The slots of a chunk whose rows this reader might see.
    #[inline]
    pub(crate) fn live(&self, chunk: u32) -> Result<Bits> {
        let heeds_marks = self.pages.is_writable();
        self.read_rows(chunk, |rows| if heeds_marks { rows.live } else { rows.used })
    }

    /// The row in a node, if this reader might see it.
    pub(crate) fn sight(&self, node: u32) -> Result<Option<Sighting>> {
        let ((chunk, slot), heeds_marks) = (bits::split(node), self.pages.is_writable());
        let (page, offset) = self.shape(Run::ROWS).place(chunk);
        let (is_live, tid, generation) = self.read_page(Run::ROWS, page, |body| {
            let rows = RowChunk::ref_from_prefix(&body[offset..]).expect(FITS).0;
            (bits::get(&rows.live, slot), rows.tid(slot), generation_of(body))
        })?;
        if is_live && !tid.is_valid() {
            return Err(self.broken(Run::ROWS, chunk, "a live row has no heap pointer"));
        }
        Ok((is_live || !heeds_marks && tid.is_valid()).then_some(Sighting { tid, node, generation }))
    }

    /// Hides from later searches a row that the heap, asked after the sighting, has called dead to everyone.
    pub(crate) fn mark_dead(&self, seen: Sighting) -> Result<()> {
        if !self.pages.is_writable() {
            return Ok(());
        }
        self.update_rows_page(seen.node, |rows, generation| {
            // Otherwise a new row may have taken both the slot and the heap pointer.
            if *generation == seen.generation {
                rows.mark_dead(bits::split(seen.node).1);
            }
        })
    }

    /// Makes slots of a chunk of nodes free for other rows.
    pub(crate) fn free_nodes(&self, chunk: u32, slots: Bits) -> Result<()> {
        self.update_rows_page(chunk * crate::CHUNK as u32, |rows, generation| {
            bits::slots(slots).for_each(|slot| rows.free(slot));
            *generation = generation.wrapping_add(1);
        })
    }

    fn update_rows_page(&self, node: u32, change: impl FnOnce(&mut RowChunk, &mut u32)) -> Result<()> {
        let (page, offset) = self.shape(Run::ROWS).place(bits::split(node).0);
        self.write_bytes(Run::ROWS, page, 0..BODY, |body| {
            let mut generation = generation_of(body);
            change(RowChunk::mut_from_prefix(&mut body[offset..]).expect(FITS).0, &mut generation);
            body[GENERATION].copy_from_slice(generation.as_bytes());
        })
    }
}

fn generation_of(body: &[u8]) -> u32 {
    u32::read_from_bytes(&body[GENERATION]).expect("a generation is one number")
}
