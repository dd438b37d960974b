//! Slots that hold no live row steer no search, and a search marks the dead rows that it meets.

use crate::heap::Row;
use crate::memory::interrupt;
use crate::oracle::{Cursor, Query, assert_holds, assert_sound};
use crate::table::{LANES, Table};
use acorn_core::search::Strategy;
use acorn_core::{Index, Meta, Metric, Options};
use fastrand::Rng;
use std::rc::Rc;

fn meta(metric: Metric, dimensions: usize) -> Meta {
    Meta::new(metric, Options::default(), Some(dimensions as u32), LANES[..1].to_vec())
}

fn row(vector: &[f32]) -> Row {
    Row { vector: Some(vector.to_vec()), label: Some(1), text: Vec::new() }
}

#[test]
fn free_and_dead_slots_cost_a_far_query_no_fetch() {
    for (metric, dimensions) in Metric::ALL.into_iter().flat_map(|metric| [(metric, 24), (metric, 256)]) {
        let random = &mut Rng::with_seed(1);
        let table = Table::of_rows(&meta(metric, dimensions), random, Vec::new());
        (0..2500).for_each(|_| table.try_insert(Row::embedding(random, dimensions, 0..50), true).unwrap());
        for deleted in [false, true] {
            if deleted {
                table.heap().delete(|_| random.bool());
                table.vacuum();
            }
            // Nearer to the origin than to any row, with a filter that a zeroed key passes.
            let query = Query { below: Some(5), ..Query::nearest(vec![-0.3; dimensions]) };
            let mut cursor = Cursor::open(&table.pages, table.snapshot(), query).unwrap();
            assert_eq!(cursor.fetch(10).unwrap().len(), 10);
            let stats = cursor.stats();
            // An exact pass leaves a stray match or two to be found absent, which costs no fetch.
            let most_absent = if stats.strategies == [Strategy::Graph] { 0 } else { 2 };
            assert!(stats.absent_nodes <= most_absent && cursor.fetches < 40, "{metric:?} {dimensions}: {stats:?}");
        }
    }
}

#[test]
fn old_versions_of_a_row_are_fetched_once_and_a_standby_still_sees_them() {
    for dimensions in [24, 256] {
        let random = &mut Rng::with_seed(2);
        let rows = (0..6000).map(|_| Row::embedding(random, dimensions, 0..50)).collect();
        let table = Table::of_rows(&meta(Metric::L2, dimensions), random, rows);
        let hot = Row::embedding(random, dimensions, 0..50).vector.unwrap();
        (0..200).for_each(|_| table.try_insert(row(&hot), true).unwrap());
        // A copy, which does not keep the rows from counting as dead.
        let on_standby =
            table.snapshot().into_iter().map(|(tid, it)| (tid, row(it.vector.as_ref().unwrap()).into())).collect();
        table.heap().delete(|row| row.vector.as_ref() == Some(&hot));

        let search = || {
            let mut cursor = Cursor::open(&table.pages, table.snapshot(), Query::nearest(hot.clone())).unwrap();
            let dead = table.heap().dead();
            cursor.is_dead = Box::new(move |tid| dead.contains(&tid));
            cursor.fetch(10).unwrap();
            (cursor.fetches, cursor.stats().strategies)
        };
        assert!(search().0 >= 200);
        let (fetches, strategies) = search();
        assert!(fetches < 20 && strategies == [Strategy::Graph], "{fetches} fetches by {strategies:?}");

        assert_holds(&Index::open(table.pages.standby()).unwrap(), &on_standby, false);
        Cursor::open(&table.pages.standby(), on_standby, Query::nearest(hot.clone())).unwrap().finish();
        assert_eq!(table.vacuum().removed, 200);
        assert_sound(&table, random, dimensions);
    }
}

#[test]
fn a_mark_never_falls_on_a_row_that_has_taken_over_the_slot() {
    // A vacuum frees the slot, or a change of dimensions does.
    for dimensions in [2, 3] {
        mark_beside_a_takeover(dimensions);
    }
}

fn mark_beside_a_takeover(dimensions: usize) {
    for accesses in 0.. {
        let random = &mut Rng::with_seed(3);
        let inferred = Meta { declared: false, ..meta(Metric::L2, 2) };
        let table = Rc::new(Table::of_rows(&inferred, random, vec![row(&[1.0, 1.0])]));
        table.heap().delete(|_| true);
        let mut cursor = Cursor::open(&table.pages, table.snapshot(), Query::nearest(vec![0.0, 0.0])).unwrap();
        let (dead, other) = (table.heap().dead(), table.clone());
        let replace = move || {
            if dimensions == 2 {
                other.vacuum();
            }
            other.try_insert(row(&vec![1.0; dimensions]), true).unwrap();
        };
        // The heap calls the pointer dead only while the old row has it.
        let (heap, old) = (table.clone(), dead.clone());
        cursor.is_dead = Box::new(move |tid| old.contains(&tid) && !heap.snapshot().contains_key(&tid));
        if !interrupt(accesses, replace, || assert!(cursor.fetch(5).unwrap().is_empty())) {
            return assert!(accesses > 3);
        }
        assert!(
            dimensions != 2 || dead.iter().all(|tid| table.snapshot().contains_key(tid)),
            "the pointer was not reused"
        );
        assert_sound(&table, random, dimensions);
    }
}

#[test]
fn versions_of_one_row_fill_the_cells_that_they_open() {
    for dimensions in [24, 256] {
        let random = &mut Rng::with_seed(4);
        let rows = (0..6000).map(|_| Row::embedding(random, dimensions, 0..50)).collect();
        let table = Table::of_rows(&meta(Metric::Cosine, dimensions), random, rows);
        let hot = Row::embedding(random, dimensions, 0..50).vector.unwrap();
        (0..1000).for_each(|_| table.try_insert(row(&hot), true).unwrap());
        assert!(table.summary().free_nodes < 250, "{:?}", table.summary());
    }
}
