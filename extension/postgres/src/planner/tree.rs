//! Typed access to PostgreSQL's lists and expression nodes.

use pgrx::pg_sys::{self, List, Node, NodeTag, Oid};

/// The cells of a list, which may be NIL.
///
/// # Safety
/// The list must outlive the slice and not grow meanwhile.
pub unsafe fn cells<'a>(list: *const List) -> &'a [pg_sys::ListCell] {
    // SAFETY: a list that is not NIL has `length` cells.
    unsafe {
        match list.as_ref() {
            Some(list) => std::slice::from_raw_parts(list.elements, list.length as usize),
            None => &[],
        }
    }
}

/// The members of a list of pointers.
///
/// # Safety
/// As for [`cells`], and the members must point to `T`.
pub unsafe fn items<T>(list: *const List) -> impl Iterator<Item = *mut T> {
    // SAFETY: the caller vouches for the kind of list.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// A new list in the current memory context.
pub fn list_of<T>(members: impl IntoIterator<Item = *mut T>) -> *mut List {
    members
        .into_iter()
        // SAFETY: the list is NIL or came from `lappend`, which does not read the member.
        .fold(std::ptr::null_mut(), |list, member| unsafe { pg_sys::lappend(list, member.cast()) })
}

/// The node as a `T`, if it has that tag.
///
/// # Safety
/// `node` is null or a node, and `tag` is the tag of `T`.
pub unsafe fn tagged<'a, T, U>(node: *mut U, tag: NodeTag) -> Option<&'a mut T> {
    // SAFETY: every node begins with its tag.
    unsafe { (node.cast::<Node>().as_ref()?.type_ == tag).then(|| &mut *node.cast()) }
}

/// Moves a node into the current memory context.
pub fn allocate<T>(node: T) -> *mut T {
    // SAFETY: palloc returns enough memory, aligned for any node.
    unsafe {
        let place = pg_sys::palloc(size_of::<T>()).cast::<T>();
        place.write(node);
        place
    }
}

/// A call of a function, written as an operator or by name.
#[derive(Clone, Copy)]
pub struct Call {
    pub node: *mut Node,
    pub function: Oid,
    pub operator: Option<Oid>,
    pub arguments: *mut List,
}

impl Call {
    /// Looks through casts that only change the type's name.
    ///
    /// # Safety
    /// `node` is an expression.
    pub unsafe fn of(node: *mut Node) -> Option<Self> {
        // SAFETY: each tag is paired with its own struct.
        unsafe {
            if let Some(cast) = tagged::<pg_sys::RelabelType, _>(node, NodeTag::T_RelabelType) {
                return Self::of(cast.arg.cast());
            }
            let (function, operator, arguments) = match tagged::<pg_sys::OpExpr, _>(node, NodeTag::T_OpExpr) {
                Some(call) => (call.opfuncid, Some(call.opno), call.args),
                None => {
                    let call = tagged::<pg_sys::FuncExpr, _>(node, NodeTag::T_FuncExpr)?;
                    (call.funcid, None, call.args)
                }
            };
            Some(Self { node, function, operator, arguments })
        }
    }

    pub fn argument(&self, position: usize) -> Option<*mut Node> {
        // SAFETY: the arguments of a call are a list of expressions.
        unsafe { items(self.arguments).nth(position) }
    }

    /// The arguments, if there are exactly two.
    pub fn operands(&self) -> Option<[*mut Node; 2]> {
        let pair = [self.argument(0)?, self.argument(1)?];
        self.argument(2).is_none().then_some(pair)
    }
}

/// Whether the expression keeps one value throughout a scan.
///
/// # Safety
/// `node` is an expression.
pub unsafe fn is_fixed(node: *mut Node) -> bool {
    // SAFETY: these functions only walk the tree.
    unsafe { !pg_sys::contain_var_clause(node) && !pg_sys::contain_volatile_functions(node) && !is_above_scan(node) }
}

/// Whether only a node above the scan can compute the expression, even if it names no column.
///
/// # Safety
/// `node` is an expression.
pub unsafe fn is_above_scan(node: *mut Node) -> bool {
    // SAFETY: these functions only walk the tree.
    unsafe {
        pg_sys::expression_returns_set(node)
            || pg_sys::contain_window_function(node)
            || pg_sys::contain_agg_clause(node)
    }
}

/// Calls `replace` on each subexpression from the top down, and returns a copy with its answers.
///
/// # Safety
/// `node` is an expression or a list of them.
pub unsafe fn rewrite(node: *mut Node, mut replace: &mut dyn FnMut(*mut Node) -> Option<*mut Node>) -> *mut Node {
    type Replace<'a> = &'a mut dyn FnMut(*mut Node) -> Option<*mut Node>;

    #[pgrx::pg_guard]
    unsafe extern "C-unwind" fn visit(node: *mut Node, context: *mut std::ffi::c_void) -> *mut Node {
        if node.is_null() {
            return node;
        }
        // SAFETY: the context is the closure that `rewrite` passed, and C declares the callback
        // without a prototype up to PostgreSQL 15.
        unsafe {
            if let Some(replacement) = (*context.cast::<Replace>())(node) {
                return replacement;
            }
            #[cfg(feature = "pg15")]
            {
                type Mutator = unsafe extern "C-unwind" fn() -> *mut Node;
                let visit = std::mem::transmute::<*const (), Mutator>(visit as *const ());
                pg_sys::expression_tree_mutator(node, Some(visit), context)
            }
            #[cfg(not(feature = "pg15"))]
            pg_sys::expression_tree_mutator_impl(node, Some(visit), context)
        }
    }

    // SAFETY: the closure outlives the walk.
    unsafe { visit(node, (&raw mut replace).cast()) }
}

/// Whether `test` holds for the expression or any part of it.
///
/// # Safety
/// `node` is an expression or a list of them.
pub unsafe fn contains(node: *mut Node, mut test: &dyn Fn(*mut Node) -> bool) -> bool {
    #[pgrx::pg_guard]
    unsafe extern "C-unwind" fn visit(node: *mut Node, context: *mut std::ffi::c_void) -> bool {
        // SAFETY: the context is the closure that `contains` passed.
        unsafe {
            !node.is_null()
                && ((*context.cast::<&dyn Fn(*mut Node) -> bool>())(node)
                    || pg_sys::expression_tree_walker(node, Some(visit), context))
        }
    }

    // SAFETY: the closure outlives the walk.
    unsafe { visit(node, (&raw mut test).cast()) }
}
