//! `old_snapshot_threshold`, which PostgreSQL had up to 16. Under it vacuum removes rows that an old snapshot still
//! sees, so a scan that reads a page newer than such a snapshot must fail, or it would return too few rows.

use pgrx::pg_sys;

#[derive(Clone, Copy)]
#[cfg_attr(not(any(feature = "pg15", feature = "pg16")), allow(dead_code))]
pub struct AgeCheck(pg_sys::Snapshot);

#[cfg(any(feature = "pg15", feature = "pg16"))]
impl AgeCheck {
    /// `None` if the setting is off.
    pub fn of(snapshot: pg_sys::Snapshot) -> Option<Self> {
        // SAFETY: the setting is fixed at the server's start.
        (unsafe { pg_sys::old_snapshot_threshold } >= 0).then_some(Self(snapshot))
    }

    /// # Safety
    /// The snapshot is valid, and the buffer is a locked one of the open relation.
    pub unsafe fn apply(self, relation: pg_sys::Relation, buffer: pg_sys::Buffer) {
        // SAFETY: the caller's promise.
        unsafe { pg_sys::TestForOldSnapshot(self.0, relation, pg_sys::BufferGetPage(buffer)) };
    }
}

#[cfg(not(any(feature = "pg15", feature = "pg16")))]
impl AgeCheck {
    pub fn of(_snapshot: pg_sys::Snapshot) -> Option<Self> {
        None
    }

    /// # Safety
    /// As for the earlier releases.
    pub unsafe fn apply(self, _relation: pg_sys::Relation, _buffer: pg_sys::Buffer) {}
}
