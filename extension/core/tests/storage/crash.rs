//! Recovery replays a prefix of the page writes. Every prefix must leave an index that is sound and usable.

use crate::heap::{Heap, Row};
use crate::memory::{Memory, Write};
use crate::oracle::{assert_holds, assert_sound};
use crate::table::{Table, partitioned, small_meta};
use acorn_core::format::extents::per_page;
use acorn_core::{Index, LaneKind, MAX_LANES, Meta, Metric};
use fastrand::Rng;
use std::sync::Arc;

/// One operation, and the state that a crash in the middle of it starts from.
struct Step {
    before: Memory,
    writes: Vec<Write>,
    /// As recovery would leave it: an insert has not committed, and vacuum has freed no pointer.
    heap: Heap,
}

impl Step {
    fn insert(table: &Table, row: Row) -> Self {
        let (before, mut heap) = (table.pages.fork(), table.heap().clone());
        // Only the table's own copy may hold the deleted rows, or they would not count as dead.
        detach_invisible(&mut heap);
        let tid = heap.allocate();
        heap.invisible.insert(tid, placeholder());
        Self { before, writes: table.pages.record(|| table.try_insert(row, true).unwrap()), heap }
    }

    fn vacuum(table: &Table) -> Self {
        let (before, mut heap) = (table.pages.fork(), table.heap().clone());
        detach_invisible(&mut heap);
        Self { before, writes: table.pages.record(|| assert!(table.vacuum().removed > 0)), heap }
    }

    /// Checks the index after each write. After one in `carry_on`, also writes to it and vacuums it.
    fn crash_everywhere(self, random: &mut Rng, dimensions: usize, carry_on: u32) {
        for write in &self.writes {
            self.before.apply(write);
            let index = Index::open(self.before.clone()).unwrap();
            assert_holds(&index, &self.heap.visible, self.heap.visible.len() * dimensions < 4000);
            if random.u32(..carry_on) > 0 {
                continue;
            }
            let mut heap = self.heap.clone();
            detach_invisible(&mut heap);
            let table = Table::new(self.before.fork(), heap);
            table.fill(random, 3, dimensions);
            table.vacuum();
            assert_eq!(table.summary().dead_nodes, 0, "vacuum left a half-written node");
            assert_eq!(table.summary().pending_rows, 0, "maintenance left a row without edges");
            table.fill(random, 3, dimensions);
            assert_sound(&table, random, dimensions);
        }
    }
}

fn placeholder() -> Arc<Row> {
    Row { vector: None, label: None, text: Vec::new() }.into()
}

/// No snapshot outlives a crash.
fn detach_invisible(heap: &mut Heap) {
    heap.invisible.values_mut().for_each(|row| *row = placeholder());
}

#[test]
fn inserts_and_vacuums_survive_a_crash_after_any_write() {
    let cases = [
        (small_meta(Metric::L2, None), 0, 6, 130),
        (small_meta(Metric::Cosine, None), 150, 6, 130),
        (Meta { version: 1, ..small_meta(Metric::Cosine, None) }, 150, 6, 60),
        (partitioned(small_meta(Metric::L2, None)), 50, 6, 60),
        (small_meta(Metric::InnerProduct, None), 50, 256, 30),
    ];
    for (seed, (meta, built, dimensions, inserts)) in (1..).zip(cases) {
        let random = &mut Rng::with_seed(seed);
        let table = Table::build(&meta, random, built, dimensions);
        for share in [0.3, 1.0, 0.8] {
            for _ in 0..inserts {
                Step::insert(&table, Row::random(random, dimensions)).crash_everywhere(random, dimensions, 12);
            }
            table.heap().delete(|_| random.f32() < share);
            Step::vacuum(&table).crash_everywhere(random, dimensions, 1);
        }
    }
}

#[test]
fn a_record_that_spans_pages_is_never_used_half_written() {
    let random = &mut Rng::with_seed(3);
    let table = Table::build(&small_meta(Metric::L2, Some(9000)), random, 6, 9000);
    for _ in 0..4 {
        let step = Step::insert(&table, Row::random(random, 9000));
        step.crash_everywhere(random, 9000, 4);
    }
}

#[test]
fn a_change_of_dimensions_survives_a_crash_after_any_write() {
    let random = &mut Rng::with_seed(4);
    let table = Table::build(&small_meta(Metric::Cosine, None), random, 700, 30);
    table.heap().delete(|row| row.vector.is_some());
    let row = Row { vector: Some(vec![1.0; 5]), label: Some(1), text: Vec::new() };
    Step::insert(&table, row).crash_everywhere(random, 5, 1);
    assert_eq!(table.index().meta.dimensions, 5);
}

#[test]
fn a_group_split_and_a_second_page_of_extents_survive_a_crash_after_any_write() {
    let random = &mut Rng::with_seed(5);
    let mut lanes = vec![LaneKind::Wide; MAX_LANES];
    lanes[0] = LaneKind::Narrow;
    let table = Table::build(&Meta { lanes, ..small_meta(Metric::L2, Some(2)) }, random, 0, 2);
    let milestones = |meta: Meta| (meta.groups > 1, meta.extents as usize > per_page(meta.version));
    while milestones(table.index().meta) != (true, true) {
        // Copying the state before every insert would be slow, so the one that matters is made twice.
        let (pages, heap, seed) = (table.pages.fork(), table.heap().clone(), random.u64(..));
        let reached = milestones(table.index().meta);
        table.fill(&mut Rng::with_seed(seed), 200, 2);
        let (again, rows) = (Table::new(pages, heap), &mut Rng::with_seed(seed));
        while milestones(again.index().meta) != milestones(table.index().meta) {
            let step = Step::insert(&again, Row::random(rows, 2));
            if milestones(again.index().meta) != reached {
                step.crash_everywhere(random, 2, 25);
            }
        }
    }
}
