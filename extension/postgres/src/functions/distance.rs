//! The operators on `real[]`.

use crate::pg::errors::raise;
use crate::pg::function::sql_function;
use crate::types::{array_elements, require_finite, with_detoasted};
use acorn_core::Metric;
use acorn_core::distance::exact;
use pgrx::PgSqlErrorCode::ERRCODE_DATA_EXCEPTION;
use pgrx::{pg_getarg_datum_raw, pg_sys};

macro_rules! operators {
    ($($name:ident: $metric:ident),*) => {$(
        sql_function! {
            fn $name(call) {
                // SAFETY: the function is declared strict, on two `real[]`.
                unsafe { distance(call, Metric::$metric) }
            }
        }
    )*};
}

operators!(acorn_l2_distance: L2, acorn_negative_inner_product: InnerProduct, acorn_cosine_distance: Cosine, acorn_l1_distance: L1);

/// # Safety
/// The call has two `real[]` arguments that are not NULL.
unsafe fn distance(call: pg_sys::FunctionCallInfo, metric: Metric) -> pg_sys::Datum {
    // SAFETY: the caller's promise; the slices are used while their arrays are detoasted.
    let distance = unsafe {
        with_detoasted(pg_getarg_datum_raw(call, 0), |a| {
            with_detoasted(pg_getarg_datum_raw(call, 1), |b| measure(metric, array_elements(a), array_elements(b)))
        })
    };
    distance.to_bits().into()
}

fn measure(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    if a.len() != b.len() {
        raise(ERRCODE_DATA_EXCEPTION, format!("different vector dimensions {} and {}", a.len(), b.len()), "", "");
    }
    let distance = exact(metric, a, b);
    // A bad element always shows in the result, so good vectors are read only once.
    if !distance.is_finite() {
        [a, b].into_iter().for_each(require_finite);
    }
    distance
}
