//! Runs bound expressions on the values of column pages.

use std::ptr;

use acorn_core::LaneValue;
use acorn_core::filter::{Outcomes, Probes};
use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, Datum};

use super::shortcut::Test;
use crate::columns::{Layout, Scalar};
use crate::pg::errors::attempt;
use crate::pg::nodes::Expr;

/// Each error takes microseconds to unwind. After this many, an expression leaves all values to the heap.
const MAX_ERRORS: u32 = 64;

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

    /// Returns the probe's number. The template and the current memory context last until the next `clear`.
    pub fn add(&mut self, layout: Layout, template: Expr, test: Option<Test>) -> usize {
        // SAFETY: a backend has one thread.
        let memory = unsafe { pg_sys::CurrentMemoryContext };
        self.probes.push(Probe { layout, template, test, memory, state: ptr::null_mut(), errors: 0 });
        self.probes.len() - 1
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
