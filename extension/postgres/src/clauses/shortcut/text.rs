//! Equality, lists and patterns on a text column, or on `lower` or `upper` of it.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use acorn_core::filter::{KeySet, Outcomes, Pattern, Predicate, Syntax, signature};
use pgrx::pg_sys::{self, Oid};
use rustc_hash::FxHashSet;

use super::{
    Bound, MAX_ALTERNATIVES, any_of, bytes, is_column, is_deterministic, subject_and_literal, text_datum, texts,
};
use crate::pg::errors::{attempt, is_utf8};
use crate::pg::nodes::{Call, Expr, Form};

#[derive(Clone, Copy)]
enum Matching {
    /// `padded` ignores trailing spaces, as `character` does.
    Equals {
        padded: bool,
    },
    Pattern {
        syntax: Syntax,
        ignore_case: bool,
    },
}

/// What `lower` or `upper` does to plain text.
type Recase = fn(&mut [u8]);

pub struct Match {
    operator: Matching,
    negated: bool,
    recase: Option<Recase>,
    literal: Expr,
    form: Form,
    collation: Oid,
}

pub struct Test {
    matcher: Matcher,
    recase: Option<Recase>,
    buffer: Vec<u8>,
    hit: Outcomes,
    miss: Outcomes,
}

enum Matcher {
    Texts { texts: FxHashSet<Box<[u8]>>, padded: bool },
    Patterns(Vec<Rc<Pattern>>),
}

impl Match {
    pub fn of(call: &Call) -> Option<Self> {
        let (operator, negated) = operator_of(call.function)?;
        let (subject, literal, swapped) = subject_and_literal(call)?;
        let (column, recase): (_, Option<Recase>) = match subject.unlabelled().call() {
            None => (subject, None),
            Some(inner) if inner.function == pg_sys::F_LOWER_TEXT && has_ascii_case(inner.collation) => {
                (inner.arguments()[0], Some(<[u8]>::make_ascii_lowercase))
            }
            Some(inner) if inner.function == pg_sys::F_UPPER_TEXT && has_ascii_case(inner.collation) => {
                (inner.arguments()[0], Some(<[u8]>::make_ascii_uppercase))
            }
            Some(_) => return None,
        };
        // ANY of an operator and ALL of its negation both ask whether one value of the list matches.
        let asks_for_one = call.form == Form::Plain || negated == (call.form == Form::All);
        let shortcut = Self { operator, negated, recase, literal, form: call.form, collation: call.collation };
        (is_column(column) && asks_for_one && (!swapped || shortcut.is_equality()) && is_deterministic(call.collation))
            .then_some(shortcut)
    }

    pub fn is_equality(&self) -> bool {
        matches!(self.operator, Matching::Equals { .. })
    }

    pub fn bind(&self, lane: usize) -> Option<Bound> {
        // SAFETY: each of these operators takes a text.
        let values = unsafe { texts(self.literal, self.form) };
        let miss = if values.contains(&None) { Outcomes::NULL } else { Outcomes::FALSE };
        let values = values.into_iter().flatten();
        let (guard, matcher) = match self.operator {
            Matching::Equals { padded } => {
                let texts: FxHashSet<Box<[u8]>> = values.map(|text| unpadded(&text, padded).into()).collect();
                let keys = KeySet::of_keys(texts.iter().map(|text| signature::of_text(text)));
                (Some(Predicate::Keys { lane, keys }), Matcher::Texts { texts, padded })
            }
            Matching::Pattern { syntax, ignore_case } => {
                let patterns = values.map(|source| self.pattern(syntax, &source, ignore_case));
                let patterns: Vec<_> = patterns.take(MAX_ALTERNATIVES + 1).collect::<Option<_>>()?;
                (Some(any_of(patterns.iter().map(|pattern| pattern.guard(lane)))?), Matcher::Patterns(patterns))
            }
        };
        let guard = guard.filter(|_| !self.negated);
        let guard = guard.map(|guard| if self.recase.is_some() { signature::or_not_plain(lane, guard) } else { guard });
        let [hit, miss] = [Outcomes::TRUE, miss].map(|outcome| if self.negated { !outcome } else { outcome });
        let test = Test { matcher, recase: self.recase, buffer: Vec::new(), hit, miss };
        Some(Bound { guard, test: Some(super::Test::Text(test)) })
    }

    fn pattern(&self, syntax: Syntax, source: &[u8], ignore_case: bool) -> Option<Rc<Pattern>> {
        if (ignore_case || source.starts_with(b"(?")) && !has_ascii_case(self.collation) {
            return None;
        }
        if syntax == Syntax::Regex {
            // If PostgreSQL rejects the expression, rows must reach the heap, so that it says so.
            let function = if ignore_case { pg_sys::F_TEXTICREGEXEQ } else { pg_sys::F_TEXTREGEXEQ };
            // SAFETY: the function takes two texts.
            attempt::pure(|| unsafe {
                pg_sys::OidFunctionCall2Coll(function.into(), self.collation, text_datum(b""), text_datum(source))
            })?;
        }
        compiled(syntax, source, ignore_case)
    }
}

impl Test {
    pub fn decide(&mut self, stored: &[u8]) -> Option<Outcomes> {
        let mut text = stored;
        if let Some(recase) = self.recase {
            if !signature::is_plain(text) {
                return None;
            }
            text.clone_into(&mut self.buffer);
            recase(&mut self.buffer);
            text = &self.buffer;
        }
        let found = match &self.matcher {
            Matcher::Texts { texts, padded } => texts.contains(unpadded(text, *padded)),
            Matcher::Patterns(patterns) => {
                patterns.iter().try_fold(false, |found, pattern| Some(found || pattern.matches(text)?))?
            }
        };
        Some(if found { self.hit } else { self.miss })
    }
}

/// The operator, and whether the function negates it.
fn operator_of(function: u32) -> Option<(Matching, bool)> {
    use pg_sys::*;
    let pattern = |syntax, ignore_case| Matching::Pattern { syntax, ignore_case };
    Some(match function {
        F_TEXTEQ => (Matching::Equals { padded: false }, false),
        F_TEXTNE => (Matching::Equals { padded: false }, true),
        F_BPCHAREQ => (Matching::Equals { padded: true }, false),
        F_BPCHARNE => (Matching::Equals { padded: true }, true),
        F_TEXTLIKE | F_BPCHARLIKE => (pattern(Syntax::Like, false), false),
        F_TEXTNLIKE | F_BPCHARNLIKE => (pattern(Syntax::Like, false), true),
        F_TEXTICLIKE | F_BPCHARICLIKE => (pattern(Syntax::Like, true), false),
        F_TEXTICNLIKE | F_BPCHARICNLIKE => (pattern(Syntax::Like, true), true),
        F_TEXTREGEXEQ | F_BPCHARREGEXEQ | F_REGEXP_LIKE_TEXT_TEXT => (pattern(Syntax::Regex, false), false),
        F_TEXTREGEXNE | F_BPCHARREGEXNE => (pattern(Syntax::Regex, false), true),
        F_TEXTICREGEXEQ | F_BPCHARICREGEXEQ => (pattern(Syntax::Regex, true), false),
        F_TEXTICREGEXNE | F_BPCHARICREGEXNE => (pattern(Syntax::Regex, true), true),
        F_STARTS_WITH => (pattern(Syntax::Prefix, false), false),
        _ => return None,
    })
}

fn unpadded(mut text: &[u8], padded: bool) -> &[u8] {
    while padded && let Some(shorter) = text.strip_suffix(b" ") {
        text = shorter;
    }
    text
}

/// Whether the collation changes the case of ASCII letters as the C locale does. Turkish ones do not.
fn has_ascii_case(collation: Oid) -> bool {
    const UPPER: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ";
    const LOWER: &[u8] = b"abcdefghijklmnopqrstuvwxyz";
    let maps = |function: u32, from, to: &[u8]| {
        // SAFETY: the function takes and returns a text.
        unsafe { *bytes(pg_sys::OidFunctionCall1Coll(function.into(), collation, text_datum(from))) == *to }
    };
    collation != Oid::INVALID && maps(pg_sys::F_LOWER_TEXT, UPPER, LOWER) && maps(pg_sys::F_UPPER_TEXT, LOWER, UPPER)
}

/// Compiling a pattern can take as long as a search, so a backend keeps the latest ones.
fn compiled(syntax: Syntax, source: &[u8], ignore_case: bool) -> Option<Rc<Pattern>> {
    type Entry = ((Syntax, bool, Box<[u8]>), Rc<Pattern>);
    thread_local! {
        static LATEST: RefCell<VecDeque<Entry>> = const { RefCell::new(VecDeque::new()) };
    }
    let utf8 = is_utf8();
    let key = (syntax, ignore_case, source.into());
    LATEST.with_borrow_mut(|latest| {
        let entry = match latest.iter().position(|entry| entry.0 == key) {
            Some(position) => latest.remove(position)?,
            None => (key, Rc::new(Pattern::new(syntax, source, ignore_case, utf8)?)),
        };
        latest.truncate(MAX_ALTERNATIVES - 1);
        latest.push_front(entry);
        Some(Rc::clone(&latest[0].1))
    })
}
