//! The stored form of `jsonb`, which `pg_upgrade` keeps.
//!
//! A container is a word with its kind and count, a word for each key and then for each value, and their bytes in the
//! same order. Each word has a type, and the length of its bytes or the offset of their end. Numbers and containers
//! start with padding to a multiple of four. Keys are sorted by length and then by bytes.

use std::borrow::Cow;

use super::{Form, Kind, Member, Value};

const LENGTH: u32 = 0x0fff_ffff;
const OBJECT: u32 = 0x2000_0000;
const IS_END: u32 = 0x8000_0000;
/// Every so many words hold an end.
const STRIDE: usize = 32;

const STRING: u8 = 0;
const NUMBER: u8 = 1;
const NULL: u8 = 4;
const CONTAINER: u8 = 5;

pub struct Binary;

fn word(bytes: &[u8], position: usize) -> Option<u32> {
    bytes.as_chunks().0.get(position).copied().map(u32::from_ne_bytes)
}

fn is_padded(code: u8) -> bool {
    matches!(code, NUMBER | CONTAINER)
}

impl Binary {
    /// Calls `visit` with the path of each key in a document, down through its objects.
    pub fn for_each_path<'a>(object: &'a [u8], path: &mut Vec<Cow<'a, [u8]>>, visit: &mut impl FnMut(&[Cow<[u8]>])) {
        for member in Self.members(object).unwrap_or_default() {
            path.push(member.key);
            visit(path);
            if let (Kind::Object, Cow::Borrowed(inner)) = (member.value.kind, member.value.bytes)
                && path.len() < super::MAX_DEPTH
            {
                Self::for_each_path(inner, path, visit);
            }
            path.pop();
        }
    }
}

impl Form for Binary {
    const NULL: Value<'static> = Value { kind: Kind::Scalar(NULL), bytes: Cow::Borrowed(&[]) };

    fn is_object(&self, document: &[u8]) -> bool {
        word(document, 0).is_some_and(|header| header & OBJECT != 0)
    }

    fn members<'a>(&self, object: &'a [u8]) -> Option<Vec<Member<'a>>> {
        let count = (word(object, 0).filter(|header| header & OBJECT != 0)? & LENGTH) as usize;
        let data = object.get(4 + 8 * count..)?;
        let (mut members, mut start) = (Vec::with_capacity(count), 0usize);
        for position in 0..2 * count {
            let entry = word(object, 1 + position)?;
            let end = (entry & LENGTH) as usize + if entry & IS_END == 0 { start } else { 0 };
            let code = (entry >> 28 & 7) as u8;
            let bytes = data.get(if is_padded(code) { start.next_multiple_of(4) } else { start }..end)?;
            start = end;
            let kind = match code {
                CONTAINER if self.is_object(bytes) => Kind::Object,
                CONTAINER => Kind::Array,
                _ => Kind::Scalar(code),
            };
            match position.checked_sub(count) {
                None => members.push(Member { key: bytes.into(), spelling: bytes, value: Self::NULL }),
                Some(member) => members[member].value = Value { kind, bytes: bytes.into() },
            }
        }
        Some(members)
    }

    fn write_object(&self, members: &mut [Member]) -> Vec<u8> {
        members.sort_by_key(|member| (member.spelling.len(), member.spelling));
        let keys = members.iter().map(|member| (STRING, member.spelling));
        let values = members.iter().map(|Member { value, .. }| match value.kind {
            Kind::Scalar(code) => (code, &value.bytes[..]),
            _ => (CONTAINER, &value.bytes[..]),
        });
        let data = 4 + 8 * members.len();
        let mut object = vec![0; data];
        object[..4].copy_from_slice(&(OBJECT | members.len() as u32).to_ne_bytes());
        for (position, (code, bytes)) in keys.chain(values).enumerate() {
            let start = object.len();
            if is_padded(code) {
                object.resize(start.next_multiple_of(4), 0);
            }
            object.extend_from_slice(bytes);
            let extent = match position % STRIDE {
                0 => (object.len() - data) as u32 | IS_END,
                _ => (object.len() - start) as u32,
            };
            object.as_chunks_mut().0[1 + position] = (u32::from(code) << 28 | extent).to_ne_bytes();
        }
        object
    }
}
