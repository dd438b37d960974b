//! Builds the AcornScan path for one index.

use super::create_plan::{self, Draft};
use super::demand::{Demand, Rows};
use super::ordering::VectorKey;
use super::price::{Price, Request, price};
use crate::pg::memory::keep;
use crate::pg::nodes::{Expr, Link, List, Ref, Relids};
use crate::plan::Choices;
use crate::plan::cost::Model;
use crate::{columns, storage};
use pgrx::pg_sys::{self, IndexOptInfo, NodeTag, ParamPathInfo, Path, PathKey, PlannerInfo};

/// `index` is a usable acorn index, and `outer` the relation, if any, whose row a nested loop hands to the scan.
pub fn build(
    root: Ref<PlannerInfo>,
    index: Ref<IndexOptInfo>,
    pathkey: Ref<PathKey>,
    outer: Relids,
) -> Option<Ref<Path>> {
    let rel = index.rel();
    // SAFETY: the index is open, and an acorn index.
    let key = index.with_relation(|relation| unsafe { columns::key_of(relation) });
    let ordering = VectorKey { index, column: key.position, metric: key.metric }.ordering(root, pathkey, outer)?;
    // SAFETY: it gives null if there is no outer relation.
    let join: Option<Ref<ParamPathInfo>> = unsafe {
        Link::from_raw(pg_sys::get_baserel_parampathinfo(root.as_ptr(), rel.as_ptr(), outer.as_ptr()).cast())
    };
    // SAFETY: the index is open.
    let meta = index.with_relation(|relation| unsafe { storage::read_meta(relation) });
    // SAFETY: the relation is being planned under the root.
    let demand = unsafe { Demand::of(&mut *root.as_ptr(), &mut *rel.as_ptr(), pathkey.as_ptr()) };
    let Price { placement, candidates, rows, startup, total } = price(&Request {
        root,
        index,
        join,
        ordered: pathkey.pk_eclass().ec_relids(),
        distance: ordering.distance,
        metric: key.metric,
        demand,
        model: Model::new(index, key.vector_type, &meta),
    });

    let draft = Draft {
        choices: Choices {
            index: index.indexoid,
            strategy: placement.first.strategy,
            selectivity: (rows / placement.model.heap.rows).min(1.0),
            model: placement.model,
            bitmaps: [0, 1].map(|position| placement.bitmaps.get(position).map(|bitmap| bitmap.facts)),
            first_bitmap: placement.first.bitmap,
            limit: match demand.rows {
                Rows::Known(count) => Some(count),
                _ => None,
            },
            rows_per_result: 1.0,
            looks_ahead: demand.looks_ahead,
            exact: demand.exact,
            nulls_first: ordering.nulls_first,
            nans_first: ordering.nans_first,
            volatile_subquery: has_volatile_subquery(root),
        },
        distance: ordering.distance.call.node,
        screened: placement.predicate.screened,
        undecided: placement.predicate.undecided,
        candidates: keep(&candidates),
    };
    #[allow(clippy::needless_update, reason = "later majors add fields")]
    let path = pg_sys::CustomPath {
        path: pg_sys::Path {
            type_: NodeTag::T_CustomPath,
            pathtype: NodeTag::T_CustomScan,
            parent: rel.as_ptr(),
            pathtarget: rel.reltarget,
            param_info: join.into_raw().cast(),
            rows,
            startup_cost: startup,
            total_cost: total,
            pathkeys: List::of([pathkey]).as_ptr(),
            ..Default::default()
        },
        flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
        custom_paths: List::of(placement.bitmaps.iter().map(|bitmap| bitmap.path)).as_ptr(),
        custom_private: draft.into_list(),
        methods: create_plan::path_methods(),
        ..Default::default()
    };
    // SAFETY: the path has its tag, and points only to the planner's memory.
    Some(unsafe { Ref::allocate(path) }.base())
}

/// `contain_volatile_functions` does not look into a subquery once that has been planned.
fn has_volatile_subquery(root: Ref<PlannerInfo>) -> bool {
    // SAFETY: a query can be walked like an expression.
    root.glob().subroots().iter().flatten().any(|subquery| unsafe { Expr::new(subquery.parse) }.is_volatile())
}
