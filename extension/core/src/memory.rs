//! Allocations that may fail.
//!
//! Rust aborts the process when an ordinary allocation fails. The host's allocator prevents that with a reserve of a
//! few megabytes, so any allocation that can pass about one megabyte goes through this module instead.

use crate::{Error, Result};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

thread_local! {
    static MAY_FAIL: Cell<bool> = const { Cell::new(false) };
}

/// The size of a request that the system refused and the reserve served, or 0.
static SHORTAGE: AtomicUsize = AtomicUsize::new(0);

/// Runs a collection's `try_reserve`. `bytes` is the size that an error reports.
pub fn attempt<E>(bytes: usize, try_reserve: impl FnOnce() -> std::result::Result<(), E>) -> Result<()> {
    MAY_FAIL.set(true);
    let outcome = try_reserve();
    MAY_FAIL.set(false);
    outcome.map_err(|_| Error::OutOfMemory { bytes })
}

/// Makes room for `more` elements. Like `Vec::reserve`, it may double the capacity.
#[inline]
pub fn reserve<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    if vector.capacity() - vector.len() >= more {
        return Ok(());
    }
    attempt(bytes_of::<T>(vector.len().saturating_add(more)), || vector.try_reserve(more))
}

/// Makes room for `more` elements and no others.
pub fn reserve_exact<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    attempt(bytes_of::<T>(vector.len().saturating_add(more)), || vector.try_reserve_exact(more))
}

pub fn with_capacity<T>(capacity: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve_exact(&mut vector, capacity).map(|()| vector)
}

/// `Vec::resize`, with no spare capacity.
pub fn resize<T: Clone>(vector: &mut Vec<T>, len: usize, value: T) -> Result<()> {
    reserve_exact(vector, len.saturating_sub(vector.len())).map(|()| vector.resize(len, value))
}

/// `vec![value; len]`.
pub fn filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    resize(&mut vector, len, value).map(|()| vector)
}

/// `slice.to_vec()`.
pub fn copied<T: Copy>(slice: &[T]) -> Result<Vec<T>> {
    let mut vector = with_capacity(slice.len())?;
    vector.extend_from_slice(slice);
    Ok(vector)
}

fn bytes_of<T>(elements: usize) -> usize {
    elements.saturating_mul(size_of::<T>())
}

/// Fails once the allocator has had to draw on its reserve, on any thread. The work must then stop soon.
#[inline]
pub fn check() -> Result<()> {
    match SHORTAGE.load(Relaxed) {
        0 => Ok(()),
        bytes => Err(Error::OutOfMemory { bytes }),
    }
}

/// For the allocator: whether this thread's current request can be refused.
pub fn may_fail() -> bool {
    MAY_FAIL.get()
}

/// For the allocator: makes `check` fail, or with 0 pass again.
pub fn set_shortage(bytes: usize) {
    SHORTAGE.store(bytes, Relaxed);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_request_is_an_error_and_leaves_the_vector_whole() {
        let mut vector = filled(7u64, 3).unwrap();
        let refused = resize(&mut vector, 1 << 58, 0);
        assert!(matches!(refused, Err(Error::OutOfMemory { bytes }) if bytes == 8 << 58));
        assert!(reserve(&mut vector, usize::MAX).is_err());
        assert_eq!((vector, may_fail()), (vec![7; 3], false));
    }
}
