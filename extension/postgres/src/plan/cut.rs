//! The plan of the two nodes that pass on some of the rows of an ordered input, unchanged.

use super::fields;
use crate::pg::nodes::raw::list_of;
use crate::pg::nodes::{Expr, Integers, Link, List, Ref};
use pgrx::pg_sys::{self, SortGroupClause};
use std::ffi::CStr;

pub const GROUPS_NAME: &CStr = c"AcornGroups";
pub const TOP_NAME: &CStr = c"AcornTop";

#[derive(Clone, Copy)]
pub enum Rule {
    /// The first row with each value of the columns. If the plan has a key, a row where that is NULL is passed over
    /// for a later row of its group, and so may one where it is NaN.
    FirstOfGroup { passes_nans: bool },
    /// As many rows as the limit says, and those that tie with the last on the columns.
    Top { counts_ties_once: bool },
}

impl Rule {
    pub const TOP_ROWS: Self = Self::Top { counts_ties_once: false };

    pub fn name(self) -> &'static CStr {
        match self {
            Self::FirstOfGroup { .. } => GROUPS_NAME,
            Self::Top { .. } => TOP_NAME,
        }
    }
}

pub struct CutPlan {
    pub rule: Rule,
    pub columns: List<Ref<SortGroupClause>>,
    /// What the input is ordered by, if the rule looks at it.
    pub key: Option<Expr>,
    /// Integers, whose sum is the limit.
    pub limit: [Option<Expr>; 2],
}

impl CutPlan {
    /// As a node's `custom_private` and `custom_exprs`.
    pub fn to_lists(&self) -> [*mut pg_sys::List; 2] {
        let rule = match self.rule {
            Rule::FirstOfGroup { passes_nans } => [true, passes_nans],
            Rule::Top { counts_ties_once } => [false, counts_ties_once],
        };
        let private = list_of([Integers::of(rule.map(i32::from)).into_raw(), self.columns.into_raw()]);
        [private, List::of([self.key, self.limit[0], self.limit[1]]).as_ptr()]
    }

    /// # Safety
    /// The lists are those of `to_lists`, or copies.
    pub unsafe fn from_lists([private, expressions]: [*mut pg_sys::List; 2]) -> Self {
        // SAFETY: the caller's promise.
        let (rule, columns, [key, count, offset]) = unsafe {
            let [rule, columns] = fields(private);
            (Integers::from_raw(rule), Link::from_raw(columns), fields(expressions).map(|it| Link::from_raw(it)))
        };
        let flag = |position| rule.iter().nth(position) == Some(1);
        let rule = match flag(0) {
            true => Rule::FirstOfGroup { passes_nans: flag(1) },
            false => Rule::Top { counts_ties_once: flag(1) },
        };
        Self { rule, columns, key, limit: [count, offset] }
    }
}
