//! How many rows the plan above the scan is likely to read, and whether it will let the scan be approximate.
//!
//! This is a forecast, for prices. `approximate` makes the decision, once the plan above is known.

use crate::pg::nodes::{Expr, Ref};
use crate::plan::curve::constant;
use pgrx::pg_sys::{self, LimitOption, Path, PlannerInfo};

#[derive(Clone, Copy, PartialEq)]
pub enum Rows {
    /// The LIMIT, without the OFFSET: every page of a search must get the same plan.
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
    pub offset: f64,
    pub exact: bool,
}

impl Demand {
    pub fn first(rows: f64) -> Self {
        Self { rows: Rows::Known(rows.max(1.0)), offset: 0.0, exact: false }
    }

    /// For a query whose LIMIT, if it has one, cannot make the scan approximate.
    pub fn exact(root: Ref<PlannerInfo>) -> Self {
        let query = root.parse();
        let reads_all = query.hasAggs && query.groupClause.is_null()
            || !query.groupingSets.is_null()
            || query.hasWindowFuncs && !is_read_in_window_order(root);
        let rows = match root.tuple_fraction {
            _ if reads_all => Rows::All,
            count if count >= 1.0 => Rows::Known(count),
            share if share > 0.0 => Rows::Unknown { share },
            _ => Rows::All,
        };
        Self { rows, offset: 0.0, exact: true }
    }

    /// From the query's own LIMIT.
    pub fn of_limit(root: Ref<PlannerInfo>) -> Option<Self> {
        let query = root.parse();
        let count =
            query.limitCount().filter(|count| !count.get::<pg_sys::Const>().is_some_and(|it| it.constisnull))?;
        let offset = query.limitOffset().map_or(Some(0.0), |offset| estimate(root, offset));
        let (rows, offset) = match (estimate(root, count), offset) {
            (Some(count), Some(offset)) => (Rows::Known(count.max(1.0)), offset.max(0.0)),
            _ if root.tuple_fraction >= 1.0 => (Rows::Known(root.tuple_fraction), 0.0),
            _ if root.tuple_fraction > 0.0 => (Rows::Unknown { share: root.tuple_fraction }, 0.0),
            _ => return None,
        };
        // PostgreSQL plans `min(x)` as `ORDER BY x LIMIT 1`, with a target of this name.
        let is_aggregate = query.targetList().first().is_some_and(|target| target.resname() == Some(c"agg_target"));
        Some(Self { rows, offset, exact: is_aggregate || query.limitOption == LimitOption::LIMIT_OPTION_WITH_TIES })
    }

    /// The demand on a node that reads this many rows for each that it returns.
    pub fn times(self, factor: f64) -> Self {
        let rows = if let Rows::Known(count) = self.rows { Rows::Known(count * factor) } else { self.rows };
        Self { rows, offset: self.offset * factor, ..self }
    }

    /// As PostgreSQL's `tuple_fraction`: a count, a share, or 0 for every row.
    pub fn tuple_fraction(self) -> f64 {
        match self.rows {
            Rows::Known(count) => count + self.offset,
            Rows::Unknown { share } => share,
            Rows::All => 0.0,
        }
    }
}

/// A LIMIT and an OFFSET, if a node below them can evaluate them too.
pub fn repeatable(limit: [Option<Expr>; 2]) -> Option<[Option<Expr>; 2]> {
    limit[0].and(limit.into_iter().flatten().all(|term| term.is_fixed() && !term.has_subplans()).then_some(limit))
}

/// The value that a number is likely to have at run time.
pub fn estimate(root: Ref<PlannerInfo>, number: Expr) -> Option<f64> {
    // SAFETY: the expression belongs to the query.
    constant(unsafe { Expr::new(pg_sys::estimate_expression_value(root.as_ptr(), number.as_ptr())) })
}

fn is_read_in_window_order(root: Ref<PlannerInfo>) -> bool {
    root.window_pathkeys().first().is_some_and(|window| root.sort_pathkeys().first().is_none_or(|key| key == window))
}

/// How many of the path's rows are read for each row that the joins above it let through.
/// The joins of `root` have been planned.
pub fn rows_per_joined_row(root: Ref<PlannerInfo>, path: Ref<Path>) -> f64 {
    /// Past this the estimate is not trusted, and the search deepens on demand.
    const MOST: f64 = 64.0;
    #[cfg(feature = "pg15")]
    let everything = root.all_baserels;
    #[cfg(not(feature = "pg15"))]
    let everything = root.all_query_rels;
    // SAFETY: it gives a relation or null.
    let Some(joined) = (unsafe { pg_sys::find_join_rel(root.as_ptr(), everything).as_ref() }) else { return 1.0 };
    let table = root.top_parent(path.parent());
    let rows = if table == path.parent() { path.rows } else { table.rows };
    (rows / joined.rows.max(1.0)).clamp(1.0, MOST)
}
