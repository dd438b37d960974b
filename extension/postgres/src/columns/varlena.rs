//! Values of variable length, brought into memory.

use pgrx::pg_sys;

/// A varlena that is uncompressed, aligned and has a four-byte header.
pub struct Detoasted {
    value: *mut pg_sys::varlena,
    is_copy: bool,
}

impl Detoasted {
    /// A copy, if one is needed, goes into the current memory context.
    ///
    /// # Safety
    /// The datum is a varlena. It and that context outlive the result.
    pub unsafe fn of(datum: pg_sys::Datum) -> Self {
        let original = datum.cast_mut_ptr();
        // SAFETY: the datum is a varlena.
        let value = unsafe { pg_sys::pg_detoast_datum(original) };
        Self { value, is_copy: value != original }
    }

    pub fn datum(&self) -> pg_sys::Datum {
        self.value.into()
    }

    /// The value without its header.
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: `of` requires the value to outlive `self`.
        unsafe { pgrx::varlena::varlena_to_byte_slice(self.value) }
    }

    /// Not `Drop`, which would call PostgreSQL while an error unwinds.
    pub fn free(self) {
        if self.is_copy {
            // SAFETY: the copy was allocated by palloc, and only `self` refers to it.
            unsafe { pg_sys::pfree(self.value.cast()) }
        }
    }
}
