//! The side of a clause that does not depend on the row.

use std::ptr;

use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, Datum};

use crate::columns::Detoasted;
use crate::pg::arrays::Array;
use crate::pg::errors::attempt;
use crate::pg::nodes::Expr;

/// One evaluation of a filter's comparands.
pub struct Binding {
    econtext: *mut pg_sys::ExprContext,
    /// Parameters whose subquery has not run.
    awaited: Vec<usize>,
    is_fixed: bool,
}

impl Binding {
    /// # Safety
    /// The context belongs to a running scan, which outlives the binding.
    pub unsafe fn new(econtext: *mut pg_sys::ExprContext) -> Self {
        Self { econtext, awaited: Vec::new(), is_fixed: true }
    }

    /// Whether every comparand was a literal, so that binding again would change nothing.
    pub fn is_fixed(&self) -> bool {
        self.is_fixed
    }

    pub fn is_waiting(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// The context to bind again in, if an awaited subquery has run since.
    pub fn has_news(&self) -> Option<*mut pg_sys::ExprContext> {
        self.awaited.iter().any(|&parameter| self.is_ready(parameter)).then_some(self.econtext)
    }

    fn is_ready(&self, parameter: usize) -> bool {
        // SAFETY: the executor has a slot for each parameter that the plan uses.
        unsafe { (*(*self.econtext).ecxt_param_exec_vals.add(parameter)).execPlan.is_null() }
    }
}

pub struct Comparand {
    source: Expr,
    /// Holds the value. It is the source itself if that is a literal.
    constant: *mut pg_sys::Const,
    state: *mut pg_sys::ExprState,
    /// The executor parameters that it reads.
    parameters: Vec<usize>,
    can_raise: bool,
}

impl Comparand {
    pub fn of(source: Expr) -> Self {
        let (mut parameters, mut can_raise) = (Vec::new(), false);
        source.any(|node| {
            let parameter = node.get::<pg_sys::Param>();
            let internal = parameter.filter(|parameter| parameter.paramkind == pg_sys::ParamKind::PARAM_EXEC);
            parameters.extend(internal.map(|parameter| parameter.paramid as usize));
            can_raise |= parameter.is_none()
                && node.get::<pg_sys::Const>().is_none()
                && node.get::<pg_sys::RelabelType>().is_none()
                && node.get::<pg_sys::ArrayExpr>().is_none_or(|array| array.multidims);
            false
        });
        let constant = if source.get::<pg_sys::Const>().is_some() {
            source.as_ptr()
        } else {
            // SAFETY: the node is an expression.
            unsafe { pg_sys::makeNullConst(source.type_oid(), -1, pg_sys::exprCollation(source.as_ptr())) }
        };
        Self { source, constant, state: ptr::null_mut(), parameters, can_raise }
    }

    /// The elements of an array that is written out. `None` if its length is known only at run time.
    ///
    /// # Safety
    /// The comparand is an array.
    pub unsafe fn written_length(&self) -> Option<usize> {
        let array = self.source.unlabelled();
        match value_of(array) {
            // SAFETY: as required.
            Some(value) => Some(value.map_or(0, |value| unsafe { Array::of(value) }.len())),
            None => array.get::<pg_sys::ArrayExpr>().filter(|it| !it.multidims).map(|_| array.operands().len()),
        }
    }

    /// A literal that has the value of the latest `bind`.
    pub fn literal(&self) -> Expr {
        // SAFETY: the constant lives as long as the tree that the source is in.
        unsafe { Expr::new(self.constant) }
    }

    /// The value, in the current memory context, or `Some(None)` for NULL. `None` if only the heap can have it.
    pub fn bind(&mut self, binding: &mut Binding) -> Option<Option<Datum>> {
        if self.constant != self.source.as_ptr() {
            binding.is_fixed = false;
            let awaited: Vec<_> = self.parameters.iter().filter(|&&parameter| !binding.is_ready(parameter)).collect();
            if !awaited.is_empty() {
                binding.awaited.extend(awaited);
                return None;
            }
            self.evaluate(binding.econtext)?;
        }
        value_of(self.literal())
    }

    fn evaluate(&mut self, econtext: *mut pg_sys::ExprContext) -> Option<()> {
        // SAFETY: the context is a running scan's, and the state lives in its query's memory. The constant is ours.
        unsafe {
            if self.state.is_null() {
                self.state = PgMemoryContexts::For((*econtext).ecxt_per_query_memory).switch_to(|_| {
                    pg_sys::ExecInitExprWithParams(self.source.as_ptr(), (*econtext).ecxt_param_list_info)
                });
            }
            let mut is_null = false;
            let mut run = || pg_sys::ExecEvalExpr(self.state, econtext, &mut is_null);
            let value = if self.can_raise { attempt::isolated(run)? } else { run() };
            let constant = &mut *self.constant;
            constant.constisnull = is_null;
            constant.constvalue =
                if !is_null && constant.constlen == -1 { Detoasted::of(value).datum() } else { value };
        }
        Some(())
    }
}

/// The value of a literal, or `Some(None)` for NULL. `None` if the expression is no literal.
pub fn value_of(expr: Expr) -> Option<Option<Datum>> {
    expr.get::<pg_sys::Const>().map(|constant| (!constant.constisnull).then_some(constant.constvalue))
}

/// The elements of an array, in the current memory context.
///
/// # Safety
/// The datum is an array.
pub unsafe fn elements(array: Datum) -> Vec<Option<Datum>> {
    let mut elements = Vec::new();
    // SAFETY: as required.
    unsafe { Array::of(array) }.for_each(|element| elements.push(element));
    elements
}
