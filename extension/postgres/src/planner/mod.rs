//! Offers the planner an AcornScan for each acorn index that can produce a query's order.
//!
//! | Step | Modules |
//! |---|---|
//! | Which order is wanted, and how much of it | `goal`, with `sort_key`, `demand` and `subquery` |
//! | Whether an index can give it | `ordering`, `single_row` for a vector from a join, `radius` and `sample` if none is wanted |
//! | The scan's path | `path` and `price`: `predicate`, `keys` and `bitmap` place the clauses, and `rival` sets the rate |
//! | Stages above it that stop early | `groups` and `windows`, with the nodes of `cut` |
//! | Whether it may be approximate | `approximate` |
//! | The plan | `create_plan` |

mod approximate;
mod bitmap;
mod create_plan;
mod cut;
mod demand;
mod goal;
mod groups;
mod index_scan;
mod keys;
mod ordering;
mod path;
mod predicate;
mod price;
mod radius;
mod rival;
mod sample;
mod single_row;
mod sort_key;
mod subquery;
mod windows;

pub use index_scan::amcostestimate;

use crate::pg::nodes::{Ref, Relids};
use crate::pg::relations::is_acorn;
use crate::settings;
use demand::Demand;
use goal::Goal;
use ordering::VectorKey;
use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, IndexOptInfo, PathKey, PlannerInfo, RangeTblEntry, RelOptInfo, UpperRelationKind};

static mut PREVIOUS_TABLE_HOOK: pg_sys::get_relation_info_hook_type = None;
static mut PREVIOUS_SCAN_HOOK: pg_sys::set_rel_pathlist_hook_type = None;
static mut PREVIOUS_JOIN_HOOK: pg_sys::set_join_pathlist_hook_type = None;
static mut PREVIOUS_STAGE_HOOK: pg_sys::create_upper_paths_hook_type = None;

/// The planner opens a table's indexes, which loads this library, before it reads the hooks. So
/// the first statement of a connection is planned like any other, with no preloading.
pub fn install() {
    // SAFETY: called once, from `_PG_init`, on the backend's only thread.
    unsafe {
        PREVIOUS_TABLE_HOOK = pg_sys::get_relation_info_hook;
        pg_sys::get_relation_info_hook = Some(prepare_table);
        PREVIOUS_SCAN_HOOK = pg_sys::set_rel_pathlist_hook;
        pg_sys::set_rel_pathlist_hook = Some(add_scan_paths);
        PREVIOUS_JOIN_HOOK = pg_sys::set_join_pathlist_hook;
        pg_sys::set_join_pathlist_hook = Some(add_join_paths);
        PREVIOUS_STAGE_HOOK = pg_sys::create_upper_paths_hook;
        pg_sys::create_upper_paths_hook = Some(add_stage_paths);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn prepare_table(
    root: *mut PlannerInfo,
    table: pg_sys::Oid,
    has_children: bool,
    rel: *mut RelOptInfo,
) {
    // SAFETY: the planner passes live structures.
    let (root, rel) = unsafe {
        if let Some(previous) = PREVIOUS_TABLE_HOOK {
            pg_guard_ffi_boundary(|| previous(root, table, has_children, rel));
        }
        (Ref::new(root), Ref::new(rel))
    };
    // The planner translates the query's orders for a child table before it asks for the child's paths.
    if rel.reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL && rel.indexlist().iter().any(is_enabled) {
        pursue_goal(root, rel);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_scan_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    position: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the planner passes live structures.
    let (root, rel) = unsafe {
        if let Some(previous) = PREVIOUS_SCAN_HOOK {
            pg_guard_ffi_boundary(|| previous(root, rel, position, entry));
        }
        (Ref::new(root), Ref::new(rel))
    };
    subquery::add_ordered_paths(root, rel);
    for index in usable_indexes(root, rel) {
        pursue_goal(root, rel);
        let key = VectorKey::of(index);
        let pathkey = root.query_pathkeys().first();
        if let Some((pathkey, ordering)) = pathkey.and_then(|it| Some((it, key.ordering(root, it, Relids::NONE)?))) {
            drop_capped_searches(root, rel, pathkey);
            rel.add_path(path::build(root, key, ordering, demand_for(root, pathkey), Relids::NONE));
        } else {
            radius::add_paths(root, key);
        }
    }
}

/// pgvector's indexes stop after a fixed number of candidates, so they come up short wherever rows are then dropped.
/// Their prices do not show that. Takes their paths away if it could happen.
fn drop_capped_searches(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, pathkey: Ref<PathKey>) {
    let query = root.parse();
    let dropped_above = root.all_baserels().len() > 1
        || !query.groupClause.is_null()
        || !query.distinctClause.is_null()
        || query.hasWindowFuncs;
    let is_capped = |path: Ref<pg_sys::Path>| {
        let search = path.downcast::<pg_sys::IndexPath>().filter(|scan| !scan.indexorderbys.is_null());
        path.pathkeys().first() == Some(pathkey)
            && search.is_some_and(|scan| dropped_above || !scan.indexinfo().indrestrictinfo.is_null())
    };
    if rel.pathlist().iter().any(is_capped) {
        rel.set_paths(rel.pathlist().iter().filter(|&path| !is_capped(path)).collect());
        // SAFETY: the relation is a table. One of the paths may have displaced this one.
        rel.add_path(unsafe {
            Ref::new(pg_sys::create_seqscan_path(root.as_ptr(), rel.as_ptr(), std::ptr::null_mut(), 0))
        });
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_join_paths(
    root: *mut PlannerInfo,
    joined: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: pg_sys::JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    // SAFETY: the planner passes live structures.
    let (root, joined, sides, extra) = unsafe {
        if let Some(previous) = PREVIOUS_JOIN_HOOK {
            pg_guard_ffi_boundary(|| previous(root, joined, outer, inner, kind, extra));
        }
        (Ref::new(root), Ref::new(joined), [Ref::new(outer), Ref::new(inner)], Ref::new(extra))
    };
    if kind == pg_sys::JoinType::JOIN_INNER {
        single_row::add_paths(root, joined, sides, extra);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_stage_paths(
    root: *mut PlannerInfo,
    stage: UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut std::ffi::c_void,
) {
    // SAFETY: the planner passes live structures. A set operation has no input.
    let (root, input, output) = unsafe {
        if let Some(previous) = PREVIOUS_STAGE_HOOK {
            pg_guard_ffi_boundary(|| previous(root, stage, input, output, extra));
        }
        (Ref::new(root), input.as_mut().map(|input| Ref::new(input)), Ref::new(output))
    };
    let Some(input) = input.filter(|_| output.reloptkind == pg_sys::RelOptKind::RELOPT_UPPER_REL) else { return };
    let goal = || input.pathlist().iter().find_map(approximate::source_of).and_then(|_| Goal::of(root));
    match stage {
        UpperRelationKind::UPPERREL_GROUP_AGG => {
            let paths = goal().and_then(|goal| Some(goal.group?.first_rows(root, input, output)));
            paths.into_iter().flatten().for_each(|path| output.add_path(groups::aggregate(root, path, output)));
        }
        UpperRelationKind::UPPERREL_WINDOW => {
            goal().and_then(|goal| goal.window?.add_paths(root, input, output));
        }
        UpperRelationKind::UPPERREL_DISTINCT => {
            let paths = goal().and_then(|goal| Some(goal.distinct?.first_rows(root, input, output)));
            paths.into_iter().flatten().for_each(|path| output.add_path(path));
        }
        UpperRelationKind::UPPERREL_FINAL => {
            let resorted =
                root.parse().hasDistinctOn.then(|| Goal::of(root).filter(|goal| goal.sorted_again)?.distinct);
            if let Some(grouping) = resorted.flatten() {
                groups::skip_final_sort(root, &grouping, output);
            }
            approximate::allow_under_limit(root, output);
        }
        _ => {}
    }
}

/// Asks for the order that lets the query stop early, if that may be a distance.
fn pursue_goal(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) {
    let is_distance = |goal: &Goal| goal.wanted.key.is_some_and(|key| ordering::may_be_distance(key.operand()));
    if let Some(goal) = Goal::of(root).filter(is_distance) {
        goal.pursue(root, rel);
    }
}

fn demand_for(root: Ref<PlannerInfo>, pathkey: Ref<PathKey>) -> Demand {
    let wanted = Goal::of(root).map(|goal| goal.wanted).filter(|wanted| wanted.key.is_some_and(|key| key.is(pathkey)));
    wanted.map_or_else(|| Demand::exact(root), |wanted| wanted.demand)
}

/// Whether it is an acorn index, and the settings allow AcornScan.
fn is_enabled(index: Ref<IndexOptInfo>) -> bool {
    // SAFETY: settings are read on the backend's only thread.
    let allowed = settings::enable_scan() && unsafe { pg_sys::enable_indexscan };
    allowed && index.amcanorderbyop && !index.hypothetical && is_acorn(index.relam)
}

/// The acorn indexes through which the base relation may be scanned.
fn usable_indexes(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) -> impl Iterator<Item = Ref<IndexOptInfo>> {
    let entry = root.entry(rel);
    // The planner ignores the order of a path that takes values from a join.
    let scannable = !entry.inh && entry.tablesample.is_null() && rel.lateral_relids.is_null();
    let applies = |index: Ref<IndexOptInfo>| index.indpred.is_null() || index.predOK;
    rel.indexlist().iter().filter(move |&index| scannable && is_enabled(index) && applies(index) && !rel.is_dummy())
}
