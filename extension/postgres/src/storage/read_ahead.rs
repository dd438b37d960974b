//! Fetching a batch of blocks together.

use super::Buffers;
use pgrx::pg_sys;

impl Buffers {
    /// Cached blocks cost one comparison each, on a cache line that their visit needs next.
    #[inline]
    pub(super) fn fetch_missing(&self, blocks: &[u32]) {
        let Some(recent) = &self.recent else { return };
        let mut missing = recent.missing(blocks);
        missing.sort_unstable();
        missing.dedup();
        // A lone block has nothing to overlap with.
        if missing.len() > 1 {
            self.fetch(&missing);
        }
    }

    /// Whether the settings allow advice to the kernel.
    fn may_advise(&self) -> bool {
        // SAFETY: the relation is open.
        unsafe { pg_sys::get_tablespace_io_concurrency((*(*self.relation).rd_rel).reltablespace) > 0 }
    }

    #[cfg(any(feature = "pg15", feature = "pg16"))]
    fn fetch(&self, missing: &[u32]) {
        if self.may_advise() {
            for &block in missing {
                // SAFETY: the relation is open.
                unsafe { pg_sys::PrefetchBuffer(self.relation, self.fork, block) };
            }
        }
    }

    /// Advice puts the whole batch in the device's queue at once, where a read stream alone would keep only
    /// `effective_io_concurrency` reads in flight. The stream then reads neighboring blocks in one system call.
    #[cfg(not(any(feature = "pg15", feature = "pg16")))]
    fn fetch(&self, missing: &[u32]) {
        /// A batch that took more than this share of shared buffers could evict its own first pages.
        const SHARE_OF_BUFFERS: usize = 8;

        let ranges = || missing.chunk_by(|block, next| block + 1 == *next);
        if self.may_advise() {
            for range in ranges() {
                // SAFETY: the relation is open.
                unsafe {
                    let file = pg_sys::RelationGetSmgr(self.relation);
                    pg_sys::smgrprefetch(file, self.fork, range[0], range.len() as i32);
                }
            }
        }
        // SAFETY: the setting is fixed at the server's start.
        let room = unsafe { pg_sys::NBuffers } as usize / SHARE_OF_BUFFERS;
        let merged: Vec<u32> = ranges().filter(|range| range.len() > 1).flatten().copied().take(room).collect();
        // Vacuum's ring is too small to hold a batch.
        if !merged.is_empty() && self.ring.is_null() {
            self.stream(&merged);
        }
    }

    /// Reads blocks into shared buffers.
    #[cfg(not(any(feature = "pg15", feature = "pg16")))]
    fn stream(&self, blocks: &[u32]) {
        use std::ffi::c_void;
        use std::ptr::null_mut;

        unsafe extern "C-unwind" fn next(_: *mut pg_sys::ReadStream, rest: *mut c_void, _: *mut c_void) -> u32 {
            // SAFETY: this is the iterator below, which outlives the stream's reading.
            unsafe { &mut *rest.cast::<std::slice::Iter<u32>>() }.next().map_or(u32::MAX, |&block| block)
        }

        let mut rest = blocks.iter();
        // SEQUENTIAL stops the stream from giving the advice a second time.
        let flags = (pg_sys::READ_STREAM_FULL | pg_sys::READ_STREAM_SEQUENTIAL) as i32;
        let rest = (&raw mut rest).cast();
        // SAFETY: the relation is open, and the stream gives one pinned buffer for each block, in order.
        unsafe {
            let stream =
                pg_sys::read_stream_begin_relation(flags, null_mut(), self.relation, self.fork, Some(next), rest, 0);
            for &block in blocks {
                let buffer = pg_sys::read_stream_next_buffer(stream, null_mut());
                self.recent.inspect(|recent| recent.remember(block, buffer));
                pg_sys::ReleaseBuffer(buffer);
            }
            pg_sys::read_stream_end(stream);
        }
    }
}
