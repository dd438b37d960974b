//! From the values that PostgreSQL computes for an index to what the core stores.

use super::{Columns, key_of};
use crate::types::VectorType;
use acorn_core::{LaneKind, LaneValue};
use pgrx::pg_sys;

pub struct RowReader {
    vector_type: VectorType,
    columns: Columns,
    attributes: usize,
    vector: Vec<f32>,
}

impl RowReader {
    /// # Safety
    /// `index` is an open acorn index.
    pub unsafe fn new(index: pg_sys::Relation) -> Self {
        // SAFETY: the caller's promise.
        let (key, columns, attributes) = unsafe { (key_of(index), Columns::of(index), (*(*index).rd_index).indnatts) };
        Self { vector_type: key.vector_type, columns, attributes: attributes as usize, vector: Vec::new() }
    }

    pub fn lanes(&self) -> Vec<LaneKind> {
        self.columns.lanes()
    }

    /// # Safety
    /// Both arrays have an entry for each attribute of the index.
    pub unsafe fn read<R>(
        &mut self,
        values: *const pg_sys::Datum,
        isnull: *const bool,
        store: impl FnOnce(Option<&[f32]>, &[LaneValue]) -> R,
    ) -> R {
        // SAFETY: the first attribute is the vector and the rest are the INCLUDE columns.
        unsafe {
            let values = std::slice::from_raw_parts(values, self.attributes);
            let isnull = std::slice::from_raw_parts(isnull, self.attributes);
            if !isnull[0] {
                self.vector_type.read(values[0], &mut self.vector);
            }
            self.columns.encode(&values[1..], &isnull[1..], |lanes| store((!isnull[0]).then_some(&self.vector), lanes))
        }
    }
}
