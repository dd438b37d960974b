//! Finds the nearest groups without reading the others: the best chunk of each document.
//!
//! When rows come nearest first, the first row of a group is its best, and the groups come in order of their best
//! rows. An AcornGroups node keeps those first rows. It serves DISTINCT, DISTINCT ON, `row_number() = 1` over a
//! partition, and a GROUP BY whose aggregates need no other row.

use super::approximate::source_of;
use super::cut;
use super::sort_key::SortKey;
use crate::pg::nodes::{Estimate, Expr, List, Ref};
use crate::plan::curve::constant;
use crate::plan::cut::{CutPlan, Rule};
use pgrx::pg_sys::{self, Aggref, NodeTag, Path, PlannerInfo, RelOptInfo, SortGroupClause, UpperRelationKind};
use std::ptr::null_mut;

/// Rows ranked at first for each group that is wanted. The search doubles its depth when it runs out, so this costs
/// at most twice a search of the right depth whether the nearest rows share no group or many.
pub const ROWS_PER_GROUP: f64 = 2.0;

type Clauses = List<Ref<SortGroupClause>>;

pub struct Grouping {
    /// The order that rows must come in, and the order that the groups then leave in.
    pub input: SortKey,
    pub output: SortKey,
    pub columns: Clauses,
    /// The order that chooses a group's row. Empty if any row will do.
    pub best: Vec<SortKey>,
    /// `output`, as a function of the chosen row.
    across: SortKey,
    /// The whole order within a group, if it may have more keys than one.
    tie_breakers: Clauses,
}

impl Grouping {
    pub fn of_distinct(root: Ref<PlannerInfo>, wanted: SortKey) -> Option<Self> {
        let (query, columns) = (root.parse(), root.parse().distinctClause());
        let is_column = |key: Ref<SortGroupClause>| columns.iter().any(|it| it.tleSortGroupRef == key.tleSortGroupRef);
        // EXPLAIN cannot print a window function in a custom node's columns.
        if query.hasWindowFuncs {
            return None;
        }
        Self::of_first_rows(root, wanted, columns, query.sortClause().iter().filter(|&key| !is_column(key)).collect())
    }

    /// For the first row in `order` among those with the same `columns`.
    pub fn of_first_rows(root: Ref<PlannerInfo>, wanted: SortKey, columns: Clauses, order: Clauses) -> Option<Self> {
        let targets = root.processed_tlist();
        let is_column = columns.iter().any(|column| column.target_in(targets).expr().equals(wanted.expr));
        let best = match order.first().filter(|_| !is_column) {
            Some(first) => vec![SortKey::of_clause(first, targets)?],
            None => Vec::new(),
        };
        Self::new(wanted, wanted, best, columns, order)
    }

    pub fn of_group_by(root: Ref<PlannerInfo>, wanted: SortKey) -> Option<Self> {
        let mut best = Vec::new();
        let mut needs_other_rows = false;
        let uses = root.processed_tlist().iter().map(|target| target.expr()).chain(having(root).iter());
        for expr in uses {
            expr.rewrite(|node| {
                let found = best_row_of(node);
                needs_other_rows |=
                    found.is_none() && matches!(node.tag(), NodeTag::T_Aggref | NodeTag::T_GroupingFunc);
                best.extend(found.map(|(_, key)| key));
                found.map(|_| node)
            });
        }
        let across = SortKey { expr: for_best_row(wanted.expr), ..wanted };
        (!needs_other_rows).then(|| Self::new(wanted, across, best, root.group_clause(), List::EMPTY))?
    }

    fn new(
        output: SortKey,
        across: SortKey,
        best: Vec<SortKey>,
        columns: Clauses,
        tie_breakers: Clauses,
    ) -> Option<Self> {
        let within = best.first().copied().unwrap_or(across);
        let input = if within.has_ends_of(across) { within } else { across };
        let agree = best.iter().all(|key| key.agrees_with(across) && key.has_ends_of(within));
        let same_ties =
            best.iter().all(|key| key.equals(across)) || !input.rounds() && !best.iter().any(|key| key.rounds());
        // The node can pass over a leading NULL or NaN that is not its group's best, but cannot wait for a trailing
        // one that is.
        let ends_fit = within.has_ends_of(input) || !within.nulls_first && (input.descending || !within.descending);
        (agree && same_ties && ends_fit && !columns.is_empty()).then_some(Self {
            input,
            output,
            columns,
            best,
            across,
            tie_breakers,
        })
    }

    /// An AcornGroups node above each path of `input` that an AcornScan has put in order.
    pub fn first_rows(
        &self,
        root: Ref<PlannerInfo>,
        input: Ref<RelOptInfo>,
        output: Ref<RelOptInfo>,
    ) -> Vec<Ref<Path>> {
        let ordered = input.pathlist().iter().filter(|&path| path.param_info.is_null() && self.input.leads(path));
        ordered.filter_map(|path| self.first_rows_of(root, path, output)).collect()
    }

    fn first_rows_of(&self, root: Ref<PlannerInfo>, path: Ref<Path>, output: Ref<RelOptInfo>) -> Option<Ref<Path>> {
        let source = source_of(path)?;
        let within = self.best.first().copied().unwrap_or(self.input);
        let passes_nulls = self.input.nulls_first && !within.nulls_first;
        let passes_nans = self.input.descending && !within.descending;
        let monotone = self.best.iter().chain([&self.across]).all(|key| key.is_monotone(source.choices.metric));
        // One leading NULL makes the node read every row.
        let meets_nulls = passes_nulls && !source.choices.skips_nulls && has_nulls(root, self.input.operand());
        if !monotone || meets_nulls || !self.columns.iter().any(|column| column.hashable) {
            return None;
        }

        let targets = root.processed_tlist();
        let first = path.pathkeys().first()?;
        let rest = root.pathkeys_for(self.tie_breakers, targets).iter();
        let order = List::of([first].into_iter().chain(rest.filter(|key| key.pk_eclass != first.pk_eclass)));
        let path = path.with_ties_sorted(root, order);

        let columns: List<Expr> = self.columns.iter().map(|column| column.target_in(targets).expr()).collect();
        // SAFETY: the expressions belong to the query, and settings are read on the backend's only thread.
        let (groups, operator_cost) = unsafe {
            let groups =
                pg_sys::estimate_num_groups(root.as_ptr(), columns.as_ptr(), path.rows, null_mut(), null_mut());
            (groups, pg_sys::cpu_operator_cost)
        };
        let plan = CutPlan {
            rule: Rule::FirstOfGroup { passes_nans },
            columns: self.columns,
            key: (passes_nulls || passes_nans).then_some(self.input.expr),
            limit: [None; 2],
        };
        // Each row is hashed and compared.
        let total = path.total_cost + 2.0 * operator_cost * columns.len() as f64 * path.rows;
        let cut = cut::path(&plan, path, output, Estimate { rows: groups, startup: path.startup_cost, total });
        cut.set_order(List::of([self.output.pathkey(root)?]));
        Some(cut)
    }
}

/// Offers the groups of a DISTINCT ON as the query's result, nearest first and not in the order of its ORDER BY.
pub fn skip_final_sort(root: Ref<PlannerInfo>, grouping: &Grouping, result: Ref<RelOptInfo>) {
    let paths = root.upper_rel(UpperRelationKind::UPPERREL_DISTINCT).pathlist();
    for path in paths.iter().filter(|&path| cut::parts(path).is_some() && grouping.output.leads(path)) {
        let target = root.upper_targets[UpperRelationKind::UPPERREL_FINAL as usize];
        // SAFETY: the final columns are computed from those of the DISTINCT stage.
        let projected =
            unsafe { Ref::new(pg_sys::create_projection_path(root.as_ptr(), result.as_ptr(), path.as_ptr(), target)) };
        result.add_path(projected.base());
    }
}

/// Computes the aggregates of GROUP BY over groups of one row.
pub fn aggregate(root: Ref<PlannerInfo>, first_rows: Ref<Path>, output: Ref<RelOptInfo>) -> Ref<Path> {
    let costs = pg_sys::AggClauseCosts::default();
    // SAFETY: the input has the columns of the query's grouping stage. A sorted Agg needs only that equal rows be
    // adjacent.
    let path = unsafe {
        Ref::new(pg_sys::create_agg_path(
            root.as_ptr(),
            output.as_ptr(),
            first_rows.as_ptr(),
            output.reltarget,
            pg_sys::AggStrategy::AGG_SORTED,
            pg_sys::AggSplit::AGGSPLIT_SIMPLE,
            root.group_clause().as_ptr(),
            having(root).as_ptr(),
            &costs,
            first_rows.rows,
        ))
    };
    path.base().set_order(first_rows.pathkeys());
    path.base()
}

fn having(root: Ref<PlannerInfo>) -> List<Expr> {
    // SAFETY: by now the planner has made the clause a list of conditions.
    unsafe { List::new(root.parse().havingQual.cast()) }
}

/// An expression over a group, as one over the group's best row.
pub fn for_best_row(expr: Expr) -> Expr {
    expr.rewrite(|node| best_row_of(node).map(|(value, _)| value))
}

/// For an aggregate that takes one row's value, that value and the order which chooses the row: `min(x)`, `max(x)`
/// and `(array_agg(y ORDER BY x))[1]`.
fn best_row_of(node: Expr) -> Option<(Expr, SortKey)> {
    use pg_sys::{F_MAX_FLOAT4, F_MAX_FLOAT8, F_MAX_NUMERIC, F_MIN_FLOAT4, F_MIN_FLOAT8, F_MIN_NUMERIC};
    let unfiltered = |node: Expr| node.downcast::<Aggref>().filter(|it| it.aggfilter.is_null());
    if let Some(element) = node.downcast::<pg_sys::SubscriptingRef>() {
        let is_first = element.reflowerindexpr.is_null() && constant(element.refupperindexpr().only()??) == Some(1.0);
        let array = unfiltered(element.refexpr())?;
        let is_array = array.aggfnoid.to_u32() == pg_sys::F_ARRAY_AGG_ANYNONARRAY && array.aggdistinct.is_null();
        let order = SortKey::of_clause(array.aggorder().only()?, array.args())?;
        return (is_first && is_array).then_some((array.args().first()?.expr(), order));
    }
    let extreme = unfiltered(node)?;
    let descending = match extreme.aggfnoid.to_u32() {
        F_MIN_FLOAT8 | F_MIN_FLOAT4 | F_MIN_NUMERIC => false,
        F_MAX_FLOAT8 | F_MAX_FLOAT4 | F_MAX_NUMERIC => true,
        _ => return None,
    };
    let expr = extreme.args().first()?.expr();
    Some((expr, SortKey { expr, descending, nulls_first: false }))
}

/// Whether the statistics know of NULLs in a column that the distance is computed from.
fn has_nulls(root: Ref<PlannerInfo>, distance: Expr) -> bool {
    distance.any(|node| {
        node.tag() == NodeTag::T_Var && {
            let (test, join) = (pg_sys::NullTestType::IS_NULL, pg_sys::JoinType::JOIN_INNER);
            // SAFETY: the column belongs to the query.
            let share = unsafe { pg_sys::nulltestsel(root.as_ptr(), test, node.as_ptr(), 0, join, null_mut()) };
            share > 0.0 && share != pg_sys::DEFAULT_UNK_SEL
        }
    })
}
