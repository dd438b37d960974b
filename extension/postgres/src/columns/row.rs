//! From the values that PostgreSQL computes for an index to what the core stores.

use std::ops::Range;

use acorn_core::filter::json::{self as document, Binary, Part};
use acorn_core::filter::signature;
use acorn_core::{LaneKind, LaneValue, Meta};
use pgrx::pg_sys::{self, Datum};

use super::key::Key;
use super::{Column, Columns, Detoasted, Layout, array, json, key_of, uuid_keys};

/// Gives a JSON key's tag one of the lanes for good, if one is free.
type Claim = Box<dyn FnMut(Range<usize>, u32) -> Option<usize>>;

pub struct RowReader {
    key: Key,
    columns: Columns,
    claim: Claim,
    attributes: usize,
    vector: Vec<f32>,
}

/// A column's value, made ready for its lanes.
enum Prepared {
    Null,
    Fixed(Datum),
    Whole(Detoasted),
    /// With its parts, of which the first is for the keys that have no lane of their own.
    Split(Detoasted, Vec<Part>),
}

impl RowReader {
    /// A reader for rows that the index has already.
    ///
    /// # Safety
    /// `index` is an open acorn index, and `meta` is its record.
    pub unsafe fn new(index: pg_sys::Relation, meta: &Meta) -> Self {
        // SAFETY: the caller's promise.
        let (key, columns, attributes) =
            unsafe { (key_of(index), Columns::stored(index, || meta), (*(*index).rd_index).indnatts as usize) };
        Self { key, columns, claim: Box::new(|_, _| None), attributes, vector: Vec::new() }
    }

    /// A reader for new rows.
    pub fn claiming(self, claim: impl FnMut(Range<usize>, u32) -> Option<usize> + 'static) -> Self {
        Self { claim: Box::new(claim), ..self }
    }

    pub fn lanes(&self) -> Vec<LaneKind> {
        self.columns.lanes()
    }

    /// Passes `store` the vector and the value of each lane. Leaves nothing allocated.
    ///
    /// # Safety
    /// Both arrays have an entry for each attribute of the index.
    pub unsafe fn read<R>(
        &mut self,
        values: *const Datum,
        isnull: *const bool,
        store: impl FnOnce(Option<&[f32]>, &[LaneValue]) -> R,
    ) -> R {
        let count = self.attributes;
        // SAFETY: the caller's promise.
        let (values, isnull) =
            unsafe { (std::slice::from_raw_parts(values, count), std::slice::from_raw_parts(isnull, count)) };
        let value_at = |position: usize| (!isnull[position]).then(|| values[position]);
        // SAFETY: each datum, here and below, has the type of its column.
        let has_vector =
            value_at(self.key.position).map(|value| unsafe { self.key.vector_type.read(value, &mut self.vector) });

        let mut prepared = Vec::with_capacity(self.columns.columns.len());
        for number in 0..self.columns.columns.len() {
            let column = self.columns.columns[number];
            // SAFETY: as above.
            prepared.push(unsafe { self.prepare(&column, value_at(column.position)) });
        }
        let mut lanes = Vec::with_capacity(2 * prepared.len() + 1);
        for (column, value) in self.columns.columns.iter().zip(&prepared) {
            // SAFETY: as above.
            unsafe { encode(column, value, &mut lanes) };
        }
        // SAFETY: as above.
        lanes.extend(self.columns.partitioning.map(|it| LaneValue::Key(unsafe { it.key(value_at(0)) } as i64)));

        let result = store(has_vector.map(|()| &self.vector[..]), &lanes);
        for value in prepared {
            if let Prepared::Whole(value) | Prepared::Split(value, _) = value {
                value.free();
            }
        }
        result
    }

    /// # Safety
    /// The value has the column's type.
    unsafe fn prepare(&mut self, column: &Column, value: Option<Datum>) -> Prepared {
        let value = match value {
            None => return Prepared::Null,
            Some(datum) if !column.layout.has_dictionary() => return Prepared::Fixed(datum),
            // SAFETY: each type that has a dictionary is a varlena.
            Some(datum) => unsafe { Detoasted::of(datum) },
        };
        if !column.is_split() {
            return Prepared::Whole(value);
        }
        let (count, part_of) = (1 + column.key_lanes().len(), |tag| self.part_of(column, tag));
        let parts = match column.layout {
            Layout::Jsonb => document::split(&Binary, value.bytes(), count, part_of),
            _ => document::split(&json::text_form(), value.bytes(), count, part_of),
        };
        Prepared::Split(value, parts)
    }

    fn part_of(&mut self, column: &Column, tag: u32) -> usize {
        let (lanes, tags) = (column.key_lanes(), &mut self.columns.tags);
        let known = lanes.clone().find(|&lane| tags[lane] == tag);
        let is_open = known.is_none() && tags[lanes.clone()].contains(&0);
        let lane = if is_open { (self.claim)(lanes.clone(), tag).inspect(|&lane| tags[lane] = tag) } else { known };
        lane.map_or(0, |lane| 1 + lane - lanes.start)
    }
}

/// # Safety
/// The value has the column's type.
unsafe fn encode<'a>(column: &Column, value: &'a Prepared, lanes: &mut Vec<LaneValue<'a>>) {
    // SAFETY: the caller's promise.
    let signature = |value| unsafe { signature_of(column, value) }.map(LaneValue::Key);
    match (value, column.layout) {
        // SAFETY: the caller's promise.
        (&Prepared::Fixed(datum), Layout::Scalar(scalar)) => lanes.push(LaneValue::Key(unsafe { scalar.key(datum) })),
        // SAFETY: the only other layout with no dictionary is a uuid's.
        (&Prepared::Fixed(datum), _) => lanes.extend(unsafe { uuid_keys(datum) }.map(LaneValue::Key)),
        (Prepared::Whole(value), _) => {
            lanes.extend([LaneValue::Bytes(value.bytes())].into_iter().chain(signature(value)))
        }
        (Prepared::Split(value, parts), _) => {
            let mut parts = parts.iter().map(|part| match part {
                Part::Empty => LaneValue::Null,
                Part::Bytes(bytes) => LaneValue::Bytes(bytes),
                Part::Unknown => LaneValue::Unknown,
            });
            lanes.extend(parts.next().into_iter().chain(signature(value)).chain(parts));
        }
        (Prepared::Null, _) => lanes.extend(column.lanes().map(|_| LaneValue::Null)),
    }
}

/// # Safety
/// The value has the column's type.
unsafe fn signature_of(column: &Column, value: &Detoasted) -> Option<i64> {
    match column.layout {
        Layout::Text => Some(signature::of_text(value.bytes())),
        Layout::Array(element) => Some(array::signature(element, value.bytes())),
        // SAFETY: the value is a jsonb.
        Layout::Jsonb => Some(unsafe { json::signature(value, b"") }),
        Layout::Json if column.is_split() => Some(json::text_form().signature(value.bytes())),
        _ => None,
    }
}
