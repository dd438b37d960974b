//! What a `jsonpath` reads of a document, and which scalars it needs to find there.
//!
//! The stored form is a version word and then items. An item has a byte for its type, padding to a multiple of four,
//! the offset of the next item of its chain, and words that depend on the type. Offsets count from the item's start.

use super::{Depth, Read};

const STRING: u8 = 1;
const NUMBER: u8 = 2;
const BOOLEAN: u8 = 3;
const AND: u8 = 4;
const OR: u8 = 5;
const NOT: u8 = 6;
const IS_UNKNOWN: u8 = 7;
const EQUAL: u8 = 8;
const MODULO: u8 = 18;
const PLUS: u8 = 19;
const MINUS: u8 = 20;
const ALL_ELEMENTS: u8 = 21;
const ALL_MEMBERS: u8 = 22;
const ELEMENTS: u8 = 23;
const DESCENDANTS: u8 = 24;
const KEY: u8 = 25;
const CURRENT: u8 = 26;
const ROOT: u8 = 27;
const VARIABLE: u8 = 28;
const FILTER: u8 = 29;
const EXISTS: u8 = 30;
/// From here to `DATETIME` come methods whose arguments, if any, are literals.
const TYPE: u8 = 31;
const DATETIME: u8 = 37;
const LAST: u8 = 40;
const STARTS_WITH: u8 = 41;
const LIKE_REGEX: u8 = 42;
/// More such methods, from PostgreSQL 17.
const BIGINT: u8 = 43;
const TIMESTAMP_TZ: u8 = 53;

/// A deeper expression counts as reading everything.
const MAX_NESTING: usize = 200;

#[derive(Clone, Copy)]
struct Item<'a> {
    items: &'a [u8],
    start: usize,
    nesting: usize,
}

impl<'a> Item<'a> {
    fn first(path: &'a [u8]) -> Option<Self> {
        Self { items: path.get(4..)?, start: 0, nesting: 0 }.at(0)
    }

    fn at(self, offset: usize) -> Option<Self> {
        let start = self.start + offset;
        (start < self.items.len() && self.nesting < MAX_NESTING).then_some(Self {
            start,
            nesting: self.nesting + 1,
            ..self
        })
    }

    fn kind(self) -> u8 {
        self.items[self.start]
    }

    /// Word 0 leads to the next item.
    fn rest_from(self, word: usize) -> Option<&'a [u8]> {
        self.items.get((self.start + 1).next_multiple_of(4) + 4 * word..)
    }

    fn word(self, word: usize) -> Option<usize> {
        Some(u32::from_ne_bytes(*self.rest_from(word)?.first_chunk()?) as usize)
    }

    fn link(self, word: usize) -> Option<Self> {
        self.at(self.word(word)?)
    }

    fn text(self) -> Option<&'a [u8]> {
        self.rest_from(2)?.get(..self.word(1)?)
    }

    /// This item and those that follow it.
    fn chain(self) -> Option<Vec<Self>> {
        let mut chain = vec![self];
        while let Some(last) = chain.last().filter(|last| last.word(0) != Some(0)) {
            chain.push(last.link(0)?);
        }
        Some(chain)
    }
}

/// The keys that lead to the items in hand. `None` if those come from elsewhere, or from what is read in full.
type Place<'a> = Option<Vec<&'a [u8]>>;

/// All that evaluating the path, and using its results, can depend on.
pub fn reads(path: &[u8], below: &[Vec<u8>], results: Depth) -> Vec<Read> {
    let mut reader = Reader { root: below.iter().map(Vec::as_slice).collect(), reads: Vec::new() };
    let known = Item::first(path).and_then(|first| reader.chain(first, &None, results));
    known.map_or_else(|| vec![Read::new(below, Depth::All)], |()| reader.reads)
}

struct Reader<'a> {
    root: Vec<&'a [u8]>,
    reads: Vec<Read>,
}

impl<'a> Reader<'a> {
    fn note(&mut self, place: &Place, depth: Depth) {
        self.reads.extend(place.as_ref().map(|keys| Read::new(keys, depth)));
    }

    /// `current` is what `@` stands for. `None` if an item is not known.
    fn chain(&mut self, first: Item<'a>, current: &Place<'a>, results: Depth) -> Option<()> {
        let mut place: Place = None;
        for item in first.chain()? {
            let mut operand = |word, current| self.chain(item.link(word)?, current, Depth::All);
            match item.kind() {
                ROOT => place = Some(self.root.clone()),
                CURRENT => place.clone_from(current),
                KEY => place.iter_mut().try_for_each(|keys| item.text().map(|key| keys.push(key)))?,
                // An array is kept whole or not at all, and in lax mode anything else is its own element.
                ALL_ELEMENTS => self.note(&place, Depth::Surface),
                ELEMENTS => {
                    for word in (2..).take(2 * item.word(1)?).filter(|&word| item.word(word) != Some(0)) {
                        operand(word, current)?;
                    }
                    self.note(&place, Depth::Surface);
                }
                FILTER => {
                    operand(1, &place)?;
                    self.note(&place, Depth::Surface);
                }
                AND | OR | EQUAL..=MODULO | STARTS_WITH => operand(1, current).and(operand(2, current))?,
                NOT | IS_UNKNOWN | PLUS | MINUS => operand(1, current)?,
                EXISTS => self.chain(item.link(1)?, current, Depth::Presence)?,
                LIKE_REGEX => operand(2, current)?,
                ALL_MEMBERS | DESCENDANTS | TYPE..=DATETIME | BIGINT..=TIMESTAMP_TZ => {
                    self.note(&place.take(), Depth::All)
                }
                0..=BOOLEAN | VARIABLE | LAST => {}
                _ => return None,
            }
        }
        self.note(&place, results);
        Some(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar<'a> {
    String(&'a [u8]),
    /// A `numeric` with its header, and whatever follows it in the path.
    Number(&'a [u8]),
    Boolean(bool),
    Variable(&'a [u8]),
}

/// What a document must contain.
#[derive(Clone, Debug, PartialEq)]
pub enum Need<'a> {
    /// The scalar, with this as the nearest key above it.
    Member(&'a [u8], Scalar<'a>),
    All(Vec<Need<'a>>),
    Any(Vec<Need<'a>>),
}

const NOTHING: Need = Need::All(Vec::new());

/// What a document needs for the path to give any item. `scope` is the nearest key above the document.
pub fn need_to_exist<'a>(path: &'a [u8], scope: &'a [u8]) -> Need<'a> {
    Item::first(path).and_then(|first| Finder { root: scope }.follow(first, None)).map_or(NOTHING, |found| found.0)
}

/// What it needs for the path to give `true`.
pub fn need_to_match<'a>(path: &'a [u8], scope: &'a [u8]) -> Need<'a> {
    Item::first(path).and_then(|first| Finder { root: scope }.condition(first, None)).unwrap_or(NOTHING)
}

struct Finder<'a> {
    root: &'a [u8],
}

impl<'a> Finder<'a> {
    /// What the chain's filters need, and the nearest key above its results if they are scalars of the document.
    fn follow(&self, first: Item<'a>, current: Option<&'a [u8]>) -> Option<(Need<'a>, Option<&'a [u8]>)> {
        let (mut needs, mut scope) = (Vec::new(), None);
        for item in first.chain()? {
            match item.kind() {
                ROOT => scope = Some(self.root),
                CURRENT => scope = current,
                KEY => scope = scope.and(item.text()),
                ALL_ELEMENTS | ELEMENTS => {}
                FILTER => needs.extend(self.condition(item.link(1)?, scope)),
                _ => scope = None,
            }
        }
        Some((Need::All(needs), scope))
    }

    fn condition(&self, item: Item<'a>, current: Option<&'a [u8]>) -> Option<Need<'a>> {
        let both = || [1, 2].map(|word| item.link(word).and_then(|it| self.condition(it, current)).unwrap_or(NOTHING));
        match (item.kind(), item.word(0)?) {
            (AND, 0) => Some(Need::All(both().into())),
            (OR, 0) => Some(Need::Any(both().into())),
            (EXISTS, 0) => Some(self.follow(item.link(1)?, current)?.0),
            (EQUAL, 0) => [(1, 2), (2, 1)].into_iter().find_map(|(subject, literal)| {
                let scalar = scalar(item.link(literal)?)?;
                Some(Need::Member(self.follow(item.link(subject)?, current)?.1?, scalar))
            }),
            _ => None,
        }
    }
}

fn scalar(item: Item) -> Option<Scalar> {
    match (item.kind(), item.word(0)?) {
        (STRING, 0) => item.text().map(Scalar::String),
        (VARIABLE, 0) => item.text().map(Scalar::Variable),
        (NUMBER, 0) => item.rest_from(1).map(Scalar::Number),
        (BOOLEAN, 0) => Some(Scalar::Boolean(*item.rest_from(1)?.first()? != 0)),
        _ => None,
    }
}
