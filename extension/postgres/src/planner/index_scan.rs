//! Prices PostgreSQL's plain ordered Index Scan on an acorn index.

use super::rival::{Rival, Task};
use crate::pg::nodes::raw::items;
use crate::pg::nodes::{Expr, Ref};
use crate::plan::cost::{Model, USUAL_ROWS};
use crate::plan::route::Goal;
use crate::{columns, settings, storage};
use acorn_core::search::Strategy;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Cost};

/// Dearer than a plan with several nodes that are switched off.
const NEVER: Cost = 1e14;

/// The plain scan knows neither the LIMIT nor the WHERE clause, so it is used only when AcornScan
/// is switched off. With no distance to order by, it is of no use at all.
#[pg_guard]
#[allow(clippy::too_many_arguments)]
pub unsafe extern "C-unwind" fn amcostestimate(
    root: *mut pg_sys::PlannerInfo,
    path: *mut pg_sys::IndexPath,
    _loops: f64,
    startup_cost: *mut Cost,
    total_cost: *mut Cost,
    selectivity: *mut pg_sys::Selectivity,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the planner passes a path on an index that it has locked, and places for the results.
    unsafe {
        let index = &*(*path).indexinfo;
        let rel = &*index.rel;
        *selectivity = (index.tuples / rel.tuples.max(1.0)).min(1.0);
        *correlation = 0.0;
        *pages = index.pages.into();

        let mut orderings = items((*path).indexorderbys);
        let (Some(distance), None, false) = (orderings.next(), orderings.next(), settings::enable_scan()) else {
            (*startup_cost, *total_cost) = (NEVER, NEVER);
            #[cfg(feature = "pg18")]
            {
                (*path).path.disabled_nodes += 2;
            }
            return;
        };

        let relation = pg_sys::index_open(index.indexoid, pg_sys::NoLock as _);
        let (key, outline) = (columns::key_of(relation), storage::read_outline(relation));
        pg_sys::index_close(relation, pg_sys::NoLock as _);
        let model = Model::new(Ref::new((*path).indexinfo), key.vector_type, &outline);
        let (distance, matches) = (Expr::new::<pg_sys::Node>(distance), rel.rows);
        let task = Task { distance, matches, wanted: USUAL_ROWS, joined: 1.0, subquery_micros: 0.0 };
        let rate = Rival::of(Ref::new(root), Ref::new(index.rel), &model.heap, task).rate;
        *startup_cost = rate * model.choose(Goal { wanted: USUAL_ROWS, required: None }).1;
        *total_cost = *startup_cost + rate * model.micros(Strategy::Prefilter, model.nodes);
    }
}
