//! Running code whose errors are not the scan's to raise.

use std::panic::AssertUnwindSafe;

use pgrx::{PgTryBuilder, pg_sys};

use super::relay;

/// Runs a built-in function that holds no lock or pin when it rejects its arguments. `None` if it does.
pub fn pure<R>(run: impl FnOnce() -> R) -> Option<R> {
    catching(run, || {})
}

/// Runs any code, in a subtransaction. `None` if it raises an error, or if no subtransaction can be started.
pub fn isolated<R>(run: impl FnOnce() -> R) -> Option<R> {
    let parallel = can_isolate().then(is_parallel)?;
    // SAFETY: a backend has one thread.
    let (memory, owner) = unsafe { (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) };
    // SAFETY: the steps of a PL/pgSQL exception block. Each path below ends the subtransaction once.
    let finish = |commit: bool| unsafe {
        if commit {
            pg_sys::ReleaseCurrentSubTransaction();
        } else {
            pg_sys::RollbackAndReleaseCurrentSubTransaction();
        }
        pg_sys::CurrentMemoryContext = memory;
        pg_sys::CurrentResourceOwner = owner;
    };
    // SAFETY: as above.
    unsafe {
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = memory;
    }
    let result = catching(run, || finish(false))?;
    // A commit starts a new command, which parallel mode forbids. A stable function has nothing to keep.
    finish(!parallel);
    Some(result)
}

/// Before PostgreSQL 17, a parallel plan can start no subtransaction.
pub fn can_isolate() -> bool {
    pg_sys::PG_VERSION_NUM >= 170_000 || !is_parallel()
}

/// After any error runs `recover`. The error then goes on, unless running the code again would bring it back.
fn catching<R>(run: impl FnOnce() -> R, recover: impl Fn()) -> Option<R> {
    // SAFETY: a backend has one thread.
    let memory = unsafe { pg_sys::CurrentMemoryContext };
    let recover = AssertUnwindSafe(&recover);
    PgTryBuilder::new(AssertUnwindSafe(|| Some(run())))
        .catch_others(move |caught| {
            // SAFETY: the context was current before the call, and is still valid.
            unsafe { pg_sys::CurrentMemoryContext = memory };
            let repeats = relay::original(&caught).is_some_and(|error| is_repeatable(&error));
            (*recover)();
            if repeats { None } else { caught.rethrow() }
        })
        .execute()
}

/// Whether the error is the code's answer to its arguments. Any other strikes once, wherever the backend happens
/// to be, and must end the statement.
fn is_repeatable(error: &pg_sys::ErrorData) -> bool {
    let state: [u8; 5] = std::array::from_fn(|digit| (error.sqlerrcode >> (6 * digit) & 0x3f) as u8 + b'0');
    match &state {
        // A deadlock or conflict; a lack of resources; a cancel or timeout; failed I/O.
        [b'4', b'0', ..] | [b'5', b'3' | b'7' | b'8', ..] => false,
        // A lock timeout; damaged data.
        b"55P03" | b"XX001" | b"XX002" => false,
        // A parallel worker that was lost.
        b"55000" => !is_parallel(),
        // A worker's error is rebuilt from a message, so it alone has no untranslated text.
        _ => !(is_parallel() && error.message_id.is_null()),
    }
}

fn is_parallel() -> bool {
    // SAFETY: it reads the state of the current transaction.
    unsafe { pg_sys::IsInParallelMode() }
}
