//! The common expressions over texts, arrays and JSON, which have a quicker way than PostgreSQL's evaluator:
//! a guard on the column's signature lane, a test on the stored bytes, or both.

mod array;
mod json;
mod text;

use acorn_core::filter::{Outcomes, Predicate};
use pgrx::pg_sys::{self, Datum, Oid};

use super::comparand::{self, value_of};
use crate::columns::{Column, Detoasted, Layout};
use crate::pg::nodes::{Call, Expr, Form};

/// With more alternatives than this, a guard costs more than it saves.
const MAX_ALTERNATIVES: usize = 32;

pub enum Shortcut {
    Text(text::Match),
    Array(array::Match),
    /// Its keys may be comparands, so it is looked into only when it is bound.
    Json(Call),
}

/// A shortcut with the values of its comparands.
#[derive(Default)]
pub struct Bound {
    /// True wherever the expression is.
    pub guard: Option<Predicate>,
    pub test: Option<Test>,
}

pub enum Test {
    Text(text::Test),
    Array(array::Test),
}

impl Shortcut {
    /// Recognizes the template of an [`Expression`](super::expression::Expression).
    pub fn of(column: &Column, template: Expr) -> Option<Self> {
        let call = template.call().filter(|call| call.form != Form::Distinct)?;
        match column.layout {
            Layout::Text => text::Match::of(&call).map(Self::Text),
            Layout::Array(element) => array::Match::of(&call, element).map(Self::Array),
            Layout::Jsonb => Some(Self::Json(call)),
            Layout::Json if column.is_split() => Some(Self::Json(call)),
            _ => None,
        }
    }

    /// The price of a chunk, in reads of a lane.
    pub fn lanes(&self) -> f64 {
        match self {
            Self::Text(shortcut) if shortcut.is_equality() => 2.0,
            Self::Text(_) => 30.0,
            Self::Array(_) | Self::Json(_) => 50.0,
        }
    }

    /// `None` if these values need the evaluator.
    pub fn bind(&self, column: &Column) -> Option<Bound> {
        let lane = column.second_lane();
        match self {
            Self::Text(shortcut) => shortcut.bind(lane),
            Self::Array(shortcut) => shortcut.bind(lane),
            Self::Json(call) => Some(Bound { guard: json::guard(call, lane), test: None }),
        }
    }
}

impl Test {
    /// `None` if this value needs the evaluator.
    pub fn decide(&mut self, value: &[u8]) -> Option<Outcomes> {
        match self {
            Self::Text(test) => test.decide(value),
            Self::Array(test) => test.decide(value),
        }
    }
}

/// Whether this stands for the column in a template.
pub fn is_column(expr: Expr) -> bool {
    expr.unlabelled().tag() == pg_sys::NodeTag::T_CoerceToDomainValue
}

fn is_literal(expr: Expr) -> bool {
    value_of(expr).is_some()
}

/// Whether equal texts have equal bytes.
fn is_deterministic(collation: Oid) -> bool {
    // SAFETY: a catalog look-up of a collation that an expression names.
    collation != Oid::INVALID && unsafe { pg_sys::get_collation_isdeterministic(collation) }
}

/// The operand that is not a literal, and the literal. The flag says that the literal comes first.
fn subject_and_literal(call: &Call) -> Option<(Expr, Expr, bool)> {
    let [left, right] = call.operands()?;
    if is_literal(right) { Some((left, right, false)) } else { is_literal(left).then_some((right, left, true)) }
}

/// The texts that a literal stands for: itself, or its elements under ANY and ALL.
///
/// # Safety
/// The literal is a text, or with those forms an array of texts.
unsafe fn texts(literal: Expr, form: Form) -> Vec<Option<Box<[u8]>>> {
    // SAFETY: as required.
    unsafe {
        let values = match (value_of(literal).flatten(), form) {
            (Some(array), Form::Any | Form::All) => comparand::elements(array),
            (value, _) => vec![value],
        };
        values.into_iter().map(|value| value.map(|text| bytes(text))).collect()
    }
}

/// # Safety
/// The datum is a varlena.
pub unsafe fn bytes(datum: Datum) -> Box<[u8]> {
    // SAFETY: as required.
    unsafe { Detoasted::of(datum) }.bytes().into()
}

fn text_datum(text: &[u8]) -> Datum {
    // SAFETY: the bytes are copied into the current memory context.
    unsafe { pg_sys::cstring_to_text_with_len(text.as_ptr().cast(), text.len() as i32) }.into()
}

/// The disjunction of guards, unless they are too many.
fn any_of(guards: impl ExactSizeIterator<Item = Predicate>) -> Option<Predicate> {
    (guards.len() <= MAX_ALTERNATIVES).then(|| Predicate::Or(guards.collect()))
}
