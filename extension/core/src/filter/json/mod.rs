//! What the index keeps of a JSON document, so that a document of any size can be filtered.
//!
//! A document is split by its top-level keys into *parts*, one for each of the column's lanes. A key that has a lane
//! to itself gives parts that repeat as often as its value does, so the dictionary stores each once and a probe
//! decides each once. Within a part, a long value is replaced by `null`, and its path is listed as omitted.
//!
//! A clause declares what it [reads](Read). It may be evaluated on the parts that hold those paths, put together
//! again, if none of them is omitted: PostgreSQL's own functions then give what they would for the whole document.
//!
//! `binary` and `text` read and write the stored forms of `jsonb` and `json`, and `path` looks into a `jsonpath`.

mod binary;
pub mod path;
#[cfg(test)]
mod tests;
mod text;

use std::borrow::Cow;

use xxhash_rust::xxh32::xxh32;

pub use binary::Binary;
pub use text::Text;

use crate::MAX_VALUE_BYTES;

/// The longest scalar that is kept: names, ids and most URLs fit, and passages do not. An array is kept whole or not
/// at all, up to twice this.
const SHORT_BYTES: usize = 256;
/// Objects are looked into down to this depth. A deeper one counts as an array does.
const MAX_DEPTH: usize = 8;
/// In place of a part's count of omitted paths: the document is no object, and this is all of it.
const WHOLE: u8 = u8::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Object,
    Array,
    /// With a mark that only its form understands.
    Scalar(u8),
}

#[derive(Clone, Debug)]
pub struct Value<'a> {
    kind: Kind,
    bytes: Cow<'a, [u8]>,
}

#[derive(Clone, Debug)]
pub struct Member<'a> {
    key: Cow<'a, [u8]>,
    /// The key as the document spells it.
    spelling: &'a [u8],
    value: Value<'a>,
}

/// How a type stores documents.
pub trait Form {
    const NULL: Value<'static>;

    /// The members of a document or of an object in one. `None` for anything but an object that can be taken apart.
    fn members<'a>(&self, object: &'a [u8]) -> Option<Vec<Member<'a>>>;

    fn is_object(&self, document: &[u8]) -> bool;

    /// Members with equal keys stay in their order.
    fn write_object(&self, members: &mut [Member]) -> Vec<u8>;
}

/// What a lane holds of a document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    /// The document has none of the lane's keys.
    Empty,
    Bytes(Vec<u8>),
    /// Too large even without its longer values.
    Unknown,
}

/// Names a top-level key among a column's lanes. Never 0, and never to change.
pub fn tag_of(key: &[u8]) -> u32 {
    xxh32(key, 0).max(1)
}

/// A step of an omitted path. Keys that collide only make a clause ask the heap.
fn step_of(key: &[u8]) -> [u8; 2] {
    (xxh32(key, 1) as u16).to_le_bytes()
}

/// Splits a document into so many parts. `part_of` is given each key's tag, those of short values first.
pub fn split<F: Form>(form: &F, document: &[u8], parts: usize, mut part_of: impl FnMut(u32) -> usize) -> Vec<Part> {
    if !form.is_object(document) {
        let fits = document.len() < MAX_VALUE_BYTES;
        return vec![if fits { Part::Bytes([&[WHOLE], document].concat()) } else { Part::Unknown }; parts];
    }
    let Some(members) = form.members(document) else { return vec![Part::Unknown; parts] };
    let mut places = vec![0; members.len()];
    for long in [false, true] {
        for (place, member) in places.iter_mut().zip(&members) {
            if (member.value.bytes.len() > SHORT_BYTES) == long {
                *place = part_of(tag_of(&member.key));
            }
        }
    }
    let mut groups = vec![Vec::new(); parts];
    members.into_iter().zip(places).for_each(|(member, place)| groups[place].push(member));
    groups.iter().map(|members| write_part(form, members)).collect()
}

/// A count of omitted paths, each path as its length and its steps, and then an object.
fn write_part(form: &impl Form, members: &[Member]) -> Part {
    if members.is_empty() {
        return Part::Empty;
    }
    let attempt = |limit| {
        let mut pruner = Pruner { form, limit, path: Vec::new(), omitted: Vec::new(), count: 0 };
        let object = pruner.object(members.to_vec());
        let count = u8::try_from(pruner.count).ok().filter(|&count| count != WHOLE)?;
        Some([&[count], &pruner.omitted[..], &object].concat()).filter(|part| part.len() <= MAX_VALUE_BYTES)
    };
    [SHORT_BYTES, SHORT_BYTES / 4, SHORT_BYTES / 16].into_iter().find_map(attempt).map_or(Part::Unknown, Part::Bytes)
}

struct Pruner<'a, F> {
    form: &'a F,
    limit: usize,
    path: Vec<[u8; 2]>,
    omitted: Vec<u8>,
    count: usize,
}

impl<F: Form> Pruner<'_, F> {
    fn object(&mut self, mut members: Vec<Member>) -> Vec<u8> {
        for member in &mut members {
            self.path.push(step_of(&member.key));
            if let Some(pruned) = self.value(&member.value) {
                member.value = pruned;
            }
            self.path.pop();
        }
        self.form.write_object(&mut members)
    }

    /// `None` if the value stays as it is, byte for byte.
    fn value(&mut self, value: &Value) -> Option<Value<'static>> {
        if value.bytes.len() <= self.limit {
            return None;
        }
        if value.kind == Kind::Object
            && self.path.len() < MAX_DEPTH
            && let Some(members) = self.form.members(&value.bytes)
        {
            let before = self.count;
            let bytes = self.object(members).into();
            return (self.count > before).then_some(Value { kind: Kind::Object, bytes });
        }
        if !matches!(value.kind, Kind::Scalar(_)) && value.bytes.len() <= 2 * self.limit {
            return None;
        }
        self.count += 1;
        self.omitted.push(self.path.len() as u8);
        self.omitted.extend(self.path.as_flattened());
        Some(F::NULL)
    }
}

/// How much of the value at a path a clause depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// Whether there is one.
    Presence,
    /// All of it if it is no object, and else only that it is one.
    Surface,
    All,
}

/// Something that a clause reads of a document. The path has keys only: past an array, further steps do not matter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Read {
    /// Of the first key.
    tag: Option<u32>,
    steps: Vec<[u8; 2]>,
    depth: Depth,
}

impl Read {
    pub fn new(path: &[impl AsRef<[u8]>], depth: Depth) -> Self {
        let keys = || path.iter().map(AsRef::as_ref);
        Self { tag: keys().next().map(tag_of), steps: keys().map(step_of).collect(), depth }
    }

    /// The top-level key whose part it needs. With none, any part will do, unless it [needs all](Self::is_total).
    pub fn tag(&self) -> Option<u32> {
        self.tag
    }

    pub fn is_total(&self) -> bool {
        self.tag.is_none() && self.depth == Depth::All
    }

    fn needs(&self, omitted: &[[u8; 2]]) -> bool {
        match self.depth {
            Depth::Presence => self.steps.starts_with(omitted) && self.steps.len() > omitted.len(),
            Depth::Surface => self.steps.starts_with(omitted),
            Depth::All => self.steps.starts_with(omitted) || omitted.starts_with(&self.steps),
        }
    }
}

/// A document that the reads cannot tell from the one that the parts came from. `None` if they need an omitted value.
pub fn join<'a>(form: &impl Form, parts: &[&'a [u8]], reads: &[Read]) -> Option<Cow<'a, [u8]>> {
    let mut members = Vec::new();
    for part in parts {
        let (&count, mut rest) = part.split_first()?;
        if count == WHOLE {
            return Some(rest.into());
        }
        for _ in 0..count {
            let steps = usize::from(*rest.split_off_first()?);
            let omitted = rest.split_off(..2 * steps)?.as_chunks().0;
            if reads.iter().any(|read| read.needs(omitted)) {
                return None;
            }
        }
        if parts.len() == 1 {
            return Some(rest.into());
        }
        members.extend(form.members(rest)?);
    }
    Some(form.write_object(&mut members).into())
}
