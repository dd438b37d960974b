//! Writers, a deleter with its vacuum, and readers at once.

use crate::heap::Row;
use crate::memory::interrupt;
use crate::oracle::{Cursor, Query, assert_sound};
use crate::table::{Table, partitioned, small_meta};
use acorn_core::{Error, Meta, Metric};
use fastrand::Rng;
use std::thread::scope;

/// Runs three writers to their end, with a vacuum and a reader going round meanwhile.
fn contend(table: &Table, write: impl Fn(&mut Rng) + Sync, delete: impl Fn(&mut Rng) + Sync, dimensions: usize) {
    table.pages.share();
    scope(|outer| {
        let write = &write;
        let writers: Vec<_> = (1..=3).map(|seed| outer.spawn(move || write(&mut Rng::with_seed(seed)))).collect();
        let writing = || writers.iter().any(|writer| !writer.is_finished());
        scope(|inner| {
            let vacuum = || {
                let random = &mut Rng::with_seed(4);
                while writing() {
                    delete(random);
                    table.vacuum();
                    std::thread::yield_now();
                }
            };
            inner.spawn(vacuum);
            let random = &mut Rng::with_seed(5);
            while writing() {
                Cursor::open(&table.pages, table.snapshot(), Query::random(random, dimensions)).unwrap().finish();
                std::thread::yield_now();
            }
        });
    });
}

#[test]
fn writers_vacuum_and_readers_lose_and_repeat_no_row() {
    let cases = [
        (small_meta(Metric::L2, Some(8)), 500, 6000),
        (small_meta(Metric::Cosine, None), 0, 400),
        (Meta { version: 1, ..small_meta(Metric::L2, Some(8)) }, 500, 2000),
        (partitioned(small_meta(Metric::L2, Some(8))), 0, 100),
    ];
    for (meta, built, most) in cases {
        let random = &mut Rng::with_seed(0);
        let table = Table::build(&meta, random, built, 8);
        let write = |random: &mut Rng| {
            (0..2500).for_each(|_| table.try_insert(Row::random(random, 8), random.u8(..10) > 0).unwrap());
        };
        // Whole regions go too, so that cells empty and their ranges are handed on.
        let delete = |random: &mut Rng| {
            let (mut heap, side) = (table.heap(), random.usize(..8));
            if heap.visible.len() > most {
                heap.delete(|row| random.u8(..10) == 0 || row.vector.as_ref().is_some_and(|vector| vector[side] > 0.0));
            }
        };
        contend(&table, write, delete, 8);
        table.vacuum();
        assert_eq!(table.summary().dead_nodes, 0);
        assert_sound(&table, random, 8);
    }
}

#[test]
fn writers_who_roll_back_may_disagree_about_the_dimensions() {
    let random = &mut Rng::with_seed(0);
    let table = Table::build(&small_meta(Metric::Cosine, None), random, 0, 0);
    let write = |random: &mut Rng| {
        for _ in 0..1500 {
            let dimensions = random.choice([3, 3, 3, 50]).unwrap();
            let outcome = table.try_insert(Row::random(random, dimensions), false);
            assert!(matches!(outcome, Ok(()) | Err(Error::Dimensions { .. })), "{outcome:?}");
        }
    };
    contend(&table, write, |_| (), 3);
    table.fill(random, 200, 7);
    assert_sound(&table, random, 7);
}

/// Interrupts one insert with others at each of its page accesses.
fn interleave(start: &Table, own: &[f32], others: &[Vec<f32>], check: impl Fn(&Table)) {
    let row = |vector: &[f32]| Row { vector: Some(vector.to_vec()), label: None, text: Vec::new() };
    for accesses in 0.. {
        let table = std::rc::Rc::new(Table::new(start.pages.fork(), start.heap().clone()));
        let (other, rows) = (table.clone(), Vec::from_iter(others.iter().map(|vector| row(vector))));
        let interruption = move || rows.into_iter().for_each(|row| other.try_insert(row, true).unwrap());
        if !interrupt(accesses, interruption, || table.try_insert(row(own), true).unwrap()) {
            return assert!(accesses > 1);
        }
        check(&table);
    }
}

#[test]
fn two_writers_do_not_both_add_the_last_anchor() {
    let random = &mut Rng::with_seed(1);
    let table = Table::build(&small_meta(Metric::L2, Some(8)), random, 0, 8);
    let mut cluster = |seed: u64| {
        let mut centre = Rng::with_seed(seed);
        let centre: Vec<f32> = (0..8).map(|_| 1e4 * centre.f32()).collect();
        (0..40).map(|_| centre.iter().map(|x| x + 0.01 * random.f32()).collect()).collect::<Vec<Vec<f32>>>()
    };
    let insert =
        |table: &Table, vector| table.try_insert(Row { vector: Some(vector), label: None, text: Vec::new() }, true);
    (0..6).flat_map(&mut cluster).for_each(|vector| insert(&table, vector).unwrap());
    assert_eq!(table.index().meta.anchors, 6);
    // Up to the row that would add the seventh.
    let own = cluster(6).into_iter().find(|vector| {
        let trial = Table::new(table.pages.fork(), table.heap().clone());
        insert(&trial, vector.clone()).unwrap();
        trial.index().meta.anchors == 7 || insert(&table, vector.clone()).is_err()
    });
    // The other writer's rows split a group, so that the first one's handle catches up.
    let others: Vec<_> = (7..40).flat_map(cluster).collect();
    interleave(&table, &own.unwrap(), &others, |table| assert_eq!(table.index().meta.anchors, 7));
}

#[test]
fn two_writers_may_adopt_the_same_dimensions_at_once() {
    let table = Table::build(&small_meta(Metric::L2, None), &mut Rng::with_seed(2), 5, 2);
    table.heap().delete(|_| true);
    table.vacuum();
    interleave(&table, &[1.0; 3], &[vec![2.0; 3]], |table| assert_eq!(table.summary().live_nodes, 2));
}
