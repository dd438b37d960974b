//! The core's page store, on shared buffers and generic WAL. docs/locking.md gives the rules.
//!
//! | File | Does |
//! |---|---|
//! | `recent` | Remembers the buffer of each block. |
//! | `visit` | Reads a page in a remembered buffer. |
//! | `read_ahead` | Fetches the missing pages of a batch. |
//! | `wal` | Changes a page and logs it. |
//! | `snapshot_age` | Refuses a snapshot that vacuum no longer respects. |
//! | `locks` | The heavyweight locks. |
//! | `maintain` | Runs the work that inserts defer. |
//! | `heap` | Reads the table behind an index. |
//! | `statistics` | Counts scans and buffer hits. |
//!
//! Nothing here is released from `Drop`: after an error, the abort releases pins and locks.

mod heap;
mod locks;
mod maintain;
mod read_ahead;
mod recent;
mod snapshot_age;
mod statistics;
mod visit;
mod wal;

pub use heap::{Fetcher, for_each_row, reader_of_new_rows};
pub use maintain::{is_autovacuum, maintain};
pub use statistics::count_index_use;
pub use visit::install;

use crate::pg::errors::OrRaise;
use crate::settings;
use acorn_core::format::page::{BODY_START, Identity, PAGE_SIZE};
use acorn_core::{Index, Lock, Meta, Page, Pages, memory};
use pgrx::pg_sys::{self, ForkNumber, ReadBufferMode};
use recent::Recent;
use snapshot_age::AgeCheck;
use std::ops::Range;
use visit::Visit;

const _: () = assert!(pg_sys::BLCKSZ as usize == PAGE_SIZE, "acorn needs a server with 8 kB pages");

// Without pgrx's wrappers, which set up a jump buffer for every call.
unsafe extern "C-unwind" {
    fn ReadBufferExtended(
        relation: pg_sys::Relation,
        fork: ForkNumber::Type,
        block: u32,
        mode: ReadBufferMode::Type,
        strategy: pg_sys::BufferAccessStrategy,
    ) -> pg_sys::Buffer;
    fn LockBuffer(buffer: pg_sys::Buffer, mode: i32);
    fn UnlockReleaseBuffer(buffer: pg_sys::Buffer);
}

#[derive(Clone, Copy)]
pub struct Buffers {
    relation: pg_sys::Relation,
    fork: ForkNumber::Type,
    /// `None` where the buffers are not the shared ones of the main fork.
    recent: Option<Recent>,
    /// Whether this is vacuum, which is charged for each page and sleeps as its cost limit says.
    throttled: bool,
    /// Vacuum's ring of buffers, or null.
    ring: pg_sys::BufferAccessStrategy,
    age_check: Option<AgeCheck>,
}

/// # Safety
/// `relation` is an acorn index that stays open for as long as the result is used.
pub unsafe fn open(relation: pg_sys::Relation) -> Index<Buffers> {
    // SAFETY: the caller's promise.
    unsafe { Index::open(Buffers::new(relation, ForkNumber::MAIN_FORKNUM)).or_raise(relation) }
}

/// # Safety
/// As for `open`, and the snapshot stays valid as long.
pub unsafe fn open_for_scan(relation: pg_sys::Relation, snapshot: pg_sys::Snapshot) -> Index<Buffers> {
    // SAFETY: the caller's promise.
    let mut pages = unsafe { Buffers::new(relation, ForkNumber::MAIN_FORKNUM) };
    if let Some(age_check) = AgeCheck::of(snapshot) {
        // The check is made on the ordinary way to a page.
        (pages.age_check, pages.recent) = (Some(age_check), None);
    }
    // SAFETY: the caller's promise.
    unsafe { Index::open(pages).or_raise(relation) }
}

/// # Safety
/// `relation` is an open acorn index.
pub unsafe fn read_meta(relation: pg_sys::Relation) -> Meta {
    // SAFETY: the caller's promise.
    unsafe { Buffers::new(relation, ForkNumber::MAIN_FORKNUM).read(0, Meta::decode).or_raise(relation) }
}

/// What the planner learns of an index.
pub struct Outline {
    pub meta: Meta,
    pub loose_share: f64,
}

/// # Safety
/// `relation` is an open acorn index.
pub unsafe fn read_outline(relation: pg_sys::Relation) -> Outline {
    // SAFETY: the caller's promise. The handle is dropped before the return.
    unsafe {
        let meta = read_meta(relation);
        let loose_share = if meta.partitioned { open(relation).loose_share().or_raise(relation) } else { 0.0 };
        Outline { meta, loose_share }
    }
}

impl Buffers {
    /// # Safety
    /// `relation` stays open for as long as the result is used.
    pub unsafe fn new(relation: pg_sys::Relation, fork: ForkNumber::Type) -> Self {
        settings::apply_simd();
        // SAFETY: the relation is open.
        let recent = unsafe {
            let temporary = (*(*relation).rd_rel).relpersistence as u8 == pg_sys::RELPERSISTENCE_TEMP;
            (!temporary && fork == ForkNumber::MAIN_FORKNUM).then(|| Recent::of(&*relation)).flatten()
        };
        Self { relation, fork, recent, throttled: false, ring: std::ptr::null_mut(), age_check: None }
    }

    /// # Safety
    /// The ring is null, or lasts for as long as the result is used.
    pub unsafe fn for_vacuum(self, ring: pg_sys::BufferAccessStrategy) -> Self {
        Self { throttled: true, ring, ..self }
    }

    /// The quick way to a page, if its buffer is remembered. Vacuum always takes the ordinary one, which knows its
    /// ring and its costs.
    #[inline]
    fn visit(&self, block: u32) -> Option<Visit> {
        // SAFETY: the relation is open.
        let can_count = unsafe { statistics::can_count_hit(self.relation) };
        let recent = self.recent.as_ref().filter(|_| can_count && !self.throttled)?;
        let visit = Visit::begin(recent.guess(block)?, &recent.tag(block))?;
        // SAFETY: the relation is open.
        unsafe { statistics::count_hit(self.relation) };
        Some(visit)
    }

    /// Pins and locks a block in the ordinary way.
    #[inline(never)]
    fn lock(&self, block: u32, mode: u32) -> pg_sys::Buffer {
        // SAFETY: the relation is open, and the closure holds nothing that needs dropping if PostgreSQL jumps out.
        let buffer = unsafe {
            pg_sys::ffi::pg_guard_ffi_boundary(|| {
                let buffer = ReadBufferExtended(self.relation, self.fork, block, ReadBufferMode::RBM_NORMAL, self.ring);
                LockBuffer(buffer, mode as i32);
                buffer
            })
        };
        self.recent.inspect(|recent| recent.remember(block, buffer));
        if let Some(age_check) = self.age_check {
            // SAFETY: the buffer is locked, and the snapshot outlives this handle.
            unsafe { age_check.apply(self.relation, buffer) };
        }
        buffer
    }

    /// Fills a block, or with `u32::MAX` a new one at the end, and returns it.
    fn initialize(&self, block: u32, content: &Page) -> u32 {
        let mode = ReadBufferMode::RBM_ZERO_AND_LOCK;
        // SAFETY: callers are alone in extending the index, and the buffer comes pinned and locked.
        unsafe {
            let buffer = pg_sys::ReadBufferExtended(self.relation, self.fork, block, mode, self.ring);
            wal::initialize(buffer, content, self.needs_wal());
            let block = pg_sys::BufferGetBlockNumber(buffer);
            UnlockReleaseBuffer(buffer);
            block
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

impl Pages for Buffers {
    #[inline]
    fn read<R>(&self, block: u32, read: impl FnOnce(&Page) -> R) -> R {
        // One call of `read` serves both ways, so that it is inlined once.
        let held = self.visit(block).ok_or_else(|| self.lock(block, pg_sys::BUFFER_LOCK_SHARE));
        let result = read(match &held {
            Ok(visit) => visit.page(),
            // SAFETY: the buffer is pinned and locked. Buffers are aligned, and any bytes are a valid `Page`.
            Err(buffer) => unsafe { &*pg_sys::BufferGetPage(*buffer).cast::<Page>() },
        });
        match held {
            Ok(visit) => visit.end(),
            // SAFETY: the release raises an error only for a buffer that is not pinned and locked.
            Err(buffer) => unsafe { UnlockReleaseBuffer(buffer) },
        }
        result
    }

    fn write<R>(&self, block: u32, change: impl FnOnce(&mut Page) -> R) -> R {
        let buffer = self.lock(block, pg_sys::BUFFER_LOCK_EXCLUSIVE);
        // SAFETY: the buffer is locked exclusively. The copy is a whole, aligned page.
        unsafe {
            let whole = |bytes: &mut [u8]| change(&mut *bytes.as_mut_ptr().cast::<Page>());
            let result = wal::change_bytes(buffer, 0..PAGE_SIZE, self.needs_wal(), whole);
            UnlockReleaseBuffer(buffer);
            result
        }
    }

    fn write_part<R>(&self, block: u32, bytes: Range<usize>, change: impl FnOnce(Identity, &mut [u8]) -> R) -> R {
        let buffer = self.lock(block, pg_sys::BUFFER_LOCK_EXCLUSIVE);
        // SAFETY: the buffer is locked exclusively, and the bytes lie after the header.
        unsafe {
            let identity = (*pg_sys::BufferGetPage(buffer).cast::<Page>()).identity;
            let bytes = BODY_START + bytes.start..BODY_START + bytes.end;
            let result = wal::change_bytes(buffer, bytes, self.needs_wal(), |bytes| change(identity, bytes));
            UnlockReleaseBuffer(buffer);
            result
        }
    }

    fn is_writable(&self) -> bool {
        // SAFETY: it has no precondition.
        !unsafe { pg_sys::TransactionStartedDuringRecovery() }
    }

    fn append(&self, content: &Page) -> u32 {
        self.initialize(u32::MAX, content)
    }

    fn overwrite(&self, block: u32, content: &Page) {
        self.initialize(block, content);
    }

    fn block_count(&self) -> u32 {
        // SAFETY: the relation is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.relation, self.fork) }
    }

    #[inline]
    fn prefetch(&self, block: u32, bytes: Range<usize>) {
        debug_assert!(bytes.start >= BODY_START);
        if let Some(recent) = &self.recent {
            recent.prefetch(block, bytes);
        }
    }

    #[inline]
    fn read_ahead(&self, blocks: &[u32]) {
        self.fetch_missing(blocks);
    }

    fn locked<R>(&self, lock: Lock, work: impl FnOnce() -> R) -> R {
        // SAFETY: the relation is open.
        unsafe { locks::with_lock(self.relation, lock, work) }
    }

    #[inline]
    fn check_interrupts(&self) {
        // SAFETY: the relation is open.
        unsafe { memory::check().or_raise(self.relation) };
        if !self.throttled || locks::holds_grow() {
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
