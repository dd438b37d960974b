//! Carries an order into a subquery that PostgreSQL plans by itself, and back out.
//!
//! Such a subquery, as an arm of UNION ALL with its own WHERE is, knows nothing of its parent's ORDER BY and LIMIT.

use super::approximate::source_of;
use super::goal::{Goal, Wanted};
use super::sort_key::SortKey;
use crate::pg::nodes::{Expr, List, Ref, check_stack_depth};
use pgrx::pg_sys::{self, NodeTag, PlannerInfo, RTEKind, RelOptInfo, UpperRelationKind};

/// What the parent query reads of this one, in this one's terms.
pub fn wanted_by_parent(root: Ref<PlannerInfo>) -> Option<Wanted> {
    let parent = root.parent_root()?;
    let rel = parent.base_rels().find_map(|rel| place_of(root, parent, rel))?;
    // Behind a barrier, no expression of the parent's may see a row that the subquery would drop.
    if parent.entry(rel).security_barrier {
        return None;
    }
    let wanted = Goal::of(parent)?.wanted;
    match wanted.key {
        Some(key) => Some(Wanted { key: Some(key_within(key, parent, rel, root)?), ..wanted }),
        None => (parent.all_baserels().len() == 1).then_some(wanted),
    }
}

/// Offers the parent each path of the subquery `rel` that an AcornScan has put in the parent's order. PostgreSQL
/// sees an order only on a plain column of the subquery.
pub fn add_ordered_paths(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) -> Option<()> {
    let subquery = rel.subroot().filter(|_| rel.lateral_relids.is_null())?;
    let paths = subquery.upper_rel(UpperRelationKind::UPPERREL_FINAL).pathlist();
    let mut paths = paths.iter().filter(|&path| source_of(path).is_some()).peekable();
    paths.peek()?;
    let goal = Goal::of(root)?;
    let key = key_within(goal.wanted.key?, root, rel, subquery)?;
    for path in paths.filter(|&path| key.leads(path)) {
        let pathkey = goal.pursue(root, rel)?;
        pathkey.pk_eclass().members_over(rel.relids()).next()?;
        let (root, path, order) = (root.as_ptr(), path.as_ptr(), List::of([pathkey]).as_ptr());
        // SAFETY: the path is one of the subquery's final ones.
        #[cfg(feature = "pg15")]
        let scan = unsafe { pg_sys::create_subqueryscan_path(root, rel.as_ptr(), path, order, std::ptr::null_mut()) };
        // SAFETY: as above.
        #[cfg(not(feature = "pg15"))]
        let scan =
            unsafe { pg_sys::create_subqueryscan_path(root, rel.as_ptr(), path, false, order, std::ptr::null_mut()) };
        // SAFETY: the planner made the path.
        rel.add_path(unsafe { Ref::new(scan) }.base());
    }
    Some(())
}

/// The relation, `rel` or one of its children, that stands for the query `root` in its parent.
///
/// A query does not know its place. But the parent plans its subqueries in this order, so the one that is being
/// planned is the first that has no plan yet.
fn place_of(root: Ref<PlannerInfo>, parent: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) -> Option<Ref<RelOptInfo>> {
    check_stack_depth();
    let entry = parent.entry(rel);
    if entry.rtekind != RTEKind::RTE_SUBQUERY || rel.is_dummy() {
        return None;
    }
    if !entry.inh {
        return rel.subroot().is_none_or(|planned| planned == root).then_some(rel);
    }
    let children = parent.append_rel_list().iter().filter(|child| child.parent_relid == rel.relid);
    children.filter_map(|child| parent.rel(child.child_relid)).find_map(|child| place_of(root, parent, child))
}

fn key_within(
    key: SortKey,
    root: Ref<PlannerInfo>,
    rel: Ref<RelOptInfo>,
    subquery: Ref<PlannerInfo>,
) -> Option<SortKey> {
    let expr = within(for_child(root, rel, key.expr)?, rel, subquery)?;
    (!expr.is_volatile() && !expr.returns_set()).then_some(SortKey { expr, ..key })
}

/// An expression over the relation `rel` alone, as one over the select list of its `subquery`.
pub fn within(expr: Expr, rel: Ref<RelOptInfo>, subquery: Ref<PlannerInfo>) -> Option<Expr> {
    let targets = subquery.processed_tlist();
    substitute(expr, rel.relid, |position| Some(targets.get(position)?.expr())).filter(|_| !expr.has_subplans())
}

/// An expression over the topmost parent of `rel`, as one over `rel`.
pub fn for_child(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, expr: Expr) -> Option<Expr> {
    let Some(child) = root.appended(rel) else { return Some(expr) };
    let over_parent = for_child(root, root.rel(child.parent_relid)?, expr)?;
    substitute(over_parent, child.parent_relid, |position| child.translated_vars().get(position)?)
}

/// Replaces each column of a relation, given its position from 0. `None` if the expression needs anything else.
fn substitute(expr: Expr, relid: pg_sys::Index, column: impl Fn(usize) -> Option<Expr>) -> Option<Expr> {
    let mut is_whole = true;
    let replaced = expr.rewrite(|node| {
        let replacement = match node.get::<pg_sys::Var>() {
            Some(var) if var.varno as pg_sys::Index == relid => {
                usize::try_from(var.varattno - 1).ok().and_then(&column)
            }
            None if node.tag() != NodeTag::T_PlaceHolderVar => return None,
            _ => None,
        };
        is_whole &= replacement.is_some();
        replacement.or(Some(node))
    });
    is_whole.then_some(replaced)
}
