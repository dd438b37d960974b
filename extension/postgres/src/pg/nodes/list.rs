//! PostgreSQL's lists, with the type of their members.

use super::Link;
use super::raw::cells;
use pgrx::pg_sys;
use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr::null_mut;

/// A list of pointers. Collecting one allocates it in the current memory context.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct List<T>(*mut pg_sys::List, PhantomData<T>);

impl<T: Link> List<T> {
    pub const EMPTY: Self = Self(null_mut(), PhantomData);

    /// # Safety
    /// The list is NIL or its members are `T`, as for [`super::Ref::new`].
    pub unsafe fn new(list: *mut pg_sys::List) -> Self {
        Self(list, PhantomData)
    }

    pub fn of(members: impl IntoIterator<Item = T>) -> Self {
        // SAFETY: the list is NIL or came from `lappend`, which does not read the member.
        let append = |list, member: T| unsafe { pg_sys::lappend(list, member.into_raw()) };
        Self(members.into_iter().fold(null_mut(), append), PhantomData)
    }

    pub fn as_ptr(self) -> *mut pg_sys::List {
        self.0
    }

    pub fn len(self) -> usize {
        // SAFETY: the list is live.
        unsafe { cells(self.0).len() }
    }

    pub fn is_empty(self) -> bool {
        self.0.is_null()
    }

    pub fn get(self, position: usize) -> Option<T> {
        // SAFETY: the list is live, and its members are `T`.
        unsafe { cells(self.0).get(position).map(|cell| T::from_raw(cell.ptr_value)) }
    }

    pub fn first(self) -> Option<T> {
        self.get(0)
    }

    /// The member of a list that has exactly one.
    pub fn only(self) -> Option<T> {
        self.first().filter(|_| self.len() == 1)
    }

    /// Visits the members that the list has now. It may grow meanwhile.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = T> + Clone {
        (0..self.len()).filter_map(move |position| self.get(position))
    }

    /// Compares pointers.
    pub fn contains(self, member: T) -> bool {
        self.iter().any(|other| other.into_raw() == member.into_raw())
    }
}

impl<T: Link> FromIterator<T> for List<T> {
    fn from_iter<I: IntoIterator<Item = T>>(members: I) -> Self {
        Self::of(members)
    }
}

impl<T: Link> Link for List<T> {
    unsafe fn from_raw(pointer: *mut c_void) -> Self {
        Self(pointer.cast(), PhantomData)
    }

    fn into_raw(self) -> *mut c_void {
        self.0.cast()
    }
}

/// A list of integers.
#[derive(Clone, Copy)]
pub struct Integers(*mut pg_sys::List);

impl Integers {
    pub fn of(members: impl IntoIterator<Item = i32>) -> Self {
        // SAFETY: the list is NIL or came from `lappend_int`.
        Self(members.into_iter().fold(null_mut(), |list, member| unsafe { pg_sys::lappend_int(list, member) }))
    }

    pub fn iter(self) -> impl Iterator<Item = i32> {
        // SAFETY: the list is live, and holds integers.
        (0..).map_while(move |position| unsafe {
            cells(self.0).get(position).map(|cell: &pg_sys::ListCell| cell.int_value)
        })
    }
}

impl Link for Integers {
    unsafe fn from_raw(pointer: *mut c_void) -> Self {
        Self(pointer.cast())
    }

    fn into_raw(self) -> *mut c_void {
        self.0.cast()
    }
}
