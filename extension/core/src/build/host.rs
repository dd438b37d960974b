//! What a build needs from its surroundings, and the threads that it runs there.

use super::FileQuota;
use crate::{Finally, Result, memory};
use std::fs::File;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, RwLock};
use std::thread::{self, Thread};
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Partition,
    Candidates,
    Lists,
    UpperLevels,
}

/// Only the thread that began the build calls a host.
pub trait Host {
    /// Bytes of memory to stay near.
    fn memory(&self) -> usize;

    /// Threads to use, counting the caller's.
    fn threads(&self) -> usize;

    /// An empty file that goes away when it is closed.
    fn temporary_file(&self) -> std::io::Result<File>;

    /// The same quota at every call.
    fn file_quota(&self) -> FileQuota {
        FileQuota::new(u64::MAX)
    }

    /// Unwinds if the build is to stop.
    fn check_interrupts(&self) {}

    fn progress(&self, _phase: Phase, _done: u64, _total: u64) {}

    /// Runs code that starts a thread, unless the host has no room for one.
    fn start_thread(&self, start: impl FnOnce()) {
        start();
    }

    /// Called now and then while the caller waits for its threads. It must not unwind, but may end the process.
    fn watch_threads(&self) {}
}

/// How often a caller that waits for its threads lets the host look at them.
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

/// Runs `task` for each number below `count`, on one thread for each of `states`, and returns results in order.
/// The first error stops all threads.
pub fn parallel<S: Send, T: Send>(
    host: &impl Host,
    states: &mut [S],
    count: usize,
    task: impl Fn(&mut S, usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let queue = Queue { next: AtomicUsize::new(0), count, workers: AtomicUsize::new(0), caller: thread::current() };
    let work = |state: &mut S, between: &dyn Fn()| -> Result<Vec<(usize, T)>> {
        let _stop = Finally(|| queue.close());
        let mut results = Vec::new();
        loop {
            between();
            memory::check()?;
            let Some(number) = queue.take() else { return Ok(results) };
            memory::reserve(&mut results, 1)?;
            results.push((number, task(state, number)?));
        }
    };
    // The C library ends the process if it cannot allocate for a new thread. So threads start one at a time, each in
    // room that the host has just seen, and none works until all have started.
    let (started, gate) = (Barrier::new(2), RwLock::new(()));
    let worker = |state: &mut S| {
        let _leave = Finally(|| queue.leave());
        queue.workers.fetch_add(1, Relaxed);
        started.wait();
        drop(gate.read());
        work(state, &|| ())
    };

    let (own, others) = states.split_first_mut().expect("a build has a thread");
    let mut results = thread::scope(|scope| -> Result<_> {
        let wait = Finally(|| queue.wait_for_workers(host));
        let (mut workers, closed_gate) = (Vec::with_capacity(others.len()), gate.write());
        for state in others.iter_mut().take(count.saturating_sub(1)) {
            host.start_thread(|| {
                // If the system refuses a thread, the others do its share.
                if let Ok(handle) = thread::Builder::new().spawn_scoped(scope, || worker(state)) {
                    started.wait();
                    workers.push(handle);
                }
            });
        }
        drop(closed_gate);
        let own_results = work(own, &|| host.check_interrupts());
        drop(wait);
        let mut results = own_results?;
        for worker in workers {
            let more = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            memory::reserve_exact(&mut results, more.len())?;
            results.extend(more);
        }
        Ok(results)
    })?;
    results.sort_unstable_by_key(|result| result.0);
    let mut ordered = memory::with_capacity(count)?;
    ordered.extend(results.into_iter().map(|result| result.1));
    Ok(ordered)
}

/// The tasks of one call of `parallel`, and the threads that take them.
struct Queue {
    next: AtomicUsize,
    count: usize,
    workers: AtomicUsize,
    caller: Thread,
}

impl Queue {
    fn take(&self) -> Option<usize> {
        Some(self.next.fetch_add(1, Relaxed)).filter(|&number| number < self.count)
    }

    /// Leaves nothing more to take.
    fn close(&self) {
        self.next.store(self.count, Relaxed);
    }

    fn leave(&self) {
        self.workers.fetch_sub(1, Relaxed);
        self.caller.unpark();
    }

    fn wait_for_workers(&self, host: &impl Host) {
        while self.workers.load(Relaxed) > 0 {
            thread::park_timeout(WATCH_INTERVAL);
            host.watch_threads();
        }
    }
}
