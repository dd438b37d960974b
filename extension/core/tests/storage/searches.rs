//! What searches promise beyond the right rows: recall, pages that do not overlap, and no cliffs in their work.

use crate::heap::Row;
use crate::memory::interrupt;
use crate::oracle::{Cursor, Query, assert_sound};
use crate::table::{LANES, Table};
use acorn_core::format::list::List;
use acorn_core::search::{Hit, Plan, Strategy};
use acorn_core::{Meta, Metric, Options, bits};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

const WIDE: usize = 320;
const TOPICS: Range<u64> = 0..400;

fn meta(metric: Metric, dimensions: usize) -> Meta {
    Meta::new(metric, Options::default(), Some(dimensions as u32), LANES[..1].to_vec())
}

fn built(metric: Metric, random: &mut Rng, rows: usize, dimensions: usize) -> Table {
    let rows = (0..rows).map(|_| Row::embedding(random, dimensions, TOPICS)).collect();
    Table::of_rows(&meta(metric, dimensions), random, rows)
}

fn query(random: &mut Rng, dimensions: usize, plan: Plan) -> Query {
    Query { plan, ..Query::nearest(Row::embedding(random, dimensions, TOPICS).vector.unwrap()) }
}

fn first(table: &Table, query: &Query, count: usize) -> (Vec<Hit>, Cursor) {
    let mut cursor = Cursor::open(&table.pages, table.snapshot(), query.clone()).unwrap();
    (cursor.fetch(count).unwrap().to_vec(), cursor)
}

/// The mean recall@10 of queries about some topics, and their mean count of distances.
fn recall(table: &Table, topics: Range<u64>, target: f64) -> (f64, u64) {
    let (random, meta, snapshot) = (&mut Rng::with_seed(9), table.index().meta, table.snapshot());
    let (mut found, mut distances) = (0, 0);
    for number in 0..60 {
        let mut query =
            Query::nearest(Row::embedding(random, meta.dimensions as usize, topics.clone()).vector.unwrap());
        (query.plan.recall, query.below) = (target, [None, None, Some(1)][number % 3]);
        let ((hits, cursor), answer) = (first(table, &query, 10), query.answer(meta.metric, &snapshot));
        found += hits.iter().filter(|hit| hit.distance <= answer[9].distance).count();
        distances += cursor.stats().distance_computations;
    }
    (found as f64 / 600.0, distances / 60)
}

#[test]
fn a_higher_recall_is_reached_with_more_work() {
    for (metric, dimensions) in [(Metric::Cosine, WIDE), (Metric::InnerProduct, WIDE), (Metric::L2, 48)] {
        let table = built(metric, &mut Rng::with_seed(1), 20_000, dimensions);
        let found = [0.8, 0.95, 0.99, 1.0].map(|target| (target, recall(&table, TOPICS, target)));
        assert!(found.iter().all(|(target, (recall, _))| recall >= target), "{metric:?}: {found:?}");
        assert!(found[0].1.1 < found[2].1.1 && found[1].1.1 < 12_000, "{metric:?}: {found:?}");
    }
}

#[test]
fn an_index_filled_from_empty_keeps_its_recall_while_its_topics_drift() {
    let random = &mut Rng::with_seed(2);
    let table = Table::of_rows(&meta(Metric::L2, WIDE), random, Vec::new());
    for (topics, offset) in [(0..100, 0.0), (100..200, 0.0), (200..300, 2.0)] {
        for _ in 0..3000 {
            let mut row = Row::embedding(random, WIDE, topics.clone());
            row.vector.iter_mut().flatten().step_by(2).for_each(|x| *x += offset);
            table.try_insert(row, true).unwrap();
        }
        let origins = table.index().meta.origins;
        assert_eq!(table.summary().pending_rows, 3000);
        assert!(recall(&table, topics.clone(), 0.95).0 >= 0.95);
        assert_eq!((table.maintain(), table.maintain(), table.summary().pending_rows), (3000, 0, 0));
        assert!(recall(&table, topics, 0.95).0 >= 0.95);
        assert_eq!(table.index().meta.origins, origins + u32::from(offset > 0.0));
    }
    assert!(table.summary().mean_degree > 30.0);
    assert_sound(&table, random, WIDE);
}

#[test]
fn with_no_backbone_near_edges_lead_both_ways() {
    for gamma in [1, 4] {
        let (random, options) = (&mut Rng::with_seed(8), Options { backbone: 0, ..Options::new(8, gamma) });
        let rows = (0..4000).map(|_| Row::embedding(random, 48, 0..4)).collect();
        let table = Table::of_rows(&Meta::new(Metric::L2, options, Some(48), LANES[..1].to_vec()), random, rows);
        let index = table.index();
        let list_of = |node| {
            let mut list = List::default();
            index.read_list(0, node, &mut list).unwrap();
            list.nodes
        };
        let lists: Vec<Vec<u32>> = (0..index.meta.nodes).map(list_of).collect();
        let nearest = (0..).zip(&lists).filter_map(|(node, list)| Some((node, *list.first()?)));
        let one_way = nearest.filter(|(node, other)| !lists[*other as usize].contains(node)).count();
        assert!(one_way < 4000 / 10, "gamma {gamma}: {one_way} rows are not in the list of their nearest");
    }
}

#[test]
fn pages_of_one_size_are_slices_of_one_stream() {
    let random = &mut Rng::with_seed(3);
    let (table, mut late) = (built(Metric::Cosine, random, 20_000, 48), 0);
    for _ in 0..40 {
        let query = query(random, 48, Plan { page: Some(20), recall: 0.7, ..Plan::default() });
        let mut seen = BTreeSet::new();
        for offset in (0..100).step_by(20) {
            let plan = Plan { wanted: Some(offset as u64 + 20), ..query.plan.clone() };
            let (hits, cursor) = first(&table, &Query { plan, ..query.clone() }, offset + 20);
            assert!(hits[offset..].iter().all(|hit| seen.insert(hit.tid)));
            late += cursor.stats().late_rows;
        }
    }
    assert!(late > 0, "the data is too easy to show anything");
}

#[test]
fn a_threshold_that_few_rows_meet_reads_signs_and_keeps_its_count() {
    let random = &mut Rng::with_seed(4);
    let table = built(Metric::Cosine, random, 8000, 768);
    for _ in 0..10 {
        let mut query = query(random, 768, Plan::default());
        let row = table.snapshot().into_values().nth(random.usize(..8000)).unwrap();
        query.vector.iter_mut().zip(row.vector.iter().flatten()).for_each(|(q, x)| *q = 0.3 * *q + x);
        let within =
            query.answer(Metric::Cosine, &table.snapshot()).iter().take_while(|hit| hit.distance <= 0.2).count();
        let pages = [(1.0, true), (0.95, true), (0.95, false)].map(|(recall, exact_threshold)| {
            query.plan = Plan { wanted: Some(10), max_distance: Some(0.2), recall, exact_threshold, ..Plan::default() };
            let before = table.pages.accesses();
            let (hits, cursor) = first(&table, &query, 10);
            assert_eq!(hits.iter().filter(|hit| hit.distance <= 0.2).count(), within);
            assert_eq!(cursor.stats().strategies.contains(&Strategy::Prefilter), exact_threshold);
            table.pages.accesses() - before
        });
        assert!(
            (1..10).contains(&within)
                && pages[1] < pages[0]
                && pages[2] < pages[1]
                && pages[1] - pages[2] < pages[0] / 5,
            "{pages:?}"
        );
    }
}

#[test]
fn near_copies_are_not_all_fetched() {
    let random = &mut Rng::with_seed(5);
    let original = Row::embedding(random, WIDE, TOPICS).vector.unwrap();
    let mut varied = |by: f32| original.iter().map(|x| x + by * (random.f32() - 0.5)).collect::<Vec<f32>>();
    let mut rows: Vec<Row> =
        (0..1000).map(|_| Row { vector: Some(varied(2e-3)), label: None, text: Vec::new() }).collect();
    let queries = [varied(0.4), varied(2e-3)];
    rows.extend((0..4000).map(|_| Row::embedding(random, WIDE, TOPICS)));
    let table = Table::of_rows(&meta(Metric::Cosine, WIDE), random, rows);
    for query in queries.map(Query::nearest) {
        let (hits, cursor) = first(&table, &query, 10);
        let nearest = query.answer(Metric::Cosine, &table.snapshot())[0].distance;
        assert!(cursor.fetches < 100 && hits[9].distance < nearest * 1.01 + 1e-5, "{} fetches", cursor.fetches);
    }
}

#[test]
fn a_broad_filter_that_was_estimated_narrow_leaves_the_prefilter() {
    let random = &mut Rng::with_seed(6);
    let table = built(Metric::L2, random, 40_000, 8);
    assert_sound(&table, random, 8);
    let plan = Plan { strategy: Strategy::Prefilter, heap_selectivity: 0.005, wanted: Some(10), ..Plan::default() };
    let stats = first(&table, &query(random, 8, plan), 10).1.stats();
    assert!(
        stats.strategies == [Strategy::Prefilter, Strategy::Graph] && stats.distance_computations < 10_000,
        "{stats:?}"
    );
}

#[test]
fn a_rolling_window_keeps_its_directory_small() {
    let random = &mut Rng::with_seed(7);
    let table = Table::of_rows(&meta(Metric::L2, 8), random, Vec::new());
    let mut groups = Vec::new();
    for day in 0..12 {
        for _ in 0..5000 {
            let vector = (0..8).map(|_| 3.0 * day as f32 + random.f32()).collect();
            table.try_insert(Row { vector: Some(vector), label: Some(day), text: Vec::new() }, true).unwrap();
        }
        table.heap().delete(|row| row.label < Some(day));
        table.vacuum();
        groups.push(table.index().meta.groups);
    }
    assert!(groups[11] <= groups[2] + 2, "{groups:?}");
}

#[test]
fn rows_inserted_during_a_vacuum_keep_the_edges_that_lead_to_them() {
    for version in [1, 2] {
        let random = &mut Rng::with_seed(8);
        let rows = (0..4000).map(|_| Row::embedding(random, 16, TOPICS)).collect();
        let table = Rc::new(Table::of_rows(&Meta { version, ..meta(Metric::L2, 16) }, random, rows));
        table.heap().delete(|_| random.u8(..10) == 0);
        let (old_nodes, other) = (table.index().meta.nodes, table.clone());
        let insert = move || {
            let random = &mut Rng::with_seed(1);
            (0..300).for_each(|_| other.try_insert(Row::embedding(random, 16, TOPICS), true).unwrap());
        };
        // Early in the pass over the lists.
        assert!(interrupt(1000, insert, || assert!(table.vacuum().removed > 0)));
        table.maintain();

        let (index, mut list) = (table.index(), List::default());
        let mut edges_to_new = 0;
        for node in 0..old_nodes {
            let (chunk, slot) = bits::split(node);
            if index.read_rows(chunk, |rows| bits::get(&rows.live, slot)).unwrap() {
                index.read_list(0, node, &mut list).unwrap();
                edges_to_new += list.nodes.iter().filter(|&&other| other >= old_nodes).count();
            }
        }
        assert!(edges_to_new > 15 * 300, "version {version}: {edges_to_new} edges");
    }
}

#[test]
fn unlinked_rows_of_many_clusters_are_found() {
    let in_cluster = |random: &mut Rng, cluster: u64| {
        let mut centre = Rng::with_seed(cluster);
        Vec::from_iter((0..32).map(|_| 2.0 * centre.f32() - 1.0 + 0.8 * (random.f32() - random.f32())))
    };
    let cases = [(24, false), (24, true), (200, false), (200, true)];
    for (metric, (clusters, in_order)) in Metric::ALL.into_iter().flat_map(|metric| cases.map(|case| (metric, case))) {
        let random = &mut Rng::with_seed(10);
        let table = Table::of_rows(&meta(metric, 32), random, Vec::new());
        for number in 0..12_000 {
            let cluster = if in_order { number * clusters / 12_000 } else { random.u64(..clusters) };
            table
                .try_insert(Row { vector: Some(in_cluster(random, cluster)), label: None, text: Vec::new() }, true)
                .unwrap();
        }
        let (snapshot, mut found, mut distances) = (table.snapshot(), 0, 0);
        for cluster in 0..48 {
            let query = Query::nearest(in_cluster(random, cluster * 7 % clusters));
            let ((hits, cursor), tenth) = (first(&table, &query, 10), query.answer(metric, &snapshot)[9].distance);
            found += hits.iter().filter(|hit| hit.distance <= tenth).count();
            distances += cursor.stats().distance_computations;
        }
        let nodes = table.index().meta.nodes;
        let case = format!(
            "{metric:?}, {clusters} clusters, {in_order}: {found} of 480, {} distances, {nodes} nodes",
            distances / 48
        );
        println!("{case}");
        assert!(found >= 456 && nodes < 12_000 + 200 * 40, "{case}");
    }
}
