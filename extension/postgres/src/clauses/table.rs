//! The scanned table, as clauses refer to it.

use acorn_core::MAX_VALUE_BYTES;
use pgrx::pg_sys::{self, NodeTag};

use crate::columns::{Column, Columns};
use crate::pg::nodes::{Expr, List};
use crate::storage;

pub struct Table {
    pub(super) columns: Columns,
    varno: pg_sys::Index,
    relation: pg_sys::Oid,
    index: pg_sys::Oid,
    /// What each column of the index holds.
    sources: Vec<Source>,
}

enum Source {
    Attribute(pg_sys::AttrNumber),
    Expression(Expr),
}

impl Table {
    /// # Safety
    /// `index` is an open acorn index, and `varno` names its table. The current memory context outlives the result.
    pub unsafe fn of(index: pg_sys::Relation, varno: pg_sys::Index) -> Self {
        // SAFETY: an open index has its pg_index row, and its expressions come as a copy in which the table is 1.
        let (attributes, expressions) = unsafe {
            let (row, expressions) = (&*(*index).rd_index, pg_sys::RelationGetIndexExpressions(index));
            pg_sys::ChangeVarNodes(expressions.cast(), 1, varno as i32, 0);
            (row.indkey.values.as_slice(row.indnatts as usize), List::<Expr>::new(expressions))
        };
        let mut expressions = expressions.iter();
        let sources = attributes.iter().map(|&attribute| match attribute {
            0 => Source::Expression(expressions.next().expect("each expression column has one")),
            _ => Source::Attribute(attribute),
        });
        // SAFETY: the index is open.
        let columns = unsafe { Columns::stored(index, || storage::read_meta(index)) };
        // SAFETY: as above.
        let (relation, index) = unsafe { ((*(*index).rd_index).indrelid, (*index).rd_id) };
        Self { columns, varno, relation, index, sources: sources.collect() }
    }

    /// The filter column that the expression is, perhaps relabelled.
    pub(super) fn column(&self, expr: Expr) -> Option<Column> {
        self.exact_column(expr).or_else(|| self.exact_column(expr.unlabelled()))
    }

    pub(super) fn exact_column(&self, expr: Expr) -> Option<Column> {
        (0..self.sources.len()).filter(|&position| self.holds(position, expr)).find_map(|it| self.columns.at(it))
    }

    /// Whether the expression is the first column of the index, perhaps relabelled.
    pub(super) fn is_first_column(&self, expr: Expr) -> bool {
        self.holds(0, expr) || self.holds(0, expr.unlabelled())
    }

    /// Whether the statistics say that the column's usual value is too long to be stored.
    pub(super) fn is_too_wide(&self, column: &Column) -> bool {
        let (relation, attribute) = match self.sources[column.position] {
            Source::Attribute(attribute) => (self.relation, attribute),
            Source::Expression(_) => (self.index, column.position as pg_sys::AttrNumber + 1),
        };
        // SAFETY: a catalog look-up.
        !column.is_split() && unsafe { pg_sys::get_attavgwidth(relation, attribute) } as usize > MAX_VALUE_BYTES
    }

    fn holds(&self, position: usize, expr: Expr) -> bool {
        match self.sources[position] {
            Source::Attribute(attribute) => self.own_var(expr).is_some_and(|var| var.varattno == attribute),
            Source::Expression(source) => source.tag() == expr.tag() && source.equals(expr),
        }
    }

    /// Whether the expression has one value throughout a search.
    pub(super) fn is_comparand(&self, expr: Expr) -> bool {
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
