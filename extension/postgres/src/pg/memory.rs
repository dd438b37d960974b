//! PostgreSQL's memory contexts, and a budget for the caches that scans keep in Rust's memory.

use std::cell::Cell;
use std::ffi::CStr;

use pgrx::pg_sys;

/// A memory context. PostgreSQL frees it with its parent, so this has no `Drop`.
#[derive(Clone, Copy)]
pub struct Context(pg_sys::MemoryContext);

impl Context {
    /// # Safety
    /// The context outlives every use of the result.
    pub unsafe fn from_ptr(context: pg_sys::MemoryContext) -> Self {
        Self(context)
    }

    /// A new child of the current context, which starts small.
    ///
    /// # Safety
    /// The current context outlives every use of the result.
    pub unsafe fn child(name: &'static CStr) -> Self {
        let (first, most) = (pg_sys::ALLOCSET_SMALL_INITSIZE as usize, pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize);
        // SAFETY: the name is static, as PostgreSQL requires.
        Self(unsafe {
            pg_sys::AllocSetContextCreateInternal(pg_sys::CurrentMemoryContext, name.as_ptr(), 0, first, most)
        })
    }

    /// Runs `work` in a context of its own, which is then deleted. The result must point to nothing in it.
    pub fn briefly<R: Copy>(name: &'static CStr, work: impl FnOnce() -> R) -> R {
        // SAFETY: the child is not used after this call. After an error it goes with its parent.
        let context = unsafe { Self::child(name) };
        let result = context.run(work);
        // SAFETY: as above.
        unsafe { pg_sys::MemoryContextDelete(context.0) };
        result
    }

    pub fn as_ptr(self) -> pg_sys::MemoryContext {
        self.0
    }

    /// Runs `work` with this context current, and restores the one before, after an error too.
    pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
        struct Restore(pg_sys::MemoryContext);
        impl Drop for Restore {
            fn drop(&mut self) {
                // SAFETY: the context was current when the work began.
                unsafe { pg_sys::CurrentMemoryContext = self.0 }
            }
        }
        // SAFETY: the context is live, and a backend has one thread.
        let _restore = Restore(unsafe { std::ptr::replace(&raw mut pg_sys::CurrentMemoryContext, self.0) });
        work()
    }

    /// # Safety
    /// Nothing that was allocated in the context is used again.
    pub unsafe fn reset(self) {
        // SAFETY: as required.
        unsafe {
            if !(*self.0).isReset || !(*self.0).firstchild.is_null() {
                pg_sys::MemoryContextReset(self.0);
            }
        }
    }
}

/// A copy in the current context. As with a node, the caller keeps it no longer than that context lasts.
pub fn keep<T: Copy>(values: &[T]) -> &'static [T] {
    // SAFETY: palloc returns enough memory, aligned for any of the planner's types.
    unsafe {
        let copy = pg_sys::palloc(size_of_val(values)).cast::<T>();
        copy.copy_from_nonoverlapping(values.as_ptr(), values.len());
        std::slice::from_raw_parts(copy, values.len())
    }
}

thread_local! {
    static GRANTED: Cell<usize> = const { Cell::new(0) };
}

/// A share of one `work_mem`, which all of a backend's scans draw on for memory that only makes them faster.
/// Dropping it gives the share back.
#[derive(Default)]
pub struct Allowance(usize);

impl Allowance {
    /// Whether the holder may allocate so many more bytes.
    pub fn grow(&mut self, bytes: usize) -> bool {
        // SAFETY: only this thread touches settings.
        let fits = GRANTED.get() + bytes <= (unsafe { pg_sys::work_mem } as usize) << 10;
        if fits {
            self.0 += bytes;
            GRANTED.set(GRANTED.get() + bytes);
        }
        fits
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        GRANTED.set(GRANTED.get() - self.0);
    }
}
