//! Decides which scans may be approximate.
//!
//! An approximate search can find a row after a farther one has gone out. It cannot drop that row, or a reader who
//! takes everything would be short of it, so it returns it last, out of order. A node that relies on the order would
//! then give a wrong answer. So every AcornScan is exact, unless this module finds a way down to it from a LIMIT
//! through nothing but the nodes that `Walk::down` lists.
//!
//! The rows up to the LIMIT hold no late row. If the reader may go past them, because of an OFFSET or a node that
//! drops rows, a Sort goes above the LIMIT. Either way, what leaves the LIMIT is in order.
//!
//! A path is shared by many candidate plans, so the way down is copied and only the copy of the scan is changed.

use super::create_plan::Draft;
use super::demand::{Demand, Rows, repeatable};
use super::goal::Goal;
use super::groups::{Grouping, ROWS_PER_GROUP, for_best_row};
use super::sort_key::SortKey;
use super::windows::Window;
use super::{cut, subquery};
use crate::pg::nodes::{Expr, List, Ref, check_stack_depth};
use crate::plan::Distance;
use crate::plan::cut::Rule;
use crate::plan::threshold::Threshold;
use pgrx::pg_sys::{self, AggPath, CustomPath, JoinType, LimitPath, NestPath, NodeTag, Path, PlannerInfo, RelOptInfo};

/// `rel` holds the finished paths of a query.
pub fn allow_under_limit(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) {
    let Some(demand) = Demand::of_limit(root).filter(|demand| !demand.exact) else { return };
    let relaxed = |path: Ref<Path>| {
        let limit = path.downcast::<LimitPath>()?;
        let order = root.sort_pathkeys();
        // Above row locks a Sort would break WHERE CURRENT OF.
        let can_sort = !order.is_empty() && path.has_order(order);
        let mut walk = Walk::new([limit.limitCount(), limit.limitOffset()], demand, can_sort);
        let input = walk.down(root, limit.subpath(), Above::default())?;
        // SAFETY: a well-formed node, with one path in place of another.
        let limit = unsafe { Ref::allocate(LimitPath { subpath: input.as_ptr(), ..*limit }) }.base();
        if walk.may_be_late && !can_sort {
            limit.set_order(List::EMPTY);
        }
        Some(if walk.may_be_late && can_sort { limit.sorted(root, order) } else { limit })
    };
    rel.set_paths(rel.pathlist().iter().map(|path| relaxed(path).unwrap_or(path)).collect());
}

/// The path with approximate scans, for a reader who takes `limit` rows and their ties, and then sorts them.
pub fn first_rows_by_search(
    root: Ref<PlannerInfo>,
    path: Ref<Path>,
    limit: [Option<Expr>; 2],
    demand: Demand,
) -> Option<Ref<Path>> {
    Walk::new(limit, demand, true).down(root, path, Above { looks_ahead: true, ..Above::default() })
}

/// An AcornScan that the path's order comes from.
pub fn source_of(path: Ref<Path>) -> Option<Draft> {
    check_stack_depth();
    if let Some(arms) = path.arms() {
        return arms.iter().find_map(source_of);
    }
    let input = single_row_inner(path).or(path.input()).or_else(|| Some(cut::parts(path)?.1));
    input.map_or_else(|| Draft::of(path.downcast()?).filter(|_| !path.pathkeys().is_empty()), source_of)
}

/// What lies between the LIMIT and a path.
#[derive(Clone, Default)]
struct Above {
    /// The reader may need more rows than the LIMIT.
    drops_rows: bool,
    /// The reader takes one more row, to see the end of a run of ties.
    looks_ahead: bool,
    /// What rows are dropped by, in the terms of the path's query. `None` stands for something unknown.
    tests: Vec<Option<Expr>>,
    /// The path's query has joins that drop rows.
    joins: bool,
    /// Set below AcornGroups: conditions on the distance that every group must meet, and the order within a group.
    groups: Option<(Vec<Expr>, SortKey)>,
}

struct Walk {
    /// LIMIT and OFFSET, if a scan can evaluate them too.
    limit: [Option<Expr>; 2],
    demand: Demand,
    can_sort: bool,
    /// Whether a late row may reach the LIMIT.
    may_be_late: bool,
}

impl Walk {
    fn new(limit: [Option<Expr>; 2], demand: Demand, can_sort: bool) -> Self {
        Self { limit: repeatable(limit).unwrap_or([None; 2]), demand, can_sort, may_be_late: false }
    }

    /// A copy of the path with approximate scans. `None` if it has no scan that may be.
    fn down(&mut self, root: Ref<PlannerInfo>, path: Ref<Path>, mut above: Above) -> Option<Ref<Path>> {
        check_stack_depth();
        let mut input_root = root;
        match path.type_ {
            NodeTag::T_CustomPath => return self.custom(root, path, above),
            NodeTag::T_AppendPath | NodeTag::T_MergeAppendPath => return self.arms(root, path, &above),
            NodeTag::T_ProjectionPath | NodeTag::T_MaterialPath => {}
            // PostgreSQL promises no order above row locks, and drops only rows that others have changed or locked.
            NodeTag::T_LockRowsPath => {}
            NodeTag::T_IncrementalSortPath => above.looks_ahead = true,
            NodeTag::T_ProjectSetPath => above.drop_by(None),
            NodeTag::T_SubqueryScanPath => {
                input_root = path.parent().subroot()?;
                above.enter(root, path.parent(), input_root);
            }
            NodeTag::T_NestPath => {
                let join = path.downcast::<NestPath>()?;
                if let Some(scan) = single_row_inner(path) {
                    above.drops_rows |= !join.jpath.joinrestrictinfo.is_null();
                    let mut copy = *join;
                    copy.jpath.innerjoinpath = self.down(root, scan, above)?.as_ptr();
                    // SAFETY: a well-formed node, with one path in place of another.
                    return Some(unsafe { Ref::allocate(copy) }.base());
                }
                let keeps_rows = join.jpath.jointype == JoinType::JOIN_LEFT
                    && join.restrictions().iter().all(|clause| !clause.is_pushed_down);
                above.drops_rows |= !keeps_rows;
                above.joins |= !keeps_rows;
            }
            // Above AcornGroups, these two see groups of one row.
            NodeTag::T_AggPath if cut::parts(path.input()?).is_some() => {
                path.downcast::<AggPath>()?.qual().iter().for_each(|clause| above.drop_by(Some(clause)));
                above.tests.iter_mut().for_each(|test| *test = test.map(for_best_row));
            }
            NodeTag::T_WindowAggPath if cut::parts(path.input()?).is_some() => {}
            NodeTag::T_WindowAggPath => {
                let Window::Ranks(ranks) = Goal::of(root)?.window? else { return None };
                if ranks.column.is_some() {
                    let is_bounded = !above.drops_rows && self.limit[0].is_some();
                    return is_bounded.then(|| ranks.cut(root, path, Rule::TOP_ROWS, self.limit))?;
                }
            }
            _ => return None,
        }
        Some(path.over(self.down(input_root, path.input()?, above)?))
    }

    fn arms(&mut self, root: Ref<PlannerInfo>, path: Ref<Path>, above: &Above) -> Option<Ref<Path>> {
        let arms = path.arms()?;
        // An arm in another order is sorted, and so read whole.
        let relax = |arm: Ref<Path>| arm.has_order(path.pathkeys()).then(|| self.down(root, arm, above.clone()))?;
        let relaxed: Vec<_> = arms.iter().map(relax).collect();
        let merged = relaxed.iter().zip(arms.iter()).map(|(relaxed, arm)| relaxed.unwrap_or(arm));
        relaxed.iter().any(Option::is_some).then(|| path.over_arms(merged.collect()))
    }

    fn custom(&mut self, root: Ref<PlannerInfo>, path: Ref<Path>, above: Above) -> Option<Ref<Path>> {
        let mut copy = *path.downcast::<CustomPath>()?;
        match cut::parts(path) {
            Some((plan, input)) => {
                let goal = Goal::of(root)?;
                let first_rows =
                    if let Some(Window::FirstRows(grouping, _)) = goal.window { Some(grouping) } else { None };
                let grouping = [goal.distinct, first_rows, goal.group]
                    .into_iter()
                    .flatten()
                    .find(|it| it.columns.as_ptr() == plan.columns.as_ptr())?;
                copy.custom_paths = List::of([self.down(root, input, above.group(root, &grouping)?)?]).as_ptr();
            }
            None => copy.custom_private = self.scan(path, &above)?.into_list(),
        }
        // SAFETY: a well-formed node, with a list in place of one like it.
        Some(unsafe { Ref::allocate(copy) }.base())
    }

    fn scan(&mut self, path: Ref<Path>, above: &Above) -> Option<Draft> {
        let mut draft = source_of(path)?;
        let reads_past = above.drops_rows || self.limit[0].is_none();
        if reads_past && !self.can_sort {
            return None;
        }
        if let Some((conditions, within)) = &above.groups {
            let implied = conditions.iter().map(|&condition| threshold_for(&draft, condition, *within));
            draft.implied = implied.collect::<Option<_>>()?;
            draft.choices.skips_nulls |= !draft.implied.is_empty();
            draft.choices.rows_per_result = ROWS_PER_GROUP;
        }
        draft.limit = self.limit;
        draft.choices.exact = false;
        draft.choices.looks_ahead = above.looks_ahead;
        draft.choices.limit = if let Rows::Known(count) = self.demand.rows { Some(count) } else { None };
        let is_zero = |offset: Expr| offset.get::<pg_sys::Const>().is_some_and(|it| it.constvalue.value() == 0);
        self.may_be_late |= reads_past || self.limit[1].is_some_and(|offset| !is_zero(offset));
        Some(draft)
    }
}

impl Above {
    fn drop_by(&mut self, test: Option<Expr>) {
        self.drops_rows = true;
        self.tests.push(test);
    }

    /// Steps from the query `root` into the subquery that is its relation `rel`.
    fn enter(&mut self, root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, subquery: Ref<PlannerInfo>) {
        self.tests.iter_mut().for_each(|test| *test = test.and_then(|test| subquery::for_child(root, rel, test)));
        rel.baserestrictinfo().iter().for_each(|restriction| self.drop_by(Some(restriction.clause())));
        self.tests.iter_mut().for_each(|test| *test = test.and_then(|test| subquery::within(test, rel, subquery)));
        if std::mem::take(&mut self.joins) {
            let column = |number: i16| Some(subquery.processed_tlist().get(usize::try_from(number - 1).ok()?)?.expr());
            self.tests
                .extend(rel.joined_columns().map_or(vec![None], |numbers| numbers.into_iter().map(column).collect()));
        }
    }

    /// Steps below AcornGroups. A search that misses a group's best row returns another, so a test of the row could
    /// drop a group that it should keep. Only a test of the group is safe, or one that the scan can apply too.
    fn group(self, root: Ref<PlannerInfo>, grouping: &Grouping) -> Option<Self> {
        let targets = root.processed_tlist();
        let is_of_group = |node: Expr| {
            node.tag() == NodeTag::T_WindowFunc
                || grouping.columns.iter().any(|it| it.target_in(targets).expr().equals(node))
        };
        let needs_row = |test: &Expr| {
            let mut found = false;
            test.rewrite(|node| {
                let is_known = is_of_group(node);
                found |= !is_known && matches!(node.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar);
                is_known.then_some(node)
            });
            found
        };
        let tests = self.tests.into_iter().collect::<Option<Vec<_>>>().filter(|_| self.groups.is_none())?;
        let conditions: Vec<_> = tests.into_iter().filter(needs_row).collect();
        let within = grouping.best.first().copied().or(conditions.is_empty().then_some(grouping.input))?;
        Some(Self { drops_rows: true, groups: Some((conditions, within)), ..Self::default() })
    }
}

/// A condition on each group's best row as a threshold for the scan, if no row that fails it could be better, in the
/// order `within`, than one that passes.
fn threshold_for(draft: &Draft, condition: Expr, within: SortKey) -> Option<Expr> {
    let (operand, call) = (within.operand(), draft.distance.plain_call()?);
    let distance = Distance::split(call, Expr::has_columns, Expr::is_fixed)?;
    let clause = condition.rewrite(|node| node.equals(operand).then_some(draft.distance));
    let threshold = Threshold::of(clause, &distance, draft.choices.metric)?;
    let passes_nan = threshold.curve.decreases();
    let is_same = operand.plain_call()?.function == call.function && threshold.query.equals(distance.query);
    (is_same && !threshold.is_equality && !within.nulls_first && passes_nan == within.descending).then_some(clause)
}

/// The inner side of a join that `single_row` made, whose order is the join's.
fn single_row_inner(path: Ref<Path>) -> Option<Ref<Path>> {
    let (inner, order) = (path.downcast::<NestPath>()?.inner(), path.pathkeys());
    (!order.is_empty() && inner.has_order(order) && !path.input()?.has_order(order)).then_some(inner)
}
