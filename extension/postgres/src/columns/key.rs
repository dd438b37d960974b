//! Which key column is the vector, and what its operator class means: its type, and the metric that its one
//! operator is named after. Every other key column has the class `filter_ops`, which takes any type.

use super::Partitioning;
use crate::pg::errors::{for_message, name_of, raise};
use crate::types::VectorType;
use acorn_core::Metric;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::SysCacheIdentifier::{OPEROID, TYPEOID};
use pgrx::{pg_guard, pg_sys};
use std::ffi::CStr;

const FILTER_INPUT: pg_sys::Oid = pg_sys::ANYELEMENTOID;

#[derive(Clone, Copy, Debug)]
pub struct Key {
    pub vector_type: VectorType,
    pub metric: Metric,
    /// Among the index's columns. It is 1 if a column comes before the vector, and else 0.
    pub position: usize,
}

/// # Safety
/// `index` is an open acorn index.
pub unsafe fn key_of(index: pg_sys::Relation) -> Key {
    // SAFETY: an open index has a family and an input type for each key column.
    unsafe {
        let position = vector_positions(index).next().unwrap_or_else(|| refuse_without_vector(index));
        let (family, input) = (*(*index).rd_opfamily.add(position), *(*index).rd_opcintype.add(position));
        let (vector_type, metric) = describe(family, input).unwrap_or_else(|| {
            let message = format!("the operator class of index \"{}\" is not one that acorn knows", name_of(index));
            raise(ERRCODE_INVALID_OBJECT_DEFINITION, message, "", "")
        });
        Key { vector_type, metric, position }
    }
}

/// Raises an error unless the key is one vector, with at most one column before it.
///
/// # Safety
/// `index` is an open acorn index.
pub unsafe fn check_definition(index: pg_sys::Relation) {
    // SAFETY: the caller's promise.
    let (position, vectors) = unsafe { (key_of(index).position, vector_positions(index).count()) };
    if vectors > 1 {
        let message = "acorn does not support multicolumn indexes with more than one vector";
        let hint = "Create an index for each vector. To filter on the other column, give it the class filter_ops.";
        raise(ERRCODE_FEATURE_NOT_SUPPORTED, message, "", hint);
    }
    if position > 1 {
        let message = "an acorn index can have only one column before its vector";
        let hint = "Keep the column whose rows should be stored together, and list the others after the vector.";
        raise(ERRCODE_FEATURE_NOT_SUPPORTED, message, "", hint);
    }
    // SAFETY: the caller's promise.
    if position == 1 && !unsafe { Partitioning::of(index) }.has_equality {
        // SAFETY: as above.
        let message = format!("could not identify an equality operator for type {}", unsafe { first_type(index) });
        let detail = "Rows with equal values in the column before the vector are stored together.";
        raise(ERRCODE_UNDEFINED_FUNCTION, message, detail, "List the column after the vector.");
    }
}

/// # Safety
/// The index stays open while the result is used.
unsafe fn vector_positions(index: pg_sys::Relation) -> impl Iterator<Item = usize> {
    // SAFETY: an open index has an input type for each key column.
    let inputs =
        unsafe { std::slice::from_raw_parts((*index).rd_opcintype, (*(*index).rd_index).indnkeyatts as usize) };
    (0..inputs.len()).filter(move |&position| inputs[position] != FILTER_INPUT)
}

/// # Safety
/// The index is open.
unsafe fn refuse_without_vector(index: pg_sys::Relation) -> ! {
    // SAFETY: the caller's promise.
    let name = unsafe { first_type(index) };
    let message = format!("data type {name} has no default operator class for vectors in access method \"acorn\"");
    let hint = "Index a real[] column, or a vector or halfvec column after CREATE EXTENSION acorn_vector.";
    raise(ERRCODE_UNDEFINED_OBJECT, message, "An acorn index needs one vector column in its key.", hint)
}

/// # Safety
/// The index is open.
unsafe fn first_type(index: pg_sys::Relation) -> String {
    // SAFETY: an index has a first column, and its type has a name.
    unsafe {
        let descriptor = pgrx::PgTupleDesc::from_pg_unchecked((*index).rd_att);
        let name = pg_sys::format_type_be(descriptor.get(0).expect("an index has a key").atttypid);
        for_message(CStr::from_ptr(name).to_bytes())
    }
}

fn describe(family: pg_sys::Oid, input: pg_sys::Oid) -> Option<(VectorType, Metric)> {
    let vector_type = by_name(TYPEOID, input, |name| match name {
        _ if input == pg_sys::FLOAT4ARRAYOID => Some(VectorType::RealArray),
        b"vector" => Some(VectorType::Vector),
        b"halfvec" => Some(VectorType::HalfVec),
        _ => None,
    })?;
    // SAFETY: a catalog lookup.
    let operator = unsafe { pg_sys::get_opfamily_member(family, input, input, 1) };
    let metric = by_name(OPEROID, operator, |name| match name {
        b"<->" => Some(Metric::L2),
        b"<#>" => Some(Metric::InnerProduct),
        b"<=>" => Some(Metric::Cosine),
        b"<+>" => Some(Metric::L1),
        _ => None,
    })?;
    Some((vector_type, metric))
}

/// Reads the name of a type or an operator.
fn by_name<T>(
    cache: pg_sys::SysCacheIdentifier::Type,
    oid: pg_sys::Oid,
    read: impl Fn(&[u8]) -> Option<T>,
) -> Option<T> {
    // SAFETY: in both catalogs the second column is a name, which is read before the tuple is released.
    unsafe {
        let tuple = pg_sys::SearchSysCache1(cache as i32, oid.into());
        if tuple.is_null() {
            return None;
        }
        let name = pg_sys::SysCacheGetAttr(cache as i32, tuple, 2, &mut false);
        let result = read(CStr::from_ptr(name.cast_mut_ptr()).to_bytes());
        pg_sys::ReleaseSysCache(tuple);
        result
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amvalidate(class: pg_sys::Oid) -> bool {
    // SAFETY: catalog lookups, which raise if the class does not exist.
    let (family, input) = unsafe { (pg_sys::get_opclass_family(class), pg_sys::get_opclass_input_type(class)) };
    input == FILTER_INPUT || describe(family, input).is_some()
}
