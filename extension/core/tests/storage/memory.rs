//! A page store in memory. It panics when the core breaks a rule of docs/locking.md.

use acorn_core::{Lock, Page, Pages};
use std::cell::{Cell, RefCell};
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, RwLock};

/// What a read past the last block unwinds with, where PostgreSQL raises an error.
pub struct BeyondEnd;

/// A block, and what a write or an append left there.
pub type Write = (u32, Arc<Page>);

#[derive(Default)]
struct Shared {
    pages: RwLock<Vec<Arc<RwLock<Arc<Page>>>>>,
    journal: Mutex<Option<Vec<Write>>>,
    layout: RwLock<()>,
    grow: Mutex<()>,
    accesses: AtomicU64,
    /// 0 for no limit.
    access_limit: AtomicU64,
    is_shared: AtomicBool,
    is_standby: AtomicBool,
}

#[derive(Clone, Default)]
pub struct Memory(Arc<Shared>);

thread_local! {
    static HOLDS_PAGE: Cell<bool> = const { Cell::new(false) };
    static LOCKS: RefCell<Vec<Lock>> = const { RefCell::new(Vec::new()) };
    static INTERRUPTION: RefCell<Option<Interruption>> = const { RefCell::new(None) };
}

/// The page accesses still to let pass, and what to do then.
type Interruption = (u32, Box<dyn FnOnce()>);

/// Runs `work`, and `other` after so many of its page accesses that hold no lock. Says whether it came to that.
pub fn interrupt(accesses: u32, other: impl FnOnce() + 'static, work: impl FnOnce()) -> bool {
    INTERRUPTION.set(Some((accesses, Box::new(other))));
    work();
    INTERRUPTION.take().is_none()
}

struct Finally<F: Fn()>(F);

impl<F: Fn()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl Memory {
    /// A store that starts with this one's pages and goes its own way.
    pub fn fork(&self) -> Self {
        let copy = Self::default();
        (0..self.block_count()).for_each(|block| copy.apply(&(block, self.page(block).read().unwrap().clone())));
        copy
    }

    /// A copy that is read as a standby reads it.
    pub fn standby(&self) -> Self {
        let copy = self.fork();
        copy.0.is_standby.store(true, Relaxed);
        copy
    }

    pub fn apply(&self, (block, page): &Write) {
        let (mut pages, page) = (self.0.pages.write().unwrap(), Arc::new(RwLock::new(page.clone())));
        if *block as usize == pages.len() { pages.push(page) } else { pages[*block as usize] = page }
    }

    /// The writes that `work` makes, in order.
    pub fn record(&self, work: impl FnOnce()) -> Vec<Write> {
        *self.0.journal.lock().unwrap() = Some(Vec::new());
        work();
        self.0.journal.lock().unwrap().take().unwrap()
    }

    pub fn accesses(&self) -> u64 {
        self.0.accesses.load(Relaxed)
    }

    /// Turns an endless loop over pages into a panic.
    pub fn limit_accesses(&self, more: u64) {
        self.0.access_limit.store(self.accesses() + more, Relaxed);
    }

    /// From now on threads give way often, and appends need the grow lock.
    pub fn share(&self) {
        self.0.is_shared.store(true, Relaxed);
    }

    fn page(&self, block: u32) -> Arc<RwLock<Arc<Page>>> {
        let page = self.0.pages.read().unwrap().get(block as usize).cloned();
        page.unwrap_or_else(|| resume_unwind(Box::new(BeyondEnd)))
    }

    fn enter(&self) -> Finally<impl Fn()> {
        if LOCKS.with_borrow(Vec::is_empty) {
            match INTERRUPTION.take() {
                Some((0, other)) => other(),
                later => INTERRUPTION.set(later.map(|(accesses, other)| (accesses - 1, other))),
            }
        }
        let (count, limit) = (self.0.accesses.fetch_add(1, Relaxed), self.0.access_limit.load(Relaxed));
        assert!(limit == 0 || count < limit, "the work does not end");
        if self.0.is_shared.load(Relaxed) && count % 251 == 0 {
            std::thread::yield_now();
        }
        assert!(!HOLDS_PAGE.replace(true), "two pages are locked at once");
        Finally(|| HOLDS_PAGE.set(false))
    }

    fn log(&self, block: u32, page: &Arc<Page>) {
        if let Some(journal) = &mut *self.0.journal.lock().unwrap() {
            journal.push((block, page.clone()));
        }
    }
}

impl Pages for Memory {
    fn read<R>(&self, block: u32, read: impl FnOnce(&Page) -> R) -> R {
        let _held = self.enter();
        read(&self.page(block).read().unwrap())
    }

    fn write<R>(&self, block: u32, change: impl FnOnce(&mut Page) -> R) -> R {
        assert!(self.is_writable(), "a standby writes a page");
        let (_held, page) = (self.enter(), self.page(block));
        let mut page = page.write().unwrap();
        let before = self.0.journal.lock().unwrap().is_some().then(|| page.clone());
        let result = change(Arc::make_mut(&mut page));
        // As in the server, a write that changes nothing is not logged.
        if before.is_some_and(|before| before.body != page.body || before.identity != page.identity) {
            self.log(block, &page);
        }
        result
    }

    fn is_writable(&self) -> bool {
        !self.0.is_standby.load(Relaxed)
    }

    fn append(&self, page: &Page) -> u32 {
        let _held = self.enter();
        let may_grow = !self.0.is_shared.load(Relaxed) || LOCKS.with_borrow(|locks| locks.contains(&Lock::Grow));
        assert!(may_grow, "a page is appended without the grow lock");
        let write = (self.block_count(), Arc::new(page.clone()));
        self.apply(&write);
        self.log(write.0, &write.1);
        write.0
    }

    fn block_count(&self) -> u32 {
        self.0.pages.read().unwrap().len() as u32
    }

    fn locked<R>(&self, lock: Lock, work: impl FnOnce() -> R) -> R {
        assert!(!HOLDS_PAGE.get(), "{lock:?} is awaited with a page locked");
        LOCKS.with_borrow_mut(|locks| {
            let in_order = locks.is_empty() || lock == Lock::Grow && !locks.contains(&Lock::Grow);
            assert!(in_order, "{lock:?} is taken after {locks:?}");
            locks.push(lock);
        });
        let _held = Finally(|| LOCKS.with_borrow_mut(|locks| locks.truncate(locks.len() - 1)));
        let _shared = (lock == Lock::LayoutShared).then(|| self.0.layout.read());
        let _exclusive = (lock == Lock::LayoutExclusive).then(|| self.0.layout.write());
        let _grow = (lock == Lock::Grow).then(|| self.0.grow.lock());
        work()
    }

    fn check_interrupts(&self) {
        assert!(!HOLDS_PAGE.get(), "interrupts are checked with a page locked");
    }
}
