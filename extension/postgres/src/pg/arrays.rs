//! Copies values of any type, and builds and reads arrays of them, in the current memory context.

use pgrx::pg_sys::{self, ArrayType, Datum, Oid};
use std::ffi::c_char;
use std::ptr::null_mut;

/// An array that is neither compressed nor stored elsewhere.
#[derive(Clone, Copy)]
pub struct Array(*mut ArrayType);

impl Array {
    /// # Safety
    /// The datum is an array, which outlives the result.
    pub unsafe fn of(datum: Datum) -> Self {
        // SAFETY: an array is a varlena.
        Self(unsafe { pg_sys::pg_detoast_datum(datum.cast_mut_ptr()) }.cast())
    }

    pub fn datum(self) -> Datum {
        self.0.into()
    }

    pub fn len(self) -> usize {
        // SAFETY: the length of each dimension follows the header.
        unsafe { pg_sys::ArrayGetNItems((*self.0).ndim, self.0.add(1).cast()) as usize }
    }

    /// The same integers as `bigint`. `None` if the elements are of another type.
    pub fn widened(self) -> Option<Self> {
        // SAFETY: the header is live.
        let element = unsafe { (*self.0).elemtype };
        is_integer(element).then(|| {
            let mut wide = Distinct::new(pg_sys::INT8OID);
            // SAFETY: the datum of a narrow integer has its sign extended, which makes it that of a `bigint`.
            self.for_each(|value| unsafe { wide.push(value) });
            wide.finish()
        })
    }

    pub fn for_each(self, mut visit: impl FnMut(Option<Datum>)) {
        // SAFETY: the header is live.
        let Storage { element, length, by_value, alignment } = Storage::of(unsafe { (*self.0).elemtype });
        let (mut values, mut nulls, mut count) = (null_mut(), null_mut(), 0);
        // SAFETY: the storage is that of the array's elements.
        unsafe {
            pg_sys::deconstruct_array(
                self.0,
                element,
                length.into(),
                by_value,
                alignment,
                &mut values,
                &mut nulls,
                &mut count,
            )
        };
        // SAFETY: PostgreSQL gave `count` values and flags.
        (0..count as usize).for_each(|n| visit(unsafe { (!*nulls.add(n)).then(|| *values.add(n)) }));
    }
}

/// A copy of a value that is neither compressed nor stored elsewhere.
///
/// # Safety
/// The value has this type.
pub unsafe fn plain_copy(value: Datum, type_oid: Oid) -> Datum {
    // SAFETY: the caller's promise.
    unsafe { Storage::of(type_oid).copy(value) }
}

pub fn is_integer(type_oid: Oid) -> bool {
    [pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID].contains(&type_oid)
}

struct Storage {
    element: Oid,
    length: i16,
    by_value: bool,
    alignment: c_char,
}

impl Storage {
    fn of(element: Oid) -> Self {
        let (mut length, mut by_value, mut alignment) = (0, false, 0);
        // SAFETY: a catalog look-up.
        unsafe { pg_sys::get_typlenbyvalalign(element, &mut length, &mut by_value, &mut alignment) };
        Self { element, length, by_value, alignment }
    }

    /// # Safety
    /// The value has this type.
    #[inline]
    unsafe fn copy(&self, value: Datum) -> Datum {
        match self.length {
            _ if self.by_value => value,
            // SAFETY: the value is a varlena.
            -1 => unsafe { pg_sys::pg_detoast_datum_copy(value.cast_mut_ptr()) }.into(),
            _ => super::memory::keep(self.bytes_of(&value)).as_ptr().into(),
        }
    }

    /// Of a value that is passed by reference, and has been detoasted.
    fn bytes_of<'a>(&self, value: &'a Datum) -> &'a [u8] {
        let start = value.cast_mut_ptr::<u8>();
        // SAFETY: the type's length says how to measure the value.
        unsafe {
            let size = match self.length {
                -1 => pgrx::varsize_any(start.cast()),
                -2 => libc::strlen(start.cast()) + 1,
                fixed => fixed as usize,
            };
            std::slice::from_raw_parts(start, size)
        }
    }
}

/// Collects values for an array that holds each once, going by their bytes.
pub struct Distinct {
    storage: Storage,
    values: Vec<Datum>,
    has_null: bool,
    bytes: usize,
}

impl Distinct {
    pub fn new(element: Oid) -> Self {
        Self { storage: Storage::of(element), values: Vec::new(), has_null: false, bytes: 0 }
    }

    /// How many values have been pushed, repeats included.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// # Safety
    /// The value has the elements' type.
    pub unsafe fn push(&mut self, value: Option<Datum>) {
        let Some(value) = value else { return self.has_null = true };
        // SAFETY: the caller's promise.
        let value = unsafe { self.storage.copy(value) };
        self.bytes += size_of::<Datum>() + if self.storage.by_value { 0 } else { self.storage.bytes_of(&value).len() };
        self.values.push(value);
    }

    /// Integers come out in order, which whatever sorts them next is quick to notice.
    pub fn finish(mut self) -> Array {
        let mut values = std::mem::take(&mut self.values);
        if self.storage.by_value {
            values.sort_unstable_by_key(|value| value.value() as i64);
            values.dedup();
        } else {
            values.sort_unstable_by(|a, b| self.storage.bytes_of(a).cmp(self.storage.bytes_of(b)));
            values.dedup_by(|a, b| self.storage.bytes_of(a) == self.storage.bytes_of(b));
        }
        let mut nulls = vec![false; values.len()];
        if self.has_null {
            values.push(Datum::null());
            nulls.push(true);
        }
        let Storage { element, length, by_value, alignment } = self.storage;
        let (values, nulls, mut count, mut first) = (values.as_mut_ptr(), nulls.as_mut_ptr(), values.len() as i32, 1);
        // SAFETY: there are `count` values and flags, of the elements' type.
        Array(unsafe {
            pg_sys::construct_md_array(
                values,
                nulls,
                1,
                &mut count,
                &mut first,
                element,
                length.into(),
                by_value,
                alignment,
            )
        })
    }
}
