//! What an index must answer, worked out from the rows alone.

use crate::heap::{LABELS, Row, Snapshot};
use crate::memory::Memory;
use crate::table::Table;
use acorn_core::check::check;
use acorn_core::distance::exact;
use acorn_core::search::{Hit, Judge, Plan, Search, Seeding, Stats, Strategy};
use acorn_core::{Bits, CHUNK, Index, Metric, Result, Tid};
use fastrand::Rng;
use std::collections::BTreeSet;

/// `WHERE label < below ORDER BY distance`.
#[derive(Clone, Debug)]
pub struct Query {
    pub vector: Vec<f32>,
    pub below: Option<i64>,
    pub plan: Plan,
}

impl Query {
    /// `LIMIT 10` at default settings.
    pub fn nearest(vector: Vec<f32>) -> Self {
        Self { vector, below: None, plan: Plan { wanted: Some(10), ..Plan::default() } }
    }

    pub fn random(random: &mut Rng, dimensions: usize) -> Self {
        let vector = std::iter::repeat_with(|| Row::random(random, dimensions).vector).flatten().next().unwrap();
        let plan = Plan {
            strategy: random.choice([Strategy::Graph, Strategy::Sweep, Strategy::Prefilter]).unwrap(),
            adaptive: random.bool(),
            seeding: random.choice([Seeding::Cells, Seeding::Descent]).unwrap(),
            ef_search: random.choice([0, 0, 1, 50]).unwrap(),
            wanted: random.choice([None, Some(1), Some(10), Some(300)]).unwrap(),
            index_selectivity: random.choice([1.0, 0.3, 0.001]).unwrap(),
            ..Plan::default()
        };
        let below = random.bool().then(|| random.choice([0, 1, 1, 2, 5, LABELS]).unwrap());
        let partitions = below.filter(|_| random.u8(..4) > 0).map(|below| (0..below as u64).collect());
        Self { vector, below, plan: Plan { partitions, page: plan.wanted.filter(|_| random.bool()), ..plan } }
    }

    fn distance(&self, metric: Metric, row: &Row) -> Option<f64> {
        let passes = self.below.is_none_or(|below| row.label.is_some_and(|label| label < below));
        passes.then(|| row.vector.as_ref().map_or(f64::NAN, |vector| exact(metric, vector, &self.vector)))
    }

    /// Nearest first.
    pub fn answer(&self, metric: Metric, snapshot: &Snapshot) -> Vec<Hit> {
        let hit = |(&tid, row): (&Tid, &std::sync::Arc<Row>)| Some(Hit { tid, distance: self.distance(metric, row)? });
        let mut hits: Vec<Hit> = snapshot.iter().filter_map(hit).collect();
        hits.sort_unstable();
        hits
    }
}

/// A search under one snapshot, which can be left open while the table changes.
pub struct Cursor {
    index: Index<Memory>,
    query: Query,
    snapshot: Snapshot,
    search: Search,
    hits: Vec<Hit>,
    /// Whether the heap calls a row dead to everyone.
    pub is_dead: Box<dyn Fn(Tid) -> bool>,
    pub fetches: usize,
}

/// The last two are the test for dead rows, and the rows that were fetched.
struct Reader<'a>(&'a Index<Memory>, &'a Query, &'a Snapshot, &'a dyn Fn(Tid) -> bool, Vec<Tid>);

impl Judge for Reader<'_> {
    fn matches(&mut self, chunk: u32) -> Result<Bits> {
        let Some(below) = self.1.below else { return Ok([u64::MAX; 4]) };
        self.0.read_lane(0, chunk, |keys| {
            let mut bits = Bits::default();
            for slot in (0..CHUNK).filter(|&slot| keys.min < below && keys.key(slot).is_some_and(|key| key < below)) {
                bits[slot / 64] |= 1 << (slot % 64);
            }
            bits
        })
    }

    fn verify(&mut self, _node: Option<u32>, tid: Tid) -> Result<Option<Hit>> {
        self.4.push(tid);
        let distance = self.2.get(&tid).and_then(|row| self.1.distance(self.0.meta.metric, row));
        Ok(distance.map(|distance| Hit { tid, distance }))
    }

    fn is_dead_to_all(&self) -> bool {
        self.4.last().is_some_and(|&tid| self.3(tid))
    }
}

impl Cursor {
    pub fn open(pages: &Memory, snapshot: Snapshot, query: Query) -> Result<Self> {
        let index = Index::open(pages.clone())?;
        let search = Search::new(&index, Some(&query.vector), query.plan.clone())?;
        Ok(Self { index, query, snapshot, search, hits: Vec::new(), is_dead: Box::new(|_| false), fetches: 0 })
    }

    /// Reads on, and returns every hit so far.
    pub fn fetch(&mut self, count: usize) -> Result<&[Hit]> {
        let mut reader = Reader(&self.index, &self.query, &self.snapshot, &self.is_dead, Vec::new());
        for _ in 0..count {
            let Some(hit) = self.search.next(&self.index, &mut reader)? else { break };
            self.hits.push(hit);
        }
        self.fetches += reader.4.len();
        Ok(&self.hits)
    }

    pub fn stats(&self) -> Stats {
        self.search.stats()
    }

    /// Drains the search: each matching row must come once, and in order unless it was counted as late.
    pub fn finish(mut self) {
        self.fetch(usize::MAX).unwrap();
        let (query, stats) = (&self.query, self.search.stats());
        let in_order = &self.hits[..self.hits.len() - stats.late_rows as usize];
        assert!(in_order.is_sorted_by(|a, b| b.distance.is_nan() || a.distance <= b.distance), "order of {query:?}");
        assert!(stats.late_rows == 0 || stats.strategies != [Strategy::Prefilter], "late rows in {query:?}");
        self.hits.sort_unstable();
        let answer = query.answer(self.index.meta.metric, &self.snapshot);
        assert!(self.hits == answer, "{} rows instead of {} for {query:?}", self.hits.len(), answer.len());
    }
}

/// Runs the checker, requires each of `rows`, and returns the pointers that the index holds.
pub fn assert_holds(index: &Index<Memory>, rows: &Snapshot, compare_values: bool) -> BTreeSet<Tid> {
    let (entries, quantizer) = (check(index).unwrap(), index.quantizer().unwrap());
    for (tid, row) in rows {
        let position =
            entries.binary_search_by_key(tid, |entry| entry.tid).unwrap_or_else(|_| panic!("{tid:?} is lost"));
        if compare_values {
            entries[position].compare(index, &quantizer, row.vector.as_deref(), &row.lanes(&index.meta)).unwrap();
        }
    }
    entries.iter().map(|entry| entry.tid).collect()
}

/// For a table that nobody is changing.
pub fn assert_sound(table: &Table, random: &mut Rng, dimensions: usize) {
    let snapshot = table.snapshot();
    for tid in assert_holds(&table.index(), &snapshot, true) {
        assert!(
            snapshot.contains_key(&tid) || table.heap().invisible.contains_key(&tid),
            "{tid:?} outlived its vacuum"
        );
    }
    for _ in 0..3 {
        Cursor::open(&table.pages, snapshot.clone(), Query::random(random, dimensions)).unwrap().finish();
    }
}

/// Recall@10 of the default plan, with ties counted.
pub fn recall(table: &Table, random: &mut Rng, dimensions: usize) -> f64 {
    let (snapshot, metric, mut found) = (table.snapshot(), table.index().meta.metric, 0);
    for below in [None, Some(5), Some(1)].into_iter().cycle().take(90) {
        let index_selectivity = below.map_or(1.0, |below| below as f64 / LABELS as f64);
        let plan = Plan { wanted: Some(10), adaptive: false, index_selectivity, ..Plan::default() };
        let query = Query { below, plan, ..Query::random(random, dimensions) };
        let tenth = query.answer(metric, &snapshot)[9].distance;
        let mut cursor = Cursor::open(&table.pages, snapshot.clone(), query).unwrap();
        found += cursor.fetch(10).unwrap().iter().filter(|hit| tenth.is_nan() || hit.distance <= tenth).count();
    }
    found as f64 / 900.0
}
