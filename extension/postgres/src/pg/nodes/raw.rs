//! Lists and nodes by raw pointer, for code that has to write to them.

use pgrx::pg_sys::{self, List};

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

/// Moves a node into the current memory context.
pub fn allocate<T>(node: T) -> *mut T {
    // SAFETY: palloc returns enough memory, aligned for any node.
    unsafe {
        let place = pg_sys::palloc(size_of::<T>()).cast::<T>();
        place.write(node);
        place
    }
}
