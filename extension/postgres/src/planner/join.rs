//! Takes the query vector from a join with a single row, as in
//! `FROM items, (SELECT embedding FROM items WHERE id = 7) q ORDER BY items.embedding <-> q.embedding`.
//!
//! A nested loop has the order of its outer side. When that side has at most one row, it has the order of its inner
//! side too, which PostgreSQL does not notice.

use super::path;
use super::tree::{cells, items, list_of, tagged};
use pgrx::pg_sys::{self, JoinPathExtraData, NodeTag, PathKey, PlannerInfo, RTEKind, RelOptInfo, RelOptKind};
use std::ffi::CStr;
use std::ptr::null_mut;

/// # Safety
/// The arguments are those of the planner's hook for an inner join, and `pathkey` is the first of the query's.
pub unsafe fn add_paths(
    root: *mut PlannerInfo,
    joined: *mut RelOptInfo,
    [outer, inner]: [*mut RelOptInfo; 2],
    extra: *mut JoinPathExtraData,
    pathkey: *mut PathKey,
) {
    // SAFETY: the planner's structures are live during the hook.
    unsafe {
        let plain =
            |rel: *mut RelOptInfo| (*rel).reloptkind == RelOptKind::RELOPT_BASEREL && (*rel).lateral_relids.is_null();
        // The genetic optimizer frees what is allocated here, and would leave the inner relation pointing at it.
        let genetic = !(*root).join_search_private.is_null();
        let measures_across = pg_sys::bms_is_subset((*joined).relids, (*(*pathkey).pk_eclass).ec_relids);
        if !measures_across || !plain(outer) || !plain(inner) || genetic || !(*root).placeholder_list.is_null() {
            return;
        }
        for index in super::usable_indexes(root, inner).filter(|_| is_single(root, outer)) {
            let Some(scan) = path::build(root, index, pathkey, (*outer).relids) else { continue };
            let (row, kind) = ((*outer).cheapest_total_path, pg_sys::JoinType::JOIN_INNER);
            let (clauses, order) = ((*extra).restrictlist, list_of([pathkey]));
            let mut costs = pg_sys::JoinCostWorkspace::default();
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

/// Whether the base relation provably has at most one row.
unsafe fn is_single(root: *mut PlannerInfo, rel: *mut RelOptInfo) -> bool {
    // SAFETY: the relation's paths are made, so its subquery has been planned.
    unsafe {
        let entry = &**(*root).simple_rte_array.add((*rel).relid as usize);
        match entry.rtekind {
            RTEKind::RTE_RESULT => true,
            RTEKind::RTE_RELATION => {
                pg_sys::relation_has_unique_index_for(root, rel, null_mut(), null_mut(), null_mut())
            }
            RTEKind::RTE_FUNCTION => items::<pg_sys::RangeTblFunction>(entry.functions)
                .all(|function| !pg_sys::expression_returns_set((*function).funcexpr)),
            RTEKind::RTE_SUBQUERY => (*rel).subroot.as_mut().is_some_and(|query| returns_one_row(query)),
            RTEKind::RTE_CTE => planner_of_cte(root, entry).is_some_and(|query| returns_one_row(query)),
            _ => false,
        }
    }
}

unsafe fn returns_one_row(root: *mut PlannerInfo) -> bool {
    // SAFETY: the query has been planned, which folds its LIMIT.
    unsafe {
        pg_sys::check_stack_depth();
        let query = &*(*root).parse;
        let limited = tagged::<pg_sys::Const, _>(query.limitCount, NodeTag::T_Const)
            .is_some_and(|limit| !limit.constisnull && limit.constvalue.value() <= 1);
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
        let mut sources = (1..(*root).simple_rel_array_size as usize)
            .map(|position| *(*root).simple_rel_array.add(position))
            .filter(|&rel| !rel.is_null() && (*rel).reloptkind == RelOptKind::RELOPT_BASEREL);
        matches!((sources.next(), sources.next()), (Some(only), None) if is_single(root, only))
    }
}

unsafe fn planner_of_cte(root: *mut PlannerInfo, entry: &pg_sys::RangeTblEntry) -> Option<*mut PlannerInfo> {
    // SAFETY: a query's plan numbers, which count from 1, run in parallel to those of its CTEs that are planned.
    unsafe {
        if entry.self_reference {
            return None;
        }
        let owner = (0..entry.ctelevelsup).try_fold(&*root, |level, _| level.parent_root.as_ref())?;
        let (_, plan) = items::<pg_sys::CommonTableExpr>((*owner.parse).cteList)
            .zip(cells(owner.cte_plan_ids))
            .find(|&(cte, _)| CStr::from_ptr((*cte).ctename) == CStr::from_ptr(entry.ctename))?;
        items((*(*root).glob).subroots).nth(usize::try_from(plan.int_value - 1).ok()?)
    }
}
