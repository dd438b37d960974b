//! A short read of a page whose buffer is remembered. A search makes a thousand or so, so each must be cheap.
//!
//! `ReadBuffer` would look the block up in the buffer table. `ReadRecentBuffer` would take the header's spinlock, on
//! which readers of a hot page sleep, and would not raise the usage count. So the pin is taken here, by the rule in
//! `buf_internals.h`: a buffer's state may be changed by compare-and-swap while its header is not locked.
//!
//! No resource owner knows of this pin. There is at most one, and if an error cuts the visit short, the callback
//! that `install` registers drops it when the transaction or subtransaction aborts.

use super::recent::{Shared, Tag};
use acorn_core::Page;
use pgrx::pg_sys::{self, BM_LOCKED, BM_PIN_COUNT_WAITER, BM_VALID, BUF_REFCOUNT_ONE, LWLock, LWLockMode};
use std::ffi::c_void;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicU32};

// Without pgrx's wrappers, which set up a jump buffer for every call. They raise an error only for a lock that is
// not held, or when 200 are.
unsafe extern "C-unwind" {
    fn LWLockAcquire(lock: *mut LWLock, mode: LWLockMode::Type) -> bool;
    fn LWLockRelease(lock: *mut LWLock);
}

/// The buffer of the visit in progress, or 0.
static PINNED: AtomicI32 = AtomicI32::new(0);

/// A pinned and share-locked buffer.
pub struct Visit(Shared);

impl Visit {
    /// `None` if the buffer does not hold the page or is busy. The caller then takes the ordinary way.
    #[inline]
    pub fn begin(buffer: Shared, tag: &Tag) -> Option<Self> {
        // The tag is compared first so that other relations' buffers are all but never pinned.
        if PINNED.load(Relaxed) != 0 || !buffer.holds(tag) || !pin(buffer) {
            return None;
        }
        if !buffer.holds(tag) {
            unpin(buffer);
            return None;
        }
        PINNED.store(buffer.number(), Relaxed);
        // SAFETY: the buffer is pinned, and this backend holds no other page's lock.
        unsafe { LWLockAcquire(content_lock(buffer), LWLockMode::LW_SHARED) };
        Some(Self(buffer))
    }

    #[inline]
    pub fn page(&self) -> &Page {
        // SAFETY: nobody changes the page until `end`. Buffers are aligned, and any bytes are a valid `Page`.
        unsafe { &*self.0.page().cast() }
    }

    #[inline]
    pub fn end(self) {
        // SAFETY: `begin` took the lock.
        unsafe { LWLockRelease(content_lock(self.0)) };
        PINNED.store(0, Relaxed);
        unpin(self.0);
    }
}

#[inline]
fn content_lock(buffer: Shared) -> *mut LWLock {
    // SAFETY: a shared buffer has a descriptor.
    unsafe { &raw mut (*buffer.descriptor()).content_lock }
}

#[inline]
fn state(buffer: Shared) -> &'static AtomicU32 {
    // SAFETY: a descriptor lasts as long as the server, and every process treats this word as atomic.
    unsafe { AtomicU32::from_ptr(&raw mut (*buffer.descriptor()).state.value) }
}

/// Pins a valid buffer and counts the use, as `PinBuffer` does. Never waits.
#[inline]
fn pin(buffer: Shared) -> bool {
    const MOST_USED: u32 = pg_sys::BM_MAX_USAGE_COUNT * pg_sys::BUF_USAGECOUNT_ONE;
    let pinned = |state: u32| {
        let usage = if state & pg_sys::BUF_USAGECOUNT_MASK < MOST_USED { pg_sys::BUF_USAGECOUNT_ONE } else { 0 };
        (state & (BM_VALID | BM_LOCKED) == BM_VALID).then(|| state + BUF_REFCOUNT_ONE + usage)
    };
    state(buffer).fetch_update(Acquire, Relaxed, pinned).is_ok()
}

#[inline]
fn unpin(buffer: Shared) {
    let unpinned = |state: u32| (state & (BM_LOCKED | BM_PIN_COUNT_WAITER) == 0).then(|| state - BUF_REFCOUNT_ONE);
    if state(buffer).fetch_update(Release, Relaxed, unpinned).is_err() {
        unpin_under_lock(buffer);
    }
}

/// Also wakes a process that waits to hold the only pin.
#[cold]
fn unpin_under_lock(buffer: Shared) {
    // SAFETY: the waiter is read under the header's lock, which storing the state without its flag releases.
    let (mut unlocked, waiter) = unsafe {
        let locked = pg_sys::LockBufHdr(buffer.descriptor());
        ((locked & !BM_LOCKED) - BUF_REFCOUNT_ONE, (*buffer.descriptor()).wait_backend_pgprocno)
    };
    let wakes = unlocked & BM_PIN_COUNT_WAITER != 0 && unlocked & pg_sys::BUF_REFCOUNT_MASK == 1;
    if wakes {
        unlocked &= !BM_PIN_COUNT_WAITER;
    }
    state(buffer).store(unlocked, Release);
    if wakes {
        // SAFETY: the flag said that this is a process's number.
        unsafe { pg_sys::ProcSendSignal(waiter) };
    }
}

pub fn install() {
    /// An abort has released all lightweight locks by now, and has yet to drop any file's buffers.
    #[pgrx::pg_guard]
    unsafe extern "C-unwind" fn drop_pin(
        _phase: pg_sys::ResourceReleasePhase::Type,
        is_commit: bool,
        _is_top_level: bool,
        _argument: *mut c_void,
    ) {
        if !is_commit && let Some(buffer) = Shared::new(PINNED.swap(0, Relaxed)) {
            unpin(buffer);
        }
    }
    // SAFETY: the callback takes no argument.
    unsafe { pg_sys::RegisterResourceReleaseCallback(Some(drop_pin), std::ptr::null_mut()) };
}
