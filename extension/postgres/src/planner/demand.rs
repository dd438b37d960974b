//! How many rows the plan above the scan is likely to read, and whether it relies on their order.

use crate::pg::nodes::raw::{cells, items, tagged};
use crate::pg::nodes::{Expr, Ref};
use pgrx::pg_sys::{self, List, NodeTag, PathKey, PlannerInfo, RelOptInfo};
use std::ffi::CStr;

#[derive(Clone, Copy, PartialEq)]
pub enum Rows {
    /// LIMIT plus OFFSET.
    Known(f64),
    /// A cursor, or a LIMIT with no value yet. The planner assumes that this share is read.
    Unknown {
        share: f64,
    },
    All,
}

#[derive(Clone, Copy)]
pub struct Demand {
    pub rows: Rows,
    pub exact: bool,
    /// The reader takes one row past its limit, to see the end of a run of ties.
    pub looks_ahead: bool,
}

impl Demand {
    /// # Safety
    /// `pathkey` is the first of the query's pathkeys, and `rel` is being planned under `root`.
    pub unsafe fn of(root: &mut PlannerInfo, rel: &mut RelOptInfo, pathkey: *mut PathKey) -> Self {
        // SAFETY: the planner's structures are live during the hook.
        unsafe {
            if let Some(limit) = limit_of_parent(root, &*pathkey) {
                // Keeps the path that starts fastest alive until the parent query can choose it.
                root.tuple_fraction = limit;
                rel.consider_startup = true;
            }
            let query = &*root.parse;
            let windows = windows(root, pathkey);
            let reads_all = (query.hasAggs && query.groupClause.is_null())
                || !query.groupingSets.is_null()
                || windows == Windows::ReadAll;
            let rows = match root.tuple_fraction {
                _ if reads_all => Rows::All,
                count if count >= 1.0 => Rows::Known(count),
                share if share > 0.0 => Rows::Unknown { share },
                _ => Rows::All,
            };
            let relies_on_order = !query.groupClause.is_null()
                || !query.distinctClause.is_null()
                // No clause of this query asks for the order, so a set operation above it does.
                || (query.sortClause.is_null() && !query.hasWindowFuncs)
                || windows == Windows::Aggregate
                || may_merge_join(rel, &*pathkey)
                || computes_extreme(query);
            Self {
                rows,
                exact: rows == Rows::All || relies_on_order,
                looks_ahead: cells(root.query_pathkeys).len() > 1
                    || query.hasWindowFuncs
                    || query.limitOption == pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES,
            }
        }
    }
}

/// The query's LIMIT and OFFSET, if the scan can evaluate them too.
pub fn limit_expressions(root: Ref<PlannerInfo>) -> [Option<Expr>; 2] {
    let pair = [root.parse().limitCount(), root.parse().limitOffset()];
    let repeatable = pair.into_iter().flatten().all(|term| term.is_fixed() && !term.has_subplans());
    if pair[0].is_some() && repeatable { pair } else { [None; 2] }
}

/// How many of the path's rows are read for each row that the joins above it let through.
///
/// # Safety
/// The joins of `root` have been planned.
pub unsafe fn rows_per_joined_row(root: &mut PlannerInfo, path: &pg_sys::Path) -> f64 {
    /// Past this the estimate is not trusted, and the search deepens on demand.
    const MOST: f64 = 64.0;
    #[cfg(feature = "pg15")]
    let everything = root.all_baserels;
    #[cfg(not(feature = "pg15"))]
    let everything = root.all_query_rels;
    // SAFETY: a child relation has exactly one top parent, which is a base relation.
    unsafe {
        let Some(joined) = pg_sys::find_join_rel(root, everything).as_ref() else {
            return 1.0;
        };
        let rel = &*path.parent;
        let rows = match rel.top_parent_relids.is_null() {
            true => path.rows,
            false => {
                let parent = pg_sys::bms_singleton_member(rel.top_parent_relids);
                (*pg_sys::find_base_rel(root, parent)).rows
            }
        };
        (rows / joined.rows.max(1.0)).clamp(1.0, MOST)
    }
}

/// The LIMIT of `SELECT … FROM (this query) ORDER BY its_first_sort_key LIMIT n`. PostgreSQL plans
/// such a subquery as if all its rows were read.
unsafe fn limit_of_parent(root: &PlannerInfo, pathkey: &PathKey) -> Option<f64> {
    // SAFETY: a parent has a limit only once it has pathkeys and is planning its FROM list.
    unsafe {
        let parent = root.parent_root.as_ref()?;
        if root.tuple_fraction > 0.0 || parent.limit_tuples < 1.0 {
            return None;
        }
        let outer = &*first::<PathKey>(parent.query_pathkeys)?;
        let sort = first::<pg_sys::SortGroupClause>((*root.parse).sortClause)?;
        let column = (*pg_sys::get_sortgroupclause_tle(sort, root.processed_tlist)).resno;
        let refers_here = items::<pg_sys::EquivalenceMember>((*outer.pk_eclass).ec_members)
            .filter_map(|member| tagged::<pg_sys::Var, _>((*member).em_expr, NodeTag::T_Var))
            .any(|var| {
                let entry = &**parent.simple_rte_array.add(var.varno as usize);
                var.varattno == column
                    && entry.subquery.as_ref().is_some_and(|subquery| {
                        pg_sys::equal(subquery.sortClause.cast(), (*root.parse).sortClause.cast())
                    })
            });
        (refers_here
            && Ref::new(std::ptr::from_ref(outer).cast_mut()).is_descending()
                == Ref::new(std::ptr::from_ref(pathkey).cast_mut()).is_descending()
            && outer.pk_nulls_first == pathkey.pk_nulls_first)
            .then_some(parent.limit_tuples)
    }
}

#[derive(PartialEq)]
enum Windows {
    /// None, or only row numbers and ranks, which merely restate the scan's order.
    Ranks,
    Aggregate,
    ReadAll,
}

unsafe fn windows(root: &PlannerInfo, pathkey: *mut PathKey) -> Windows {
    // SAFETY: the lists of window functions are indexed from 0 to the number of window clauses.
    unsafe {
        let query = &*root.parse;
        if !query.hasWindowFuncs {
            return Windows::Ranks;
        }
        let clauses = cells(query.windowClause).len();
        let found = &*pg_sys::find_window_functions(root.processed_tlist.cast(), clauses as _);
        let only_ranks = (0..=clauses)
            .flat_map(|window| items::<pg_sys::WindowFunc>(*found.windowFuncs.add(window)))
            .all(|function| {
                use pg_sys::{F_DENSE_RANK_, F_RANK_, F_ROW_NUMBER};
                matches!((*function).winfnoid.to_u32(), F_ROW_NUMBER | F_RANK_ | F_DENSE_RANK_)
            });
        let sorted_again = first(root.sort_pathkeys).is_some_and(|key| key != pathkey);
        match (only_ranks, root.window_pathkeys.is_null()) {
            _ if sorted_again => Windows::ReadAll,
            (true, _) => Windows::Ranks,
            (false, true) => Windows::ReadAll,
            (false, false) => Windows::Aggregate,
        }
    }
}

unsafe fn may_merge_join(rel: &RelOptInfo, pathkey: &PathKey) -> bool {
    let class = pathkey.pk_eclass;
    // SAFETY: the lists hold the structs named.
    unsafe {
        !(*class).ec_sources.is_null()
            || items::<pg_sys::RestrictInfo>(rel.joininfo)
                .any(|clause| (*clause).left_ec == class || (*clause).right_ec == class)
    }
}

/// PostgreSQL plans `min(x)` as `ORDER BY x LIMIT 1`, and an aggregate must not be approximate.
unsafe fn computes_extreme(query: &pg_sys::Query) -> bool {
    // SAFETY: a target's name is null or a C string.
    unsafe {
        first::<pg_sys::TargetEntry>(query.targetList)
            .is_some_and(|target| !(*target).resname.is_null() && CStr::from_ptr((*target).resname) == c"agg_target")
    }
}

unsafe fn first<T>(list: *const List) -> Option<*mut T> {
    // SAFETY: the caller names the type of the members.
    unsafe { items(list).next() }
}
