//! Ranks by distance without reading every row: the vector half of a hybrid search.
//!
//! A rank depends only on the rows before it, and rises with them. So ORDER BY the rank is the order of the window,
//! and a bound on the rank is a LIMIT.

use super::approximate::{first_rows_by_search, source_of};
use super::cut;
use super::demand::{Demand, estimate, repeatable};
use super::goal::Wanted;
use super::groups::Grouping;
use super::sort_key::SortKey;
use crate::pg::nodes::{Estimate, Expr, List, Ref};
use crate::plan::cost::USUAL_ROWS;
use crate::plan::curve::{Curve, constant};
use crate::plan::cut::{CutPlan, Rule};
use crate::plan::threshold::strategy;
use pgrx::pg_sys::{self, F_DENSE_RANK_, F_RANK_, F_ROW_NUMBER, NodeTag};
use pgrx::pg_sys::{Path, PlannerInfo, RelOptInfo, SortGroupClause, WindowAggPath, WindowClause, WindowFunc};

/// The one window of a query whose window functions are all ranks.
pub enum Window {
    Ranks(Ranks),
    /// Only row number 1 of each partition is kept.
    FirstRows(Grouping, Demand),
}

pub struct Ranks {
    pub wanted: Wanted,
    /// The window's first key. With none, it merely numbers the rows as they come.
    pub column: Option<Ref<SortGroupClause>>,
    /// An order that the result has, beside the window's own.
    output: Option<SortKey>,
    /// What ends the rows, if this query level knows: a bound on the rank, or its own LIMIT.
    last_row: Option<(Rule, [Option<Expr>; 2])>,
}

/// `function <= value` or `function < value`, which PostgreSQL has taken from the parent query's WHERE.
#[derive(Clone, Copy)]
struct Bound {
    function: u32,
    value: Expr,
    strict: bool,
}

impl Window {
    pub fn of(root: Ref<PlannerInfo>, wanted: Option<Wanted>) -> Option<Self> {
        let (query, targets) = (root.parse(), root.processed_tlist());
        let mut functions = Vec::new();
        for target in targets.iter() {
            target.expr().any(|node| {
                functions.extend(node.downcast::<WindowFunc>());
                false
            });
        }
        let number = functions.first()?.winref;
        let window = query.windowClause().iter().find(|window| window.winref == number)?;
        let all_are =
            |ranks: &[u32]| functions.iter().all(|it| it.winref == number && ranks.contains(&it.winfnoid.to_u32()));
        let bound = Bound::of(window, &functions);

        if !window.partitionClause.is_null() {
            let first_only = bound.is_some_and(|it| constant(it.value) == Some(if it.strict { 2.0 } else { 1.0 }));
            let grouping = Grouping::of_first_rows(root, wanted?.key?, window.partitionClause(), window.orderClause());
            return (first_only && all_are(&[F_ROW_NUMBER])).then_some(Self::FirstRows(grouping?, wanted?.demand));
        }
        let column = window.orderClause().first();
        if column.is_none() && bound.is_some() {
            return None;
        }
        let key = SortKey::of_clause(column.or(query.sortClause().first())?, targets)
            .filter(|_| all_are(&[F_ROW_NUMBER, F_RANK_, F_DENSE_RANK_]))?;
        let by_rank = wanted.and_then(|wanted| wanted.key).filter(|&order| {
            let (curve, operand) = Curve::split(order.expr);
            let is_rank = operand.tag() == NodeTag::T_WindowFunc && column.is_some();
            is_rank && order.rises() && !curve.rounds() && curve.is_monotone_over([1.0, f64::INFINITY])
        });
        let in_order = wanted.filter(|wanted| by_rank.is_some() || wanted.key.is_none_or(|order| order.equals(key)));
        let demand = match bound {
            Some(bound) => Demand {
                // Rows that tie share a rank, so with many ties the count would depend on which rows are found.
                exact: key.rounds() && bound.function != F_ROW_NUMBER,
                ..Demand::first(estimate(root, bound.value).unwrap_or(USUAL_ROWS))
            },
            None => in_order?.demand,
        };
        let last_row = match bound {
            Some(bound) => {
                Some((Rule::Top { counts_ties_once: bound.function == F_DENSE_RANK_ }, [Some(bound.value), None]))
            }
            None => repeatable([query.limitCount(), query.limitOffset()]).map(|limit| (Rule::TOP_ROWS, limit)),
        };
        Some(Self::Ranks(Ranks { wanted: Wanted { key: Some(key), demand }, column, output: by_rank, last_row }))
    }

    /// `output` already has PostgreSQL's own paths.
    pub fn add_paths(&self, root: Ref<PlannerInfo>, input: Ref<RelOptInfo>, output: Ref<RelOptInfo>) -> Option<()> {
        let model = output.pathlist().first()?.downcast::<WindowAggPath>()?.base();
        let cost_per_row = (model.total_cost - model.input()?.total_cost) / model.input()?.rows.max(1.0);
        let above = |rows: Ref<Path>| {
            let path = model.over(rows);
            path.set_estimate(Estimate { total: rows.total_cost + cost_per_row * rows.rows, ..rows.estimate() });
            path.set_order(rows.pathkeys());
            // SAFETY: the path is new.
            let fields = unsafe { &mut *path.as_ptr() };
            fields.parallel_safe = false;
            #[cfg(feature = "pg18")]
            {
                fields.disabled_nodes = rows.disabled_nodes;
            }
            path
        };
        let paths: Vec<_> = match self {
            Self::FirstRows(grouping, demand) => {
                let paths: Vec<_> = grouping.first_rows(root, input, output).into_iter().map(above).collect();
                // PostgreSQL expects one row in 200 to have the number 1, and so that a LIMIT will read them all.
                for path in &paths {
                    path.set_estimate(Estimate { rows: model.rows, ..path.estimate().first(demand.tuple_fraction()) });
                }
                paths
            }
            Self::Ranks(ranks) => {
                let key = ranks.wanted.key?;
                let ordered = input.pathlist().iter().filter(|&path| key.leads(path) && source_of(path).is_some());
                ordered
                    .map(|path| ranks.finish(root, above(path.with_ties_sorted(root, root.window_pathkeys()))))
                    .collect()
            }
        };
        paths.into_iter().for_each(|path| output.add_path(path));
        Some(())
    }
}

impl Ranks {
    /// Applies the bound to a new WindowAgg, and states its order.
    fn finish(&self, root: Ref<PlannerInfo>, mut path: Ref<Path>) -> Ref<Path> {
        if let Some((rule, limit)) = self.last_row.filter(|_| self.column.is_some()) {
            let estimate = path.estimate().first(self.wanted.demand.tuple_fraction());
            if !self.wanted.demand.exact {
                path = self.cut(root, path, rule, limit).unwrap_or(path);
            }
            path.set_estimate(estimate);
        }
        if let Some(pathkey) = self.output.and_then(|key| key.pathkey(root)) {
            path.set_order(List::of([pathkey]));
        }
        path
    }

    /// A copy of the WindowAgg that ranks only the first rows of an approximate search. They are sorted, so that a
    /// row which the search finds late gets the rank that its distance deserves.
    pub fn cut(
        &self,
        root: Ref<PlannerInfo>,
        window: Ref<Path>,
        rule: Rule,
        limit: [Option<Expr>; 2],
    ) -> Option<Ref<Path>> {
        let sorted = window.input().filter(|&input| self.wanted.key.is_some_and(|key| key.leads(input)))?;
        let stream = if sorted.type_ == NodeTag::T_IncrementalSortPath { sorted.input()? } else { sorted };
        let search = first_rows_by_search(root, stream, limit, self.wanted.demand)?;
        let estimate = search.estimate().first(self.wanted.demand.tuple_fraction());
        let plan = CutPlan { rule, columns: List::of([self.column?]), key: None, limit };
        let top = cut::path(&plan, search, window.parent(), estimate);
        Some(window.over(top.sorted(root, sorted.pathkeys())))
    }
}

impl Bound {
    fn of(window: Ref<WindowClause>, functions: &[Ref<WindowFunc>]) -> Option<Self> {
        run_conditions(window, functions).into_iter().find_map(|(function, operator, is_left, value)| {
            let strict = match (strategy(operator)?, is_left) {
                (pg_sys::BTLessStrategyNumber, true) | (pg_sys::BTGreaterStrategyNumber, false) => true,
                (pg_sys::BTLessEqualStrategyNumber, true) | (pg_sys::BTGreaterEqualStrategyNumber, false) => false,
                _ => return None,
            };
            (value.is_fixed() && !value.has_subplans()).then_some(Self {
                function: function.winfnoid.to_u32(),
                value,
                strict,
            })
        })
    }
}

/// A function, the operator that compares it, whether it is the left operand, and the other operand.
type RunCondition = (Ref<WindowFunc>, pg_sys::Oid, bool, Expr);

#[cfg(any(feature = "pg15", feature = "pg16"))]
fn run_conditions(window: Ref<WindowClause>, _functions: &[Ref<WindowFunc>]) -> Vec<RunCondition> {
    let read = |condition: Expr| {
        let call = condition.plain_call()?;
        let [left, right] = call.operands()?;
        let on_left = left.downcast().map(|function| (function, call.operator, true, right));
        on_left.or_else(|| Some((right.downcast()?, call.operator, false, left)))
    };
    // SAFETY: the list holds expressions.
    unsafe { List::<Expr>::new(window.runCondition) }.iter().filter_map(read).collect()
}

#[cfg(not(any(feature = "pg15", feature = "pg16")))]
fn run_conditions(_window: Ref<WindowClause>, functions: &[Ref<WindowFunc>]) -> Vec<RunCondition> {
    let read = |&function: &Ref<WindowFunc>| {
        // SAFETY: the list holds these structs.
        let conditions = unsafe { List::<Ref<pg_sys::WindowFuncRunCondition>>::new(function.runCondition) };
        // SAFETY: each has an expression.
        conditions.iter().map(move |it| (function, it.opno, it.wfunc_left, unsafe { Expr::new(it.arg) }))
    };
    functions.iter().flat_map(read).collect()
}
