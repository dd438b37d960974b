//! How the values of an index's filter columns are stored in lanes. Every column but the vector is one.
//!
//! This mapping is part of the stored format, and docs/filters.md specifies it. It rests only on what PostgreSQL
//! itself keeps on disk, so it survives `pg_upgrade`. Binary-coercible types share a layout, because changing a
//! column from one to the other does not rebuild the index.
//!
//! `key` finds the vector, `layout` says what a type needs, `partition` hashes the column before the vector, and
//! `row` turns a row into the values of its lanes.

pub mod array;
pub mod json;
mod key;
mod layout;
pub mod numeric;
mod partition;
mod row;
mod scalar;
mod varlena;

use std::ops::Range;

use acorn_core::filter::MAX_JOINT_LANES;
use acorn_core::format::meta::FORMAT_VERSION;
use acorn_core::{LaneKind, MAX_LANES, Meta};
pub use key::{amvalidate, check_definition, key_of};
pub use layout::Layout;
pub use partition::{Hash, Partitioning};
use pgrx::{PgTupleDesc, pg_sys};
pub use row::RowReader;
pub use scalar::{MICROS_PER_DAY, Scalar, float4_key, float8_key, uuid_keys};
pub use varlena::Detoasted;

/// A filter column that has lanes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Column {
    /// Its place among all the columns of the index.
    pub position: usize,
    pub type_oid: pg_sys::Oid,
    pub layout: Layout,
    /// Its first lane.
    pub lane: usize,
    /// For a JSON column whose documents are split, the number of lanes that top-level keys may claim. They follow
    /// the signature's lane, and the first lane holds all other keys.
    key_lanes: Option<usize>,
}

impl Column {
    /// The lane of the signature, or of a uuid's low half.
    pub fn second_lane(&self) -> usize {
        self.lane + 1
    }

    /// A lane that is NULL only where the column is.
    pub fn null_lane(&self) -> usize {
        self.lane + usize::from(self.is_split())
    }

    pub fn is_split(&self) -> bool {
        self.key_lanes.is_some()
    }

    pub fn key_lanes(&self) -> Range<usize> {
        self.lane + 2..self.lane + 2 + self.key_lanes.unwrap_or(0)
    }

    fn lanes(&self) -> impl Iterator<Item = LaneKind> {
        let first = if self.is_split() { Layout::Jsonb } else { self.layout }.lanes();
        first.iter().copied().chain(self.key_lanes().map(|_| LaneKind::Dictionary))
    }
}

pub struct Columns {
    columns: Vec<Column>,
    /// Of the column before the vector, whose keys fill the last lane.
    pub partitioning: Option<Partitioning>,
    /// Which key of a JSON column has claimed each lane.
    tags: [u32; MAX_LANES],
}

impl Columns {
    /// The columns as a new index stores them.
    ///
    /// # Safety
    /// `index` is an open acorn index.
    pub unsafe fn new(index: pg_sys::Relation) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::with_format(index, || (FORMAT_VERSION, [0; MAX_LANES])) }
    }

    /// The columns as the index stores them now. `meta` is called only if that can differ.
    ///
    /// # Safety
    /// `index` is an open acorn index.
    pub unsafe fn stored<M: std::borrow::Borrow<Meta>>(index: pg_sys::Relation, meta: impl FnOnce() -> M) -> Self {
        let format = || {
            let meta = meta();
            (meta.borrow().version, meta.borrow().lane_tags)
        };
        // SAFETY: the caller's promise.
        unsafe { Self::with_format(index, format) }
    }

    unsafe fn with_format(index: pg_sys::Relation, format: impl FnOnce() -> (u32, [u32; MAX_LANES])) -> Self {
        // SAFETY: an open index has its descriptor.
        let (vector, descriptor) = unsafe { (key_of(index).position, PgTupleDesc::from_pg_unchecked((*index).rd_att)) };
        // SAFETY: the index is open.
        let partitioning = (vector > 0).then(|| unsafe { Partitioning::of(index) });
        let mut columns: Vec<_> = (descriptor.iter().enumerate())
            .filter(|&(position, _)| position != vector)
            .filter_map(|(position, form)| {
                let layout = Layout::of(form.atttypid)?;
                Some(Column { position, type_oid: form.atttypid, layout, lane: 0, key_lanes: None })
            })
            .collect();

        let documents = columns.iter().filter(|column| column.layout.is_json()).count();
        let (version, tags) = if documents > 0 { format() } else { (FORMAT_VERSION, [0; MAX_LANES]) };
        let spare = MAX_LANES - 1 - 2 * columns.len();
        let mut lane = 0;
        for column in &mut columns {
            if column.layout.is_json() && version > 1 {
                column.key_lanes = Some((spare / documents).min(MAX_JOINT_LANES - 1));
            }
            column.lane = lane;
            lane += column.lanes().count();
        }
        Self { columns, partitioning, tags }
    }

    pub fn lanes(&self) -> Vec<LaneKind> {
        self.columns.iter().flat_map(Column::lanes).chain(self.partitioning.map(|_| LaneKind::Wide)).collect()
    }

    pub fn at(&self, position: usize) -> Option<Column> {
        self.columns.iter().find(|column| column.position == position).copied()
    }

    /// The tag of each of the column's key lanes, or 0 for one that is free.
    pub fn tags(&self, column: &Column) -> &[u32] {
        &self.tags[column.key_lanes()]
    }
}
