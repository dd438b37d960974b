//! The signature of a jsonb value, and the form of a json one.

use std::ffi::CStr;

use acorn_core::filter::json::Text;
use acorn_core::filter::signature;
use pgrx::pg_sys::{self, JsonbIteratorToken as Token, jbvType};

use super::Detoasted;
use crate::pg::errors::is_utf8;

pub fn text_form() -> Text {
    Text { is_utf8: is_utf8() }
}

/// For a jsonb.
pub fn is_scalar(value: &Detoasted) -> bool {
    value.bytes().first_chunk().is_some_and(|&header| u32::from_ne_bytes(header) & pg_sys::JB_FSCALAR != 0)
}

/// The union, over every scalar, of the signature of its text under the nearest key above it. Scalars that are in
/// no object come under `scope`. So a value has all the bits of any value that it contains.
///
/// # Safety
/// The value is a jsonb.
pub unsafe fn signature(value: &Detoasted, scope: &[u8]) -> i64 {
    let (mut bits, mut scope, mut outer_scopes) = (0, scope, Vec::new());
    let mut item = pg_sys::JsonbValue::default();
    // SAFETY: the iterator points into the value, fills `item` as its token says, and frees itself at the end.
    unsafe {
        let mut iterator = pg_sys::JsonbIteratorInit(&raw mut (*value.datum().cast_mut_ptr::<pg_sys::Jsonb>()).root);
        loop {
            match pg_sys::JsonbIteratorNext(&mut iterator, &mut item, false) {
                Token::WJB_DONE => return bits,
                Token::WJB_BEGIN_OBJECT => outer_scopes.push(scope),
                Token::WJB_END_OBJECT => scope = outer_scopes.pop().unwrap_or_default(),
                Token::WJB_KEY => scope = string(&item),
                Token::WJB_VALUE | Token::WJB_ELEM => bits |= scalar_signature(scope, &item),
                _ => {}
            }
        }
    }
}

/// The signatures that a scalar under `key` can have if `->>` gives `text` for it. `None` if it may be no scalar.
pub fn signatures_of_text(key: &[u8], text: &[u8]) -> Option<[i64; 2]> {
    let number = signature::without_trailing_zeros(text);
    (!matches!(text.first(), Some(b'{' | b'['))).then(|| [text, number].map(|text| signature::of_member(key, text)))
}

/// # Safety
/// The item is a scalar from an iterator.
unsafe fn scalar_signature(scope: &[u8], item: &pg_sys::JsonbValue) -> i64 {
    let of = |text: &[u8]| signature::of_member(scope, text);
    // SAFETY: the type says which member of the union is set.
    unsafe {
        match item.type_ {
            jbvType::jbvString => of(string(item)),
            jbvType::jbvBool => of(if item.val.boolean { b"true" } else { b"false" }),
            jbvType::jbvNumeric => number_signature(scope, item.val.numeric),
            _ => of(b"null"),
        }
    }
}

/// # Safety
/// The pointer is to a numeric with a four-byte header.
pub unsafe fn number_signature(scope: &[u8], number: pg_sys::Numeric) -> i64 {
    // SAFETY: as required. The text has no trailing zeros, so equal numbers have equal text.
    unsafe {
        let text = pg_sys::numeric_normalize(number);
        let bits = signature::of_member(scope, CStr::from_ptr(text).to_bytes());
        pg_sys::pfree(text.cast());
        bits
    }
}

/// # Safety
/// The item is a string in a value that lives for `'a`.
unsafe fn string<'a>(item: &pg_sys::JsonbValue) -> &'a [u8] {
    // SAFETY: as required.
    unsafe { std::slice::from_raw_parts(item.val.string.val.cast(), item.val.string.len as usize) }
}
