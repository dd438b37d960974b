//! Remembers which buffer held each block. That spares the lookup in the buffer table, and gives an address to
//! prefetch. An entry is only a guess, until the buffer is pinned and its tag has been compared.

use acorn_core::distance::prefetch;
use acorn_core::format::page::PAGE_SIZE;
use pgrx::pg_sys::{self, Buffer, BufferDesc, BufferTag};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

/// Blocks share slots, so there are more slots than buffers. A backend pays only for those that it touches.
const SLOTS_PER_BUFFER: usize = 2;
/// 16 MB, which is enough for 32 GB of index.
const MAX_SLOTS: usize = 1 << 22;

/// Their number is a power of two. `None` if there is no memory for them.
fn slots() -> Option<&'static [AtomicI32]> {
    static SLOTS: OnceLock<&[AtomicI32]> = OnceLock::new();
    if let Some(slots) = SLOTS.get() {
        return Some(slots);
    }
    // SAFETY: the setting is fixed at the server's start. `calloc` gives zeros, which are never freed.
    unsafe {
        let count = (pg_sys::NBuffers as usize * SLOTS_PER_BUFFER).next_power_of_two().min(MAX_SLOTS);
        let first = libc::calloc(count, size_of::<AtomicI32>()).cast::<AtomicI32>();
        (!first.is_null()).then(|| *SLOTS.get_or_init(|| std::slice::from_raw_parts(first, count)))
    }
}

/// A shared buffer.
#[derive(Clone, Copy)]
pub struct Shared(Buffer);

impl Shared {
    /// `None` for a local buffer, and for no buffer.
    #[inline]
    pub fn new(buffer: Buffer) -> Option<Self> {
        (buffer > 0).then_some(Self(buffer))
    }

    #[inline]
    pub fn number(self) -> Buffer {
        self.0
    }

    #[inline]
    pub fn descriptor(self) -> *mut BufferDesc {
        // SAFETY: the pointer is set before any backend starts.
        unsafe { pg_sys::BufferDescriptors }.wrapping_add(self.0 as usize - 1).cast()
    }

    #[inline]
    pub fn page(self) -> *const u8 {
        // SAFETY: the pointer is set before any backend starts.
        unsafe { pg_sys::BufferBlocks }.wrapping_add((self.0 as usize - 1) * PAGE_SIZE).cast()
    }

    /// Certain while the buffer is pinned, and otherwise a guess.
    #[inline]
    pub fn holds(self, tag: &Tag) -> bool {
        // SAFETY: a tag is five aligned words of shared memory, for which any value is valid.
        let words = unsafe { &*(&raw const (*self.descriptor()).tag).cast::<[AtomicI32; 5]>() };
        let same = |word: usize| words[word].load(Relaxed) == tag.0[word];
        same(4) && same(2) && same(3) && same(1) && same(0)
    }
}

/// A `BufferTag`, whose words are the same in every supported release, though their names are not: tablespace,
/// database, file, fork and block.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Tag([i32; 5]);

const _: () = assert!(size_of::<Tag>() == size_of::<BufferTag>() && std::mem::offset_of!(BufferTag, blockNum) == 16);

/// The remembered buffers of one index's main fork.
#[derive(Clone, Copy)]
pub struct Recent {
    file: [i32; 3],
    slots: &'static [AtomicI32],
    /// Where the index's block 0 falls among the slots.
    first_slot: u32,
}

impl Recent {
    pub fn of(relation: &pg_sys::RelationData) -> Option<Self> {
        #[cfg(feature = "pg15")]
        let file = [relation.rd_node.spcNode, relation.rd_node.dbNode, relation.rd_node.relNode];
        #[cfg(not(feature = "pg15"))]
        let file = [relation.rd_locator.spcOid, relation.rd_locator.dbOid, relation.rd_locator.relNumber];
        // Fibonacci hashing sets indexes with neighboring ids far apart.
        let first_slot = relation.rd_id.to_u32().wrapping_mul(0x9E37_79B1) >> 10;
        slots().map(|slots| Self { file: file.map(|oid| oid.to_u32() as i32), slots, first_slot })
    }

    #[inline]
    pub fn tag(&self, block: u32) -> Tag {
        let [tablespace, database, file] = self.file;
        Tag([tablespace, database, file, pg_sys::ForkNumber::MAIN_FORKNUM, block as i32])
    }

    #[inline]
    fn slot(&self, block: u32) -> &AtomicI32 {
        &self.slots[self.first_slot.wrapping_add(block) as usize & (self.slots.len() - 1)]
    }

    #[inline]
    pub fn guess(&self, block: u32) -> Option<Shared> {
        Shared::new(self.slot(block).load(Relaxed))
    }

    #[inline]
    pub fn remember(&self, block: u32, buffer: Buffer) {
        self.slot(block).store(buffer, Relaxed);
    }

    /// Those of the blocks that were not in shared buffers a moment ago.
    pub fn missing(&self, blocks: &[u32]) -> Vec<u32> {
        // Asking for all the descriptors first lets their cache misses overlap.
        for buffer in blocks.iter().filter_map(|&block| self.guess(block)) {
            prefetch(buffer.descriptor() as usize);
        }
        let mut missing = Vec::new();
        for &block in blocks {
            if !self.guess(block).is_some_and(|buffer| buffer.holds(&self.tag(block))) && !self.look_up(block) {
                missing.push(block);
            }
        }
        missing
    }

    /// Asks the buffer table, and remembers its answer.
    #[cold]
    fn look_up(&self, block: u32) -> bool {
        let mut tag = self.tag(block);
        let tag = (&raw mut tag).cast::<BufferTag>();
        // SAFETY: the table is read under the lock of the tag's partition, as in `PrefetchSharedBuffer`.
        let position = unsafe {
            let hash = pg_sys::BufTableHashCode(tag);
            let partition = pg_sys::BUFFER_MAPPING_LWLOCK_OFFSET + hash % pg_sys::NUM_BUFFER_PARTITIONS;
            let lock = pg_sys::MainLWLockArray.add(partition as usize).cast();
            pg_sys::LWLockAcquire(lock, pg_sys::LWLockMode::LW_SHARED);
            let position = pg_sys::BufTableLookup(tag, hash);
            pg_sys::LWLockRelease(lock);
            position
        };
        self.remember(block, position + 1);
        position >= 0
    }

    /// Asks the CPU to load what a visit to these bytes will touch.
    #[inline]
    pub fn prefetch(&self, block: u32, bytes: Range<usize>) {
        if let Some(buffer) = self.guess(block) {
            let page = buffer.page() as usize;
            prefetch(buffer.descriptor() as usize);
            prefetch(page);
            (bytes.start / 64..bytes.end.div_ceil(64)).for_each(|line| prefetch(page + 64 * line));
        }
    }
}
