//! Reading the three vector types.

use crate::pg::errors::raise;
use acorn_core::MAX_DIMENSIONS;
use half::f16;
use half::slice::HalfFloatSliceExt;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VectorType {
    RealArray,
    Vector,
    HalfVec,
}

impl VectorType {
    /// Replaces `out` with a vector's elements, which are finite and at least one. Leaves nothing allocated.
    ///
    /// # Safety
    /// The datum is a value of this type.
    pub unsafe fn read(self, datum: pg_sys::Datum, out: &mut Vec<f32>) {
        out.clear();
        // SAFETY: each of the types is a varlena, and is read by its own layout.
        unsafe {
            with_detoasted(datum, |value| match self {
                Self::RealArray => out.extend_from_slice(array_elements(value)),
                Self::Vector => out.extend_from_slice(pgvector_elements(value)),
                Self::HalfVec => {
                    let halves = pgvector_elements::<f16>(value);
                    out.resize(halves.len(), 0.0);
                    halves.convert_to_f32_slice(out);
                }
            });
        }
        require_finite(out);
    }
}

/// # Safety
/// The datum is a varlena.
pub unsafe fn with_detoasted<R>(datum: pg_sys::Datum, read: impl FnOnce(*mut pg_sys::varlena) -> R) -> R {
    let stored = datum.cast_mut_ptr();
    // SAFETY: detoasting returns its argument or a new allocation.
    unsafe {
        let value = pg_sys::pg_detoast_datum(stored);
        let result = read(value);
        if value != stored {
            pg_sys::pfree(value.cast());
        }
        result
    }
}

/// # Safety
/// The value is a detoasted `real[]` that outlives the slice.
pub unsafe fn array_elements<'a>(value: *mut pg_sys::varlena) -> &'a [f32] {
    let array = value.cast::<pg_sys::ArrayType>();
    // SAFETY: a one-dimensional array's header is followed by its length and its lower bound; the elements come
    // next, or at `dataoffset` if there is a bitmap of nulls.
    unsafe {
        if (*array).ndim > 1 {
            let detail = format!("The array has {} dimensions.", (*array).ndim);
            raise(ERRCODE_DATA_EXCEPTION, "a vector must be a one-dimensional array", &detail, "");
        }
        let len = require_length(if (*array).ndim == 0 { 0 } else { *array.add(1).cast::<i32>() });
        if (*array).dataoffset != 0 && pg_sys::array_contains_nulls(array) {
            raise(ERRCODE_NULL_VALUE_NOT_ALLOWED, "a vector must not contain NULL", "", "");
        }
        let plain = size_of::<pg_sys::ArrayType>() + 2 * size_of::<i32>();
        let offset = if (*array).dataoffset == 0 { plain } else { (*array).dataoffset as usize };
        std::slice::from_raw_parts(array.byte_add(offset).cast(), len)
    }
}

/// # Safety
/// The value is a detoasted `vector` or `halfvec` of `T` that outlives the slice.
unsafe fn pgvector_elements<'a, T>(value: *mut pg_sys::varlena) -> &'a [T] {
    // SAFETY: the varlena's header is followed by the dimensions and a spare, both 16 bits, then the elements.
    // The length is held to the size of the value.
    unsafe {
        let len = require_length((*value.byte_add(4).cast::<i16>()).into());
        if pgrx::varsize_any(value) < 8 + len * size_of::<T>() {
            raise(ERRCODE_DATA_CORRUPTED, "a vector is shorter than its dimensions say", "", "");
        }
        std::slice::from_raw_parts(value.byte_add(8).cast(), len)
    }
}

fn require_length(len: i32) -> usize {
    if len < 1 {
        raise(ERRCODE_DATA_EXCEPTION, "a vector must have at least 1 dimension", "The array is empty.", "");
    }
    if len as u32 > MAX_DIMENSIONS {
        let message = format!("a vector cannot have more than {MAX_DIMENSIONS} dimensions");
        raise(ERRCODE_PROGRAM_LIMIT_EXCEEDED, message, &format!("This one has {len}."), "");
    }
    len as usize
}

pub fn require_finite(vector: &[f32]) {
    if vector.iter().fold(true, |finite, x| finite & x.is_finite()) {
        return;
    }
    let position = vector.iter().take_while(|x| x.is_finite()).count();
    let what = if vector[position].is_nan() { "NaN" } else { "an infinite value" };
    let detail = format!("It is element {}.", position + 1);
    raise(ERRCODE_DATA_EXCEPTION, format!("a vector must not contain {what}"), &detail, "");
}
