//! The rows of one partition key are stored together, and a search for the key reads only them.

use crate::heap::Row;
use crate::memory::interrupt;
use crate::oracle::{Cursor, Query, assert_holds, assert_sound};
use crate::table::{LANES, Table, partitioned};
use acorn_core::format::partitions::most_loose_rows;
use acorn_core::search::Plan;
use acorn_core::{Meta, Metric, Options};
use fastrand::Rng;
use std::rc::Rc;

/// Wide, and under a metric without signs, so that few rows outgrow their loose ranges.
const WIDE: usize = 1000;

fn meta(metric: Metric, dimensions: usize) -> Meta {
    partitioned(Meta::new(metric, Options::new(4, 2), Some(dimensions as u32), LANES[..1].to_vec()))
}

fn row(random: &mut Rng, dimensions: usize, label: i64) -> Row {
    Row { label: Some(label), ..Row::embedding(random, dimensions, 0..30) }
}

/// A search of partition 0.
fn open(table: &Table, random: &mut Rng, dimensions: usize, plan: Plan) -> Cursor {
    let plan = Plan { partitions: Some(vec![0]), ..plan };
    let query = Query { vector: row(random, dimensions, 0).vector.unwrap(), below: Some(1), plan };
    Cursor::open(&table.pages, table.snapshot(), query).unwrap()
}

#[test]
fn a_partition_passes_from_loose_ranges_to_cells_and_others_do_not_slow_it() {
    for built in [false, true] {
        let (random, meta) = (&mut Rng::with_seed(1), meta(Metric::L1, WIDE));
        let own = 2 * most_loose_rows(&meta) as usize;
        let labels = (0..2 * own).map(|number| if number % 2 == 0 { 0 } else { 1 + number as i64 % 300 });
        let mut rows: Vec<Row> = labels.map(|label| row(random, WIDE, label)).collect();
        let inserted = rows.split_off(if built { rows.len() } else { 0 });
        let table = Table::of_rows(&meta, random, rows);
        inserted.into_iter().for_each(|row| table.try_insert(row, true).unwrap());
        table.maintain();
        // The other keys have half the rows, and inserts leave the first half of this key's loose too.
        let loose_share = table.index().loose_share().unwrap();
        assert!((loose_share - if built { 0.5 } else { 0.75 }).abs() < 0.1, "{loose_share}");
        assert!(table.index().meta.cells > 8 && table.summary().mean_degree > 0.5);
        assert_sound(&table, random, WIDE);

        let work = || {
            let mut cursor = open(&table, &mut Rng::with_seed(2), WIDE, Plan { exact: true, ..Plan::default() });
            cursor.fetch(1).unwrap();
            let scored = cursor.stats().distance_computations;
            cursor.finish();
            scored
        };
        let before = work();
        assert!((own..own + 20).contains(&(before as usize)), "{before} codes for {own} rows");
        (0..2000).for_each(|number| table.try_insert(row(random, WIDE, 1 + number % 2), true).unwrap());
        assert_eq!(work(), before);
    }
}

#[test]
fn tiny_partitions_share_pages_and_give_their_slots_back() {
    let random = &mut Rng::with_seed(3);
    let table = Table::of_rows(&meta(Metric::L2, 8), random, Vec::new());
    let mut nodes = Vec::new();
    for round in 0..3 {
        for _ in 0..6000 {
            let label = 2000 * round + random.i64(0..2000);
            table.try_insert(row(random, 8, label), true).unwrap();
        }
        assert_sound(&table, random, 8);
        let loose_share = table.index().loose_share().unwrap();
        assert!(loose_share > 0.85, "{loose_share}");
        nodes.push((table.index().meta.nodes, table.index().meta.partition_levels));
        table.heap().delete(|_| true);
        table.vacuum();
    }
    assert!(nodes[0].0 < 6600 && nodes[0].1 > 2 && nodes[2].0 < 6700 && nodes[2].1 == nodes[0].1, "{nodes:?}");
}

#[test]
fn a_split_or_a_vacuum_at_any_moment_hides_no_row_of_a_partition() {
    let (random, meta) = (&mut Rng::with_seed(4), meta(Metric::L1, WIDE));
    let table = Table::of_rows(&meta, random, Vec::new());
    let insert = |table: &Table, seed| table.try_insert(row(&mut Rng::with_seed(seed), WIDE, 0), true).unwrap();
    let mut seed = 0;
    // Stops at the last state before the insert that splits the first group.
    let (pages, heap) = loop {
        let before = (table.index().meta.cells >= 64).then(|| (table.pages.fork(), table.heap().clone()));
        seed += 1;
        insert(&table, seed);
        if table.index().meta.groups > 1 {
            break before.unwrap();
        }
    };
    for accesses in 0..12 {
        let table = Rc::new(Table::new(pages.fork(), heap.clone()));
        let (cursor, other) = (open(&table, random, WIDE, Plan { exact: true, ..Plan::default() }), table.clone());
        assert!(interrupt(accesses, move || insert(&other, seed), || cursor.finish()));
        assert_eq!(table.index().meta.groups, 2);
    }

    // An insert has found a range of its key, which vacuum then gives to another key.
    for accesses in 0.. {
        let table = Rc::new(Table::of_rows(&meta, random, vec![row(&mut Rng::with_seed(1), WIDE, 0)]));
        table.heap().delete(|_| true);
        let other = table.clone();
        let hand_over = move || {
            other.vacuum();
            other.try_insert(row(&mut Rng::with_seed(2), WIDE, 7), false).unwrap();
            other.vacuum();
        };
        if !interrupt(accesses, hand_over, || insert(&table, 3)) {
            return assert!(accesses > 5);
        }
        assert_sound(&table, random, WIDE);
    }
}

#[test]
fn a_row_never_lands_in_a_group_that_has_passed_to_another_key() {
    let (random, meta) = (&mut Rng::with_seed(5), meta(Metric::L1, WIDE));
    let most = most_loose_rows(&meta) as usize;
    // Key 0 has an emptied group, and the next row of key 1 opens its first cell.
    let rows = (0..2 * most + 1).map(|number| row(random, WIDE, i64::from(number < most))).collect();
    let start = Table::of_rows(&meta, random, rows);
    start.heap().delete(|row| row.label == Some(0));
    start.vacuum();
    let insert = |table: &Table, label| table.try_insert(row(&mut Rng::with_seed(6), WIDE, label), true).unwrap();
    for accesses in 0..8 {
        let table = Rc::new(Table::new(start.pages.fork(), start.heap().clone()));
        let other = table.clone();
        assert!(interrupt(accesses, move || insert(&other, 1), || insert(&table, 0)));
        assert_eq!(table.index().meta.groups, 1);
        assert_holds(&table.index(), &table.snapshot(), false);
    }
}
