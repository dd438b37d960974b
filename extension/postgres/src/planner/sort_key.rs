//! A sort key as an expression, which unlike a pathkey can be carried from one stage or query level to another.

use crate::pg::nodes::{Expr, List, Ref};
use crate::plan::curve::Curve;
use crate::plan::threshold::{is_number_family, strategy};
use acorn_core::Metric;
use pgrx::pg_sys::{self, NodeTag, Path, PathKey, PlannerInfo, SortGroupClause, TargetEntry};

/// An order on a number. NaN is greater than every other, so it comes first under `descending`.
#[derive(Clone, Copy)]
pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

impl SortKey {
    /// `targets` is the list that the clause refers to.
    pub fn of_clause(clause: Ref<SortGroupClause>, targets: List<Ref<TargetEntry>>) -> Option<Self> {
        let descending = strategy(clause.sortop)? == pg_sys::BTGreaterStrategyNumber;
        Some(Self { expr: clause.target_in(targets).expr(), descending, nulls_first: clause.nulls_first })
    }

    pub fn of_pathkey(pathkey: Ref<PathKey>) -> Option<Self> {
        let expr = pathkey.pk_eclass().ec_members().first()?.em_expr();
        is_number_family(pathkey.pk_opfamily).then(|| Self {
            expr,
            descending: pathkey.is_descending(),
            nulls_first: pathkey.pk_nulls_first,
        })
    }

    /// What the key is a function of: the distance in `1 - distance`.
    pub fn operand(self) -> Expr {
        Curve::split(self.expr).1
    }

    /// Whether the order puts small values of the operand first.
    pub fn rises(self) -> bool {
        Curve::split(self.expr).0.decreases() == self.descending
    }

    /// Whether it makes ties of different values of the operand.
    pub fn rounds(self) -> bool {
        Curve::split(self.expr).0.rounds()
    }

    /// Whether the function never turns, if the operand is a distance by this metric.
    pub fn is_monotone(self, metric: Metric) -> bool {
        Curve::split(self.expr).0.is_monotone(metric)
    }

    /// Whether both put numbers in the same order, if both are monotone.
    pub fn agrees_with(self, other: Self) -> bool {
        self.operand().equals(other.operand()) && self.rises() == other.rises()
    }

    /// Whether both put NULL, and NaN, at the same end.
    pub fn has_ends_of(self, other: Self) -> bool {
        (self.descending, self.nulls_first) == (other.descending, other.nulls_first)
    }

    pub fn equals(self, other: Self) -> bool {
        self.has_ends_of(other) && self.expr.equals(other.expr)
    }

    pub fn is(self, pathkey: Ref<PathKey>) -> bool {
        let mut members = pathkey.pk_eclass().ec_members().iter();
        Self::of_pathkey(pathkey).is_some_and(|key| members.any(|it| self.equals(Self { expr: it.em_expr(), ..key })))
    }

    /// Whether it is the first key of the path's order.
    pub fn leads(self, path: Ref<Path>) -> bool {
        path.pathkeys().first().is_some_and(|pathkey| self.is(pathkey))
    }

    /// Makes the key known to the planner. `None` if the WHERE clause fixes its value.
    pub fn pathkey(self, root: Ref<PlannerInfo>) -> Option<Ref<PathKey>> {
        let wanted = pg_sys::TYPECACHE_EQ_OPR | pg_sys::TYPECACHE_LT_OPR | pg_sys::TYPECACHE_GT_OPR;
        // SAFETY: a catalog lookup, whose entry stays.
        let operators = unsafe { Ref::new(pg_sys::lookup_type_cache(self.expr.type_oid(), wanted as _)) };
        let clause = SortGroupClause {
            type_: NodeTag::T_SortGroupClause,
            eqop: operators.eq_opr,
            sortop: if self.descending { operators.gt_opr } else { operators.lt_opr },
            #[cfg(feature = "pg18")]
            reverse_sort: self.descending,
            nulls_first: self.nulls_first,
            ..Default::default()
        };
        // SAFETY: the clause refers to the target by the number 0, which both have.
        let (clause, target) = unsafe {
            (
                Ref::allocate(clause),
                Ref::new(pg_sys::makeTargetEntry(self.expr.as_ptr(), 1, std::ptr::null_mut(), true)),
            )
        };
        root.pathkeys_for(List::of([clause]), List::of([target])).first()
    }
}
