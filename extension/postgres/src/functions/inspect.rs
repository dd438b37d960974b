//! `acorn_index_info` and `acorn_graph`.

use super::relation::{index_argument, with_index};
use crate::pg::errors::{OrRaise, raise};
use crate::pg::function::sql_function;
use crate::pg::relations::item_pointer;
use crate::storage::{self, Buffers};
use acorn_core::format::list::List;
use acorn_core::summary::summarize;
use acorn_core::{CHUNK, Index, Pages, Result, RowChunk};
use pgrx::PgSqlErrorCode::ERRCODE_INVALID_FUNCTION_DEFINITION;
use pgrx::{IntoDatum, pg_sys};

sql_function! {
    fn acorn_index_info(call) {
        // SAFETY: the function is declared strict, on a `regclass`, with these result columns.
        unsafe {
            let columns = with_index(index_argument(call), pg_sys::AccessShareLock, |_, index| info(&storage::open(index)).or_raise(index));
            let mut descriptor = std::ptr::null_mut();
            pg_sys::get_call_result_type(call, std::ptr::null_mut(), &mut descriptor);
            // An older version of the extension declares a prefix of the columns.
            if descriptor.is_null() || (*descriptor).natts as usize > columns.len() {
                let hint = "Install the library that goes with the extension's version.";
                raise(ERRCODE_INVALID_FUNCTION_DEFINITION, "acorn_index_info does not match the library", "", hint);
            }
            let (mut values, mut isnull): (Vec<_>, Vec<_>) =
                columns.iter().map(|column| (column.unwrap_or(pg_sys::Datum::null()), column.is_none())).unzip();
            let tuple = pg_sys::heap_form_tuple(pg_sys::BlessTupleDesc(descriptor), values.as_mut_ptr(), isnull.as_mut_ptr());
            pg_sys::HeapTupleHeaderGetDatum((*tuple).t_data)
        }
    }
}

fn info(index: &Index<Buffers>) -> Result<Vec<Option<pg_sys::Datum>>> {
    let (meta, options, summary) = (&index.meta, index.meta.options, summarize(index)?);
    let integer = |value: u32| (value as i32).into_datum();
    let bigint = |value: u64| (value as i64).into_datum();
    let mut columns = vec![integer(meta.version), meta.metric.name().into_datum()];
    columns.push(integer(meta.dimensions).filter(|_| meta.dimensions > 0));
    columns.extend([options.m, options.gamma, options.m_beta, options.ef_construction, options.backbone].map(integer));
    columns.extend([summary.live_nodes, summary.dead_nodes, summary.free_nodes, summary.unranked_rows].map(bigint));
    columns.extend([bigint(meta.cells.into()), integer(summary.levels), summary.mean_degree.into_datum()]);
    columns.extend([summary.code_bytes, summary.neighbor_bytes, summary.row_bytes, summary.column_bytes].map(bigint));
    columns.extend([summary.other_bytes, summary.total_bytes, summary.pending_rows].map(bigint));
    Ok(columns)
}

sql_function! {
    fn acorn_graph(call) {
        // SAFETY: the function is declared strict, on a `regclass`, to return a set.
        unsafe {
            pg_sys::InitMaterializedSRF(call, 0);
            let result = &*(*call).resultinfo.cast::<pg_sys::ReturnSetInfo>();
            with_index(index_argument(call), pg_sys::AccessShareLock, |_, index| list_graph(&storage::open(index), result).or_raise(index));
        }
        pg_sys::Datum::null()
    }
}

/// # Safety
/// `result` has been set up for the rows of `acorn_graph`.
unsafe fn list_graph(index: &Index<Buffers>, result: &pg_sys::ReturnSetInfo) -> Result<()> {
    let mut list = List::default();
    for chunk in 0..index.meta.chunks() {
        index.pages.check_interrupts();
        let rows = index.read_rows(chunk, RowChunk::clone)?;
        for slot in (0..CHUNK).filter(|slot| rows.live[slot / 64] >> (slot % 64) & 1 != 0) {
            let (node, mut pointer) = (chunk * CHUNK as u32 + slot as u32, item_pointer(rows.tid(slot)));
            for level in 0..=index.levels().of(node) {
                index.read_list(level, node, &mut list)?;
                let mut neighbors: Vec<pg_sys::Datum> = list.nodes.iter().map(|&node| i64::from(node).into()).collect();
                // SAFETY: the values have the declared types, and the store copies them.
                unsafe {
                    let (count, align) = (neighbors.len() as i32, pg_sys::TYPALIGN_DOUBLE as _);
                    let array = pg_sys::construct_array(neighbors.as_mut_ptr(), count, pg_sys::INT8OID, 8, true, align);
                    let mut values = [i64::from(node).into(), level.into(), (&raw mut pointer).into(), array.into()];
                    pg_sys::tuplestore_putvalues(
                        result.setResult,
                        result.setDesc,
                        values.as_mut_ptr(),
                        [false; 4].as_mut_ptr(),
                    );
                    pg_sys::pfree(array.cast());
                }
            }
        }
    }
    Ok(())
}
