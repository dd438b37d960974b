//! PostgreSQL's LIKE patterns and regular expressions, for the part whose meaning does not depend on the server.

mod guard;
mod like;
mod posix;
#[cfg(test)]
mod tests;

use regex_automata::meta::Regex;
use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, Hir};

use super::{Predicate, signature};

/// Bounds the time that one value can take.
const MAX_AUTOMATON_BYTES: usize = 1 << 18;
const MAX_PATTERN_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// `LIKE`, with backslash as the escape.
    Like,
    /// `~`: an advanced regular expression that PostgreSQL has accepted.
    Regex,
    /// `starts_with`.
    Prefix,
}

/// A compiled pattern that gives PostgreSQL's answer or none.
#[derive(Debug)]
pub struct Pattern {
    hir: Hir,
    regex: Regex,
    /// The answer for other than [plain](signature::is_plain) text depends on the locale or the encoding.
    plain_only: bool,
}

impl Pattern {
    /// `None` if the pattern uses anything that is not translated. `utf8` says that texts are in UTF-8.
    /// With `ignore_case`, the collation must map the case of ASCII letters as the C locale does.
    pub fn new(syntax: Syntax, source: &[u8], ignore_case: bool, utf8: bool) -> Option<Self> {
        let plain_only = ignore_case || !utf8;
        if source.len() > MAX_PATTERN_BYTES || plain_only && !source.is_ascii() {
            return None;
        }
        let source = str::from_utf8(source).ok()?;
        let (hir, uses_locale) = match syntax {
            Syntax::Like => (like::parse(source, ignore_case)?, false),
            Syntax::Prefix => (like::prefix(source, ignore_case), false),
            Syntax::Regex => posix::parse(source, ignore_case)?,
        };
        let config = Regex::config()
            .nfa_size_limit(Some(MAX_AUTOMATON_BYTES))
            .hybrid_cache_capacity(MAX_AUTOMATON_BYTES)
            .utf8_empty(false);
        let regex = Regex::builder().configure(config).build_from_hir(&hir).ok()?;
        Some(Self { hir, regex, plain_only: plain_only || uses_locale })
    }

    /// `None` if only PostgreSQL can tell.
    pub fn matches(&self, text: &[u8]) -> Option<bool> {
        (!self.plain_only || signature::is_plain(text)).then(|| self.regex.is_match(text))
    }

    /// A test of [text signatures](signature::of_text) in `lane` that is true for every text that matches.
    pub fn guard(&self, lane: usize) -> Predicate {
        let guard = guard::of(&self.hir, lane);
        if self.plain_only { signature::or_not_plain(lane, guard) } else { guard }
    }
}

fn class_of(ranges: &[(char, char)]) -> ClassUnicode {
    ClassUnicode::new(ranges.iter().map(|&(low, high)| ClassUnicodeRange::new(low, high)))
}

/// Adds the other case of each ASCII letter.
fn fold_case(class: &mut ClassUnicode) {
    let has = |letter| class.iter().any(|range| (range.start()..=range.end()).contains(&letter));
    let letters = ('a'..='z').chain('A'..='Z').filter(|&letter| has(letter));
    let others: Vec<_> = letters.map(|letter| char::from(letter as u8 ^ 0x20)).map(|other| (other, other)).collect();
    class.union(&class_of(&others));
}

fn character(character: char, ignore_case: bool) -> Hir {
    let mut class = class_of(&[(character, character)]);
    if ignore_case {
        fold_case(&mut class);
    }
    Hir::class(Class::Unicode(class))
}
