//! Overlap, containment and membership, for elements that are equal when their bytes are.

use acorn_core::filter::{Outcomes, Predicate, signature};
use pgrx::pg_sys::{self, Datum};
use rustc_hash::FxHashMap;

use super::{Bound, any_of, bytes, is_column, is_deterministic, subject_and_literal};
use crate::clauses::allowlist::Order;
use crate::clauses::comparand::value_of;
use crate::columns::Layout;
use crate::columns::array::{Element, element_signature};
use crate::pg::nodes::{Call, Expr, Form};

/// What the column is to the literal.
#[derive(Clone, Copy)]
enum Relation {
    Overlaps,
    Contains,
    IsContained,
    /// `literal = ANY (column)`, or negated `literal <> ALL (column)`.
    HasMember {
        negated: bool,
        given: Layout,
    },
}

pub struct Match {
    relation: Relation,
    element: Element,
    literal: Expr,
}

pub struct Test {
    relation: Relation,
    element: Element,
    /// The literal's elements, each with the number of the latest array that had it.
    members: FxHashMap<Box<[u8]>, u64>,
    arrays_seen: u64,
}

impl Match {
    pub fn of(call: &Call, element: Element) -> Option<Self> {
        let (subject, literal, swapped) = subject_and_literal(call)?;
        let layout = Layout::of(element.base_type)?;
        let is_text = matches!(element.base_type, pg_sys::TEXTOID | pg_sys::VARCHAROID);
        let subject = subject.unlabelled();
        let becomes_text = is_text && subject.relabels_elements() && subject.type_oid() == pg_sys::TEXTARRAYOID;
        let compares_bytes = match layout {
            Layout::Scalar(scalar) => scalar.key_is_datum(),
            Layout::Text => is_text && is_deterministic(call.collation),
            other => other == Layout::Uuid,
        };
        if !compares_bytes || !is_column(if becomes_text { subject.operands()[0] } else { subject }) {
            return None;
        }

        // ANY of an array operator takes a list of arrays, which a domain over an array can make.
        let relation = match (if call.form == Form::Plain { call.function } else { 0 }, swapped) {
            (pg_sys::F_ARRAYOVERLAP, _) => Relation::Overlaps,
            (pg_sys::F_ARRAYCONTAINS, false) | (pg_sys::F_ARRAYCONTAINED, true) => Relation::Contains,
            (pg_sys::F_ARRAYCONTAINS, true) | (pg_sys::F_ARRAYCONTAINED, false) => Relation::IsContained,
            _ => {
                let (order, negated, given) =
                    (Order::of(call)?, call.form == Form::All, Layout::of(literal.type_oid())?);
                let same_bytes = match (layout, given) {
                    (Layout::Scalar(a), Layout::Scalar(b)) => a == b || a.is_integer() && b.is_integer(),
                    (Layout::Text, _) => matches!(call.function, pg_sys::F_TEXTEQ | pg_sys::F_TEXTNE),
                    _ => layout == given,
                };
                let asks_for_one = order == if negated { Order::EQUAL.negated() } else { Order::EQUAL };
                (call.form != Form::Plain && swapped && asks_for_one && same_bytes)
                    .then_some(Relation::HasMember { negated, given })?
            }
        };
        Some(Self { relation, element, literal })
    }

    pub fn bind(&self, lane: usize) -> Option<Bound> {
        let value = value_of(self.literal).flatten()?;
        let (mut members, mut has_null) = (FxHashMap::default(), false);
        if let Relation::HasMember { given, .. } = self.relation {
            // SAFETY: `given` was taken from the literal's type.
            members.extend(unsafe { self.member(given, value) }.map(|member| (member, 0)));
        } else {
            // SAFETY: these operators take two arrays of one type.
            self.element.for_each(&unsafe { bytes(value) }, |member| {
                has_null |= member.is_none();
                members.extend(member.map(|member| (Box::from(member), 0)));
            })?;
        }

        let signatures = members.keys().map(|member| element_signature(member));
        let union = signatures.clone().fold(0, |union, bits| union | bits);
        let guard = match self.relation {
            // No array contains a NULL.
            Relation::Contains if has_null => {
                return Some(Bound { guard: Some(Predicate::Or(Vec::new())), test: None });
            }
            Relation::Contains => Some(signature::has_all(lane, union)),
            Relation::IsContained => Some(signature::has_none(lane, !union)),
            Relation::HasMember { negated: true, .. } => None,
            _ => any_of(signatures.map(|bits| signature::has_all(lane, bits))),
        };
        let test = Test { relation: self.relation, element: self.element, members, arrays_seen: 0 };
        Some(Bound { guard, test: Some(super::Test::Array(test)) })
    }

    /// The bytes of an element that equals the value, if one can.
    ///
    /// # Safety
    /// The value has the type `given`.
    unsafe fn member(&self, given: Layout, value: Datum) -> Option<Box<[u8]>> {
        // SAFETY: as required. A uuid is a pointer to 16 bytes.
        unsafe {
            match given {
                Layout::Scalar(scalar) => self.element.bytes_of(scalar.key(value)),
                Layout::Uuid => Some(value.cast_mut_ptr::<[u8; 16]>().read().into()),
                _ => Some(bytes(value)),
            }
        }
    }
}

impl Test {
    pub fn decide(&mut self, array: &[u8]) -> Option<Outcomes> {
        self.arrays_seen += 1;
        let (mut found, mut has_other, mut has_null) = (0, false, false);
        self.element.for_each(array, |element| match element.map(|element| self.members.get_mut(element)) {
            Some(Some(latest)) => found += usize::from(std::mem::replace(latest, self.arrays_seen) != self.arrays_seen),
            Some(None) => has_other = true,
            None => has_null = true,
        })?;
        Some(Outcomes::of(match self.relation {
            Relation::Overlaps => Some(found > 0),
            Relation::Contains => Some(found == self.members.len()),
            Relation::IsContained => Some(!has_other && !has_null),
            Relation::HasMember { negated, .. } => (found > 0 || !has_null).then_some((found > 0) != negated),
        }))
    }
}
