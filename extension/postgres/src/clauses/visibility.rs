//! Which rows of a chunk the scan's snapshot sees, found as an index-only scan finds it.

use acorn_core::{Bits, Index, Result, Tid, bits};
use pgrx::pg_sys;

use crate::pg::rows;
use crate::storage::{Buffers, Fetcher};

unsafe extern "C-unwind" {
    /// Declared here so that a chunk's calls share one guard.
    fn visibilitymap_get_status(table: pg_sys::Relation, block: u32, buffer: *mut pg_sys::Buffer) -> u8;
}

pub struct Visibility {
    table: pg_sys::Relation,
    snapshot: pg_sys::Snapshot,
}

impl Visibility {
    /// # Safety
    /// The table is open and the snapshot is registered for as long as the result is used.
    pub unsafe fn new(table: pg_sys::Relation, snapshot: pg_sys::Snapshot) -> Self {
        Self { table, snapshot }
    }

    /// Reads only the table's pages that vacuum has not marked all-visible.
    pub fn among(&self, index: &Index<Buffers>, chunk: u32, rows: Bits) -> Result<Bits> {
        let mut pointers: Vec<(Tid, usize)> = index.read_rows(chunk, |chunk| {
            bits::slots(bits::and(&rows, &chunk.used)).map(|slot| (chunk.tid(slot), slot)).collect()
        })?;
        pointers.retain(|(tid, _)| tid.is_valid());
        pointers.sort_unstable();

        let (mut visible, mut map) = (bits::NONE, pg_sys::InvalidBuffer as pg_sys::Buffer);
        // SAFETY: the table is open, the closure has nothing to drop, and an abort would release the map's pin.
        unsafe {
            pg_sys::ffi::pg_guard_ffi_boundary(|| {
                for &(tid, slot) in &pointers {
                    let status = visibilitymap_get_status(self.table, tid.block, &mut map);
                    bits::put(&mut visible, slot, u32::from(status) & pg_sys::VISIBILITYMAP_ALL_VISIBLE != 0);
                }
            });
            if map != pg_sys::InvalidBuffer as pg_sys::Buffer {
                pg_sys::ReleaseBuffer(map);
            }
        }

        pointers.retain(|&(_, slot)| !bits::get(&visible, slot));
        if !pointers.is_empty() {
            // SAFETY: the promise made to `new`.
            let mut fetcher = unsafe { Fetcher::with_snapshot(self.table, self.snapshot) };
            for (tid, slot) in pointers {
                bits::put(&mut visible, slot, fetcher.rows.fetch(tid) == rows::Visibility::Visible);
            }
            fetcher.close();
        }
        Ok(visible)
    }
}
