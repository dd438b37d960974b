//! Guards for the clauses that need a certain scalar under a certain key of a JSON column: containment, equality of
//! a member or of its text, and a `jsonpath` that tests for equality.

use acorn_core::filter::json::path::{self, Need, Scalar};
use acorn_core::filter::{Predicate, signature};
use pgrx::pg_sys::{self, Datum};

use super::{any_of, is_deterministic, subject_and_literal, text_datum, texts};
use crate::clauses::comparand::value_of;
use crate::clauses::document::{Keys, PATH_EXISTS, PATH_MATCHES, place_of, place_of_text};
use crate::columns::{Detoasted, json};
use crate::pg::nodes::{Call, Form};

/// `None` if the bound call needs no scalar that is known.
pub fn guard(call: &Call, lane: usize) -> Option<Predicate> {
    if PATH_EXISTS.contains(&call.function) || PATH_MATCHES.contains(&call.function) {
        return path_guard(call, lane);
    }
    let (subject, literal, swapped) = subject_and_literal(call)?;
    match (call.function, swapped, call.form) {
        (pg_sys::F_JSONB_CONTAINS, false, Form::Plain)
        | (pg_sys::F_JSONB_CONTAINED, true, Form::Plain)
        | (pg_sys::F_JSONB_EQ, _, Form::Plain) => {
            let key = nearest_key(place_of(subject)?)?;
            // SAFETY: these operators take a jsonb.
            Some(signature::has_all(lane, unsafe { json::signature(&Detoasted::of(value_of(literal)??), &key) }))
        }
        (pg_sys::F_TEXTEQ, _, Form::Plain) | (pg_sys::F_TEXTEQ, false, Form::Any)
            if is_deterministic(call.collation) =>
        {
            let (key, mut signatures) = (nearest_key(place_of_text(subject)?)?, Vec::new());
            // SAFETY: the operator takes a text.
            for text in unsafe { texts(literal, call.form) }.into_iter().flatten() {
                signatures.extend(json::signatures_of_text(&key, &text)?);
            }
            signatures.dedup();
            any_of(signatures.into_iter().map(|bits| signature::has_all(lane, bits)))
        }
        _ => None,
    }
}

/// The key that a signature has a place's scalars under. `None` if the last step may be an array's subscript.
fn nearest_key(mut keys: Keys) -> Option<Vec<u8>> {
    let key = keys.pop().unwrap_or_default();
    (!key.iter().any(u8::is_ascii_digit) || key.iter().any(u8::is_ascii_alphabetic)).then_some(key)
}

fn path_guard(call: &Call, lane: usize) -> Option<Predicate> {
    let key = nearest_key(place_of(call.argument(0)?)?).filter(|_| call.form == Form::Plain)?;
    // SAFETY: the second argument is a jsonpath.
    let path = unsafe { Detoasted::of(value_of(call.argument(1)?)??) };
    let need = match PATH_EXISTS.contains(&call.function) {
        true => path::need_to_exist(path.bytes(), &key),
        false => path::need_to_match(path.bytes(), &key),
    };
    guard_for(&need, call.argument(2).and_then(value_of).flatten(), lane)
}

/// `variables` is a jsonb.
fn guard_for(need: &Need, variables: Option<Datum>, lane: usize) -> Option<Predicate> {
    let guard = |need| guard_for(need, variables, lane);
    let (key, scalar) = match need {
        Need::All(needs) => return Some(Predicate::And(needs.iter().filter_map(guard).collect())),
        Need::Any(needs) => return needs.iter().map(guard).collect::<Option<_>>().map(Predicate::Or),
        &Need::Member(key, scalar) => (key, scalar),
    };
    let bits = match scalar {
        Scalar::String(text) => signature::of_member(key, text),
        Scalar::Boolean(value) => signature::of_member(key, value.to_string().as_bytes()),
        // SAFETY: the bytes start with a numeric, which a detoasted jsonpath keeps aligned.
        Scalar::Number(number) => unsafe { json::number_signature(key, number.as_ptr().cast_mut().cast()) },
        // SAFETY: the variables are a jsonb, and so is a member of them.
        Scalar::Variable(name) => unsafe {
            let arguments = [variables, Some(text_datum(name))];
            let value = Detoasted::of(pgrx::direct_function_call_as_datum(pg_sys::jsonb_object_field, &arguments)?);
            // In lax mode an array equals what any of its elements does.
            json::is_scalar(&value).then(|| json::signature(&value, key))?
        },
    };
    Some(signature::has_all(lane, bits))
}
