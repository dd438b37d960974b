//! The lines that AcornScan adds to EXPLAIN.

use super::judge::Source;
use super::scan::Scan;
use crate::plan::Place;
use pgrx::pg_sys::{self, ExplainState, List, Node};
use std::ffi::{CStr, CString};
use std::ptr::null;

/// # Safety
/// The arguments are those that PostgreSQL passed for the node that holds `scan`.
pub unsafe fn describe(scan: &Scan, plan: *mut pg_sys::Plan, ancestors: *mut List, output: *mut ExplainState) {
    // SAFETY: every string is a C string that outlives its call.
    unsafe {
        let words = |label: &CStr, words: &str| {
            let words = CString::new(words).expect("names hold no NUL");
            pg_sys::ExplainPropertyText(label.as_ptr(), words.as_ptr(), output);
        };
        let context = pg_sys::set_deparse_context_plan((*output).deparse_cxt, plan, ancestors);
        let expression = |label: &CStr, node: *mut Node| {
            let text = pg_sys::deparse_expression(node, context, (*output).verbose, false);
            pg_sys::ExplainPropertyText(label.as_ptr(), text, output);
        };

        let choices = &scan.plan.choices;
        let mut index = pg_sys::get_rel_name(choices.index).cast_const();
        if (*output).format == pg_sys::ExplainFormat::EXPLAIN_FORMAT_TEXT {
            index = pg_sys::quote_identifier(index);
        }
        pg_sys::ExplainPropertyText(c"Index".as_ptr(), index, output);
        expression(c"Order By", scan.plan.distance.as_ptr());
        let planned = scan.planned_strategy();
        words(c"Strategy", planned.name());
        let digits = (2.0 - choices.selectivity.log10().floor()).clamp(4.0, 15.0) as i32;
        pg_sys::ExplainPropertyFloat(c"Estimated Selectivity".as_ptr(), null(), choices.selectivity, digits, output);
        for (label, place) in
            [(c"Index Filter", Place::Index), (c"Bitmap Filter", Place::Bitmap), (c"Heap Filter", Place::Heap)]
        {
            let clauses = scan.plan.clauses_at(place).as_ptr();
            if !clauses.is_null() {
                expression(label, pg_sys::make_ands_explicit(clauses).cast());
            }
        }
        if !(*output).analyze {
            return;
        }

        let counters = scan.counters();
        for (label, count) in [
            (c"Distance Computations", counters.distance_computations),
            (c"Filter Checks", counters.filter_checks),
            (c"Heap Fetches", scan.referee.table.fetches.attempted),
            (c"Ef Search", counters.ef_search.into()),
            (c"Late Rows", counters.late_rows),
        ] {
            pg_sys::ExplainPropertyUInteger(label.as_ptr(), null(), count, output);
        }
        let others = counters.strategies.iter().filter(|&&used| used != planned);
        let course: Vec<_> = [&planned].into_iter().chain(others).map(|used| used.name()).collect();
        if course.len() > 1 {
            words(c"Fallback", &course.join(" -> "));
        }
        let sets = scan.referee.narrowed_by.iter().map(|source| match source {
            Source::Bitmap => "bitmap",
            Source::HeapPass => "heap pass",
        });
        if sets.len() > 0 {
            words(c"Narrowed By", &sets.collect::<Vec<_>>().join(", "));
        }
    }
}
