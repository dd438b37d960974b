//! Running out of memory without aborting, which would restart the whole server.
//!
//! Rust aborts when an ordinary allocation gets null, and an allocator must not unwind. So when `malloc` fails:
//!
//! 1. A request made through `acorn_core::memory` gets null, and becomes an ERROR. Large ones are made that way.
//! 2. Any other is served from a reserve, and the next check for interrupts raises the ERROR.
//! 3. If the reserve cannot serve it either, this session ends with FATAL. Other sessions go on.
//!
//! glibc aborts too, if it has no memory to note the destructor of a thread-local value. See `register_destructor`.

use acorn_core::memory;
use linked_list_allocator::Heap;
use pgrx::{PgSqlErrorCode, pg_sys};
use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::{c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::ptr::{NonNull, null, null_mut};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// Several times the largest request that need not be fallible. It takes address space, and no memory until used.
const RESERVE_BYTES: usize = 4 << 20;
/// Rust's 2 MB stack, and as much again for what the C library allocates when a thread starts.
const THREAD_BYTES: usize = 4 << 20;

static mut RESERVE_SPACE: MaybeUninit<[u8; RESERVE_BYTES]> = MaybeUninit::uninit();
static RESERVE: Mutex<Heap> = Mutex::new(Heap::empty());
/// Whether a build's thread has come to step 3, which only the main thread can take.
static THREAD_IS_STRANDED: AtomicBool = AtomicBool::new(false);

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

struct Allocator;

// SAFETY: each block comes from `System` or from the reserve, and its address says which. Nothing here unwinds.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises hold for `System` too.
        let block = unsafe { System.alloc(layout) };
        if block.is_null() { draw_on_reserve(layout) } else { block }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        let block = unsafe { System.alloc_zeroed(layout) };
        if !block.is_null() {
            return block;
        }
        let block = draw_on_reserve(layout);
        if !block.is_null() {
            // SAFETY: the block is new, and has this size.
            unsafe { block.write_bytes(0, layout.size()) };
        }
        block
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block goes back to where it came from, with the layout that it was made with.
        unsafe {
            if is_in_reserve(block) {
                reserve().deallocate(NonNull::new_unchecked(block), layout);
            } else {
                System.dealloc(block, layout);
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if !is_in_reserve(block) {
            // SAFETY: the block is `System`'s. If this fails, it stays as it was.
            let moved = unsafe { System.realloc(block, layout, size) };
            if !moved.is_null() {
                return moved;
            }
        }
        // SAFETY: the caller promises that the size is valid for the alignment. Both blocks hold the bytes copied.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[inline]
fn is_in_reserve(block: *mut u8) -> bool {
    block.addr().wrapping_sub((&raw const RESERVE_SPACE).addr()) < RESERVE_BYTES
}

#[cold]
fn reserve() -> MutexGuard<'static, Heap> {
    let mut heap = RESERVE.lock().unwrap_or_else(PoisonError::into_inner);
    if heap.size() == 0 {
        // SAFETY: this happens once, and nothing else uses the space.
        unsafe { heap.init((&raw mut RESERVE_SPACE).cast(), RESERVE_BYTES) };
    }
    heap
}

#[cold]
fn draw_on_reserve(layout: Layout) -> *mut u8 {
    if memory::may_fail() {
        return null_mut();
    }
    memory::set_shortage(layout.size());
    let block = reserve().allocate_first_fit(layout);
    if let Ok(block) = block {
        return block.as_ptr();
    }
    if is_main_thread() {
        end_session();
    }
    THREAD_IS_STRANDED.store(true, Relaxed);
    loop {
        std::thread::sleep(Duration::from_secs(1));
    }
}

fn is_main_thread() -> bool {
    // SAFETY: neither call has a precondition.
    unsafe { libc::syscall(libc::SYS_gettid) == libc::c_long::from(libc::getpid()) }
}

/// The standard library calls this when a thread first uses a thread-local value that has a destructor. `build.rs` has
/// the linker send the call here. To skip it only leaks the value when the thread ends. The main thread ends with its
/// process, so it always skips, and a build's thread does when memory is short. Another process can still take the room
/// between our request and glibc's, but threads come here as they start, just after `has_room_for_a_thread`.
#[cfg(target_env = "gnu")]
#[unsafe(export_name = "__wrap___cxa_thread_atexit_impl")]
unsafe extern "C" fn register_destructor(destructor: *mut c_void, value: *mut c_void, library: *mut c_void) -> c_int {
    /// Too large for the thread's cache of small blocks, which `calloc` does not look in.
    const ROOM: usize = 4096;
    unsafe extern "C" {
        fn __real___cxa_thread_atexit_impl(destructor: *mut c_void, value: *mut c_void, library: *mut c_void) -> c_int;
    }
    if is_main_thread() {
        return 0;
    }
    // SAFETY: the block is freed unused, and the caller's arguments go on as they came.
    unsafe {
        let room = std::hint::black_box(libc::malloc(ROOM));
        if room.is_null() {
            return 0;
        }
        libc::free(room);
        __real___cxa_thread_atexit_impl(destructor, value, library)
    }
}

/// Reports FATAL with no Rust allocation. PostgreSQL then rolls back and exits, so nothing unwinds.
fn end_session() -> ! {
    unsafe extern "C-unwind" {
        fn errstart(level: c_int, domain: *const c_char) -> bool;
        fn errcode(code: c_int) -> c_int;
        fn errmsg(format: *const c_char, ...) -> c_int;
        fn errdetail(format: *const c_char, ...) -> c_int;
        fn errfinish(file: *const c_char, line: c_int, function: *const c_char);
    }
    // SAFETY: this is `ereport`, on the main thread, with C strings that hold no format directive.
    unsafe {
        errstart(pg_sys::FATAL as c_int, null());
        errcode(PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY as c_int);
        errmsg(c"out of memory".as_ptr());
        errdetail(c"acorn's reserve could not serve a request that the system refused.".as_ptr());
        errfinish(c"allocator.rs".as_ptr(), line!() as c_int, c"end_session".as_ptr());
        libc::_exit(1)
    }
}

/// For the main thread to call while it waits for others.
pub fn end_session_if_a_thread_is_stranded() {
    if THREAD_IS_STRANDED.load(Relaxed) {
        end_session();
    }
}

/// Whether the system would now grant what a new thread needs.
pub fn has_room_for_a_thread() -> bool {
    let (protection, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new mapping, which is removed unused.
    unsafe {
        let room = libc::mmap(null_mut(), THREAD_BYTES, protection, flags, -1, 0);
        room != libc::MAP_FAILED && libc::munmap(room, THREAD_BYTES) == 0
    }
}

pub fn install() {
    /// A shortage belongs to the transaction that met it.
    unsafe extern "C-unwind" fn forget_shortage(
        _phase: pg_sys::ResourceReleasePhase::Type,
        is_commit: bool,
        is_top_level: bool,
        _argument: *mut c_void,
    ) {
        if is_top_level || !is_commit {
            memory::set_shortage(0);
        }
    }
    // The standard library makes a thread's handle on first use, with no regard for this allocator.
    drop(std::thread::current());
    // SAFETY: the callback cannot fail.
    unsafe { pg_sys::RegisterResourceReleaseCallback(Some(forget_shortage), null_mut()) };
}
