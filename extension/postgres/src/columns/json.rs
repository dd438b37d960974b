//! The signature of a jsonb value.

use std::ffi::CStr;

use acorn_core::filter::signature;
use pgrx::pg_sys::{self, JsonbIteratorToken as Token, jbvType};

use super::Detoasted;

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
    let mut number = text;
    if text.contains(&b'.') {
        while let Some(shorter) = number.strip_suffix(b"0") {
            number = shorter;
        }
        number = number.strip_suffix(b".").unwrap_or(number);
    }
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
            jbvType::jbvNumeric => {
                // Without trailing zeros, equal numbers have equal text.
                let text = pg_sys::numeric_normalize(item.val.numeric);
                let bits = of(CStr::from_ptr(text).to_bytes());
                pg_sys::pfree(text.cast());
                bits
            }
            _ => of(b"null"),
        }
    }
}

/// # Safety
/// The item is a string in a value that lives for `'a`.
unsafe fn string<'a>(item: &pg_sys::JsonbValue) -> &'a [u8] {
    // SAFETY: as required.
    unsafe { std::slice::from_raw_parts(item.val.string.val.cast(), item.val.string.len as usize) }
}
