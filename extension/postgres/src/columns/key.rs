//! What an operator class means: its type, and the metric that its one operator is named after.

use crate::pg::errors::{name_of, raise};
use crate::types::VectorType;
use acorn_core::Metric;
use pgrx::PgSqlErrorCode::ERRCODE_INVALID_OBJECT_DEFINITION;
use pgrx::pg_sys::SysCacheIdentifier::{OPEROID, TYPEOID};
use pgrx::{pg_guard, pg_sys};
use std::ffi::CStr;

#[derive(Clone, Copy, Debug)]
pub struct Key {
    pub vector_type: VectorType,
    pub metric: Metric,
}

/// # Safety
/// `index` is an open acorn index.
pub unsafe fn key_of(index: pg_sys::Relation) -> Key {
    // SAFETY: an open index has a family and an input type for its key column.
    unsafe {
        describe(*(*index).rd_opfamily, *(*index).rd_opcintype).unwrap_or_else(|| {
            let message = format!("the operator class of index \"{}\" is not one that acorn knows", name_of(index));
            raise(ERRCODE_INVALID_OBJECT_DEFINITION, message, "", "")
        })
    }
}

fn describe(family: pg_sys::Oid, input: pg_sys::Oid) -> Option<Key> {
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
    Some(Key { vector_type, metric })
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
    unsafe { describe(pg_sys::get_opclass_family(class), pg_sys::get_opclass_input_type(class)).is_some() }
}
