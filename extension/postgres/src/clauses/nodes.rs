//! A safe view of planned expression trees.

use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, NodeTag, Oid};

use crate::columns::{Column, Columns, Layout};

/// A node of an expression tree.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Expr(*mut pg_sys::Node);

/// A struct that nodes with this tag have.
pub trait Kind {
    const TAG: NodeTag;
}

macro_rules! kinds {
    ($($name:ident => $tag:ident),* $(,)?) => {
        $(impl Kind for pg_sys::$name { const TAG: NodeTag = NodeTag::$tag; })*
    };
}

kinds! {
    ArrayCoerceExpr => T_ArrayCoerceExpr,
    ArrayExpr => T_ArrayExpr,
    BoolExpr => T_BoolExpr,
    BooleanTest => T_BooleanTest,
    CaseTestExpr => T_CaseTestExpr,
    CoalesceExpr => T_CoalesceExpr,
    CoerceViaIO => T_CoerceViaIO,
    Const => T_Const,
    FuncExpr => T_FuncExpr,
    NullTest => T_NullTest,
    Param => T_Param,
    RelabelType => T_RelabelType,
    ScalarArrayOpExpr => T_ScalarArrayOpExpr,
    Var => T_Var,
}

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
    pub function: u32,
    /// Invalid for a function.
    pub operator: Oid,
    pub form: Form,
    pub collation: Oid,
    arguments: *mut pg_sys::List,
}

impl Call {
    pub fn arguments(&self) -> &[Expr] {
        // SAFETY: the list belongs to a node of a valid tree.
        unsafe { list(self.arguments) }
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

    fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { (*self.0).type_ }
    }

    /// A copy of the node's fields, if it is of this kind.
    pub fn get<T: Kind + Copy>(self) -> Option<T> {
        // SAFETY: the tag says which struct the node is.
        (self.tag() == T::TAG).then(|| unsafe { *self.as_ptr() })
    }

    pub fn type_oid(self) -> Oid {
        // SAFETY: the node is an expression.
        unsafe { pg_sys::exprType(self.0) }
    }

    pub fn layout(self) -> Option<Layout> {
        Layout::of(self.type_oid())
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
        Some(Call { function: function.to_u32(), operator, form, collation, arguments })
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
}

/// # Safety
/// The list is NIL or holds nodes, and outlives `'a`.
pub unsafe fn list<'a>(list: *mut pg_sys::List) -> &'a [Expr] {
    // SAFETY: a cell is a union the size of a pointer.
    unsafe { list.as_ref().map_or(&[], |list| std::slice::from_raw_parts(list.elements.cast(), list.length as usize)) }
}

/// The scanned table, as clauses refer to it.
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
        // SAFETY: the node is an expression.
        expr.tag() == NodeTag::T_Const || !expr.any(varies) && !unsafe { pg_sys::contain_volatile_functions(expr.0) }
    }

    fn own_var(&self, expr: Expr) -> Option<pg_sys::Var> {
        expr.get::<pg_sys::Var>().filter(|var| var.varno as pg_sys::Index == self.varno && var.varlevelsup == 0)
    }
}
