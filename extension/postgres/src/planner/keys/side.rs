//! The other side of a join: which relations it takes in, what it is expected to give, and its plan.
//!
//! A scan is priced before any join is planned, so the estimates here are this module's own. The plan is made later,
//! from the best path that the planner has found for those relations by then. That path checks their policies, in
//! the order that the query proper does.

use super::joins::{Equality, equalities};
use super::repeatable::Repeatable;
use super::{Estimate, domain};
use crate::pg::nodes::{Expr, List, Ref, Relids, prices};
use crate::plan::keys::KEY_MICROS;
use pgrx::pg_sys::{self, NodeTag, Plan, PlannerInfo, RelOptInfo, RelOptKind};

/// A relation narrows a set of keys if it leaves less than this share of them.
pub const NARROWING: f64 = 0.9;
/// The elements of a stored array, of which the planner has no count.
const ELEMENTS: f64 = 100.0;
/// To start an executor and a subtransaction.
const START_MICROS: f64 = 25.0;
/// The time of a cost unit on a warm cache. A sequential scan pays mostly for rows, at about 50 ns for 0.02 units.
/// An index scan pays mostly for pages, at about 1 µs for 4 units.
const SEQUENTIAL_MICROS: f64 = 2.5;
const INDEXED_MICROS: f64 = 0.25;

#[derive(Clone, Copy)]
pub struct Side {
    key: Expr,
    pub relids: Relids,
    /// If the planner has no join of those alone, any others may be joined in too, except these.
    avoid: Relids,
    /// Of an anti join, which needs the keys of exactly these relations.
    pub is_negated: bool,
    pub estimate: Estimate,
}

/// The key's relation, and those that narrow it. Equalities are followed only among `usable`. `None` if it takes
/// values from a relation in `avoid`.
///
/// Any join that the planner makes of these will do, outer joins included: the query's rows are made from its rows.
pub fn narrowed(root: Ref<PlannerInfo>, equality: Equality, usable: Relids, avoid: Relids) -> Option<Side> {
    // A relation that joins on this very key is a source of its own.
    let (reached, mut estimate) = reach(root, equality, usable, Some(equality.key));
    let rels = |relids: Relids| relids.iter().filter_map(move |position| root.rel(position));
    // As in `members m, unnest(m.documents)`, where each member gives so many keys.
    let mut relids = rels(reached).fold(reached, |relids, rel| relids.union(rel.lateral_relids()));
    for outer in rels(relids.minus(reached)) {
        let (cost, micros) = scan_cost(root, outer);
        estimate.keys *= outer.rows;
        (estimate.cost, estimate.micros) = (cost + estimate.cost * outer.rows, micros + estimate.micros * outer.rows);
    }
    // As in `documents d LEFT JOIN grants g ON … WHERE d.owner = $1 OR g.member = $1`.
    let needs_avoided = |relids: Relids| {
        let mut outer_joins = root.join_info_list().iter().filter(|join| join.syn_righthand().overlaps(relids));
        relids.overlaps(avoid) || outer_joins.any(|join| join.min_lefthand().overlaps(avoid))
    };
    let mut seen = Vec::new();
    for (rel, join) in rels(reached).flat_map(|rel| rel.joininfo().iter().map(move |join| (rel, join))) {
        if join.is_pushed_down
            && join.orclause().is_some()
            && !needs_avoided(join.required_relids())
            && !seen.contains(&join)
        {
            seen.push(join);
            estimate.keys = (estimate.keys * root.share_passing(rel, List::of([join.clause()]))).max(1.0);
            for (cost, micros) in rels(join.required_relids().minus(relids)).map(|other| scan_cost(root, other)) {
                (estimate.cost, estimate.micros) = (estimate.cost + cost, estimate.micros + micros);
            }
            relids = relids.union(join.required_relids());
        }
    }
    (!relids.overlaps(avoid)).then_some(Side { key: equality.key, relids, avoid, is_negated: false, estimate })
}

/// All of `relids`, which are the right side of an anti join.
pub fn whole(root: Ref<PlannerInfo>, equality: Equality, relids: Relids) -> Side {
    let (_, estimate) = reach(root, equality, relids.intersection(root.all_baserels()), None);
    Side { key: equality.key, relids, avoid: Relids::NONE, is_negated: true, estimate }
}

/// Follows the joins outwards from the key's relation, each as a semi join, except those on `skipped`.
fn reach(root: Ref<PlannerInfo>, equality: Equality, mut usable: Relids, skipped: Option<Expr>) -> (Relids, Estimate) {
    let mut relids = root.relids_in(equality.key);
    let rel = relids.iter().find_map(|position| root.rel(position)).expect("a key has a relation");
    usable = usable.minus(relids);
    let (mut rows, (mut own_cost, mut own_micros)) = (rel.rows, scan_cost(root, rel));
    let (mut cost, mut micros) = (0.0, 0.0);
    let next = equalities(root, rel, usable);
    // No relation is reached twice, so that the walk stays short in a query of many joins.
    usable = next.iter().fold(usable, |usable, next| usable.minus(root.relids_in(next.key)));
    for next in next.into_iter().filter(|next| Some(next.column) != skipped && !next.is_constant) {
        let (further, estimate) = reach(root, next, usable, Some(next.key));
        let share = estimate.keys / domain(root, rel, next.column, estimate.values);
        if share < NARROWING || may_narrow(root, further) {
            let share = share.min(1.0);
            (relids, usable, rows) = (relids.union(further), usable.minus(further), rows * share);
            (cost, micros) = (cost + estimate.cost, micros + estimate.micros);
            let probes = (estimate.keys + share * rel.tuples).min(rel.pages.into()) * prices().random_page;
            if probes < own_cost && rel.indexlist().iter().any(|index| index.has_key(0, next.column)) {
                (own_cost, own_micros) = (probes, probes * INDEXED_MICROS);
            }
        }
    }
    let values = root.distinct_values(equality.key).filter(|_| !equality.is_array);
    let keys = if equality.is_array { rows * ELEMENTS } else { rows.min(values.unwrap_or(rows)) }.max(1.0);
    let micros = micros + own_micros + START_MICROS + rows.max(keys) * KEY_MICROS;
    (relids, Estimate { keys, values, cost: cost + own_cost, micros })
}

/// Whether the relations may leave fewer keys than the statistics say. A plain table with no clause does not.
pub fn may_narrow(root: Ref<PlannerInfo>, relids: Relids) -> bool {
    let mut rels = relids.iter().filter_map(|position| root.rel(position));
    rels.any(|rel| rel.rtekind != pg_sys::RTEKind::RTE_RELATION || !rel.baserestrictinfo().is_empty())
}

/// The cost and the time of reading a relation under its own clauses. Its paths may not have been made yet.
fn scan_cost(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) -> (f64, f64) {
    let timed = |path: Ref<pg_sys::Path>| (path.total_cost, path.total_cost * rate(path.pathtype));
    if let Some(path) = rel.pathlist().iter().find(|path| path.param_info.is_null()) {
        return timed(path);
    }
    let prices = prices();
    let pass =
        f64::from(rel.pages) * prices.sequential_page + rel.tuples * (prices.tuple + rel.baserestrictcost.per_tuple);
    let indexed =
        (!rel.baserestrictinfo().is_empty()).then(|| root.index_paths(rel, rel.baserestrictinfo(), false).next());
    indexed.flatten().map(timed).filter(|(cost, _)| *cost < pass).unwrap_or((pass, pass * SEQUENTIAL_MICROS))
}

fn rate(node: NodeTag) -> f64 {
    use NodeTag::{T_BitmapHeapScan, T_IndexOnlyScan, T_IndexScan, T_NestLoop};
    if matches!(node, T_IndexScan | T_IndexOnlyScan | T_BitmapHeapScan | T_NestLoop) {
        INDEXED_MICROS
    } else {
        SEQUENTIAL_MICROS
    }
}

/// The time to read a plan's keys. Each node's own share of the cost is timed by its kind.
pub fn micros(plan: Ref<Plan>) -> f64 {
    fn work(plan: Ref<Plan>) -> f64 {
        if rate(plan.type_) == INDEXED_MICROS && plan.type_ != NodeTag::T_NestLoop {
            return plan.total_cost * INDEXED_MICROS;
        }
        let children = || [plan.lefttree(), plan.righttree()].into_iter().flatten();
        let own = (plan.total_cost - children().map(|child| child.total_cost).sum::<f64>()).max(0.0);
        own * rate(plan.type_) + children().map(work).sum::<f64>()
    }
    START_MICROS + work(plan) + plan.plan_rows * KEY_MICROS
}

impl Side {
    /// The plan that gives the keys. Call it once the query's joins have been planned.
    pub fn plan(&self, root: Ref<PlannerInfo>, needs: &mut Repeatable) -> Option<Ref<Plan>> {
        // Two scans may each take keys from the other.
        if root.is_planning_apart() {
            return None;
        }
        let has_key = |rel: Ref<RelOptInfo>| {
            let outputs = rel.reltarget().exprs();
            !self.key.any(|node| node.tag() == NodeTag::T_Var && !outputs.iter().any(|output| output.equals(node)))
        };
        let path_of = |rel: Ref<RelOptInfo>| {
            let path = rel.cheapest_total_path().filter(|path| path.param_info.is_null() && has_key(rel))?;
            Repeatable::default().rels(root, rel.relids()).map(|()| path)
        };
        let joins = root.join_rel_list().iter().filter(|rel| rel.reloptkind == RelOptKind::RELOPT_JOINREL);
        let mut fitting: Vec<_> = (root.base_rels().chain(joins))
            .filter(|rel| self.relids.is_subset(rel.relids()) && !rel.relids().overlaps(self.avoid))
            .filter(|rel| !self.is_negated || rel.relids() == self.relids)
            .collect();
        fitting.sort_by_key(|rel| rel.relids().len());
        let alone =
            root.relids_in(self.key).only().and_then(|position| root.rel(position)).filter(|_| !self.is_negated);
        let path = fitting.into_iter().chain(alone).find_map(path_of)?;

        let plan = root.plan_apart(path, self.key);
        // Making the plan may have added subplans.
        needs.rels(root, path.parent().relids())?;
        needs.expr(root, self.key)?;
        Some(plan)
    }
}
