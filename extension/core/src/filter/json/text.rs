//! The stored form of `json`: its text, which PostgreSQL has checked. In every server encoding, a byte below 128 is
//! the ASCII character.

use std::borrow::Cow;

use super::{Form, Kind, Member, Value};
use crate::filter::signature;

pub struct Text {
    /// Otherwise an escape of a character outside ASCII cannot be decoded here.
    pub is_utf8: bool,
}

/// Takes a bracket, a comma, a colon or a scalar off the front.
fn token<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    *rest = rest.trim_ascii_start();
    let is_mark = |byte: &u8| b"{}[],:".contains(byte);
    let length = match rest.first()? {
        b'"' => {
            let mut end = 1;
            loop {
                end += rest.get(end..)?.iter().position(|byte| matches!(byte, b'"' | b'\\'))?;
                if rest[end] == b'"' {
                    break end + 1;
                }
                end += 2;
            }
        }
        first if is_mark(first) => 1,
        _ => rest.iter().position(|byte| is_mark(byte) || byte.is_ascii_whitespace()).unwrap_or(rest.len()),
    };
    rest.split_off(..length)
}

/// Takes a whole value off the front.
fn value<'a>(rest: &mut &'a [u8]) -> Option<Value<'a>> {
    let start = rest.trim_ascii_start();
    let mut depth = 0usize;
    loop {
        match token(rest)?[0] {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.checked_sub(1)?,
            _ => {}
        }
        if depth == 0 {
            let kind = match start[0] {
                b'{' => Kind::Object,
                b'[' => Kind::Array,
                _ => Kind::Scalar(0),
            };
            return Some(Value { kind, bytes: start[..start.len() - rest.len()].into() });
        }
    }
}

impl Text {
    /// What a quoted string says.
    fn decode<'a>(&self, quoted: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        let mut rest = quoted.strip_prefix(b"\"")?.strip_suffix(b"\"")?;
        if !rest.contains(&b'\\') {
            return Some(rest.into());
        }
        let unit = |rest: &mut &[u8]| u16::from_str_radix(str::from_utf8(rest.split_off(..4)?).ok()?, 16).ok();
        let mut decoded = Vec::with_capacity(rest.len());
        while let Some(&byte) = rest.split_off_first() {
            if byte != b'\\' {
                decoded.push(byte);
                continue;
            }
            let character = match *rest.split_off_first()? {
                b'b' => '\x08',
                b'f' => '\x0c',
                b'n' => '\n',
                b'r' => '\r',
                b't' => '\t',
                b'u' => {
                    let first = unit(&mut rest)?;
                    let is_pair = (0xd800..0xdc00).contains(&first) && rest.split_off(..2)? == b"\\u";
                    let second = if is_pair { Some(unit(&mut rest)?) } else { None };
                    char::decode_utf16([first].into_iter().chain(second)).next()?.ok()?
                }
                other => other.into(),
            };
            if !character.is_ascii() && !self.is_utf8 {
                return None;
            }
            decoded.extend(character.encode_utf8(&mut [0; 4]).bytes());
        }
        Some(decoded.into())
    }

    /// The signature that the document has as `jsonb`, or more bits.
    pub fn signature(&self, document: &[u8]) -> i64 {
        self.exact_signature(document).unwrap_or(-1)
    }

    fn exact_signature(&self, mut rest: &[u8]) -> Option<i64> {
        let (mut bits, mut scope, mut outer_scopes) = (0, Cow::<[u8]>::default(), Vec::new());
        while let Some(token) = token(&mut rest) {
            match token[0] {
                b'{' => outer_scopes.push(scope.clone()),
                b'}' => scope = outer_scopes.pop()?,
                b'[' | b']' | b',' | b':' => {}
                b'"' if rest.trim_ascii_start().starts_with(b":") => scope = self.decode(token)?,
                b'"' => bits |= signature::of_member(&scope, &self.decode(token)?),
                b't' | b'f' | b'n' => bits |= signature::of_member(&scope, token),
                _ => {
                    let number = signature::without_trailing_zeros(token);
                    if number == b"-0" || token.iter().any(|byte| matches!(byte, b'e' | b'E')) {
                        return None;
                    }
                    bits |= signature::of_member(&scope, number);
                }
            }
        }
        Some(bits)
    }
}

impl Form for Text {
    const NULL: Value<'static> = Value { kind: Kind::Scalar(0), bytes: Cow::Borrowed(b"null") };

    fn is_object(&self, document: &[u8]) -> bool {
        document.trim_ascii_start().starts_with(b"{")
    }

    fn members<'a>(&self, object: &'a [u8]) -> Option<Vec<Member<'a>>> {
        let (mut rest, mut members) = (object.trim_ascii_start().strip_prefix(b"{")?, Vec::new());
        loop {
            match token(&mut rest)? {
                b"}" => return Some(members),
                b"," => {}
                spelling => {
                    token(&mut rest).filter(|&colon| colon == b":")?;
                    members.push(Member { key: self.decode(spelling)?, spelling, value: value(&mut rest)? });
                }
            }
        }
    }

    fn write_object(&self, members: &mut [Member]) -> Vec<u8> {
        let pairs: Vec<_> = members.iter().map(|member| [member.spelling, &member.value.bytes].join(&b':')).collect();
        [b"{", &pairs.join(&b',')[..], b"}"].concat()
    }
}
