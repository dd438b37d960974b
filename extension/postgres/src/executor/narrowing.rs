//! All that is known of the WHERE clause, and when to learn more.
//!
//! Three things spare the search from fetching rows that fail: the keys of a join or subquery, a bitmap from the
//! table's other indexes, and a pass over the table. Each has a price. Those that are expected to pay are taken up
//! before the search. Any other is taken up once the fetches made in vain have cost about as much, so a wrong
//! estimate loses at most a small multiple of the time of the best choice.

use super::keys::Keys;
use super::row_set::RowSet;
use super::table::{Fetches, Table};
use crate::clauses::Filter;
use crate::pg::bitmaps::{self, BitmapNode};
use crate::pg::execution::{Evaluator, ScanNode};
use crate::pg::nodes::Numbers;
use crate::plan::cost::Model;
use crate::plan::keys::{KEY_MICROS, Role, Source as KeySource, with_captions, with_parameters};
use crate::plan::route::{BitmapFacts, Goal, Route, most_listed, pays_to_read};
use crate::plan::{Choices, ScanPlan};
use crate::storage;

/// However few rows have matched, the fetches still to come are put at no more than this many times those made so
/// far. It bounds the time lost on a set that proves needless.
const FORESIGHT: f64 = 8.0;
/// So many keys are always read: they take about as long as the shortest search.
const LEAST_KEYS: f64 = 1024.0;
/// With no more keys than this, a B-tree is asked whatever the statistics say, since one key may have a million rows
/// and the next three.
const FEW_KEYS: f64 = 16.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Keys(usize),
    Bitmap(usize),
    HeapPass,
}

struct Bitmap {
    node: BitmapNode,
    facts: BitmapFacts,
    /// Whether it has been read, to its end or not, with the present parameters.
    was_read: bool,
    is_whole: bool,
}

/// Keys and a row set outlast a rescan that does not change them.
pub struct Conditions {
    pub table: Table,
    pub filter: Filter,
    pub keys: Keys,
    pub rows: Option<(Source, RowSet)>,
    bitmaps: Vec<Bitmap>,
    choices: Choices,
    /// Where the filter's comparands are evaluated.
    evaluator: Evaluator,
    /// The counts when the field was last narrowed, and when this search began.
    before_narrowing: Fetches,
    before_search: Fetches,
    /// Rows handed to the joins above, beyond those that each search was expected to give.
    surplus: f64,
    goal: Goal,
    /// What was taken up because of rows fetched in vain.
    pub narrowed_by: Vec<Source>,
}

impl Conditions {
    pub fn new(node: ScanNode, plan: &ScanPlan, table: Table, filter: Filter, evaluator: Evaluator) -> Self {
        let children = plan.choices.bitmaps.iter().flatten().zip(node.plan().custom_plans().iter());
        let bitmaps = children.map(|(&facts, child)| {
            let child =
                if facts.needs == 0 { child } else { bitmaps::with_conditions(child, with_parameters, with_captions) };
            Bitmap { node: BitmapNode::new(node.add_child(child)), facts, was_read: false, is_whole: false }
        });
        Self {
            table,
            filter,
            bitmaps: bitmaps.collect(),
            keys: Keys::new(node, &plan.keyed),
            rows: None,
            choices: plan.choices,
            evaluator,
            before_narrowing: Fetches::default(),
            before_search: Fetches::default(),
            surplus: 0.0,
            goal: Goal { wanted: 0.0, required: None },
            narrowed_by: Vec::new(),
        }
    }

    /// The search as it is now expected to go, apart from the row set.
    fn model(&self) -> Model {
        self.choices.model.with_keys(&self.keys.known())
    }

    /// Whether no row can pass.
    pub fn is_empty(&self) -> bool {
        self.filter.is_empty() || self.keys.pass_nothing()
    }

    /// Readies the keys and the filter for a search.
    pub fn bind(&mut self, goal: Goal) {
        (self.goal, self.before_search) = (goal, self.table.fetches);
        for set in 0..self.keys.len() {
            let pays = || pays_to_read(&self.choices.model, &self.keys.known(), set, goal);
            if self.keys.is_unread(set) && !self.keys.pass_nothing() && pays() {
                self.read_keys(set, None);
            }
            self.keys.unused += u64::from(!self.keys.is_known(set));
        }
        self.bind_filter();
    }

    fn bind_filter(&mut self) {
        self.keys.publish();
        // SAFETY: the context is one of the scan's.
        unsafe { self.filter.bind(self.evaluator.as_ptr()) };
    }

    /// `budget` is the time that may be spent on a set that was passed over at first.
    fn read_keys(&mut self, set: usize, budget: Option<f64>) -> bool {
        // With a share s of the keys, a search without them fetches wanted / s rows. The more keys there are, the
        // more they cost to read and the less they save. The two times are equal at this many.
        let in_vain = self.goal.wanted * self.choices.model.heap.rejection();
        let most = |source: &KeySource| match source.facts.slope > 0.0 {
            true => (in_vain * source.facts.domain / KEY_MICROS)
                .sqrt()
                .max(LEAST_KEYS)
                .max(budget.unwrap_or(0.0) / KEY_MICROS),
            false => f64::INFINITY,
        };
        let is_known = self.keys.read(set, most);
        let facts = self.keys.clause(set).facts;
        // Only rejections make a search that has begun ask the filter again.
        if !(matches!(facts.role, Role::Join { .. }) && facts.is_decided && budget.is_none()) {
            self.table.clause.set_key_test(set, || self.keys.test(set));
        }
        is_known
    }

    /// Builds the row set that the search should start with, if any. Returns the search as it is expected to go.
    pub fn choose_rows(&mut self) -> Model {
        let model = self.model();
        if self.rows.is_none() && self.keys.len() == 0 {
            if let Some(bitmap) = self.choices.first_bitmap.filter(|&bitmap| !self.bitmaps[bitmap].was_read) {
                self.start_from(bitmap, self.bitmaps[bitmap].facts.narrows(), &model);
            }
        } else if self.rows.is_none() {
            self.choose_bitmap(&model);
        }
        // Many short searches may together have spent what a set costs.
        self.narrow_with(1.0);
        let model = self.model();
        match &self.rows {
            Some((Source::Bitmap(bitmap), rows)) => {
                let overlap = self.bitmap_facts(*bitmap).map_or(1.0, |facts| facts.overlap);
                model.with_bitmap(rows.rows() / model.heap.rows, overlap)
            }
            Some((_, rows)) => model.with_bitmap(rows.rows() / model.heap.rows, model.index_selectivity),
            None => model,
        }
    }

    /// `None` if the bitmap needs keys that are not known.
    fn bitmap_facts(&self, bitmap: usize) -> Option<BitmapFacts> {
        self.bitmaps[bitmap].facts.with_keys(&self.keys.known(), &self.choices.model.heap)
    }

    fn choose_bitmap(&mut self, model: &Model) {
        let untried = |bitmap: usize| self.bitmap_facts(bitmap).filter(|_| !self.bitmaps[bitmap].was_read);
        let facts: Vec<_> = (0..self.bitmaps.len()).map(untried).collect();
        let route = Route::fastest(model, &facts, self.goal);
        let is_worth_asking = |facts: BitmapFacts| facts.is_one_btree && facts.needs != 0 && facts.keys <= FEW_KEYS;
        let asked = route.bitmap.or_else(|| facts.iter().position(|facts| facts.is_some_and(is_worth_asking)));
        let Some((bitmap, facts)) = asked.and_then(|bitmap| Some((bitmap, facts[bitmap]?))) else { return };
        self.start_from(bitmap, route.bitmap.is_some() && facts.narrows(), model);
    }

    /// Unless the search relies on a bitmap, it is of use only while it is short enough to fetch outright.
    fn start_from(&mut self, bitmap: usize, is_relied_on: bool, model: &Model) {
        let most = if is_relied_on { f64::INFINITY } else { most_listed(model, self.goal) };
        if most > 0.0 {
            self.read_bitmap(bitmap, most);
        }
    }

    /// Gives up once it has more than `most` rows.
    fn read_bitmap(&mut self, bitmap: usize, most: f64) {
        let mut rows = self.empty_set().up_to(most);
        let Bitmap { node, was_read, is_whole, .. } = &mut self.bitmaps[bitmap];
        (*was_read, *is_whole) = (true, node.read(&mut rows) && rows.rows() <= most);
        if let Some(index) = node.btree() {
            // SAFETY: the node has the index open.
            unsafe { storage::count_index_use(index, 0, rows.rows() as u64, 0) };
        }
        if *is_whole {
            self.rows = Some((Source::Bitmap(bitmap), rows));
            self.before_narrowing = self.table.fetches;
        }
    }

    fn empty_set(&self) -> RowSet {
        let heap = &self.choices.model.heap;
        RowSet::new(self.table.rows.pages(), heap.rows / heap.pages)
    }

    /// Drops what depends on one of the `changed` parameters.
    pub fn forget(&mut self, changed: Numbers) {
        if changed.is_empty() {
            return;
        }
        let mut stale_keys = 0u32;
        for set in 0..self.keys.len() {
            if self.keys.depends_on(set, changed) {
                self.table.clause.set_key_test(set, || None);
                self.keys.forget(set);
                stale_keys |= 1 << set;
            }
        }
        let clauses_changed = stale_keys != 0 || self.table.clause.depends_on(changed);
        let mut stale = clauses_changed;
        for (position, bitmap) in self.bitmaps.iter_mut().enumerate() {
            let bitmap_changed = bitmap.node.note_change(changed) || bitmap.facts.needs & stale_keys != 0;
            if self.rows.as_ref().is_some_and(|(source, _)| *source == Source::Bitmap(position)) {
                stale = bitmap_changed;
            }
            if bitmap_changed {
                (bitmap.was_read, bitmap.is_whole) = (false, false);
            }
        }
        if stale && self.rows.take().is_some() {
            // A bitmap that the dropped set had replaced is of use again.
            self.bitmaps.iter_mut().filter(|it| it.is_whole).for_each(|it| (it.was_read, it.is_whole) = (false, false));
        }
        if stale || clauses_changed {
            (self.before_narrowing, self.surplus) = (self.table.fetches, 0.0);
        }
    }

    /// Notes that the joins above want another row, after all that they were expected to. Returns whether that has
    /// narrowed the field.
    pub fn note_surplus(&mut self) -> bool {
        self.surplus += 1.0;
        (0..self.keys.len()).any(|set| !self.keys.is_known(set)) && self.narrow_with(FORESIGHT / 2.0)
    }

    /// Called as rejections mount. Returns whether the field is narrower.
    pub fn narrow(&mut self) -> bool {
        let matched = (self.table.fetches.matched - self.before_search.matched) as f64;
        self.narrow_with((self.goal.wanted / (matched + 1.0)).clamp(1.0, FORESIGHT))
    }

    /// Takes up the cheapest source that costs less than the fetches that it is likely to save. `outlook` is how
    /// many fetches in vain are expected for each one so far.
    fn narrow_with(&mut self, outlook: f64) -> bool {
        let (heap, now, before) = (self.choices.model.heap, self.table.fetches, self.before_narrowing);
        let rejected = (now.avoidable - before.avoidable) as f64;
        // Invisible rows are mostly old versions of a few rows, which say nothing of the rows further off.
        let invisible = (now.invisible - before.invisible) as f64;
        if rejected + invisible + self.surplus == 0.0 {
            return false;
        }
        // The search spends about as long in finding a row as the heap does in rejecting it.
        let on_heap = rejected * 2.0 * heap.fetch() * outlook;
        let on_joins = self.surplus * heap.rejection() * outlook;
        let is_loose = 2.0 * (now.left_to_heap - before.left_to_heap) as f64 > rejected;

        let keys = (0..self.keys.len()).filter_map(|set| {
            let saving = if matches!(self.keys.clause(set).facts.role, Role::Join { .. }) { on_joins } else { on_heap };
            Some((Source::Keys(set), self.keys.price(set)?, saving))
        });
        let has_passed = matches!(self.rows, Some((Source::HeapPass, _)));
        let bitmaps =
            (0..self.bitmaps.len()).filter(|&it| !self.bitmaps[it].is_whole && !has_passed).filter_map(|bitmap| {
                let facts = self.bitmap_facts(bitmap).filter(|facts| facts.narrows() || is_loose)?;
                Some((Source::Bitmap(bitmap), facts.micros, on_heap))
            });
        let pass = (self.table.rows.is_heap() && !has_passed)
            .then(|| (Source::HeapPass, heap.pass(), on_heap + invisible * heap.fetch()));
        let affordable = keys.chain(bitmaps).chain(pass).filter(|(_, price, saving)| *saving > 0.0 && price <= saving);
        let Some((source, _, saving)) = affordable.min_by(|a, b| a.1.total_cmp(&b.1)) else { return false };

        match source {
            Source::Keys(set) if self.read_keys(set, Some(saving)) => {
                self.keys.unused = self.keys.unused.saturating_sub(1);
                self.bind_filter();
            }
            Source::Keys(_) => return false,
            Source::Bitmap(bitmap) => self.read_bitmap(bitmap, f64::INFINITY),
            Source::HeapPass => {
                let mut rows = self.empty_set();
                self.table.collect(&mut rows);
                self.rows = Some((source, rows));
            }
        }
        self.before_narrowing = self.table.fetches;
        if !self.narrowed_by.contains(&source) {
            self.narrowed_by.push(source);
        }
        true
    }
}
