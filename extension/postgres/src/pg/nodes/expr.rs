//! A safe view of planned expression trees.

use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, NodeTag, Oid};

use super::raw::cells;
use super::{Kind, Link, Ref};

/// A node of an expression tree. Two are `==` if they are the same node; `equals` compares their contents.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub struct Expr(*mut pg_sys::Node);

/// How an operator is applied to its operands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Plain,
    /// `IS DISTINCT FROM`, with the equality operator.
    Distinct,
    Any,
    All,
}

/// A call of a function or an operator.
#[derive(Clone, Copy)]
pub struct Call {
    pub node: Expr,
    pub function: u32,
    /// Invalid for a function.
    pub operator: Oid,
    pub form: Form,
    pub collation: Oid,
    arguments: *mut pg_sys::List,
}

impl Call {
    pub fn arguments(&self) -> &[Expr] {
        // SAFETY: the list belongs to a node of a valid tree, and a cell is a union the size of a pointer.
        unsafe { &*(std::ptr::from_ref(cells(self.arguments)) as *const [Expr]) }
    }

    pub fn argument(&self, position: usize) -> Option<Expr> {
        self.arguments().get(position).copied()
    }

    pub fn is_operator(&self) -> bool {
        self.operator != Oid::INVALID
    }

    pub fn operands(&self) -> Option<[Expr; 2]> {
        self.arguments().try_into().ok()
    }
}

impl Expr {
    /// # Safety
    /// The pointer is to a planned expression that outlives every `Expr` taken from it.
    pub unsafe fn new<T>(node: *mut T) -> Self {
        Self(node.cast())
    }

    pub fn as_ptr<T>(self) -> *mut T {
        self.0.cast()
    }

    pub fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { (*self.0).type_ }
    }

    /// A copy of the node's fields, if it is of this kind.
    pub fn get<T: Kind<Base = pg_sys::Node> + Copy>(self) -> Option<T> {
        self.downcast().map(|node| *node)
    }

    /// The node as a `T`, if it is one.
    pub fn downcast<T: Kind<Base = pg_sys::Node>>(self) -> Option<Ref<T>> {
        // SAFETY: the promise made to `new`.
        unsafe { Ref::new(self.0) }.downcast()
    }

    pub fn equals(self, other: Self) -> bool {
        // SAFETY: both are nodes.
        unsafe { pg_sys::equal(self.as_ptr::<c_void>(), other.as_ptr::<c_void>()) }
    }

    /// Whether it names a column of its own query.
    pub fn has_columns(self) -> bool {
        // SAFETY: it only walks the tree.
        unsafe { pg_sys::contain_var_clause(self.0) }
    }

    pub fn has_subplans(self) -> bool {
        // SAFETY: it only walks the tree.
        unsafe { pg_sys::contain_subplans(self.0) }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: it only walks the tree.
        unsafe { pg_sys::contain_volatile_functions(self.0) }
    }

    /// Whether it calls a function that is not immutable.
    pub fn is_mutable(self) -> bool {
        // SAFETY: it only walks the tree.
        unsafe { pg_sys::contain_mutable_functions(self.0) }
    }

    pub fn returns_set(self) -> bool {
        // SAFETY: it only walks the tree.
        unsafe { pg_sys::expression_returns_set(self.0) }
    }

    /// Whether only a node above the scan can compute it, even if it names no column.
    pub fn is_above_scan(self) -> bool {
        // SAFETY: they only walk the tree.
        self.returns_set() || unsafe { pg_sys::contain_window_function(self.0) || pg_sys::contain_agg_clause(self.0) }
    }

    /// Whether it keeps one value throughout a scan.
    pub fn is_fixed(self) -> bool {
        !self.has_columns() && !self.is_volatile() && !self.is_above_scan()
    }

    pub fn type_oid(self) -> Oid {
        // SAFETY: the node is an expression.
        unsafe { pg_sys::exprType(self.0) }
    }

    pub fn call(self) -> Option<Call> {
        // SAFETY: the tag says which struct the node is.
        let (function, operator, form, collation, arguments) = unsafe {
            if let Some(call) = self.get::<pg_sys::FuncExpr>() {
                (call.funcid, Oid::INVALID, Form::Plain, call.inputcollid, call.args)
            } else if let Some(call) = self.get::<pg_sys::ScalarArrayOpExpr>() {
                let form = if call.useOr { Form::Any } else { Form::All };
                (call.opfuncid, call.opno, form, call.inputcollid, call.args)
            } else if matches!(self.tag(), NodeTag::T_OpExpr | NodeTag::T_DistinctExpr) {
                let call = &*self.as_ptr::<pg_sys::OpExpr>();
                let form = if self.tag() == NodeTag::T_OpExpr { Form::Plain } else { Form::Distinct };
                (call.opfuncid, call.opno, form, call.inputcollid, call.args)
            } else {
                return None;
            }
        };
        // SAFETY: a catalog look-up. The planner fills in an operator's function only when it needs it.
        let function = if function == Oid::INVALID { unsafe { pg_sys::get_opcode(operator) } } else { function };
        Some(Call { node: self, function: function.to_u32(), operator, form, collation, arguments })
    }

    /// A function or an operator applied once to its arguments, under any casts that leave the result as it is.
    pub fn plain_call(self) -> Option<Call> {
        self.unlabelled().call().filter(|call| call.form == Form::Plain)
    }

    /// The places in this node that hold its operands. Empty for kinds of node that no clause looks into.
    pub fn slots(self) -> Vec<*mut Expr> {
        // SAFETY: the tag says which struct the node is, and `Expr` has the layout of a pointer to a node.
        unsafe {
            let single = match self.tag() {
                NodeTag::T_ArrayCoerceExpr => &raw mut (*self.as_ptr::<pg_sys::ArrayCoerceExpr>()).arg,
                NodeTag::T_BooleanTest => &raw mut (*self.as_ptr::<pg_sys::BooleanTest>()).arg,
                NodeTag::T_CoerceViaIO => &raw mut (*self.as_ptr::<pg_sys::CoerceViaIO>()).arg,
                NodeTag::T_NullTest => &raw mut (*self.as_ptr::<pg_sys::NullTest>()).arg,
                NodeTag::T_RelabelType => &raw mut (*self.as_ptr::<pg_sys::RelabelType>()).arg,
                _ => {
                    let list = (self.call().map(|call| call.arguments))
                        .or_else(|| self.get::<pg_sys::BoolExpr>().map(|node| node.args))
                        .or_else(|| self.get::<pg_sys::CoalesceExpr>().map(|node| node.args))
                        .or_else(|| self.get::<pg_sys::ArrayExpr>().map(|node| node.elements));
                    let Some(list) = list.and_then(|list| list.as_ref()) else { return Vec::new() };
                    return (0..list.length as usize).map(|cell| list.elements.add(cell).cast()).collect();
                }
            };
            vec![single.cast()]
        }
    }

    pub fn operands(self) -> Vec<Expr> {
        // SAFETY: each slot holds a node.
        self.slots().into_iter().map(|slot| unsafe { *slot }).collect()
    }

    /// The node under any casts that leave its bytes as they are.
    pub fn unlabelled(self) -> Self {
        self.get::<pg_sys::RelabelType>().map_or(self, |label| Self(label.arg.cast()).unlabelled())
    }

    /// Whether this only relabels the elements of an array, as from `varchar[]` to `text[]`.
    pub fn relabels_elements(self) -> bool {
        let cast = self.get::<pg_sys::ArrayCoerceExpr>();
        cast.is_some_and(|cast| Self(cast.elemexpr.cast()).unlabelled().tag() == NodeTag::T_CaseTestExpr)
    }

    /// Whether `test` holds for this node or any below it.
    pub fn any(self, mut test: impl FnMut(Expr) -> bool) -> bool {
        #[pg_guard]
        unsafe extern "C-unwind" fn walk(node: *mut pg_sys::Node, context: *mut c_void) -> bool {
            // SAFETY: the context is the test that `any` passed, and the node is part of its tree.
            unsafe {
                let test = &mut *context.cast::<&mut dyn FnMut(Expr) -> bool>();
                !node.is_null() && (test(Expr(node)) || pg_sys::expression_tree_walker(node, Some(walk), context))
            }
        }
        let mut test: &mut dyn FnMut(Expr) -> bool = &mut test;
        // SAFETY: the test outlives the walk.
        unsafe { walk(self.0, (&raw mut test).cast()) }
    }

    /// Calls `replace` on each node from the top down, and returns a copy with its answers.
    pub fn rewrite(self, mut replace: impl FnMut(Expr) -> Option<Expr>) -> Self {
        type Replace<'a> = &'a mut dyn FnMut(Expr) -> Option<Expr>;

        #[pg_guard]
        unsafe extern "C-unwind" fn visit(node: *mut pg_sys::Node, context: *mut c_void) -> *mut pg_sys::Node {
            if node.is_null() {
                return node;
            }
            // SAFETY: the context is the closure that `rewrite` passed.
            if let Some(replacement) = unsafe { (*context.cast::<Replace>())(Expr(node)) } {
                return replacement.0;
            }
            // SAFETY: the node is part of the tree. Up to PostgreSQL 15, C declares the callback with no prototype.
            #[cfg(feature = "pg15")]
            return unsafe {
                type Mutator = unsafe extern "C-unwind" fn() -> *mut pg_sys::Node;
                let visit = std::mem::transmute::<*const (), Mutator>(visit as *const ());
                pg_sys::expression_tree_mutator(node, Some(visit), context)
            };
            // SAFETY: the node is part of the tree.
            #[cfg(not(feature = "pg15"))]
            return unsafe { pg_sys::expression_tree_mutator_impl(node, Some(visit), context) };
        }
        let mut replace: Replace = &mut replace;
        // SAFETY: the closure outlives the walk.
        Self(unsafe { visit(self.0, (&raw mut replace).cast()) })
    }
}

impl<T: Kind<Base = pg_sys::Node>> From<Ref<T>> for Expr {
    fn from(node: Ref<T>) -> Self {
        Self(node.as_ptr().cast())
    }
}

impl Link for Expr {
    unsafe fn from_raw(pointer: *mut c_void) -> Self {
        assert!(!pointer.is_null(), "the expression exists");
        Self(pointer.cast())
    }

    fn into_raw(self) -> *mut c_void {
        self.as_ptr()
    }
}
