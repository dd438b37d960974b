//! Takes the query vector from a join with a single row, as in
//! `FROM items, (SELECT embedding FROM items WHERE id = 7) q ORDER BY items.embedding <-> q.embedding`.
//!
//! A nested loop has the order of its outer side. When that side has at most one row, it has the order of its inner
//! side too, which PostgreSQL does not notice.

use super::ordering::VectorKey;
use super::path;
use crate::pg::nodes::{List, Ref, check_stack_depth};
use crate::plan::curve::constant;
use pgrx::pg_sys::{self, JoinPathExtraData, PlannerInfo, RTEKind, RelOptInfo, RelOptKind};
use std::ptr::null_mut;

/// The arguments are those of the planner's hook for an inner join.
pub fn add_paths(
    root: Ref<PlannerInfo>,
    joined: Ref<RelOptInfo>,
    [outer, inner]: [Ref<RelOptInfo>; 2],
    extra: Ref<JoinPathExtraData>,
) {
    let Some(pathkey) = root.query_pathkeys().first() else { return };
    let plain = |rel: Ref<RelOptInfo>| rel.reloptkind == RelOptKind::RELOPT_BASEREL && rel.lateral_relids.is_null();
    // The genetic optimizer frees what is allocated here, and would leave the inner relation pointing at it.
    let genetic = !root.join_search_private.is_null();
    let measures_across = joined.relids().is_subset(pathkey.pk_eclass().ec_relids());
    if !measures_across || !plain(outer) || !plain(inner) || genetic || !root.placeholder_list.is_null() {
        return;
    }
    for index in super::usable_indexes(root, inner).filter(|_| is_single(root, outer)) {
        let key = VectorKey::of(index);
        let Some(ordering) = key.ordering(root, pathkey, outer.relids()) else { continue };
        let scan = path::build(root, key, ordering, super::demand_for(root, pathkey), outer.relids());
        let (row, kind) = (outer.cheapest_total_path, pg_sys::JoinType::JOIN_INNER);
        let (clauses, order) = (extra.restrictlist, List::of([pathkey]).as_ptr());
        let (root, joined, extra, scan) = (root.as_ptr(), joined.as_ptr(), extra.as_ptr(), scan.as_ptr());
        let mut costs = pg_sys::JoinCostWorkspace::default();
        // SAFETY: the two paths belong to the two sides of the join.
        unsafe {
            pg_sys::initial_cost_nestloop(root, &mut costs, kind, row, scan, extra);
            let join = pg_sys::create_nestloop_path(
                root,
                joined,
                kind,
                &mut costs,
                extra,
                row,
                scan,
                clauses,
                order,
                null_mut(),
            );
            pg_sys::add_path(joined, join.cast());
        }
    }
}

/// Whether the base relation, whose paths are made, provably has at most one row.
fn is_single(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) -> bool {
    let entry = root.entry(rel);
    match entry.rtekind {
        RTEKind::RTE_RESULT => true,
        // SAFETY: with no further clauses, it looks at the relation's own.
        RTEKind::RTE_RELATION => unsafe {
            pg_sys::relation_has_unique_index_for(root.as_ptr(), rel.as_ptr(), null_mut(), null_mut(), null_mut())
        },
        RTEKind::RTE_FUNCTION => entry.functions().iter().all(|function| !function.funcexpr().returns_set()),
        RTEKind::RTE_SUBQUERY => rel.subroot().is_some_and(returns_one_row),
        RTEKind::RTE_CTE => root.cte_plan(entry).and_then(|plan| root.subplan_root(plan)).is_some_and(returns_one_row),
        _ => false,
    }
}

/// The query has been planned, which folds its LIMIT.
fn returns_one_row(root: Ref<PlannerInfo>) -> bool {
    check_stack_depth();
    let query = root.parse();
    let limited = query.limitCount().and_then(constant).is_some_and(|limit| limit <= 1.0);
    if limited && query.limitOption != pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES {
        return true;
    }
    let multiplies = query.hasTargetSRFs || !query.groupingSets.is_null() || !query.setOperations.is_null();
    if multiplies || query.commandType != pg_sys::CmdType::CMD_SELECT {
        return false;
    }
    if query.hasAggs && query.groupClause.is_null() {
        return true;
    }
    let mut sources = root.base_rels();
    matches!((sources.next(), sources.next()), (Some(only), None) if is_single(root, only))
}
