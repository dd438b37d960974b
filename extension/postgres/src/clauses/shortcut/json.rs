//! Guards for containment in a jsonb column or in a member of it, and for the text of a member.

use acorn_core::filter::{Predicate, signature};
use pgrx::pg_sys;

use super::{any_of, bytes, is_column, is_deterministic, is_literal, subject_and_literal, texts};
use crate::clauses::comparand::value_of;
use crate::columns::{Detoasted, json};
use crate::pg::nodes::{Call, Expr, Form};

pub struct Match {
    /// The literal after the last `->` or `->>`.
    key: Option<Expr>,
    literal: Expr,
    /// How a text is compared. `None` for containment of a jsonb.
    text: Option<Form>,
}

impl Match {
    pub fn of(call: &Call) -> Option<Self> {
        let (subject, literal, swapped) = subject_and_literal(call)?;
        let (key, text) = match (call.function, swapped, call.form) {
            (pg_sys::F_JSONB_CONTAINS, false, Form::Plain)
            | (pg_sys::F_JSONB_CONTAINED, true, Form::Plain)
            | (pg_sys::F_JSONB_EQ, _, Form::Plain) => (last_key(subject, pg_sys::F_JSONB_OBJECT_FIELD)?, None),
            (pg_sys::F_TEXTEQ, _, Form::Plain | Form::Any) if is_deterministic(call.collation) => {
                (last_key(subject, pg_sys::F_JSONB_OBJECT_FIELD_TEXT)?, Some(call.form))
            }
            _ => return None,
        };
        Some(Self { key, literal, text })
    }

    pub fn guard(&self, lane: usize) -> Option<Predicate> {
        // SAFETY: a key is a text, and the literal has the type that its operator takes.
        unsafe {
            let key = match self.key {
                Some(key) => bytes(value_of(key).flatten()?),
                None => Box::default(),
            };
            let Some(form) = self.text else {
                let contained = Detoasted::of(value_of(self.literal).flatten()?);
                return Some(signature::has_all(lane, json::signature(&contained, &key)));
            };
            let mut signatures = Vec::new();
            for text in texts(self.literal, form).into_iter().flatten() {
                signatures.extend(json::signatures_of_text(&key, &text)?);
            }
            signatures.dedup();
            any_of(signatures.into_iter().map(|bits| signature::has_all(lane, bits)))
        }
    }
}

/// The last key of `column -> 'a' -> 'b'`, whose last step is `function`, or `Some(None)` for the column itself.
fn last_key(expr: Expr, function: u32) -> Option<Option<Expr>> {
    if is_column(expr) {
        return Some(None);
    }
    let [object, key] = expr.unlabelled().call().filter(|call| call.function == function)?.operands()?;
    last_key(object, pg_sys::F_JSONB_OBJECT_FIELD)?;
    is_literal(key).then_some(Some(key))
}
