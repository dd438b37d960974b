//! The rows of a cut's child node.

use crate::pg::nodes::{Expr, List, Ref};
use crate::plan::curve::number;
use pgrx::pg_sys::{self, Datum, Oid, PlanState, SortGroupClause, TargetEntry, TupleTableSlot};

/// A slot with the child's columns. It holds its row until the next is put in it.
#[derive(Clone, Copy)]
pub struct Row(*mut TupleTableSlot);

impl Row {
    pub fn as_ptr(self) -> *mut TupleTableSlot {
        self.0
    }

    pub fn copy_from(self, other: Self) {
        // SAFETY: both slots have the same columns.
        unsafe { pg_sys::ExecCopySlot(self.0, other.0) };
    }

    pub fn value(self, column: &Column) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: the slot has the column.
        let value = unsafe { pg_sys::slot_getattr(self.0, column.number.into(), &mut is_null) };
        (!is_null).then_some(value)
    }
}

/// A column that rows are compared on.
pub struct Column {
    pub number: pg_sys::AttrNumber,
    pub equality: Oid,
    pub collation: Oid,
    pub hashable: bool,
}

/// A compiled expression that gives a number.
#[derive(Clone, Copy)]
pub struct Number(*mut pg_sys::ExprState, Oid);

pub struct Input {
    node: *mut PlanState,
    child: *mut PlanState,
    pub descriptor: pg_sys::TupleDesc,
    pub columns: Vec<Column>,
    same_columns: *mut pg_sys::ExprState,
}

impl Input {
    /// # Safety
    /// `child` is the initialised input of `node`, and gives `targets`.
    pub unsafe fn new(
        node: *mut PlanState,
        child: *mut PlanState,
        clauses: List<Ref<SortGroupClause>>,
        targets: List<Ref<TargetEntry>>,
    ) -> Self {
        let column = |clause: Ref<SortGroupClause>| {
            let target = clause.target_in(targets);
            // SAFETY: a target holds an expression.
            let collation = unsafe { pg_sys::exprCollation(target.expr().as_ptr()) };
            Column { number: target.resno, equality: clause.eqop, collation, hashable: clause.hashable }
        };
        let columns: Vec<_> = clauses.iter().map(column).collect();
        let numbers: Vec<_> = columns.iter().map(|column| column.number).collect();
        let operators: Vec<_> = columns.iter().map(|column| column.equality).collect();
        let collations: Vec<_> = columns.iter().map(|column| column.collation).collect();
        // SAFETY: the three arrays have a member for each column, and are read only during the call.
        let (descriptor, same_columns) = unsafe {
            let (descriptor, count) = (pg_sys::ExecGetResultType(child), columns.len() as _);
            let (numbers, operators, collations) = (numbers.as_ptr(), operators.as_ptr(), collations.as_ptr());
            (descriptor, pg_sys::execTuplesMatchPrepare(descriptor, count, numbers, operators, collations, node))
        };
        Self { node, child, descriptor, columns, same_columns }
    }

    /// Frees what was computed for the last row, and gets the next.
    pub fn next(&mut self) -> Option<Row> {
        self.free_row_memory();
        // SAFETY: the child is initialised.
        unsafe {
            let slot = pg_sys::ExecProcNode(self.child);
            slot.as_ref()
                .is_some_and(|slot| u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0)
                .then_some(Row(slot))
        }
    }

    pub fn free_row_memory(&mut self) {
        pgrx::check_for_interrupts!();
        // SAFETY: no computed value is kept from one row to the next.
        unsafe { pg_sys::MemoryContextReset(self.row_memory()) }
    }

    /// Memory that lasts until the next row.
    pub fn row_memory(&self) -> pg_sys::MemoryContext {
        // SAFETY: a custom scan has a context.
        unsafe { (*(*self.node).ps_ExprContext).ecxt_per_tuple_memory }
    }

    /// A new slot for minimal tuples.
    pub fn spare_row(&self) -> Row {
        // SAFETY: the slot belongs to the query.
        Row(unsafe {
            pg_sys::ExecInitExtraTupleSlot((*self.node).state, self.descriptor, &raw const pg_sys::TTSOpsMinimalTuple)
        })
    }

    /// Whether two rows have the same values in the columns.
    pub fn same(&self, a: Row, b: Row) -> bool {
        // SAFETY: the test reads the inner and the outer row.
        unsafe {
            let context = (*self.node).ps_ExprContext;
            ((*context).ecxt_innertuple, (*context).ecxt_outertuple) = (a.0, b.0);
            pg_sys::ExecQual(self.same_columns, context)
        }
    }

    /// `expr` is one of the node's own.
    pub fn compile(&self, expr: Expr) -> Number {
        // SAFETY: the expression refers only to the child's row.
        Number(unsafe { pg_sys::ExecInitExpr(expr.as_ptr(), self.node) }, expr.type_oid())
    }

    pub fn evaluate(&self, Number(expression, of_type): Number, row: Row) -> Option<f64> {
        let mut is_null = false;
        // SAFETY: the expression reads the scan row, and gives a value of its type.
        unsafe {
            let context = (*self.node).ps_ExprContext;
            (*context).ecxt_scantuple = row.0;
            let value = pg_sys::ExecEvalExprSwitchContext(expression, context, &mut is_null);
            (!is_null).then(|| number(value, of_type))?
        }
    }

    pub fn rescan(&mut self) {
        // SAFETY: both nodes are initialised. A child with changed parameters rescans itself when it next runs.
        unsafe {
            if !(*self.node).chgParam.is_null() {
                pg_sys::UpdateChangedParamSet(self.child, (*self.node).chgParam);
            }
            if (*self.child).chgParam.is_null() {
                pg_sys::ExecReScan(self.child);
            }
        }
    }

    pub fn end(&mut self) {
        // SAFETY: the child is not run again.
        unsafe { pg_sys::ExecEndNode(self.child) }
    }
}
