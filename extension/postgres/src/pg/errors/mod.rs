//! Errors: raising acorn's own, passing PostgreSQL's on whole (`relay`), and catching those that are not the
//! scan's to raise (`attempt`).

pub mod attempt;
mod relay;

use std::backtrace::Backtrace;
use std::ffi::{CString, c_char, c_int};
use std::panic::Location;

use acorn_core::Error;
use pgrx::PgSqlErrorCode::{self, *};
use pgrx::pg_sys::{self, ffi::pg_guard_ffi_boundary};

/// In a message, the characters from here on stand for bytes of the server's encoding. They are in Unicode's
/// private use area, and only serve where that encoding is not UTF-8.
const RAW_BYTES: u32 = 0xf700;

unsafe extern "C-unwind" {
    fn errstart(level: c_int, domain: *const c_char) -> bool;
    fn errcode(code: c_int) -> c_int;
    fn errmsg_internal(format: *const c_char, ...) -> c_int;
    fn errdetail_internal(format: *const c_char, ...) -> c_int;
    fn errhint(format: *const c_char, ...) -> c_int;
    fn errfinish(file: *const c_char, line: c_int, function: *const c_char);
}

/// Call once, when the library is loaded.
pub fn install() {
    relay::install();
    // pgrx's own hook would put a backtrace into the error, and so send it to the client.
    std::panic::set_hook(Box::new(|panic| {
        if panic.payload_as_str().is_some() {
            let line = format!("acorn {panic}\n{}\n", Backtrace::capture());
            // The server's log is its standard error. The error is raised whether or not this is written.
            std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes()).ok();
        }
    }));
}

/// An error in PostgreSQL's style. An empty detail or hint is left out.
#[cold]
#[track_caller]
pub fn raise(code: PgSqlErrorCode, message: impl Into<String>, detail: &str, hint: &str) -> ! {
    let [message, detail, hint] = [&message.into(), detail, hint].map(for_server);
    let (location, text) = (Location::caller(), c"%s".as_ptr());
    // SAFETY: the steps of `ereport`, with strings that outlive them. The closure has nothing to drop.
    unsafe {
        pg_guard_ffi_boundary(|| {
            errstart(pgrx::PgLogLevel::ERROR as c_int, std::ptr::null());
            errcode(code as c_int);
            errmsg_internal(text, message.as_ptr());
            if !detail.is_empty() {
                errdetail_internal(text, detail.as_ptr());
            }
            if !hint.is_empty() {
                errhint(text, hint.as_ptr());
            }
            errfinish(location.file_as_c_str().as_ptr(), location.line() as c_int, c"acorn".as_ptr());
        });
    }
    unreachable!("an ERROR does not return")
}

/// The relation's name, for a message to [`raise`].
///
/// # Safety
/// The relation is open.
pub unsafe fn name_of(relation: pg_sys::Relation) -> String {
    // SAFETY: an open relation has its pg_class row, whose name ends with a zero.
    let name = unsafe { std::ffi::CStr::from_ptr((*(*relation).rd_rel).relname.data.as_ptr()) };
    for_message(name.to_bytes())
}

/// Text in the server's encoding, in a form that [`raise`] turns back into the same bytes.
pub fn for_message(text: &[u8]) -> String {
    if is_utf8() {
        return String::from_utf8_lossy(text).into_owned();
    }
    text.iter().filter_map(|&byte| char::from_u32(u32::from(byte) + if byte < 128 { 0 } else { RAW_BYTES })).collect()
}

fn for_server(text: &str) -> CString {
    let byte = |letter: char| match u32::from(letter) {
        ascii @ ..128 => ascii as u8,
        other => other.checked_sub(RAW_BYTES).and_then(|byte| u8::try_from(byte).ok()).unwrap_or(b'?'),
    };
    let mut bytes: Vec<u8> = if is_utf8() { text.into() } else { text.chars().map(byte).collect() };
    bytes.retain(|&byte| byte != 0);
    CString::new(bytes).expect("no zero is left")
}

/// Whether that is the encoding of the database.
pub fn is_utf8() -> bool {
    // SAFETY: it reads a setting that is fixed for the backend.
    unsafe { pg_sys::GetDatabaseEncoding() == pg_sys::pg_enc::PG_UTF8 as i32 }
}

pub trait OrRaise<T> {
    /// # Safety
    /// `index` is the open index that the result is about.
    unsafe fn or_raise(self, index: pg_sys::Relation) -> T;
}

impl<T> OrRaise<T> for acorn_core::Result<T> {
    #[inline]
    unsafe fn or_raise(self, index: pg_sys::Relation) -> T {
        // SAFETY: the caller's promise.
        self.unwrap_or_else(|error| report(&error, &unsafe { name_of(index) }))
    }
}

#[cold]
fn report(error: &Error, index: &str) -> ! {
    match error {
        Error::Corrupt { .. } => raise(
            ERRCODE_INDEX_CORRUPTED,
            format!("index \"{index}\" is corrupted at {error}"),
            "",
            "Rebuild it with REINDEX.",
        ),
        Error::Version { .. } => raise(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            format!("cannot read index \"{index}\": {error}"),
            "",
            "Install the release of acorn that wrote the index, or rebuild it with REINDEX.",
        ),
        Error::Dimensions { .. } => {
            let detail = format!("All vectors in index \"{index}\" must have the same number of dimensions.");
            raise(ERRCODE_DATA_EXCEPTION, error.to_string(), &detail, "")
        }
        Error::Options(message) => raise(ERRCODE_INVALID_PARAMETER_VALUE, message, "", ""),
        Error::Limit(limit) => raise(
            ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            format!("index \"{index}\" is full: {limit}"),
            "",
            "Partition the table.",
        ),
        Error::OutOfMemory { bytes } => {
            raise(ERRCODE_OUT_OF_MEMORY, "out of memory", &format!("Failed on request of size {bytes} in acorn."), "")
        }
        Error::FileQuota { bytes } => {
            let message = format!("temporary file size exceeds \"temp_file_limit\" ({}kB)", bytes >> 10);
            raise(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED, message, "", "")
        }
        Error::Io(cause) => {
            let full = matches!(cause.raw_os_error(), Some(libc::ENOSPC | libc::EDQUOT));
            let code = if full { ERRCODE_DISK_FULL } else { ERRCODE_IO_ERROR };
            raise(code, format!("could not build index \"{index}\": {error}"), "", "")
        }
    }
}
