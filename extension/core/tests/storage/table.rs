//! A heap and its index, changed in the order that PostgreSQL keeps.

use crate::heap::{Heap, Row, Snapshot};
use crate::memory::Memory;
use acorn_core::build::{Builder, Host};
use acorn_core::maintain::maintain;
use acorn_core::summary::{Summary, summarize};
use acorn_core::vacuum::{Vacuumed, vacuum};
use acorn_core::{Index, LaneKind, Meta, Metric, Options, Result, insert::insert};
use fastrand::Rng;
use std::sync::{Arc, Mutex, MutexGuard};

pub const LANES: [LaneKind; 3] = [LaneKind::Narrow, LaneKind::Wide, LaneKind::Dictionary];

/// Short lists, so that a few hundred rows fill them and reach several levels.
pub fn small_meta(metric: Metric, dimensions: Option<u32>) -> Meta {
    Meta::new(metric, Options { ef_construction: 16, ..Options::new(4, 4) }, dimensions, LANES.to_vec())
}

pub fn partitioned(mut meta: Meta) -> Meta {
    meta.lanes.push(LaneKind::Wide);
    Meta { partitioned: true, ..meta }
}

pub struct Machine {
    pub memory: usize,
    pub threads: usize,
}

impl Host for Machine {
    fn memory(&self) -> usize {
        self.memory
    }

    fn threads(&self) -> usize {
        self.threads
    }

    fn temporary_file(&self) -> std::io::Result<std::fs::File> {
        tempfile::tempfile()
    }
}

pub struct Table {
    pub pages: Memory,
    heap: Mutex<Heap>,
}

impl Table {
    pub fn new(pages: Memory, heap: Heap) -> Self {
        Self { pages, heap: heap.into() }
    }

    pub fn build(meta: &Meta, random: &mut Rng, rows: usize, dimensions: usize) -> Self {
        let rows: Vec<Row> = (0..rows).map(|_| Row::random(random, dimensions)).collect();
        Self::of_rows(meta, random, rows)
    }

    pub fn of_rows(meta: &Meta, random: &mut Rng, rows: Vec<Row>) -> Self {
        let machine = Machine { memory: 1 << random.u8(20..26), threads: random.usize(1..=3) };
        let (pages, mut heap) = (Memory::default(), Heap::default());
        let mut builder = Builder::new(pages.clone(), meta, &machine).unwrap();
        for row in rows {
            let tid = heap.allocate();
            builder.add(tid, row.vector.as_deref(), &row.lanes(meta)).unwrap();
            heap.visible.insert(tid, row.into());
        }
        builder.finish().unwrap();
        Self::new(pages, heap)
    }

    pub fn heap(&self) -> MutexGuard<'_, Heap> {
        self.heap.lock().unwrap()
    }

    pub fn snapshot(&self) -> Snapshot {
        self.heap().visible.clone()
    }

    pub fn index(&self) -> Index<Memory> {
        Index::open(self.pages.clone()).unwrap()
    }

    pub fn summary(&self) -> Summary {
        summarize(&self.index()).unwrap()
    }

    /// One transaction, which rolls back if it is told to or if the index refuses the row.
    pub fn try_insert(&self, row: Row, commit: bool) -> Result<()> {
        let tid = self.heap().allocate();
        let outcome = Index::open(self.pages.clone()).and_then(|mut index| {
            let lanes = row.lanes(&index.meta);
            let is_dead = |tid| self.heap().invisible.get(&tid).is_some_and(|row| Arc::strong_count(row) == 1);
            insert(&mut index, tid, row.vector.as_deref(), &lanes, is_dead)
        });
        let heap = &mut *self.heap();
        if commit && outcome.is_ok() { &mut heap.visible } else { &mut heap.invisible }.insert(tid, row.into());
        outcome
    }

    pub fn fill(&self, random: &mut Rng, rows: usize, dimensions: usize) {
        (0..rows).for_each(|_| self.try_insert(Row::random(random, dimensions), true).unwrap());
    }

    pub fn maintain(&self) -> u64 {
        maintain(&mut self.index(), 1 << 20).unwrap()
    }

    /// As the server's, which ends with maintenance.
    pub fn vacuum(&self) -> Vacuumed {
        let outcome = self.remove_dead_rows();
        self.maintain();
        outcome
    }

    pub fn remove_dead_rows(&self) -> Vacuumed {
        let dead = self.heap().dead();
        let outcome = vacuum(&mut self.index(), |tid| dead.contains(&tid)).unwrap();
        self.heap().reclaim(&dead);
        outcome
    }
}
