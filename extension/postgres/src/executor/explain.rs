//! The lines that AcornScan adds to EXPLAIN.

use super::narrowing::Source;
use super::scan::Scan;
use crate::pg::explain::Output;
use crate::pg::nodes::{Expr, List};
use crate::plan::keys::{Origin, with_captions};
use crate::plan::{Order, Place};
use pgrx::pg_sys::BoolExprType::AND_EXPR;

pub fn describe(scan: &Scan, output: &Output) {
    let (plan, choices) = (&scan.plan, &scan.plan.choices);
    output.relation(c"Index", choices.index);
    output.expression(if choices.order == Order::NearestFirst { c"Order By" } else { c"Distance" }, plan.distance);
    output.words(c"Strategy", scan.planned_strategy().name());
    let digits = (2.0 - choices.selectivity.log10().floor()).clamp(4.0, 15.0) as i32;
    output.fraction(c"Estimated Selectivity", choices.selectivity, digits);

    let sources = plan.keyed.iter().flat_map(|keyed| &keyed.sources);
    let mut columns: Vec<_> = sources.filter(|it| it.facts.origin != Origin::Array).map(|it| it.column).collect();
    columns.dedup_by(|a, b| a.equals(*b));
    if let Some(columns) = List::of(columns).as_expr() {
        output.expression(c"Join Filter Keys", columns);
    }
    for (label, place) in
        [(c"Index Filter", Place::Index), (c"Bitmap Filter", Place::Bitmap), (c"Heap Filter", Place::Heap)]
    {
        let joins = plan.joins_at(place).map(|keyed| with_captions(keyed.clause));
        let clauses: Vec<_> = plan.clauses_at(place).map(|(_, clause)| clause).chain(joins).collect();
        if !clauses.is_empty() {
            output.expression(label, Expr::joined(AND_EXPR, clauses));
        }
    }
    if output.is_analyzed() {
        describe_work(scan, output);
    }
}

fn describe_work(scan: &Scan, output: &Output) {
    let (counters, conditions) = (scan.counters(), &scan.conditions);
    let fetches = conditions.table.fetches;
    if !scan.plan.keyed.is_empty() {
        output.count(c"Keys Read", conditions.keys.keys_read);
    }
    if conditions.keys.unused > 0 {
        output.count(c"Key Sets Unused", conditions.keys.unused);
    }
    if matches!(scan.plan.choices.order, Order::TableFirst { .. }) {
        output.count(c"Rows Read In Order", fetches.in_order);
    }
    output.count(c"Distance Computations", counters.distance_computations);
    output.count(c"Filter Checks", counters.filter_checks);
    output.count(c"Heap Fetches", fetches.attempted);
    if fetches.left_to_heap > fetches.matched {
        output.count(c"Index Filter Left To Heap", fetches.left_to_heap);
    }
    output.count(c"Ef Search", counters.ef_search.into());
    output.count(c"Late Rows", counters.late_rows);

    let planned = scan.planned_strategy();
    let others = counters.strategies.iter().filter(|&&used| used != planned);
    let course: Vec<_> = [&planned].into_iter().chain(others).map(|used| used.name()).collect();
    if course.len() > 1 {
        output.words(c"Fallback", &course.join(" -> "));
    }
    let mut names: Vec<_> = (conditions.narrowed_by.iter())
        .map(|source| match source {
            Source::Keys(_) => "keys",
            Source::Bitmap(_) => "bitmap",
            Source::HeapPass => "heap pass",
        })
        .collect();
    names.dedup();
    if !names.is_empty() {
        output.words(c"Narrowed By", &names.join(", "));
    }
}
