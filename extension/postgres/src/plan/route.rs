//! Chooses how a search uses keys and bitmaps. The planner does so from its estimates, and the executor again from
//! the keys that it has read.

use super::cost::{Heap, Model, bitmap_micros};
use super::keys::{KeyedFacts, Role};
use acorn_core::search::Strategy;

/// Setting up the scan.
const START_MICROS: f64 = 8.0;
/// Descending a B-tree to one more key of a sorted array.
const DESCENT_MICROS: f64 = 0.5;
/// Keys that are expected to pass more than this share of the rows are not read before the search.
const BROAD: f64 = 0.9;
/// Keys that take no longer than this are read even if they are expected to save nothing, as there may be none.
const TRIFLING_MICROS: f64 = 50.0;

/// The column pages look each row up in a longer list, at about a nanosecond a row. That is this many more lanes.
const SHORT_LIST: f64 = 16.0;
const LONG_LIST_LANES: f64 = 2.0;

#[derive(Clone, Copy)]
pub struct Goal {
    /// Rows that must get through the joins above the scan.
    pub wanted: f64,
    pub required: Option<Strategy>,
}

/// A keyed clause, as far as it is known.
#[derive(Clone, Copy)]
pub struct KeysKnown {
    pub facts: KeyedFacts,
    pub is_known: bool,
    pub keys: f64,
    pub selectivity: f64,
}

impl Model {
    /// The model of a plan leaves its keyed clauses out. This puts them in, each where it now takes effect.
    pub fn with_keys(mut self, keyed: &[KeysKnown]) -> Self {
        for KeysKnown { facts, is_known, keys, selectivity } in keyed {
            let selectivity = selectivity.max(1.0 / self.heap.rows);
            if *is_known && facts.is_decided && *keys > SHORT_LIST {
                self.lanes += LONG_LIST_LANES;
            }
            if *is_known && facts.names_partitions {
                self.partition_selectivity *= selectivity;
                self.partitions = self.partitions.min(*keys);
            }
            *match (is_known, facts.role) {
                (true, _) if facts.is_decided => &mut self.index_selectivity,
                (false, Role::Join { .. }) => &mut self.join_selectivity,
                _ => &mut self.heap_selectivity,
            } *= selectivity;
        }
        self
    }
}

/// Whether to read one clause's keys before the search. Those of a subquery or an array always pay, since the WHERE
/// clause would read them otherwise.
pub fn pays_to_read(model: &Model, keyed: &[KeysKnown], clause: usize, goal: Goal) -> bool {
    let KeysKnown { facts, selectivity, .. } = keyed[clause];
    let micros = |is_known| {
        let mut keyed = keyed.to_vec();
        // A bitmap does about as well as the index.
        keyed[clause] = KeysKnown { is_known, facts: KeyedFacts { is_decided: true, ..facts }, ..keyed[clause] };
        model.with_keys(&keyed).choose(goal).1
    };
    !matches!(facts.role, Role::Join { .. })
        || selectivity < BROAD && (facts.micros < TRIFLING_MICROS || facts.micros < micros(false) - micros(true))
}

/// Up to how many rows to fetch outright, where the search needs no bitmap. A search fetches far fewer rows, which
/// counts for more than its time when the table is cold. So past a few rows for each one wanted, the list must be
/// clearly quicker.
pub fn most_listed(model: &Model, goal: Goal) -> f64 {
    const FETCHES_PER_ROW: f64 = 5.0;
    const CLEARLY_FACTOR: f64 = 1.3;
    const CLEARLY_MICROS: f64 = 100.0;
    if goal.required.is_some_and(|required| required != Strategy::Prefilter) {
        return 0.0;
    }
    let (search, row) = (model.choose(goal).1, model.heap.fetch() + model.heap.distance);
    (FETCHES_PER_ROW * goal.wanted).max((search - CLEARLY_MICROS) / CLEARLY_FACTOR / row)
}

/// A bitmap from the table's other indexes.
#[derive(Clone, Copy)]
pub struct BitmapFacts {
    pub selectivity: f64,
    /// The selectivity of those of its clauses that the column pages decide as well.
    pub overlap: f64,
    /// To build it.
    pub micros: f64,
    pub is_one_btree: bool,
    /// The keyed clauses that it reads, a bit for each, and their keys.
    pub needs: u32,
    pub keys: f64,
}

impl BitmapFacts {
    /// `None` if it needs keys that are not known.
    pub fn with_keys(mut self, keyed: &[KeysKnown], heap: &Heap) -> Option<Self> {
        let (needs, reading) =
            (self.needs, |share: f64| bitmap_micros(share * heap.rows, heap.pages, 0.0, self.is_one_btree));
        let other_work = self.micros - reading(self.selectivity);
        for (_, clause) in keyed.iter().enumerate().filter(|(position, _)| needs >> position & 1 == 1) {
            let change = clause.is_known.then(|| clause.selectivity.max(1.0 / heap.rows) / clause.facts.selectivity)?;
            self.selectivity = (self.selectivity * change).min(1.0);
            self.overlap = if clause.facts.is_decided { (self.overlap * change).min(1.0) } else { self.overlap };
            self.keys += clause.keys;
        }
        self.micros = other_work + reading(self.selectivity) + self.keys * DESCENT_MICROS;
        Some(self)
    }

    /// Whether it rules out rows that the column pages pass. If not, it is of use only as a list of rows to fetch.
    pub fn narrows(&self) -> bool {
        self.selectivity < BROAD * self.overlap || self.overlap == 1.0
    }
}

pub struct Route {
    pub strategy: Strategy,
    /// The one to build before the search.
    pub bitmap: Option<usize>,
    pub micros: f64,
}

impl Route {
    pub fn fastest(model: &Model, bitmaps: &[Option<BitmapFacts>], goal: Goal) -> Self {
        let (strategy, micros) = model.choose(goal);
        let mut best = Self { strategy, bitmap: None, micros };
        for (position, bitmap) in bitmaps.iter().enumerate().filter_map(|(position, it)| Some((position, (*it)?))) {
            let narrowed = model.with_bitmap(bitmap.selectivity, bitmap.overlap);
            let (strategy, micros, _) = narrowed.choose_with_list(goal, bitmap.selectivity * model.heap.rows);
            if micros + bitmap.micros < best.micros {
                best = Self { strategy, bitmap: Some(position), micros: micros + bitmap.micros };
            }
        }
        best.micros += START_MICROS;
        best
    }
}
