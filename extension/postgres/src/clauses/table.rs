//! The scanned table, as clauses refer to it.

use pgrx::pg_sys::{self, NodeTag};

use crate::columns::{Column, Columns};
use crate::pg::nodes::Expr;

pub struct Table {
    pub columns: Columns,
    pub varno: pg_sys::Index,
}

impl Table {
    /// The INCLUDE column that the expression is.
    pub fn column(&self, expr: Expr) -> Option<Column> {
        self.columns.find(self.own_var(expr.unlabelled())?.varattno)
    }

    /// Whether the expression has one value throughout a search.
    pub fn is_comparand(&self, expr: Expr) -> bool {
        use NodeTag::{T_AlternativeSubPlan, T_CurrentOfExpr, T_SubLink, T_SubPlan};
        let varies = |node: Expr| {
            self.own_var(node).is_some()
                || matches!(node.tag(), T_AlternativeSubPlan | T_CurrentOfExpr | T_SubLink | T_SubPlan)
        };
        expr.tag() == NodeTag::T_Const || !expr.any(varies) && !expr.is_volatile()
    }

    fn own_var(&self, expr: Expr) -> Option<pg_sys::Var> {
        expr.get::<pg_sys::Var>().filter(|var| var.varno as pg_sys::Index == self.varno && var.varlevelsup == 0)
    }
}
