//! The subset of PostgreSQL's advanced regular expressions that means the same to a plain automaton.
//!
//! Left out: back references, lookaround, embedded options other than a leading `(?i)`, collating elements, numeric
//! escapes, and the classes on which locales disagree within ASCII.

use regex_syntax::hir::{Class, ClassUnicode, Dot, Hir, Look, Repetition};

use super::{character, class_of, fold_case};

const MAX_DEPTH: u32 = 32;

const DIGIT: &[(char, char)] = &[('0', '9')];
const SPACE: &[(char, char)] = &[('\t', '\r'), (' ', ' ')];
const WORD: &[(char, char)] = &[('0', '9'), ('A', 'Z'), ('_', '_'), ('a', 'z')];
const NAMED_CLASSES: &[(&str, &[(char, char)])] = &[
    ("[:alnum:]", &[('0', '9'), ('A', 'Z'), ('a', 'z')]),
    ("[:alpha:]", &[('A', 'Z'), ('a', 'z')]),
    ("[:digit:]", DIGIT),
    ("[:lower:]", &[('a', 'z')]),
    ("[:space:]", SPACE),
    ("[:upper:]", &[('A', 'Z')]),
    ("[:word:]", WORD),
];

/// The expression, and whether it uses the locale's idea of letters, digits, spaces or case.
pub(super) fn parse(source: &str, ignore_case: bool) -> Option<(Hir, bool)> {
    let mut parser = Parser { rest: source, ignore_case, uses_locale: false };
    parser.ignore_case |= parser.take("(?i)");
    if parser.ignore_case && !source.is_ascii() {
        return None;
    }
    let hir = parser.alternation(0)?;
    parser.rest.is_empty().then_some((hir, parser.uses_locale || parser.ignore_case))
}

struct Parser<'a> {
    rest: &'a str,
    ignore_case: bool,
    uses_locale: bool,
}

/// What an escape or a member of a bracket expression stands for.
enum Item {
    Character(char),
    Class(ClassUnicode),
}

impl Parser<'_> {
    fn take(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    fn next(&mut self) -> Option<char> {
        let next = self.rest.chars().next()?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    fn alternation(&mut self, depth: u32) -> Option<Hir> {
        let mut branches = vec![self.branch(depth)?];
        while self.take("|") {
            branches.push(self.branch(depth)?);
        }
        Some(Hir::alternation(branches))
    }

    fn branch(&mut self, depth: u32) -> Option<Hir> {
        let mut parts = Vec::new();
        while !self.rest.is_empty() && !self.rest.starts_with(['|', ')']) {
            parts.push(match self.constraint() {
                Some(look) => Hir::look(look),
                None => self.atom(depth).and_then(|atom| self.quantified(atom))?,
            });
        }
        Some(Hir::concat(parts))
    }

    fn constraint(&mut self) -> Option<Look> {
        const CONSTRAINTS: [(&str, Look); 7] = [
            ("^", Look::Start),
            ("$", Look::End),
            ("\\A", Look::Start),
            ("\\Z", Look::End),
            ("\\m", Look::WordStartAscii),
            ("\\M", Look::WordEndAscii),
            ("\\y", Look::WordAscii),
        ];
        let (_, look) = CONSTRAINTS.into_iter().find(|(text, _)| self.take(text))?;
        self.uses_locale |= !matches!(look, Look::Start | Look::End);
        Some(look)
    }

    fn atom(&mut self, depth: u32) -> Option<Hir> {
        let item = match self.next()? {
            '(' if depth < MAX_DEPTH => {
                self.take("?:");
                let group = self.alternation(depth + 1)?;
                return self.take(")").then_some(group);
            }
            '(' | '*' | '+' | '?' | '{' => return None,
            '.' => return Some(Hir::dot(Dot::AnyChar)),
            '[' => Item::Class(self.bracket()?),
            '\\' => self.escape()?,
            other => Item::Character(other),
        };
        Some(match item {
            Item::Character(literal) => character(literal, self.ignore_case),
            Item::Class(class) => Hir::class(Class::Unicode(class)),
        })
    }

    fn quantified(&mut self, atom: Hir) -> Option<Hir> {
        let (min, max) = if self.take("*") {
            (0, None)
        } else if self.take("+") {
            (1, None)
        } else if self.take("?") {
            (0, Some(1))
        } else if self.take("{") {
            self.bounds()?
        } else {
            return Some(atom);
        };
        // Greed decides where a match ends, not whether there is one.
        self.take("?");
        Some(Hir::repetition(Repetition { min, max, greedy: true, sub: Box::new(atom) }))
    }

    fn bounds(&mut self) -> Option<(u32, Option<u32>)> {
        let count = |text: &str| text.parse::<u8>().ok().filter(|_| !text.starts_with('+')).map(u32::from);
        let (bounds, rest) = self.rest.split_once('}')?;
        self.rest = rest;
        let (min, max) = bounds.split_once(',').unwrap_or((bounds, bounds));
        let min = count(min)?;
        let max = if max.is_empty() { None } else { Some(count(max).filter(|&max| max >= min)?) };
        Some((min, max))
    }

    fn escape(&mut self) -> Option<Item> {
        let escaped = self.next()?;
        let ranges = match escaped {
            'd' | 'D' => DIGIT,
            's' | 'S' => SPACE,
            'w' | 'W' => WORD,
            'n' => return Some(Item::Character('\n')),
            'r' => return Some(Item::Character('\r')),
            't' => return Some(Item::Character('\t')),
            _ => return (escaped == ' ' || escaped.is_ascii_punctuation()).then_some(Item::Character(escaped)),
        };
        self.uses_locale = true;
        let mut class = class_of(ranges);
        if escaped.is_ascii_uppercase() {
            class.negate();
        }
        Some(Item::Class(class))
    }

    fn bracket(&mut self) -> Option<ClassUnicode> {
        let negated = self.take("^");
        let mut class = ClassUnicode::empty();
        let mut first = true;
        while first || !self.take("]") {
            // A hyphen is itself only at either end; anywhere else PostgreSQL's reading is not worth copying.
            if self.rest.starts_with('-') && !first && !self.rest.starts_with("-]") {
                return None;
            }
            first = false;
            class.union(&match self.member()? {
                Item::Class(members) => members,
                Item::Character(low) if !self.rest.starts_with("-]") && self.take("-") => match self.member()? {
                    Item::Character(high) if low <= high => class_of(&[(low, high)]),
                    _ => return None,
                },
                Item::Character(member) => class_of(&[(member, member)]),
            });
        }
        if self.ignore_case {
            fold_case(&mut class);
        }
        if negated {
            class.negate();
        }
        Some(class)
    }

    fn member(&mut self) -> Option<Item> {
        if let Some((_, ranges)) = NAMED_CLASSES.iter().find(|(name, _)| self.take(name)) {
            self.uses_locale = true;
            return Some(Item::Class(class_of(ranges)));
        }
        match self.next()? {
            '[' if self.rest.starts_with([':', '.', '=']) => None,
            '\\' => self.escape(),
            other => Some(Item::Character(other)),
        }
    }
}
