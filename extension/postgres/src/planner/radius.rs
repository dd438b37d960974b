//! Uses the index for a distance threshold in a query that does not order by the distance.
//!
//! The scan is exact. There are no statistics on distances, and a wide radius is quicker to find in the table. So
//! where the scan takes the place of a sequential one, it starts as one, and turns to the index once it has seen that
//! few rows pass. In place of another index's scan, it is offered only if it costs little beside that one.

use super::create_plan::Draft;
use super::demand::{Demand, Rows};
use super::ordering::{Ordering, VectorKey};
use super::{path, sample};
use crate::pg::nodes::{Estimate, Expr, Ref, Relids};
use crate::plan::curve::Curve;
use crate::plan::threshold::Threshold;
use crate::plan::{Distance, Order};
use crate::settings;
use acorn_core::search::Strategy;
use pgrx::pg_sys::{self, NodeTag, Path, PlannerInfo, RelOptKind, RestrictInfo};

/// If every row is within the radius, the scan does all the work of the other index's scan, and this share more.
const MOST_EXTRA: f64 = 0.3;

pub fn add_paths(root: Ref<PlannerInfo>, key: VectorKey) -> Option<()> {
    let rel = key.index.rel();
    // SAFETY: both are live.
    let is_movable =
        |clause: &Ref<RestrictInfo>| unsafe { pg_sys::join_clause_is_movable_to(clause.as_ptr(), rel.as_ptr()) };
    // A partitionwise join could not translate the scan's expressions for its other side.
    let joins = rel.joininfo().iter().filter(|_| rel.reloptkind == RelOptKind::RELOPT_BASEREL).filter(is_movable);
    let own = key.index.indrestrictinfo().iter().find_map(|clause| bounded_distance(root, key, clause));
    let joined = joins.filter_map(|clause| bounded_distance(root, key, clause)).next();
    own.or(joined)?;

    let rival =
        rel.pathlist().iter().find(|path| path.param_info.is_null() && path.pathtype != NodeTag::T_CustomScan)?;
    let is_forced = settings::strategy().is_some();
    // A volatile clause must not see a row twice.
    let is_repeatable = !rel
        .baserestrictinfo()
        .iter()
        .any(|it| it.clause().is_volatile() || it.clause().has_subplans() && path::has_volatile_subquery(root));
    // SAFETY: settings are read on the backend's only thread.
    let reads_table =
        rival.pathtype == NodeTag::T_SeqScan && is_repeatable && !is_forced && unsafe { pg_sys::enable_seqscan };
    let most_cost = if reads_table || is_forced { f64::INFINITY } else { MOST_EXTRA * rival.total_cost };

    for (clause, distance, outer) in own.into_iter().chain(joined) {
        let query = root.parse();
        let takes_first_rows = root.tuple_fraction > 0.0 && root.query_pathkeys().is_empty() && !query.hasAggs;
        let order = match reads_table {
            true => Order::TableFirst { may_stop_early: takes_first_rows || root.all_baserels().len() > 1 },
            false => Order::Any,
        };
        let ordering = Ordering { pathkey: None, order, distance, nulls_first: false, nans_first: false };
        let scan = path::build(root, key, ordering, Demand { rows: Rows::All, offset: 0.0, exact: true }, outer);
        if reads_table || is_forced {
            scan.set_estimate(Estimate { startup: 0.0, ..scan.estimate() });
        }
        if reads_table && outer.is_empty() {
            reprice_ordered_scans(root, scan, clause);
        }
        if scan.total_cost < most_cost {
            rel.add_path(scan);
        }
    }
    Some(())
}

/// For "the newest 20 within the radius", PostgreSQL walks a B-tree in order, expecting a third of the rows to pass.
/// If few do, it measures the whole table. A sample tells which it is. The sample ends at half the LIMIT's matches,
/// and so adds at most half to the time of the walk.
fn reprice_ordered_scans(root: Ref<PlannerInfo>, scan: Ref<Path>, clause: Expr) -> Option<()> {
    /// With fewer rows, a sample with no match says little.
    const LEAST_SAMPLE: f64 = 64.0;
    let (rel, limit, order) = (scan.parent(), root.limit_tuples, root.query_pathkeys().first()?);
    let walks =
        rel.pathlist().iter().filter(|path| path.param_info.is_null() && path.pathkeys().first() == Some(order));
    walks.clone().next().filter(|_| limit >= 1.0)?;

    let model = Draft::of(scan.downcast()?)?.choices.model;
    let (per_row, codes) = (model.heap.fetch() + model.heap.distance, model.micros(Strategy::Prefilter, 1.0));
    let enough = (limit / 2.0).ceil();
    let sample = sample::take(root, rel, clause, (codes / per_row).max(LEAST_SAMPLE) as u32, enough)?;
    let share = (sample.passed + 0.5) / (sample.read + 1.0);
    let by_walk = (limit / share).min(model.matches()) * per_row;
    if sample.passed < enough && codes + share * model.matches() * 2.0 * per_row < by_walk {
        walks.for_each(|walk| walk.set_estimate(Estimate { startup: walk.total_cost, ..walk.estimate() }));
    }
    Some(())
}

/// The clause, the distance that it bounds from above, and the other relations that the clause needs a row of.
fn bounded_distance(
    root: Ref<PlannerInfo>,
    key: VectorKey,
    clause: Ref<RestrictInfo>,
) -> Option<(Expr, Distance, Relids)> {
    let outer = clause.clause_relids().minus(key.index.rel().relids());
    let is_query =
        |operand| root.relids_in(operand).is_subset(outer) && !operand.is_volatile() && !operand.has_subplans();
    let parse = |side| Some(Curve::parse(side, key.metric, |call| key.distance(call, is_query))?.1);
    let distance = clause.clause().plain_call()?.operands()?.into_iter().find_map(parse)?;
    Threshold::of(clause.clause(), &distance, key.metric).map(|_| (clause.clause(), distance, outer))
}
