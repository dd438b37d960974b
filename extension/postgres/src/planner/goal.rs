//! The order in which a query's scans and joins should give their rows, so that a LIMIT can stop them early.
//!
//! PostgreSQL asks for the order of the first stage that sorts: GROUP BY, a window, DISTINCT or ORDER BY. Here the
//! order that the reader wants is traced down through those stages, and from a query into its subqueries. Each stage
//! that can work on rows as they come says what order it needs in turn.

use super::demand::Demand;
use super::groups::{self, Grouping};
use super::sort_key::SortKey;
use super::subquery;
use super::windows::Window;
use crate::pg::nodes::{List, Ref, check_stack_depth};
use pgrx::pg_sys::{self, PathKey, PlannerInfo, RelOptInfo};

/// What the reader of a stage takes from it.
#[derive(Clone, Copy)]
pub struct Wanted {
    /// `None` if any order will do.
    pub key: Option<SortKey>,
    pub demand: Demand,
}

pub struct Goal {
    /// Of the scans and joins.
    pub wanted: Wanted,
    pub group: Option<Grouping>,
    pub window: Option<Window>,
    pub distinct: Option<Grouping>,
    /// The parent query sorts the rows again, so this one's ORDER BY serves only its DISTINCT ON.
    pub sorted_again: bool,
}

impl Goal {
    /// `None` if nothing limits the rows that are read, or some stage needs all of them.
    pub fn of(root: Ref<PlannerInfo>) -> Option<Self> {
        check_stack_depth();
        let query = root.parse();
        let (is_distinct, is_grouped) = (!query.distinctClause.is_null(), !query.groupClause.is_null());
        let has_stages = is_distinct || query.hasWindowFuncs || is_grouped;
        if !query.setOperations.is_null()
            || !query.groupingSets.is_null()
            || !is_grouped && (query.hasAggs || root.hasHavingQual)
            || has_stages && query.hasTargetSRFs
        {
            return None;
        }
        let (mut wanted, sorted_again) = wanted_of(root).unzip();
        let (mut distinct, mut window, mut group) = (None, None, None);
        let through = |grouping: &Grouping, wanted: Option<Wanted>| {
            Some(Wanted { key: Some(grouping.input), demand: wanted?.demand.times(groups::ROWS_PER_GROUP) })
        };
        if is_distinct {
            distinct = wanted.and_then(|wanted| Grouping::of_distinct(root, wanted.key?));
            wanted = distinct.as_ref().and_then(|grouping| through(grouping, wanted));
        }
        if query.hasWindowFuncs {
            wanted = match window.insert(Window::of(root, wanted)?) {
                Window::Ranks(ranks) => Some(ranks.wanted),
                Window::FirstRows(grouping, _) => through(grouping, wanted),
            };
        }
        if is_grouped {
            wanted = through(group.insert(Grouping::of_group_by(root, wanted?.key?)?), wanted);
        }
        let wanted = wanted.filter(|wanted| is_grouped || wanted.key.is_none_or(|key| is_computable(root, key)))?;
        Some(Self { wanted, group, window, distinct, sorted_again: sorted_again == Some(true) })
    }

    /// Makes the goal the query's order, which scans offer and joins keep, and lets paths of `rel` compete on the
    /// time to their first row.
    pub fn pursue(&self, root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) -> Option<Ref<PathKey>> {
        let key = self.wanted.key?;
        let current = root.query_pathkeys().first().filter(|&pathkey| key.is(pathkey));
        let pathkey = current.or_else(|| key.pathkey(root))?;
        // SAFETY: the query's later stages do not read these fields for anything but prices.
        let query = unsafe { &mut *root.as_ptr() };
        if current.is_none() {
            query.query_pathkeys = List::of([pathkey]).as_ptr();
        }
        if query.tuple_fraction <= 0.0 {
            query.tuple_fraction = self.wanted.demand.tuple_fraction();
        }
        for rel in std::iter::successors(Some(rel), |&rel| root.rel(root.appended(rel)?.parent_relid)) {
            // SAFETY: the relation is live.
            unsafe { (*rel.as_ptr()).consider_startup = true };
        }
        Some(pathkey)
    }
}

/// What is read of the query's result, and whether the order is the parent query's.
fn wanted_of(root: Ref<PlannerInfo>) -> Option<(Wanted, bool)> {
    let query = root.parse();
    let own = root.sort_pathkeys().first().map(SortKey::of_pathkey);
    if query.limitCount().is_some() || query.limitOffset().is_some() {
        // An order on something other than a number is of no use.
        let key = own.map_or(Some(None), |key| key.map(Some))?;
        return Some((Wanted { key, demand: Demand::of_limit(root)? }, false));
    }
    let wanted = subquery::wanted_by_parent(root)?;
    match (wanted.key, own) {
        (None, None) => Some((wanted, false)),
        (None, Some(own)) => Some((Wanted { key: Some(own?), ..wanted }, false)),
        (Some(key), Some(own)) if !query.hasDistinctOn => key.equals(own?).then_some((wanted, false)),
        (Some(_), _) => Some((wanted, true)),
    }
}

/// Whether a Sort or a Merge Append can compute the key from what the scans and joins put out.
fn is_computable(root: Ref<PlannerInfo>, key: SortKey) -> bool {
    let is_selected = |expr| root.processed_tlist().iter().any(|target| target.expr().equals(expr));
    is_selected(key.expr) || !key.expr.any(|node| node.tag() == pg_sys::NodeTag::T_Var && !is_selected(node))
}
