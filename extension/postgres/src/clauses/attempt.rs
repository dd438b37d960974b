//! Running code whose errors are not the scan's to raise.

use std::panic::AssertUnwindSafe;

use pgrx::pg_sys::panic::CaughtError;
use pgrx::{PgTryBuilder, pg_sys};

/// Runs a built-in function that holds no lock or pin when it rejects its arguments. `None` if it does.
pub fn pure<R>(run: impl FnOnce() -> R) -> Option<R> {
    // Unsupported feature, data exception, undefined object, program limit.
    catching(run, || {}, |class| matches!(&class, b"0A" | b"22" | b"42" | b"54"))
}

/// Runs any code, in a subtransaction. `None` if it raises an error, or if no subtransaction can be started.
pub fn isolated<R>(run: impl FnOnce() -> R) -> Option<R> {
    // SAFETY: the steps of a PL/pgSQL exception block. Each path ends the subtransaction once.
    unsafe {
        let parallel = pg_sys::IsInParallelMode();
        if parallel && pg_sys::PG_VERSION_NUM < 170_000 {
            return None;
        }
        let (memory, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        let finish = |commit: bool| {
            if commit {
                pg_sys::ReleaseCurrentSubTransaction();
            } else {
                pg_sys::RollbackAndReleaseCurrentSubTransaction();
            }
            pg_sys::CurrentMemoryContext = memory;
            pg_sys::CurrentResourceOwner = owner;
        };
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = memory;
        // A serialization failure, a deadlock, a cancel or a timeout ends the statement wherever it is noticed.
        let result = catching(run, || finish(false), |class| !matches!(&class, b"40" | b"57"))?;
        // A commit starts a new command, which parallel mode forbids. A stable function has nothing to keep.
        finish(!parallel);
        Some(result)
    }
}

/// After any error runs `recover`. The error then goes on, unless `swallows` accepts the class of its SQLSTATE.
fn catching<R>(run: impl FnOnce() -> R, recover: impl Fn(), swallows: fn([u8; 2]) -> bool) -> Option<R> {
    // SAFETY: a backend has one thread.
    let memory = unsafe { pg_sys::CurrentMemoryContext };
    let recover = AssertUnwindSafe(&recover);
    PgTryBuilder::new(AssertUnwindSafe(|| Some(run())))
        .catch_others(move |error| {
            // SAFETY: the context was current before the call, and is still valid.
            unsafe { pg_sys::CurrentMemoryContext = memory };
            (*recover)();
            match &error {
                CaughtError::PostgresError(report) if swallows(class_of(report.sql_error_code() as i32)) => None,
                _ => error.rethrow(),
            }
        })
        .execute()
}

fn class_of(code: i32) -> [u8; 2] {
    [code, code >> 6].map(|digit| (digit & 0x3f) as u8 + b'0')
}
