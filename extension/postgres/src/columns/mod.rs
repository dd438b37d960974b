//! How the values of INCLUDE columns are stored in lanes.
//!
//! This mapping is part of the stored format, and docs/filters.md specifies it. It rests only on what PostgreSQL
//! itself keeps on disk, so it survives `pg_upgrade`. Binary-coercible types share a layout, because changing a
//! column from one to the other does not rebuild the index.

pub mod array;
pub mod json;
mod key;
mod layout;
pub mod numeric;
mod row;
mod scalar;
mod varlena;

use acorn_core::filter::signature;
use acorn_core::{LaneKind, LaneValue};
pub use key::{amvalidate, key_of};
pub use layout::Layout;
use pgrx::{PgTupleDesc, pg_sys};
pub use row::RowReader;
pub use scalar::{MICROS_PER_DAY, Scalar, float4_key, float8_key, uuid_keys};
pub use varlena::Detoasted;

/// An INCLUDE column that has lanes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Column {
    /// Its number in the table.
    pub attribute: pg_sys::AttrNumber,
    pub type_oid: pg_sys::Oid,
    pub layout: Layout,
    /// Its first lane.
    pub lane: usize,
    /// Its place in the INCLUDE list.
    position: usize,
}

impl Column {
    /// The lane of the signature, or of a uuid's low half.
    pub fn second_lane(&self) -> usize {
        self.lane + 1
    }
}

pub struct Columns(Vec<Column>);

impl Columns {
    /// # Safety
    /// `index` is an open index.
    pub unsafe fn of(index: pg_sys::Relation) -> Self {
        // SAFETY: an open index has its pg_index row and its descriptor, both with `indnatts` entries.
        let (attributes, keys, descriptor) = unsafe {
            let row = &*(*index).rd_index;
            let attributes = row.indkey.values.as_slice(row.indnatts as usize);
            (attributes, row.indnkeyatts as usize, PgTupleDesc::from_pg_unchecked((*index).rd_att))
        };
        let mut columns = Vec::new();
        let mut lane = 0;
        for (position, (&attribute, form)) in attributes.iter().zip(descriptor.iter()).skip(keys).enumerate() {
            if let Some(layout) = Layout::of(form.atttypid) {
                columns.push(Column { attribute, type_oid: form.atttypid, layout, lane, position });
                lane += layout.lanes().len();
            }
        }
        Self(columns)
    }

    pub fn lanes(&self) -> Vec<LaneKind> {
        self.0.iter().flat_map(|column| column.layout.lanes()).copied().collect()
    }

    pub fn find(&self, attribute: pg_sys::AttrNumber) -> Option<Column> {
        self.0.iter().find(|column| column.attribute == attribute).copied()
    }

    /// Passes `store` the value of each lane for one row. Leaves nothing allocated.
    ///
    /// # Safety
    /// The slices hold the row's INCLUDE columns.
    pub unsafe fn encode<R>(
        &self,
        values: &[pg_sys::Datum],
        isnull: &[bool],
        store: impl FnOnce(&[LaneValue]) -> R,
    ) -> R {
        let value_of = |column: &Column| (!isnull[column.position]).then(|| values[column.position]);
        let detoasted: Vec<_> = (self.0.iter())
            .map(|column| value_of(column).filter(|_| column.layout.has_dictionary()))
            // SAFETY: each type that has a dictionary is a varlena.
            .map(|value| value.map(|datum| unsafe { Detoasted::of(datum) }))
            .collect();

        let mut lanes = Vec::with_capacity(2 * self.0.len());
        for (column, detoasted) in self.0.iter().zip(&detoasted) {
            // SAFETY: each datum has the type that its layout was chosen for.
            unsafe {
                match (column.layout, value_of(column), detoasted) {
                    (layout, _, Some(value)) => {
                        lanes.push(LaneValue::Bytes(value.bytes()));
                        lanes.extend(signature_of(layout, value).map(LaneValue::Key));
                    }
                    (Layout::Scalar(scalar), Some(datum), _) => lanes.push(LaneValue::Key(scalar.key(datum))),
                    (Layout::Uuid, Some(datum), _) => lanes.extend(uuid_keys(datum).map(LaneValue::Key)),
                    (layout, ..) => lanes.extend(layout.lanes().iter().map(|_| LaneValue::Null)),
                }
            }
        }
        let result = store(&lanes);
        drop(lanes);
        detoasted.into_iter().flatten().for_each(Detoasted::free);
        result
    }
}

/// # Safety
/// The value has the layout's type.
unsafe fn signature_of(layout: Layout, value: &Detoasted) -> Option<i64> {
    match layout {
        Layout::Text => Some(signature::of_text(value.bytes())),
        Layout::Array(element) => Some(array::signature(element, value.bytes())),
        // SAFETY: the value is a jsonb.
        Layout::Jsonb => Some(unsafe { json::signature(value, b"") }),
        _ => None,
    }
}
