//! Carries PostgreSQL's errors through Rust frames unchanged.
//!
//! pgrx turns an error into a panic at every call into PostgreSQL, and back into an error at the outermost Rust
//! frame. It keeps only a few fields, as UTF-8, and only the SQLSTATEs that it knows. It has no hook for either
//! step, so `build.rs` has the linker send three of its calls here:
//!
//! 1. `CopyErrorData`, as it catches an error. We keep the original, and give pgrx a copy whose source location
//!    is a ticket for it.
//! 2. `errstart`, as it begins to raise what it kept. We switch to the memory that PostgreSQL keeps for reports.
//! 3. `errfinish`, as it ends that. If the location is a ticket, we throw the original instead.
//!
//! So no call site can forget to take part.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int};
use std::ptr::null_mut;

use pgrx::pg_sys::panic::CaughtError;
use pgrx::pg_sys::{self, ErrorData, MemoryContext};

/// The file name of a ticket. Its line number is that of the slot.
const TICKET: &CStr = c"an error that acorn relays";

// None of these is guarded: an error in them must not come back here.
unsafe extern "C-unwind" {
    fn __real_CopyErrorData() -> *mut ErrorData;
    fn __real_errstart(level: c_int, domain: *const c_char) -> bool;
    fn __real_errfinish(file: *const c_char, line: c_int, function: *const c_char);
    fn FlushErrorState();
    fn MemoryContextReset(memory: MemoryContext);
    fn ReThrowError(error: *mut ErrorData) -> !;
}

#[derive(Clone, Copy)]
struct Slot {
    memory: MemoryContext,
    error: *mut ErrorData,
}

thread_local! {
    /// Used in turn, since a rethrown error still points into its slot when an outer frame catches it again.
    static SLOTS: [Cell<Slot>; 2] = const { [const { Cell::new(Slot { memory: null_mut(), error: null_mut() }) }; 2] };
    static LATEST: Cell<usize> = const { Cell::new(0) };
}

/// Sets memory aside, so that "out of memory" can be relayed too.
pub fn install() {
    let size = pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize;
    for slot in 0..2 {
        // SAFETY: the top context lasts as long as the process.
        let memory = unsafe {
            pg_sys::AllocSetContextCreateInternal(pg_sys::TopMemoryContext, c"acorn error".as_ptr(), size, size, size)
        };
        SLOTS.with(|slots| slots[slot].set(Slot { memory, error: null_mut() }));
    }
}

/// The error that pgrx caught, as PostgreSQL raised it. Its strings last until the next error but one.
pub fn original(caught: &CaughtError) -> Option<ErrorData> {
    let CaughtError::PostgresError(report) = caught else { return None };
    // SAFETY: a slot that a ticket names holds an error.
    redeem(report.file().as_bytes(), report.line_number() as usize).map(|error| unsafe { *error })
}

fn redeem(file: &[u8], line: usize) -> Option<*mut ErrorData> {
    (file == TICKET.to_bytes()).then(|| SLOTS.with(|slots| slots[line].get().error))
}

#[unsafe(export_name = "__wrap_CopyErrorData")]
unsafe extern "C-unwind" fn keep() -> *mut ErrorData {
    let slot = 1 - LATEST.get();
    let memory = SLOTS.with(|slots| slots[slot].get().memory);
    // SAFETY: the caller has caught an error, and nothing refers to the one that the slot held before.
    unsafe {
        if memory.is_null() {
            return __real_CopyErrorData();
        }
        MemoryContextReset(memory);
        let before = std::ptr::replace(&raw mut pg_sys::CurrentMemoryContext, memory);
        let (error, ticket) = (__real_CopyErrorData(), __real_CopyErrorData());
        pg_sys::CurrentMemoryContext = before;
        SLOTS.with(|slots| slots[slot].set(Slot { memory, error }));
        LATEST.set(slot);
        ((*ticket).filename, (*ticket).lineno) = (TICKET.as_ptr(), slot as c_int);
        ticket
    }
}

/// pgrx next copies the message into the current memory context, and aborts if that fails. That context may be the one
/// that has just run out, so the copy goes to `ErrorContext`, which keeps room for a short report such as "out of
/// memory". An ERROR leaves that one current in any case, and a higher level ends the process.
#[unsafe(export_name = "__wrap_errstart")]
unsafe extern "C-unwind" fn start(level: c_int, domain: *const c_char) -> bool {
    // SAFETY: the caller's arguments go on as they came. A report of this level does not return to the caller.
    unsafe {
        let is_wanted = __real_errstart(level, domain);
        if is_wanted && level >= pgrx::PgLogLevel::ERROR as c_int {
            pg_sys::CurrentMemoryContext = pg_sys::ErrorContext;
        }
        is_wanted
    }
}

#[unsafe(export_name = "__wrap_errfinish")]
unsafe extern "C-unwind" fn finish(file: *const c_char, line: c_int, function: *const c_char) {
    // SAFETY: the caller has begun a report, and a file name is a C string. This frame has nothing to drop.
    unsafe {
        let name = if file.is_null() { c"" } else { CStr::from_ptr(file) };
        if let Some(error) = redeem(name.to_bytes(), line as usize) {
            FlushErrorState();
            ReThrowError(error);
        }
        __real_errfinish(file, line, function);
    }
}
