//! Runs bound expressions on the values of column pages.

use std::ptr;

use acorn_core::LaneValue;
use acorn_core::filter::json::{self as document, Binary, Read};
use acorn_core::filter::{MAX_JOINT_LANES, Outcomes, Probes};
use pgrx::pg_sys::{self, Datum};

use super::shortcut::Test;
use crate::columns::{Layout, Scalar, json};
use crate::pg::errors::attempt;
use crate::pg::memory::{Allowance, Context};
use crate::pg::nodes::Expr;

/// Each error takes microseconds to unwind. After this many, an expression leaves all values to the heap.
const MAX_ERRORS: u32 = 64;

/// The bound expressions of a filter.
pub struct ProbeList {
    probes: Vec<Probe>,
    econtext: *mut pg_sys::ExprContext,
    memory: Context,
    /// For the memos of the programs that ask these probes.
    allowance: Allowance,
    /// The varlena under test, aligned for any type.
    buffer: Vec<u64>,
}

/// What a probe's lanes hold.
pub enum Subject {
    /// A column's value, which a quick test may decide.
    Value(Layout, Option<Test>),
    /// The parts of a JSON document that hold what the expression reads.
    Parts(Layout, Vec<Read>),
}

struct Probe {
    subject: Subject,
    template: Expr,
    /// Null until a value needs it.
    state: *mut pg_sys::ExprState,
    errors: u32,
}

impl ProbeList {
    /// # Safety
    /// Nothing else uses the context, and it outlives the list. The memory is reset only after a `clear`.
    pub unsafe fn new(econtext: *mut pg_sys::ExprContext, memory: Context) -> Self {
        // SAFETY: as required. A hashed IN list builds its table here, and must not keep it for the whole query.
        unsafe { (*econtext).ecxt_per_query_memory = memory.as_ptr() };
        Self { probes: Vec::new(), econtext, memory, allowance: Allowance::default(), buffer: Vec::new() }
    }

    /// Returns the probe's number. The template's literals last until the next `clear`.
    pub fn add(&mut self, subject: Subject, template: Expr) -> usize {
        self.probes.push(Probe { subject, template, state: ptr::null_mut(), errors: 0 });
        self.probes.len() - 1
    }

    pub fn clear(&mut self) {
        self.probes.clear();
        self.allowance = Allowance::default();
    }

    /// The verdict where the column is NULL.
    pub fn decide_null(&mut self, probe: usize) -> Outcomes {
        self.evaluate(probe, None)
    }

    fn evaluate(&mut self, probe: usize, value: Option<Datum>) -> Outcomes {
        let (probe, econtext) = (&mut self.probes[probe], self.econtext);
        if probe.errors >= MAX_ERRORS {
            return Outcomes::ANY;
        }
        if probe.state.is_null() {
            // SAFETY: the template is an expression, whose lists are literals by now and so can be hashed.
            probe.state = self.memory.run(|| unsafe {
                let copy = pg_sys::copyObjectImpl(probe.template.as_ptr());
                pg_sys::convert_saop_to_hashed_saop(copy.cast());
                pg_sys::ExecInitExpr(copy.cast(), ptr::null_mut())
            });
        }
        let mut is_null = false;
        // SAFETY: the state lives until the next bind, which drops this probe. The template reads the column as the
        // context's domain value, and nothing of the last evaluation is still in use.
        let result = unsafe {
            (*econtext).domainValue_datum = value.unwrap_or(Datum::null());
            (*econtext).domainValue_isNull = value.is_none();
            Context::from_ptr((*econtext).ecxt_per_tuple_memory).reset();
            attempt::pure(|| pg_sys::ExecEvalExprSwitchContext(probe.state, econtext, &mut is_null))
        };
        probe.errors += u32::from(result.is_none());
        result.map_or(Outcomes::ANY, |datum| Outcomes::of((!is_null).then(|| datum.value() as u8 != 0)))
    }
}

impl Probes for ProbeList {
    fn decide(&mut self, probe: usize, values: &[LaneValue]) -> Outcomes {
        pgrx::check_for_interrupts!();
        let datum = match &mut self.probes[probe].subject {
            Subject::Value(layout, test) => {
                if let (Some(test), LaneValue::Bytes(bytes)) = (test, values[0])
                    && let Some(outcome) = test.decide(bytes)
                {
                    return outcome;
                }
                datum_of(*layout, values[0], &mut self.buffer)
            }
            Subject::Parts(layout, reads) => document_of(*layout, values, reads, &mut self.buffer).map(Some),
        };
        datum.map_or(Outcomes::ANY, |datum| self.evaluate(probe, datum))
    }

    fn is_dear(&self, probe: usize) -> bool {
        !matches!(self.probes[probe].subject, Subject::Value(_, Some(_)))
    }

    fn may_grow(&mut self, bytes: usize) -> bool {
        self.allowance.grow(bytes)
    }
}

/// `Some(None)` for NULL, and `None` if the lane holds no value of the type.
fn datum_of(layout: Layout, value: LaneValue, buffer: &mut Vec<u64>) -> Option<Option<Datum>> {
    match (layout, value) {
        (_, LaneValue::Null) => Some(None),
        (Layout::Scalar(Scalar::Enum), LaneValue::Key(key)) if !is_label(key) => None,
        (Layout::Scalar(scalar), LaneValue::Key(key)) => Some(Some(scalar.datum(key))),
        (Layout::Array(element), LaneValue::Bytes(bytes)) if element.for_each(bytes, |_| {}).is_none() => None,
        (_, LaneValue::Bytes(bytes)) => Some(Some(varlena(bytes, buffer))),
        _ => None,
    }
}

/// `None` if the expression reads something that the parts leave out. A lane is NULL where it has none of its keys.
fn document_of(layout: Layout, values: &[LaneValue], reads: &[Read], buffer: &mut Vec<u64>) -> Option<Datum> {
    let (mut parts, mut count) = ([&[][..]; MAX_JOINT_LANES], 0);
    for value in values {
        if let LaneValue::Bytes(part) = *value {
            parts[count] = part;
            count += 1;
        }
    }
    let joined = match layout {
        Layout::Jsonb => document::join(&Binary, &parts[..count], reads),
        _ => document::join(&json::text_form(), &parts[..count], reads),
    };
    Some(varlena(&joined?, buffer))
}

fn varlena(bytes: &[u8], buffer: &mut Vec<u64>) -> Datum {
    let size = pg_sys::VARHDRSZ + bytes.len();
    buffer.clear();
    buffer.resize(size.div_ceil(8), 0);
    let start = buffer.as_mut_ptr().cast::<u8>();
    // SAFETY: the buffer has room for the header and the bytes.
    unsafe {
        pgrx::set_varsize_4b(start.cast(), size as i32);
        start.add(pg_sys::VARHDRSZ).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
    }
    start.into()
}

/// A slot that holds no live row may hold an OID that no enum has.
fn is_label(key: i64) -> bool {
    let (label, unused) = (Scalar::Enum.datum(key), Datum::null());
    // SAFETY: a catalog look-up by OID.
    unsafe { pg_sys::SearchSysCacheExists(pg_sys::SysCacheIdentifier::ENUMOID as _, label, unused, unused, unused) }
}
