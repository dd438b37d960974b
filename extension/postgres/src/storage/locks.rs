//! The layout and grow locks. They are locks on tuples that do not exist: unlike page locks, those allow other locks
//! to be taken meanwhile.

use acorn_core::{Finally, Lock};
use pgrx::pg_sys;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static HOLDS_GROW: AtomicBool = AtomicBool::new(false);

/// Whether writers may be waiting for this backend, which then must not sleep.
pub fn holds_grow() -> bool {
    HOLDS_GROW.load(Relaxed)
}

/// # Safety
/// The relation is open.
pub unsafe fn with_lock<R>(relation: pg_sys::Relation, lock: Lock, work: impl FnOnce() -> R) -> R {
    let (offset, mode) = match lock {
        Lock::LayoutShared => (1, pg_sys::ShareLock as i32),
        Lock::LayoutExclusive => (1, pg_sys::ExclusiveLock as i32),
        Lock::Grow => (2, pg_sys::ExclusiveLock as i32),
    };
    let mut tag = pg_sys::ItemPointerData { ip_posid: offset, ..Default::default() };
    // SAFETY: the relation is open.
    without_deadlock_check(|| unsafe { pg_sys::LockTuple(relation, &mut tag, mode) });
    let held_before = HOLDS_GROW.fetch_or(lock == Lock::Grow, Relaxed);
    let _restore = Finally(|| HOLDS_GROW.store(held_before, Relaxed));
    let result = work();
    // SAFETY: the lock is held.
    unsafe { pg_sys::UnlockTuple(relation, &mut tag, mode) };
    result
}

/// It is a waiter's deadlock check that cancels an autovacuum in its way. These locks are taken in one order and
/// released within one call of the access method, so the check can be put off for good. The wait keeps its place in
/// the queue, shows in `pg_locks`, and obeys `lock_timeout` and a cancel.
fn without_deadlock_check(wait: impl FnOnce()) {
    // SAFETY: only this thread touches settings, and none is reloaded during a wait.
    let timeout = unsafe { (&raw mut pg_sys::DeadlockTimeout).replace(i32::MAX) };
    // SAFETY: as above.
    let _restore = Finally(|| unsafe { pg_sys::DeadlockTimeout = timeout });
    wait();
}
