//! The core's page store, on shared buffers and generic WAL. docs/locking.md gives the rules.
//!
//! Nothing here is released from `Drop`: after an error, PostgreSQL releases pins and locks itself.

mod heap;
mod recent;
mod statistics;

pub use heap::{Fetcher, for_each_row};
pub use statistics::count_index_use;

use crate::pg::errors::OrRaise;
use crate::settings;
use acorn_core::format::page::{BODY_START, PAGE_SIZE};
use acorn_core::{Index, Lock, Meta, Page, Pages};
use pgrx::pg_sys::{self, ForkNumber};
use recent::Recent;
use std::ops::Range;

const _: () = assert!(pg_sys::BLCKSZ as usize == PAGE_SIZE, "acorn needs a server with 8 kB pages");

// Without pgrx's wrappers, which set up a jump buffer for every call.
unsafe extern "C-unwind" {
    fn LockBuffer(buffer: pg_sys::Buffer, mode: i32);
    fn UnlockReleaseBuffer(buffer: pg_sys::Buffer);
}

#[derive(Clone, Copy)]
pub struct Buffers {
    relation: pg_sys::Relation,
    fork: ForkNumber::Type,
    /// `None` where the buffers are not the shared ones of the main fork.
    recent: Option<Recent>,
    /// Whether to sleep as vacuum's cost limit says.
    throttled: bool,
}

/// # Safety
/// `relation` is an acorn index that stays open for as long as the result is used.
pub unsafe fn open(relation: pg_sys::Relation) -> Index<Buffers> {
    // SAFETY: the caller's promise.
    unsafe { Index::open(Buffers::new(relation, ForkNumber::MAIN_FORKNUM)).or_raise(relation) }
}

/// # Safety
/// `relation` is an open acorn index.
pub unsafe fn read_meta(relation: pg_sys::Relation) -> Meta {
    // SAFETY: the caller's promise.
    unsafe { Buffers::new(relation, ForkNumber::MAIN_FORKNUM).read(0, Meta::decode).or_raise(relation) }
}

impl Buffers {
    /// # Safety
    /// `relation` stays open for as long as the result is used.
    pub unsafe fn new(relation: pg_sys::Relation, fork: ForkNumber::Type) -> Self {
        settings::apply_simd();
        // SAFETY: the relation is open.
        let recent = unsafe {
            let temporary = (*(*relation).rd_rel).relpersistence as u8 == pg_sys::RELPERSISTENCE_TEMP;
            (!temporary && fork == ForkNumber::MAIN_FORKNUM).then(|| Recent::of(relation))
        };
        Self { relation, fork, recent, throttled: false }
    }

    pub fn throttled(self) -> Self {
        Self { throttled: true, ..self }
    }

    #[inline]
    fn lock(&self, block: u32, mode: u32) -> pg_sys::Buffer {
        // SAFETY: the relation is open, and the closure holds nothing that needs dropping if PostgreSQL jumps out.
        unsafe {
            pg_sys::ffi::pg_guard_ffi_boundary(|| {
                let buffer = recent::pin(self.recent, self.relation, self.fork, block);
                LockBuffer(buffer, mode as i32);
                buffer
            })
        }
    }

    /// `RelationNeedsWAL`. An unlogged index's empty copy is logged all the same.
    fn needs_wal(&self) -> bool {
        // SAFETY: the relation is open, and only this thread touches settings.
        unsafe {
            let relation = &*self.relation;
            #[cfg(feature = "pg15")]
            let new_file = relation.rd_firstRelfilenodeSubid;
            #[cfg(not(feature = "pg15"))]
            let new_file = relation.rd_firstRelfilelocatorSubid;
            let synced_at_commit = pg_sys::wal_level == 0 && (relation.rd_createSubid != 0 || new_file != 0);
            let permanent = (*relation.rd_rel).relpersistence as u8 == pg_sys::RELPERSISTENCE_PERMANENT;
            self.fork == ForkNumber::INIT_FORKNUM || permanent && !synced_at_commit
        }
    }
}

/// WAL leaves out the hole between `pd_lower` and `pd_upper`, so the hole is the page's trailing zeros.
///
/// # Safety
/// The pointer is to a whole, aligned page that the caller may change.
unsafe fn mark_hole(page: *mut Page) {
    // SAFETY: the caller's promise.
    let (used, header) = unsafe { ((*page).used(), &mut *page.cast::<pg_sys::PageHeaderData>()) };
    (header.pd_lower, header.pd_upper, header.pd_special) = (used as u16, PAGE_SIZE as u16, PAGE_SIZE as u16);
}

impl Pages for Buffers {
    #[inline]
    fn read<R>(&self, block: u32, read: impl FnOnce(&Page) -> R) -> R {
        let buffer = self.lock(block, pg_sys::BUFFER_LOCK_SHARE);
        // SAFETY: the buffer is pinned and locked until the release, which raises only for a buffer that is not.
        // Buffers are aligned, and any bytes are a valid `Page`.
        unsafe {
            let result = read(&*pg_sys::BufferGetPage(buffer).cast::<Page>());
            UnlockReleaseBuffer(buffer);
            result
        }
    }

    fn write<R>(&self, block: u32, change: impl FnOnce(&mut Page) -> R) -> R {
        let buffer = self.lock(block, pg_sys::BUFFER_LOCK_EXCLUSIVE);
        // SAFETY: the buffer is locked exclusively. The change goes to an aligned copy, which generic WAL applies.
        unsafe {
            let state = pg_sys::GenericXLogStart(self.relation);
            let page = pg_sys::GenericXLogRegisterBuffer(state, buffer, 0).cast::<Page>();
            let result = change(&mut *page);
            // A zeroed page has no header to keep. The core has refused it, and left it as it was.
            if (*page.cast::<pg_sys::PageHeaderData>()).pd_upper != 0 {
                mark_hole(page);
                pg_sys::GenericXLogFinish(state);
            } else {
                pg_sys::GenericXLogAbort(state);
            }
            UnlockReleaseBuffer(buffer);
            result
        }
    }

    fn append(&self, content: &Page) -> u32 {
        let logged = self.needs_wal();
        // SAFETY: callers are alone in extending the index, and the new buffer comes pinned and locked.
        unsafe {
            let mode = pg_sys::ReadBufferMode::RBM_ZERO_AND_LOCK;
            let buffer = pg_sys::ReadBufferExtended(self.relation, self.fork, u32::MAX, mode, std::ptr::null_mut());
            let page = pg_sys::BufferGetPage(buffer).cast::<Page>();
            pg_sys::CritSectionCount += 1;
            pg_sys::PageInit(page.cast(), PAGE_SIZE, 0);
            (*page).identity = content.identity;
            (*page).body.copy_from_slice(&content.body);
            mark_hole(page);
            pg_sys::MarkBufferDirty(buffer);
            if logged {
                pg_sys::log_newpage_buffer(buffer, true);
            }
            pg_sys::CritSectionCount -= 1;
            let block = pg_sys::BufferGetBlockNumber(buffer);
            UnlockReleaseBuffer(buffer);
            block
        }
    }

    fn block_count(&self) -> u32 {
        // SAFETY: the relation is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.relation, self.fork) }
    }

    #[inline]
    fn prefetch(&self, block: u32, bytes: Range<usize>) {
        debug_assert!(bytes.start >= BODY_START);
        if let Some(recent) = self.recent {
            recent.prefetch(block, bytes);
        }
    }

    /// Locks on tuples that do not exist: unlike page locks, they allow other locks to be taken meanwhile.
    fn locked<R>(&self, lock: Lock, work: impl FnOnce() -> R) -> R {
        let (offset, mode) = match lock {
            Lock::LayoutShared => (1, pg_sys::ShareLock),
            Lock::LayoutExclusive => (1, pg_sys::ExclusiveLock),
            Lock::Grow => (2, pg_sys::ExclusiveLock),
        };
        let mut tag = pg_sys::ItemPointerData { ip_posid: offset, ..Default::default() };
        // SAFETY: the relation is open.
        unsafe { pg_sys::LockTuple(self.relation, &mut tag, mode as i32) };
        let result = work();
        // SAFETY: the lock is held.
        unsafe { pg_sys::UnlockTuple(self.relation, &mut tag, mode as i32) };
        result
    }

    #[inline]
    fn check_interrupts(&self) {
        if !self.throttled {
            pgrx::check_for_interrupts!();
            return;
        }
        // SAFETY: no page is locked.
        unsafe {
            #[cfg(not(feature = "pg18"))]
            pg_sys::vacuum_delay_point();
            #[cfg(feature = "pg18")]
            pg_sys::vacuum_delay_point(false);
        }
    }
}
