//! Writers, a deleter with its vacuum, and readers at once.

use crate::heap::Row;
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
