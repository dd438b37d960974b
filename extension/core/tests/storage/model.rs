//! Seeded histories of one table.

use crate::heap::Row;
use crate::oracle::{Cursor, Query, assert_sound, recall};
use crate::table::{LANES, Table, partitioned, small_meta};
use acorn_core::{Error, Meta, Metric, Options};
use fastrand::Rng;

fn random_options(random: &mut Rng) -> Options {
    let base = Options::new(random.choice([2, 3, 8, 16]).unwrap(), random.choice([1, 2, 8]).unwrap());
    let m_beta = random.choice([0, base.m_beta, base.candidates()]).unwrap();
    let backbone = random.choice([0, 1, base.backbone]).unwrap();
    Options { m_beta, backbone, ef_construction: random.u32(4..80), ..base }
}

#[test]
fn any_history_leaves_a_sound_index_and_open_cursors_right() {
    for seed in 0..48 {
        let random = &mut Rng::with_seed(seed);
        let dimensions = random.choice([1, 3, 17, 64, 260]).unwrap();
        let declared = random.bool().then_some(dimensions as u32);
        let meta = Meta::new(Metric::ALL[seed as usize % 4], random_options(random), declared, LANES.to_vec());
        let meta = match seed / 4 % 3 {
            0 => Meta { version: 1, ..meta },
            1 => partitioned(meta),
            _ => meta,
        };
        println!("seed {seed}: {dimensions} dimensions, {meta:?}");
        let rows = random.choice([0, 1, 2, 70, 1500]).unwrap();
        let (table, mut cursors) = (Table::build(&meta, random, rows, dimensions), Vec::new());
        assert_sound(&table, random, dimensions);
        for _ in 0..20 {
            match (random.u8(..8), random.usize(..200), random.f32()) {
                (0 | 1, rows, _) => table.fill(random, rows, dimensions),
                (2, rows, _) => {
                    (0..rows / 4).for_each(|_| table.try_insert(Row::random(random, dimensions), false).unwrap())
                }
                (3, _, share) => table.heap().delete(|_| random.f32() < share * 1.2),
                (4, rows, _) => {
                    let mut cursor =
                        Cursor::open(&table.pages, table.snapshot(), Query::random(random, dimensions)).unwrap();
                    cursor.fetch(rows / 10).unwrap();
                    cursors.push(cursor);
                }
                (5, ..) => cursors.drain(..).for_each(Cursor::finish),
                (6, ..) => drop(table.remove_dead_rows()),
                _ => drop(table.vacuum()),
            }
            assert_sound(&table, random, dimensions);
        }
        cursors.into_iter().for_each(Cursor::finish);
        let (outcome, summary) = (table.vacuum(), table.summary());
        assert_eq!(outcome.remaining as usize, table.snapshot().len());
        assert_eq!((summary.live_nodes + summary.unranked_rows, summary.dead_nodes), (outcome.remaining, 0));
    }
}

#[test]
fn a_cursor_is_not_misled_when_the_nodes_that_it_scored_are_reused() {
    for seed in 0..12 {
        let random = &mut Rng::with_seed(seed);
        let table = Table::build(&small_meta(Metric::L2, Some(8)), random, 1500, 8);
        table.heap().delete(|_| random.u8(..3) > 0);
        let mut cursor = Cursor::open(&table.pages, table.snapshot(), Query::random(random, 8)).unwrap();
        cursor.fetch(3).unwrap();
        let (removed, free) = (table.vacuum().removed, table.summary().free_nodes);
        table.fill(random, 900, 8);
        assert!(
            removed > 900 && table.summary().free_nodes < free / 2,
            "of {free} free nodes {} are left",
            table.summary().free_nodes
        );
        cursor.finish();
    }
}

#[test]
fn records_that_span_pages_are_built_inserted_and_vacuumed() {
    let random = &mut Rng::with_seed(1);
    let table = Table::build(&small_meta(Metric::L2, None), random, 80, 16_000);
    table.heap().delete(|_| random.bool());
    table.vacuum();
    table.fill(random, 60, 16_000);
    assert_sound(&table, random, 16_000);
}

#[test]
fn churn_keeps_recall_and_reuses_space() {
    for built in [6000, 0] {
        let random = &mut Rng::with_seed(2);
        let meta = Meta::new(Metric::L2, Options::default(), Some(16), LANES[..2].to_vec());
        let table = Table::build(&meta, random, built, 16);
        table.fill(random, 6000 - built, 16);
        let size = table.summary().total_bytes as f64;
        assert!(recall(&table, random, 16) >= 0.95);
        for _ in 0..10 {
            table.heap().delete(|_| random.u8(..5) == 0);
            let removed = table.vacuum().removed;
            table.fill(random, removed as usize, 16);
        }
        let (found, growth) = (recall(&table, random, 16), table.summary().total_bytes as f64 / size);
        assert!(
            found >= 0.95 && growth <= 1.3,
            "{built} built: recall {found}, {growth} times the size, {:?}",
            table.summary()
        );
        assert_sound(&table, random, 16);
    }
}

#[test]
fn vacuum_costs_one_pass_and_what_was_deleted() {
    let random = &mut Rng::with_seed(3);
    let table = Table::build(&Meta::new(Metric::L2, Options::default(), Some(8), Vec::new()), random, 20_000, 8);
    assert!(table.pages.record(|| assert_eq!(table.vacuum().removed, 0)).is_empty());
    for (one_in, writes_per_row, accesses_per_row) in [(4000, 2, 10), (50, 6, 5000)] {
        table.heap().delete(|_| random.u32(..one_in) == 0);
        let (before, mut removed) = (table.pages.accesses(), 0);
        let writes = table.pages.record(|| removed = table.vacuum().removed).len() as u64;
        let accesses = table.pages.accesses() - before;
        assert!(removed > 0 && writes <= writes_per_row * removed, "{writes} writes for {removed} rows");
        assert!(accesses < 500 + accesses_per_row * removed, "{accesses} accesses for {removed} rows");
        assert_sound(&table, random, 8);
    }
    assert_eq!(table.summary().dead_nodes, 0, "the few dead nodes of the first round were not freed with the many");
}

#[test]
fn inferred_dimensions_last_only_while_a_row_can_be_seen() {
    let random = &mut Rng::with_seed(4);
    let row = |dimensions| Row { vector: Some(vec![1.0; dimensions]), label: None, text: Vec::new() };
    let table = Table::build(&small_meta(Metric::Cosine, None), random, 300, 40);
    let snapshot = table.snapshot();
    table.heap().delete(|row| row.vector.is_some());
    assert!(matches!(table.try_insert(row(3), true), Err(Error::Dimensions { expected: 40, found: 3 })));
    drop(snapshot);
    for dimensions in [3, 900] {
        let mut cursor = Cursor::open(&table.pages, table.snapshot(), Query::random(random, 40)).unwrap();
        cursor.fetch(1).unwrap();
        table.fill(random, 300, dimensions);
        cursor.finish();
        assert_sound(&table, random, dimensions);
        table.heap().delete(|row| row.vector.is_some());
    }
    let declared = Table::build(&small_meta(Metric::L2, Some(4)), random, 0, 4);
    assert!(matches!(declared.try_insert(row(3), true), Err(Error::Dimensions { expected: 4, found: 3 })));
}
