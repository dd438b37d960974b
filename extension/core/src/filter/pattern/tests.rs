//! Holds LIKE to a plain reference, and guards to their patterns. test/filter compares both with PostgreSQL.

use proptest::collection::vec;
use proptest::prelude::*;

use super::{Pattern, Syntax};
use crate::filter::signature;
use crate::filter::tests::{seeded, truth};

fn like(pattern: &[char], text: &[char]) -> bool {
    match pattern {
        [] => text.is_empty(),
        ['%', rest @ ..] => (0..=text.len()).any(|skipped| like(rest, &text[skipped..])),
        ['_', rest @ ..] => !text.is_empty() && like(rest, &text[1..]),
        ['\\', next, rest @ ..] | [next, rest @ ..] => text.first() == Some(next) && like(rest, &text[1..]),
    }
}

fn passes_guard(pattern: &Pattern, text: &str) -> bool {
    truth(&pattern.guard(0), &[Some(signature::of_text(text.as_bytes()))], 0) == Some(true)
}

fn regex(source: &str) -> Option<Pattern> {
    Pattern::new(Syntax::Regex, source.as_bytes(), false, true)
}

fn regex_source() -> impl Strategy<Value = String> {
    let atoms = ["a", "b", "B", "ab", " ", "é", ".", "[ab]", "[^a]", "\\w", "\\s", "^", "$", "\\y", ""];
    prop::sample::select(atoms.to_vec()).prop_map(String::from).prop_recursive(3, 12, 4, |inner| {
        prop_oneof![
            3 => vec(inner.clone(), 2..5).prop_map(|parts| parts.concat()),
            1 => vec(inner.clone(), 2..4).prop_map(|parts| format!("({})", parts.join("|"))),
            1 => (inner, prop::sample::select(vec!["*", "+", "?", "{2}"]))
                .prop_map(|(inner, count)| format!("({inner}){count}")),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn like_matches_the_reference(
        source in r"([abB é%%_]|\\[%_a\\]){0,5}", texts in vec(r"[abBé %_\n\\]{0,5}", 40), ignore_case: bool,
    ) {
        let Some(pattern) = Pattern::new(Syntax::Like, source.as_bytes(), ignore_case, true) else {
            prop_assert!(ignore_case && !source.is_ascii());
            return Ok(());
        };
        let characters = |text: &str| -> Vec<char> {
            text.chars().map(|next| if ignore_case { next.to_ascii_lowercase() } else { next }).collect()
        };
        for text in texts {
            let expected = like(&characters(&source), &characters(&text));
            let is_decided = !ignore_case || text.is_ascii();
            prop_assert_eq!(pattern.matches(text.as_bytes()), is_decided.then_some(expected));
            prop_assert!(passes_guard(&pattern, &text) || is_decided && !expected);
        }
    }

    #[test]
    fn a_guard_passes_every_text_that_may_match(
        source in regex_source(), texts in vec("[abAB é]{0,6}", 60), ignore_case: bool,
    ) {
        if let Some(pattern) = Pattern::new(Syntax::Regex, source.as_bytes(), ignore_case, true) {
            for text in texts {
                prop_assert!(pattern.matches(text.as_bytes()) == Some(false) || passes_guard(&pattern, &text));
            }
        }
    }

    #[test]
    fn no_source_panics(source in r"[-a^$.*+?(){}\[\]|\\:,1é]{0,10}") {
        if let Some(pattern) = regex(&source) {
            prop_assert!(pattern.matches(b"a-1").is_some());
        }
    }
}

#[test]
fn guards_rule_out_texts_without_the_literal_parts() {
    for source in ["ing$", "^un.*able$", "(tion|ness)$", "^[a-c]at", "qu(ee|i)+"] {
        assert!(!passes_guard(&regex(source).unwrap(), "oak"), "{source}");
    }
}

#[test]
fn what_is_not_translated_is_left_to_the_server() {
    for source in [r"(a)\1", "a(?=b)", "(?x)a b", "***=a", r"\x41", "[[:punct:]]", "[[.a.]]", r"\bword", "a{x"] {
        assert!(regex(source).is_none(), "{source}");
    }
    assert!(Pattern::new(Syntax::Like, br"a\", false, true).is_none());
    assert_eq!(regex(r"\w").unwrap().matches("é".as_bytes()), None);
    assert_eq!(Pattern::new(Syntax::Like, b"_", false, false).unwrap().matches(b"\xe9"), None);
}
