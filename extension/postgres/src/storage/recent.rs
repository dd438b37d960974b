//! Remembers which buffer held each block. That spares the lookup in the buffer table, and gives an address to
//! prefetch. An entry is only a guess: PostgreSQL checks the buffer's tag when it pins it.

use acorn_core::distance::prefetch;
use acorn_core::format::page::PAGE_SIZE;
use pgrx::pg_sys::{self, Buffer, ForkNumber};
use std::ops::Range;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::Relaxed};

#[cfg(feature = "pg15")]
type FileLocator = pg_sys::RelFileNode;
#[cfg(not(feature = "pg15"))]
type FileLocator = pg_sys::RelFileLocator;

// The caller of `pin` guards these against errors.
unsafe extern "C-unwind" {
    fn ReadRecentBuffer(file: FileLocator, fork: ForkNumber::Type, block: u32, buffer: Buffer) -> bool;
    fn ReadBufferExtended(
        relation: pg_sys::Relation,
        fork: ForkNumber::Type,
        block: u32,
        mode: pg_sys::ReadBufferMode::Type,
        strategy: pg_sys::BufferAccessStrategy,
    ) -> Buffer;
}

/// Enough for 8 GB of index. A backend pays only for the part that it touches, at most 4 MB.
const SLOTS: usize = 1 << 20;
static BUFFERS: [AtomicI32; SLOTS] = [const { AtomicI32::new(0) }; SLOTS];

#[derive(Clone, Copy)]
pub struct Recent {
    file: FileLocator,
    /// Where the index's block 0 falls among the slots.
    first_slot: u32,
}

impl Recent {
    /// # Safety
    /// The relation is open.
    pub unsafe fn of(relation: pg_sys::Relation) -> Self {
        // SAFETY: the caller's promise.
        let relation = unsafe { &*relation };
        #[cfg(feature = "pg15")]
        let file = relation.rd_node;
        #[cfg(not(feature = "pg15"))]
        let file = relation.rd_locator;
        Self { file, first_slot: relation.rd_id.to_u32().wrapping_mul(0x9E37_79B1) >> 12 }
    }

    #[inline]
    fn slot(self, block: u32) -> &'static AtomicI32 {
        &BUFFERS[self.first_slot.wrapping_add(block) as usize % SLOTS]
    }

    #[inline]
    pub fn prefetch(self, block: u32, bytes: Range<usize>) {
        let buffer = self.slot(block).load(Relaxed);
        if buffer > 0 {
            // SAFETY: the pointer is set before any backend starts.
            let page = unsafe { pg_sys::BufferBlocks } as usize + (buffer as usize - 1) * PAGE_SIZE;
            prefetch(descriptor(buffer) as usize);
            prefetch(page);
            (bytes.start / 64..bytes.end.div_ceil(64)).for_each(|line| prefetch(page + 64 * line));
        }
    }
}

#[inline]
fn descriptor(buffer: Buffer) -> *mut pg_sys::BufferDesc {
    // SAFETY: the pointer is set before any backend starts.
    unsafe { pg_sys::BufferDescriptors }.wrapping_add(buffer as usize - 1).cast()
}

/// Pins a block.
///
/// # Safety
/// The relation is open, and the caller has guarded against PostgreSQL's errors.
#[inline]
pub unsafe fn pin(recent: Option<Recent>, relation: pg_sys::Relation, fork: ForkNumber::Type, block: u32) -> Buffer {
    // SAFETY: a remembered buffer is a shared one, so it has a descriptor, whose state is an atomic word.
    unsafe {
        if let Some(recent) = recent
            && let buffer @ 1.. = recent.slot(block).load(Relaxed)
            // The short cut does not count as a use, so a buffer on its way to eviction takes the ordinary path.
            && AtomicU32::from_ptr(&raw mut (*descriptor(buffer)).state.value).load(Relaxed) & pg_sys::BUF_USAGECOUNT_MASK != 0
            && ReadRecentBuffer(recent.file, fork, block, buffer)
        {
            count_hit(relation);
            return buffer;
        }
        let buffer =
            ReadBufferExtended(relation, fork, block, pg_sys::ReadBufferMode::RBM_NORMAL, std::ptr::null_mut());
        if let Some(recent) = recent {
            recent.slot(block).store(buffer, Relaxed);
        }
        buffer
    }
}

/// Keeps `pg_statio_user_indexes` true.
///
/// # Safety
/// The relation is open.
#[inline]
unsafe fn count_hit(relation: pg_sys::Relation) {
    // SAFETY: the entry, if there is one, lives as long as the relation is open.
    let Some(statistics) = (unsafe { (*relation).pgstat_info.as_mut() }) else { return };
    #[cfg(feature = "pg15")]
    let counters = [&mut statistics.t_counts.t_blocks_fetched, &mut statistics.t_counts.t_blocks_hit];
    #[cfg(not(feature = "pg15"))]
    let counters = [&mut statistics.counts.blocks_fetched, &mut statistics.counts.blocks_hit];
    counters.into_iter().for_each(|counter| *counter += 1);
}
