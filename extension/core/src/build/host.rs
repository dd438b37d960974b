//! What a build needs from its surroundings, and the threads that it runs there.

use crate::Result;
use std::fs::File;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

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

    /// Unwinds if the build is to stop.
    fn check_interrupts(&self) {}

    fn progress(&self, _phase: Phase, _done: u64, _total: u64) {}

    /// Runs code that starts threads.
    fn start_threads(&self, start: impl FnOnce()) {
        start();
    }
}

/// Runs `task` for each number below `count`, on one thread for each of `states`, and returns results in order.
pub fn parallel<S: Send, T: Send>(
    host: &impl Host,
    states: &mut [S],
    count: usize,
    task: impl Fn(&mut S, usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    /// Leaves the workers nothing more to take when the caller unwinds.
    struct Drain<'a>(&'a AtomicUsize, usize);
    impl Drop for Drain<'_> {
        fn drop(&mut self) {
            self.0.store(self.1, Relaxed);
        }
    }

    let next = AtomicUsize::new(0);
    let work = |state: &mut S, between: &dyn Fn()| {
        let mut results = Vec::new();
        loop {
            between();
            match next.fetch_add(1, Relaxed) {
                number if number < count => results.push((number, task(state, number))),
                _ => return results,
            }
        }
    };
    let (own, others) = states.split_first_mut().expect("a build has a thread");
    let mut results = std::thread::scope(|scope| {
        let _drain = Drain(&next, count);
        let mut workers = Vec::new();
        host.start_threads(|| {
            // If the system refuses a thread, the others do its share.
            let spawn = |state| std::thread::Builder::new().spawn_scoped(scope, || work(state, &|| ())).ok();
            workers.extend(others.iter_mut().take(count.saturating_sub(1)).filter_map(spawn));
        });
        let mut results = work(own, &|| host.check_interrupts());
        for worker in workers {
            results.extend(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|result| result.0);
    results.into_iter().map(|result| result.1).collect()
}
