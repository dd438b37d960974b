//! Adds lines to a plan node in the output of EXPLAIN.

use super::nodes::{Expr, Ref};
use pgrx::pg_sys::{self, ExplainState, Oid, Plan};
use std::ffi::{CStr, CString};
use std::ptr::null;

pub struct Output {
    state: Ref<ExplainState>,
    /// Says what the columns and parameters in an expression of the node are.
    names: *mut pg_sys::List,
}

impl Output {
    /// # Safety
    /// The arguments are those that PostgreSQL passed to explain the node that runs `plan`.
    pub unsafe fn new(state: *mut ExplainState, plan: Ref<Plan>, ancestors: *mut pg_sys::List) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let names = pg_sys::set_deparse_context_plan((*state).deparse_cxt, plan.as_ptr(), ancestors);
            Self { state: Ref::new(state), names }
        }
    }

    pub fn is_analyzed(&self) -> bool {
        self.state.analyze
    }

    fn text(&self, label: &CStr, text: &CStr) {
        // SAFETY: both are C strings.
        unsafe { pg_sys::ExplainPropertyText(label.as_ptr(), text.as_ptr(), self.state.as_ptr()) }
    }

    pub fn words(&self, label: &CStr, words: &str) {
        self.text(label, &CString::new(words).expect("the words hold no NUL"));
    }

    pub fn relation(&self, label: &CStr, relation: Oid) {
        let is_text = self.state.format == pg_sys::ExplainFormat::EXPLAIN_FORMAT_TEXT;
        // SAFETY: the statement has locked the relation, so it has a name.
        self.text(label, unsafe {
            let name = pg_sys::get_rel_name(relation);
            CStr::from_ptr(if is_text { pg_sys::quote_identifier(name) } else { name })
        });
    }

    /// A list is shown with commas.
    pub fn expression(&self, label: &CStr, expr: Expr) {
        // SAFETY: the expression belongs to the node.
        let text =
            unsafe { CStr::from_ptr(pg_sys::deparse_expression(expr.as_ptr(), self.names, self.state.verbose, false)) };
        self.text(label, text);
    }

    pub fn count(&self, label: &CStr, count: u64) {
        // SAFETY: the label is a C string.
        unsafe { pg_sys::ExplainPropertyUInteger(label.as_ptr(), null(), count, self.state.as_ptr()) }
    }

    pub fn fraction(&self, label: &CStr, value: f64, digits: i32) {
        // SAFETY: the label is a C string.
        unsafe { pg_sys::ExplainPropertyFloat(label.as_ptr(), null(), value, digits, self.state.as_ptr()) }
    }
}
