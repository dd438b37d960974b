//! A safe view of PostgreSQL's nodes.
//!
//! | Type | Is |
//! |---|---|
//! | [`Ref<T>`] | A live struct. Plain fields are read directly, and `links` has a method for each pointer in use. |
//! | [`List<T>`] | A list of any of these |
//! | [`Expr`] | A node of an expression tree, of which [`Call`] is the commonest |
//! | [`Relids`] | A set of relations |
//!
//! One promise is made where a raw pointer is wrapped: the node is well formed, and it and all that it points to
//! outlive the wrapper. That holds for what PostgreSQL passes to a hook or a callback, and for a plan while it runs.

mod estimates;
mod expr;
mod links;
mod list;
mod make;
mod paths;
mod planning;
pub mod raw;

pub use estimates::prices;
pub use expr::{Call, Expr, Form};
pub use list::{Integers, List};
pub use paths::Estimate;
pub use planning::{Numbers, Relids};

use pgrx::pg_sys::{self, NodeTag};
use std::ffi::{CStr, c_void};
use std::ops::Deref;
use std::ptr::{NonNull, null_mut};

/// A pointer to a live struct of PostgreSQL's. Two are equal if they point to the same place.
#[repr(transparent)]
pub struct Ref<T>(NonNull<T>);

impl<T> Ref<T> {
    /// # Safety
    /// The struct is well formed, and outlives every `Ref` taken from it.
    pub unsafe fn new(pointer: *mut T) -> Self {
        Self(NonNull::new(pointer).expect("the node exists"))
    }

    /// Moves a node into the current memory context.
    ///
    /// # Safety
    /// As for [`Ref::new`].
    pub unsafe fn allocate(node: T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(raw::allocate(node)) }
    }

    pub fn as_ptr(self) -> *mut T {
        self.0.as_ptr()
    }

    /// The node as a `K`, if it is one.
    pub fn downcast<K: Kind<Base = T>>(self) -> Option<Ref<K>> {
        // SAFETY: `T` is the base of some kind, so it begins with a tag.
        (unsafe { self.0.cast::<NodeTag>().read() } == K::TAG).then(|| Ref(self.0.cast()))
    }

    /// The node as the struct that it begins with.
    pub fn base(self) -> Ref<T::Base>
    where
        T: Kind,
    {
        Ref(self.0.cast())
    }
}

impl<T> Clone for Ref<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ref<T> {}

impl<T> PartialEq for Ref<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Deref for Ref<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the promise made to `new`.
        unsafe { self.0.as_ref() }
    }
}

/// The struct that nodes with one tag have. `links` lists them.
///
/// # Safety
/// The tag is the struct's own, and the struct begins with a `Base`, which begins with the tag.
pub unsafe trait Kind {
    type Base;
    const TAG: NodeTag;
}

/// What a pointer in a struct or a list can be read as.
pub trait Link: Copy {
    /// # Safety
    /// The pointer is to what `Self` stands for, as for [`Ref::new`].
    unsafe fn from_raw(pointer: *mut c_void) -> Self;
    fn into_raw(self) -> *mut c_void;
}

impl<T> Link for Ref<T> {
    unsafe fn from_raw(pointer: *mut c_void) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(pointer.cast()) }
    }

    fn into_raw(self) -> *mut c_void {
        self.as_ptr().cast()
    }
}

impl<T: Link> Link for Option<T> {
    unsafe fn from_raw(pointer: *mut c_void) -> Self {
        // SAFETY: the caller's promise.
        (!pointer.is_null()).then(|| unsafe { T::from_raw(pointer) })
    }

    fn into_raw(self) -> *mut c_void {
        self.map_or(null_mut(), T::into_raw)
    }
}

impl Link for &CStr {
    unsafe fn from_raw(pointer: *mut c_void) -> Self {
        // SAFETY: the caller's promise.
        unsafe { CStr::from_ptr(pointer.cast()) }
    }

    fn into_raw(self) -> *mut c_void {
        self.as_ptr().cast_mut().cast()
    }
}

/// Raises an error if a recursion is about to overflow the stack.
pub fn check_stack_depth() {
    // SAFETY: it only compares addresses.
    unsafe { pg_sys::check_stack_depth() }
}
