//! The elements of an array, read from PostgreSQL's stored form.

use acorn_core::filter::signature;
use pgrx::pg_sys::{self, Oid};

/// Offsets in an array count from its varlena header, which the bytes here come without.
const HEADER: usize = 4;

/// The type of an array's elements.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Element {
    /// With domains resolved.
    pub base_type: Oid,
    length: i16,
    alignment: usize,
}

impl Element {
    pub fn of(type_oid: Oid) -> Self {
        let (mut length, mut by_value, mut alignment) = (0, false, 0);
        // SAFETY: catalog look-ups that write through valid pointers.
        let base_type = unsafe {
            pg_sys::get_typlenbyvalalign(type_oid, &mut length, &mut by_value, &mut alignment);
            pg_sys::getBaseType(type_oid)
        };
        let alignment = match alignment as u8 {
            b'c' => 1,
            b's' => 2,
            b'i' => 4,
            _ => 8,
        };
        Self { base_type, length, alignment }
    }

    /// How an element that is the integer `value` is stored, unless it is too large for the type.
    pub fn bytes_of(self, value: i64) -> Option<Box<[u8]>> {
        match self.length {
            1 => Some(i8::try_from(value).ok()?.to_ne_bytes().into()),
            2 => Some(i16::try_from(value).ok()?.to_ne_bytes().into()),
            4 => Some(i32::try_from(value).ok()?.to_ne_bytes().into()),
            _ => Some(value.to_ne_bytes().into()),
        }
    }

    /// Calls `visit` with each element's bytes, without any header, or with `None` for a NULL.
    /// Returns `None` if the bytes are not such an array, as on a damaged page.
    pub fn for_each<'a>(self, array: &'a [u8], mut visit: impl FnMut(Option<&'a [u8]>)) -> Option<()> {
        let word = |at: usize| usize::try_from(i32::from_ne_bytes(*array.get(4 * at..)?.first_chunk()?)).ok();
        // The words: dimensions, offset of the data if there is a bitmap of NULLs, element type, lengths, lower bounds.
        let (dimensions, data_offset) = (word(0)?, word(1)?);
        if dimensions == 0 {
            return Some(());
        }
        let count = (0..dimensions).try_fold(1usize, |count, dimension| count.checked_mul(word(3 + dimension)?))?;
        let bitmap = 12 + 8 * dimensions;
        let mut offset = if data_offset == 0 { (HEADER + bitmap).next_multiple_of(8) } else { data_offset };

        for position in 0..count {
            if data_offset != 0 && array.get(bitmap + position / 8)? >> (position % 8) & 1 == 0 {
                visit(None);
                continue;
            }
            let rest = array.get(offset.checked_sub(HEADER)?..)?;
            let (start, end) = self.extent(rest)?;
            visit(Some(rest.get(start..end)?));
            offset = (offset + end + self.alignment - 1) & !(self.alignment - 1);
        }
        Some(())
    }

    /// Where the content of the element at the front of `rest` starts and ends. Arrays hold only four-byte headers.
    fn extent(self, rest: &[u8]) -> Option<(usize, usize)> {
        if self.length != -1 {
            return Some((0, usize::try_from(self.length).ok()?));
        }
        let header = u32::from_ne_bytes(*rest.first_chunk()?);
        let (flags, size) =
            if cfg!(target_endian = "little") { (header & 3, header >> 2) } else { (header >> 30, header) };
        (flags == 0).then_some((HEADER, size as usize))
    }
}

pub fn element_signature(element: &[u8]) -> i64 {
    signature::of_member(b"", element)
}

/// The union of the elements' signatures, or all bits if they cannot be read.
pub fn signature(element: Element, array: &[u8]) -> i64 {
    let mut bits = 0;
    element.for_each(array, |member| bits |= member.map_or(0, element_signature)).map_or(-1, |()| bits)
}
