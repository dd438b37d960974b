//! Any allowed expression over one column, run by PostgreSQL's own evaluator once for each distinct value.

use std::ptr;

use acorn_core::LaneValue;
use acorn_core::filter::{Outcomes, Predicate, Probes};
use pgrx::pg_sys::{self, Datum, NodeTag};
use pgrx::{PgBox, PgMemoryContexts};

use super::comparand::{Binding, Comparand};
use super::nodes::{Expr, Table};
use super::shortcut::{Shortcut, Test};
use super::{allowlist, attempt};
use crate::columns::{Column, Layout, Scalar};

/// Each error takes microseconds to unwind. After this many, an expression leaves all values to the heap.
const MAX_ERRORS: u32 = 64;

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
        let predicate = Predicate::Probe { lane: self.column.lane, probe: probes.probes.len() };
        probes.probes.push(Probe {
            layout: self.column.layout,
            template: self.template,
            test: bound.test,
            // SAFETY: a backend has one thread.
            memory: unsafe { pg_sys::CurrentMemoryContext },
            state: ptr::null_mut(),
            errors: 0,
        });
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

/// The bound expressions of a filter.
pub struct ProbeList {
    probes: Vec<Probe>,
    econtext: *mut pg_sys::ExprContext,
    /// The varlena under test, aligned for any type.
    buffer: Vec<u64>,
}

struct Probe {
    layout: Layout,
    template: Expr,
    test: Option<Test>,
    /// Where the state goes, if the test leaves any value undecided.
    memory: pg_sys::MemoryContext,
    state: *mut pg_sys::ExprState,
    errors: u32,
}

impl ProbeList {
    /// # Safety
    /// Nothing else uses the context, and it outlives the list.
    pub unsafe fn new(econtext: *mut pg_sys::ExprContext) -> Self {
        Self { probes: Vec::new(), econtext, buffer: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.probes.clear();
    }

    fn varlena(&mut self, bytes: &[u8]) -> Datum {
        let size = pg_sys::VARHDRSZ + bytes.len();
        self.buffer.clear();
        self.buffer.resize(size.div_ceil(8), 0);
        let start = self.buffer.as_mut_ptr().cast::<u8>();
        // SAFETY: the buffer has room for the header and the bytes.
        unsafe {
            pgrx::set_varsize_4b(start.cast(), size as i32);
            start.add(pg_sys::VARHDRSZ).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        start.into()
    }
}

impl Probes for ProbeList {
    fn decide(&mut self, probe: usize, value: LaneValue) -> Outcomes {
        pgrx::check_for_interrupts!();
        if let (Some(test), LaneValue::Bytes(bytes)) = (&mut self.probes[probe].test, value)
            && let Some(outcome) = test.decide(bytes)
        {
            return outcome;
        }
        let datum = match (self.probes[probe].layout, value) {
            (_, LaneValue::Null) => None,
            (Layout::Scalar(Scalar::Enum), LaneValue::Key(key)) if !is_label(key) => return Outcomes::ANY,
            (Layout::Scalar(scalar), LaneValue::Key(key)) => Some(scalar.datum(key)),
            (Layout::Array(element), LaneValue::Bytes(bytes)) if element.for_each(bytes, |_| {}).is_none() => {
                return Outcomes::ANY;
            }
            (_, LaneValue::Bytes(bytes)) => Some(self.varlena(bytes)),
            _ => return Outcomes::ANY,
        };
        self.probes[probe].evaluate(self.econtext, datum).unwrap_or(Outcomes::ANY)
    }
}

/// A slot that holds no live row may hold an OID that no enum has.
fn is_label(key: i64) -> bool {
    let (label, unused) = (Scalar::Enum.datum(key), Datum::null());
    // SAFETY: a catalog look-up by OID.
    unsafe { pg_sys::SearchSysCacheExists(pg_sys::SysCacheIdentifier::ENUMOID as _, label, unused, unused, unused) }
}

impl Probe {
    fn evaluate(&mut self, econtext: *mut pg_sys::ExprContext, value: Option<Datum>) -> Option<Outcomes> {
        if self.errors >= MAX_ERRORS {
            return None;
        }
        let mut is_null = false;
        // SAFETY: the template's literals and the state live until the next bind, which drops this probe.
        // A `CaseTestExpr` outside any CASE reads the context's case value, which has the column's type.
        let result = unsafe {
            if self.state.is_null() {
                let compile = |_: &mut _| pg_sys::ExecInitExpr(self.template.as_ptr(), ptr::null_mut());
                self.state = PgMemoryContexts::For(self.memory).switch_to(compile);
            }
            (*econtext).caseValue_datum = value.unwrap_or(Datum::null());
            (*econtext).caseValue_isNull = value.is_none();
            pg_sys::MemoryContextReset((*econtext).ecxt_per_tuple_memory);
            attempt::pure(|| pg_sys::ExecEvalExprSwitchContext(self.state, econtext, &mut is_null))
        };
        self.errors += u32::from(result.is_none());
        result.map(|datum| Outcomes::of((!is_null).then(|| datum.value() as u8 != 0)))
    }
}
