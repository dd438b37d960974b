//! Builds the AcornScan path for one index.

use super::create_plan::{self, Draft};
use super::demand::{Demand, Rows};
use super::ordering::{Ordering, VectorKey};
use super::price::{Price, Request, price};
use crate::pg::memory::keep;
use crate::pg::nodes::{Estimate, Expr, Link, List, Ref, Relids};
use crate::plan::Choices;
use crate::plan::cost::Model;
use crate::storage;
use pgrx::pg_sys::{self, IndexOptInfo, NodeTag, ParamPathInfo, Path, PlannerInfo};

/// `outer` is the relation, if any, whose row a nested loop hands to the scan.
pub fn build(root: Ref<PlannerInfo>, key: VectorKey, ordering: Ordering, demand: Demand, outer: Relids) -> Ref<Path> {
    let (index, rel) = (key.index, key.index.rel());
    // SAFETY: it gives null if there is no outer relation.
    let join: Option<Ref<ParamPathInfo>> = unsafe {
        Link::from_raw(pg_sys::get_baserel_parampathinfo(root.as_ptr(), rel.as_ptr(), outer.as_ptr()).cast())
    };
    // SAFETY: the index is open.
    let outline = index.with_relation(|relation| unsafe { storage::read_outline(relation) });
    correct_size(index, outline.meta.nodes.into());
    let Price { placement, candidates, rows, startup, total } = price(&Request {
        root,
        index,
        join,
        ordered: ordering.pathkey.map_or(rel.relids().union(outer), |pathkey| pathkey.pk_eclass().ec_relids()),
        sorts: ordering.pathkey.is_some(),
        distance: ordering.distance,
        metric: key.metric,
        demand,
        model: Model::new(index, key.vector_type, &outline),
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
            looks_ahead: false,
            exact: true,
            order: ordering.order,
            metric: key.metric,
            skips_nulls: ordering.excludes_nulls(rel),
            nulls_first: ordering.nulls_first,
            nans_first: ordering.nans_first,
            volatile_subquery: has_volatile_subquery(root),
        },
        distance: ordering.distance.call.node,
        screened: placement.predicate.screened,
        undecided: placement.predicate.undecided,
        candidates: keep(&candidates),
        keyed: keep(&placement.keyed),
        limit: [None; 2],
        implied: List::EMPTY,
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
            pathkeys: List::of(ordering.pathkey).as_ptr(),
            ..Default::default()
        },
        flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
        custom_paths: List::of(placement.bitmaps.iter().map(|bitmap| bitmap.path)).as_ptr(),
        custom_private: draft.into_list(),
        methods: create_plan::path_methods(),
        ..Default::default()
    };
    // SAFETY: the path has its tag, and points only to the planner's memory.
    unsafe { Ref::allocate(path) }.base()
}

/// Statistics that were gathered while a table was nearly empty say that its pages hold next to no rows, however
/// many have come since. The index knows better, though it counts free slots too.
fn correct_size(index: Ref<IndexOptInfo>, nodes: f64) {
    /// The sparsest table that is believed, in rows a page. Rows wider than a quarter of a page are moved out of line.
    const SPARSE: f64 = 2.0;
    /// More than the room that an index keeps free.
    const SLACK: f64 = 10.0;
    let rel = index.rel();
    let factor = nodes / rel.tuples.max(1.0);
    if !index.indpred.is_null() || rel.tuples >= SPARSE * f64::from(rel.pages) || factor < SLACK {
        return;
    }
    // SAFETY: both are live, and these are plain numbers.
    unsafe {
        ((*rel.as_ptr()).tuples, (*rel.as_ptr()).rows, (*index.as_ptr()).tuples) = (nodes, rel.rows * factor, nodes)
    };
    for path in rel.pathlist().iter().filter(|path| path.param_info.is_null()) {
        path.set_estimate(Estimate { rows: rel.rows, ..path.estimate() });
    }
}

/// `contain_volatile_functions` does not look into a subquery once that has been planned.
pub fn has_volatile_subquery(root: Ref<PlannerInfo>) -> bool {
    // SAFETY: a query can be walked like an expression.
    root.glob().subroots().iter().flatten().any(|subquery| unsafe { Expr::new(subquery.parse) }.is_volatile())
}
