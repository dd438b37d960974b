//! Vacuum removes the dictionary values of dead rows, and never one that an insert is taking up.

use crate::heap::Row;
use crate::memory::interrupt;
use crate::oracle::assert_holds;
use crate::table::Table;
use acorn_core::{LaneKind, Meta, Metric, Options};
use fastrand::Rng;
use std::rc::Rc;

fn table_of(lanes: usize) -> Table {
    let meta = Meta::new(Metric::L2, Options::new(4, 4), Some(1), vec![LaneKind::Dictionary; lanes]);
    Table::build(&meta, &mut Rng::with_seed(0), 0, 1)
}

fn row(text: &str) -> Row {
    Row { vector: Some(vec![text.len() as f32]), label: Some(0), text: text.into() }
}

fn key_of(table: &Table, lane: usize, slot: usize) -> u32 {
    table.index().read_lane(lane, 0, |keys| keys.key(slot)).unwrap().unwrap() as u32
}

fn value_of(table: &Table, lane: usize, key: u32) -> Option<Vec<u8>> {
    let mut found = None;
    table.index().read_values(lane, &[key], |value| found = value.map(Vec::from)).unwrap();
    found
}

/// Interrupts `outer` with the whole of `inner` at each of its page accesses, while a dead row holds "gone".
fn interleave(outer: fn(&Table), inner: fn(&Table)) {
    for accesses in 0.. {
        let table = Rc::new(table_of(1));
        ["gone", "stays"].into_iter().for_each(|text| table.try_insert(row(text), text == "stays").unwrap());
        let other = table.clone();
        if !interrupt(accesses, move || inner(&other), || outer(&table)) {
            return assert!(accesses > 10);
        }
        assert_eq!(assert_holds(&table.index(), &table.snapshot(), true).len(), 2);
    }
}

#[test]
fn an_insert_keeps_the_value_that_vacuum_is_removing() {
    let insert: fn(&Table) = |table| table.try_insert(row("gone"), true).unwrap();
    let vacuum: fn(&Table) = |table| assert_eq!(table.vacuum().removed, 1);
    interleave(insert, vacuum);
    interleave(vacuum, insert);
}

#[test]
fn the_key_of_a_dead_row_never_leads_to_a_value_of_another_lane() {
    let table = table_of(2);
    table.try_insert(row("old"), false).unwrap();
    let keys = [key_of(&table, 0, 0), key_of(&table, 1, 0)];
    assert_eq!(value_of(&table, 1, keys[1]), Some(b"old".into()));
    table.vacuum();
    assert_eq!(value_of(&table, 1, keys[1]), None);
    table.try_insert(row("new"), true).unwrap();
    assert_eq!(value_of(&table, 0, keys[0]), Some(b"new".into()));
    assert_eq!(value_of(&table, 1, keys[0]), None);
}

#[test]
fn distinct_values_that_come_and_go_do_not_fill_the_dictionary() {
    let (table, random) = (table_of(1), &mut Rng::with_seed(1));
    let mut fill = |rows: u64| {
        for _ in 0..rows {
            let text: String = (0..random.usize(20..600)).map(|_| random.alphabetic()).collect();
            table.try_insert(row(&text), true).unwrap();
        }
    };
    fill(1000);
    let (pages, victims) = (table.index().meta.value_pages, &mut Rng::with_seed(2));
    for _ in 0..20 {
        table.heap().delete(|_| victims.u8(..5) == 0);
        fill(table.vacuum().removed);
    }
    let index = table.index();
    assert!(index.meta.value_pages <= pages + pages / 10, "{pages} pages became {}", index.meta.value_pages);
    assert_holds(&index, &table.snapshot(), true);
}
