//! Any allowed expression over one column, run by PostgreSQL's own evaluator once for each distinct value.

use acorn_core::filter::Predicate;
use pgrx::PgBox;
use pgrx::pg_sys::{self, NodeTag};

use super::allowlist;
use super::comparand::{Binding, Comparand};
use super::probes::ProbeList;
use super::shortcut::Shortcut;
use super::table::Table;
use crate::columns::Column;
use crate::pg::nodes::Expr;

/// What evaluating a chunk's distinct values costs, in reads of a lane.
const EVALUATION_LANES: f64 = 100.0;

pub struct Expression {
    column: Column,
    /// A copy of the clause, with a `CaseTestExpr` for the column and a literal for each comparand.
    template: Expr,
    comparands: Vec<Comparand>,
    shortcut: Option<Shortcut>,
}

impl Expression {
    pub fn of(table: &Table, clause: Expr) -> Option<Self> {
        if !allowlist::allows(clause) {
            return None;
        }
        let (mut column, mut comparands) = (None, Vec::new());
        // SAFETY: the clause is a valid tree, and nothing else refers to its copy.
        let template = unsafe {
            let mut template = Expr::new(pg_sys::copyObjectImpl(clause.as_ptr()));
            rewrite(table, &raw mut template, &mut column, &mut comparands)?;
            template
        };
        let column = column.filter(allowlist::allows_column)?;
        Some(Self { column, template, comparands, shortcut: Shortcut::of(&column, template) })
    }

    pub fn lanes(&self) -> f64 {
        self.shortcut.as_ref().map_or(EVALUATION_LANES, Shortcut::lanes)
    }

    pub fn bind(&mut self, binding: &mut Binding, probes: &mut ProbeList) -> Option<Predicate> {
        for comparand in &mut self.comparands {
            comparand.bind(binding)?;
        }
        let bound = self.shortcut.as_ref().and_then(|shortcut| shortcut.bind(&self.column)).unwrap_or_default();
        let probe = probes.add(self.column.layout, self.template, bound.test);
        let predicate = Predicate::Probe { lane: self.column.lane, probe };
        Some(match bound.guard {
            Some(guard) => predicate.guarded_by(guard),
            None => predicate,
        })
    }
}

/// Makes a template of the tree in `slot`. `None` if it has a node that is not allowed, or a second column.
///
/// # Safety
/// The slot is part of a tree that may be changed.
unsafe fn rewrite(
    table: &Table,
    slot: *mut Expr,
    column: &mut Option<Column>,
    comparands: &mut Vec<Comparand>,
) -> Option<()> {
    // SAFETY: as required. The new nodes live in the memory context of the tree.
    unsafe {
        let node = *slot;
        if table.is_comparand(node) {
            comparands.push(Comparand::of(node));
            *slot = comparands.last()?.literal();
        } else if let Some(var) = node.get::<pg_sys::Var>() {
            let found = table.column(node)?;
            if *column.get_or_insert(found) != found {
                return None;
            }
            let mut value = PgBox::<pg_sys::CaseTestExpr>::alloc_node(NodeTag::T_CaseTestExpr);
            (value.typeId, value.typeMod, value.collation) = (var.vartype, var.vartypmod, var.varcollid);
            *slot = Expr::new(value.into_pg());
        } else if allowlist::allows(node) {
            node.slots().into_iter().try_for_each(|slot| rewrite(table, slot, column, comparands))?;
        } else {
            return None;
        }
    }
    Some(())
}
