//! LIKE patterns and prefixes.

use regex_syntax::hir::{Dot, Hir, Look, Repetition};

use super::character;

/// `None` for a pattern that ends in its escape character, which is an error in PostgreSQL.
pub(super) fn parse(source: &str, ignore_case: bool) -> Option<Hir> {
    let mut parts = Vec::new();
    let mut characters = source.chars();
    // A run of `%` is written out only between two other parts: at either end it just drops the anchor.
    let mut gap = false;
    while let Some(next) = characters.next() {
        let part = match next {
            '%' => {
                gap = true;
                continue;
            }
            '_' => Hir::dot(Dot::AnyChar),
            '\\' => character(characters.next()?, ignore_case),
            _ => character(next, ignore_case),
        };
        match (parts.is_empty(), gap) {
            (true, false) => parts.push(Hir::look(Look::Start)),
            (false, true) => parts.push(any_text()),
            _ => {}
        }
        parts.push(part);
        gap = false;
    }
    if source.is_empty() {
        parts.push(Hir::look(Look::Start));
    }
    if !gap {
        parts.push(Hir::look(Look::End));
    }
    Some(Hir::concat(parts))
}

pub(super) fn prefix(source: &str, ignore_case: bool) -> Hir {
    let characters = source.chars().map(|next| character(next, ignore_case));
    Hir::concat([Hir::look(Look::Start)].into_iter().chain(characters).collect())
}

/// Bytes will do, and compile faster: the part that follows can only match from the start of a character.
fn any_text() -> Hir {
    Hir::repetition(Repetition { min: 0, max: None, greedy: true, sub: Box::new(Hir::dot(Dot::AnyByte)) })
}
