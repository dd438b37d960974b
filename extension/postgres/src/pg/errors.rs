//! From the core's errors to PostgreSQL's.

use acorn_core::Error;
use pgrx::PgSqlErrorCode::{self, *};
use pgrx::pg_sys::{self, panic::ErrorReport};
use pgrx::{PgLogLevel, function_name};

/// An error in PostgreSQL's style. An empty detail or hint is left out.
#[cold]
#[track_caller]
pub fn raise(code: PgSqlErrorCode, message: impl Into<String>, detail: &str, hint: &str) -> ! {
    let mut report = ErrorReport::new(code, message.into(), function_name!());
    if !detail.is_empty() {
        report = report.set_detail(detail);
    }
    if !hint.is_empty() {
        report = report.set_hint(hint);
    }
    report.report(PgLogLevel::ERROR);
    unreachable!("an ERROR does not return")
}

/// # Safety
/// The relation is open.
pub unsafe fn name_of(relation: pg_sys::Relation) -> String {
    // SAFETY: an open relation has its pg_class row, whose name ends with a zero.
    unsafe { std::ffi::CStr::from_ptr((*(*relation).rd_rel).relname.data.as_ptr()) }.to_string_lossy().into_owned()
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
