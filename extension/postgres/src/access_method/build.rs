use super::options::initial_meta;
use crate::allocator;
use crate::pg::errors::OrRaise;
use crate::storage;
use crate::storage::{Buffers, for_each_row};
use acorn_core::build::{Builder, FileQuota, Host, Phase};
use acorn_core::{Index, Pages, memory};
use pgrx::pg_sys::ForkNumber;
use pgrx::{PgBox, pg_guard, pg_sys};
use std::ffi::{CStr, c_char};
use std::fs::File;
use std::mem::MaybeUninit;
use std::os::fd::BorrowedFd;

/// From subphase 1 on. The last four are those of `Phase`.
const PHASES: [&CStr; 6] = [
    c"initializing",
    c"scanning table",
    c"partitioning rows",
    c"finding neighbors",
    c"writing neighbor lists",
    c"linking upper levels",
];

#[pg_guard]
pub unsafe extern "C-unwind" fn ambuild(
    heap: pg_sys::Relation,
    index: pg_sys::Relation,
    info: *mut pg_sys::IndexInfo,
) -> *mut pg_sys::IndexBuildResult {
    // SAFETY: PostgreSQL passes open relations, and an index that is empty and that nobody else writes.
    unsafe {
        let pages = Buffers::new(index, ForkNumber::MAIN_FORKNUM);
        let backend = Backend::new(heap, pages);
        pgrx::debug1!("building with {} threads in {} kB", backend.threads, backend.memory >> 10);
        let mut builder = Builder::new(pages, &initial_meta(index), &backend).or_raise(index);
        let reader = storage::reader_of_new_rows(index, &builder.index().meta);
        let mut result = PgBox::<pg_sys::IndexBuildResult>::alloc0();
        pg_sys::pgstat_progress_update_param(pg_sys::PROGRESS_CREATEIDX_SUBPHASE as i32, 2);
        result.heap_tuples = for_each_row(heap, index, info, reader, true, |tid, vector, lanes| {
            memory::check().and_then(|()| builder.add(tid, vector, lanes)).or_raise(index);
            result.index_tuples += 1.0;
        });
        builder.finish().or_raise(index);
        result.into_pg()
    }
}

/// Writes what an unlogged index is reset to after a crash.
#[pg_guard]
pub unsafe extern "C-unwind" fn ambuildempty(index: pg_sys::Relation) {
    // SAFETY: the index is open, and its init fork exists and is empty.
    unsafe { Index::create(Buffers::new(index, ForkNumber::INIT_FORKNUM), &initial_meta(index)).or_raise(index) };
}

#[pg_guard]
pub extern "C-unwind" fn ambuildphasename(phase: i64) -> *mut c_char {
    let name = usize::try_from(phase - 1).ok().and_then(|position| PHASES.get(position));
    name.map_or(std::ptr::null_mut(), |name| name.as_ptr().cast_mut())
}

/// The build runs on threads of this backend, so it needs no shared memory. Only this thread calls PostgreSQL.
struct Backend {
    pages: Buffers,
    memory: usize,
    threads: usize,
    file_quota: FileQuota,
}

impl Backend {
    /// # Safety
    /// The table is open.
    unsafe fn new(heap: pg_sys::Relation, pages: Buffers) -> Self {
        // SAFETY: only this thread touches settings.
        let (kilobytes, workers) = unsafe { (pg_sys::maintenance_work_mem, pg_sys::max_parallel_maintenance_workers) };
        // SAFETY: a table's options, if it has any, are the standard ones.
        let table_options = unsafe { (*heap).rd_options.cast::<pg_sys::StdRdOptions>().as_ref() };
        let table_limit = table_options.map(|options| options.parallel_workers).filter(|&limit| limit >= 0);
        let workers = workers.min(table_limit.unwrap_or(workers));
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // SAFETY: only this thread touches settings. A negative limit is none.
        let file_limit =
            u64::try_from(unsafe { pg_sys::temp_file_limit }).map_or(u64::MAX, |kilobytes| kilobytes << 10);
        Self {
            pages,
            memory: (kilobytes as usize).max(1024) << 10,
            threads: (workers as usize + 1).min(cores),
            file_quota: FileQuota::new(file_limit),
        }
    }
}

impl Host for Backend {
    fn memory(&self) -> usize {
        self.memory
    }

    fn threads(&self) -> usize {
        self.threads
    }

    /// A file in `temp_tablespaces` that is unlinked at once, so that not even a crash leaves it behind.
    fn temporary_file(&self) -> std::io::Result<File> {
        // SAFETY: a file that was just opened has a descriptor, which is duplicated before it is closed.
        unsafe {
            pg_sys::PrepareTempTablespaces();
            let file = pg_sys::OpenTemporaryFile(false);
            let own = BorrowedFd::borrow_raw(pg_sys::FileGetRawDesc(file)).try_clone_to_owned();
            pg_sys::FileClose(file);
            own.map(File::from)
        }
    }

    fn file_quota(&self) -> FileQuota {
        self.file_quota.clone()
    }

    fn check_interrupts(&self) {
        self.pages.check_interrupts();
    }

    fn progress(&self, phase: Phase, done: u64, total: u64) {
        let fields = [
            pg_sys::PROGRESS_CREATEIDX_SUBPHASE,
            pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE,
            pg_sys::PROGRESS_CREATEIDX_TUPLES_TOTAL,
            pg_sys::PROGRESS_SCAN_BLOCKS_DONE,
            pg_sys::PROGRESS_SCAN_BLOCKS_TOTAL,
        ];
        let (fields, values) = (fields.map(|field| field as i32), [3 + phase as i64, done as i64, total as i64, 0, 0]);
        // SAFETY: both arrays have the given length.
        unsafe { pg_sys::pgstat_progress_update_multi_param(fields.len() as i32, fields.as_ptr(), values.as_ptr()) };
    }

    fn watch_threads(&self) {
        allocator::end_session_if_a_thread_is_stranded();
    }

    /// Threads inherit the mask, so PostgreSQL's signal handlers never run on one.
    fn start_thread(&self, start: impl FnOnce()) {
        if !allocator::has_room_for_a_thread() {
            return;
        }
        let (mut all, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        // SAFETY: each set is filled before it is read.
        unsafe {
            libc::sigfillset(all.as_mut_ptr());
            libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
            start();
            libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut());
        }
    }
}
