//! The state of one AcornScan node, which runs a search for each set of parameters.

use super::arguments::{Arguments, Limit};
use super::counters::Counters;
use super::judge::{Memory, RowJudge};
use super::narrowing::Conditions;
use super::table::{Match, Table, Verdict};
use super::table_first::{Step, TableFirst};
use crate::clauses::Filter;
use crate::pg::errors::OrRaise;
use crate::pg::execution::ScanNode;
use crate::pg::nodes::{Expr, Ref};
use crate::plan::cost::USUAL_ROWS;
use crate::plan::route::Goal;
use crate::plan::{Choices, Distance, Order, Place, ScanPlan};
use crate::storage::{self, Buffers};
use crate::{columns, settings};
use acorn_core::search::{Hit, Plan, Search, Strategy};
use acorn_core::{Index, Tid};
use pgrx::pg_sys::{self, Datum, TupleTableSlot};

/// However few rows a join is expected to keep, no more than this many are ranked at first for each one wanted. The
/// search deepens on demand.
const MOST_ROWS_PER_RESULT: f64 = 64.0;

struct Running {
    index: Index<Buffers>,
    search: Search,
    memory: Memory,
    /// The rows that the reader is still expected to take.
    expected: f64,
}

enum Progress {
    NotStarted,
    Reading(TableFirst),
    Searching(Box<Running>),
    /// All the rows are ranked, the last one first.
    Ranked(Vec<Match>),
}

const NO_ROWS: Progress = Progress::Ranked(Vec::new());

/// Dropping this calls nothing in PostgreSQL.
pub struct Scan {
    pub plan: ScanPlan,
    pub conditions: Conditions,
    node: ScanNode,
    /// Open until `end`.
    index: pg_sys::Relation,
    arguments: Arguments,
    progress: Progress,
    /// Set when the rows of the pages before this one have gone out, read straight from the table.
    first_page: Option<u32>,
    /// Of the searches that have ended.
    counters: Counters,
}

impl Scan {
    /// The node's plan is an AcornScan.
    pub fn begin(node: ScanNode) -> Self {
        let plan = ScanPlan::of(node.plan());
        let index = node.open_index(plan.choices.index);
        // SAFETY: the index is open, and an acorn index.
        let key = unsafe { columns::key_of(index) };
        let distance = (plan.distance.plain_call())
            .and_then(|call| Distance::split(call, Expr::has_columns, |_| true))
            .expect("the plan orders by a distance");

        let table = Table::open(node, &plan, &distance, key.metric);
        let arguments = Arguments::compile(node, &plan, &distance, key.vector_type, key.metric);
        let (varno, clauses) = (node.plan().scan.scanrelid, plan.index_clauses());
        // SAFETY: the clauses are the node's, and the query's memory is current.
        let filter = unsafe { Filter::new(index, varno, &clauses, node.state().as_ptr().cast()) };
        let conditions = Conditions::new(node, &plan, table, filter, arguments.evaluator);
        Self {
            plan,
            conditions,
            node,
            index,
            arguments,
            progress: Progress::NotStarted,
            first_page: None,
            counters: Counters::default(),
        }
    }

    pub fn end(mut self) {
        self.move_on(NO_ROWS);
        let fetches = self.conditions.table.fetches;
        self.conditions.table.rows.close();
        self.node.end_children();
        // SAFETY: the index is open, and not used again.
        unsafe {
            storage::count_index_use(self.index, 0, fetches.attempted, fetches.visible);
            pg_sys::index_close(self.index, pg_sys::NoLock as _);
        }
    }

    pub fn restart(&mut self) {
        self.move_on(Progress::NotStarted);
        self.first_page = None;
        self.conditions.forget(self.node.changed_parameters());
    }

    fn move_on(&mut self, next: Progress) {
        match std::mem::replace(&mut self.progress, next) {
            Progress::Searching(running) => self.counters.add(&running.search.stats()),
            Progress::Reading(reading) => reading.pass.end(),
            _ => {}
        }
    }

    pub fn next_row(&mut self) -> *mut TupleTableSlot {
        if matches!(self.progress, Progress::NotStarted) {
            let started = self.start();
            self.move_on(started);
        }
        if let Progress::Reading(reading) = &mut self.progress {
            match reading.next(&mut self.conditions.table, &self.plan.choices.model) {
                Step::Row => return self.conditions.table.rows.slot().as_ptr(),
                Step::End => self.move_on(NO_ROWS),
                Step::UseIndex(page) => {
                    self.first_page = Some(page);
                    self.move_on(Progress::NotStarted);
                }
            }
        }
        let first_page = self.first_page.unwrap_or(0);
        match std::iter::from_fn(|| self.next_hit()).find(|hit| hit.tid.block >= first_page) {
            Some(hit) => self.conditions.table.reload(hit.tid, hit.distance),
            None => self.conditions.table.rows.no_row(),
        }
    }

    fn next_hit(&mut self) -> Option<Hit> {
        loop {
            let next = match &mut self.progress {
                Progress::NotStarted => self.start(),
                Progress::Reading(_) => unreachable!("a pass leaves its rows in the slot"),
                Progress::Ranked(rows) => return rows.pop().map(Match::hit),
                Progress::Searching(running) => {
                    let Running { index, search, memory, expected } = &mut **running;
                    *expected -= 1.0;
                    memory.has_news |= *expected < 0.0 && self.conditions.note_surplus();
                    if !(memory.has_news && self.conditions.is_empty()) {
                        let mut judge = RowJudge { conditions: &mut self.conditions, index, memory };
                        // SAFETY: the index is open.
                        return unsafe { search.next(index, &mut judge).or_raise(self.index) };
                    }
                    NO_ROWS
                }
            };
            self.move_on(next);
        }
    }

    pub fn recheck(&self, row: Ref<TupleTableSlot>) -> bool {
        self.conditions.table.accepts(row)
    }

    /// The strategy that a search starts with, if all is as the planner expected.
    pub fn planned_strategy(&self) -> Strategy {
        required_strategy(self.plan.choices.exact).unwrap_or(self.plan.choices.strategy)
    }

    pub fn counters(&self) -> Counters {
        let mut counters = self.counters.clone();
        if let Progress::Searching(running) = &self.progress {
            counters.add(&running.search.stats());
        }
        counters
    }

    fn start(&mut self) -> Progress {
        let choices = self.plan.choices;
        // SAFETY: the index is open.
        unsafe {
            // An insert anywhere in the index could change the answer. Fetched rows are locked too.
            self.node.lock_predicate(self.index);
            storage::count_index_use(self.index, self.first_page.is_none().into(), 0, 0);
        }
        self.arguments.reset();
        let (limit, offset, exact) = match self.arguments.limit() {
            Limit::AsPlanned => (choices.limit, 0.0, choices.exact),
            Limit::Rows { count, offset } => (Some(count), offset, choices.exact),
            Limit::Unbounded => (None, 0.0, true),
        };
        let page =
            limit.map(|rows| (rows * choices.rows_per_result).max(1.0) + f64::from(u8::from(choices.looks_ahead)));
        let skipped = offset * choices.rows_per_result;
        // No choice depends on the OFFSET, so that the pages of a search are slices of one stream.
        let expected = page.unwrap_or(if exact { choices.model.matches() } else { USUAL_ROWS });
        let goal = Goal { wanted: expected, required: required_strategy(exact) };
        // The search must know its partitions from the start, so the filter is not left waiting for a subquery.
        self.plan.clauses_at(Place::Index).for_each(|(position, clause)| {
            self.arguments.compute_awaited(self.plan.keyed_at(position).map_or(clause, |keyed| keyed.clause));
        });
        self.conditions.bind(goal);
        if self.conditions.is_empty() {
            return NO_ROWS;
        }
        let Some(query) = self.query() else { return NO_ROWS };
        if let (Order::TableFirst { may_stop_early }, None) = (choices.order, self.first_page)
            && self.conditions.table.rows.is_heap()
        {
            return Progress::Reading(TableFirst::begin(&self.conditions.table, may_stop_early));
        }

        let model = self.conditions.choose_rows();
        let strategy = match &mut self.conditions.rows {
            None => model.choose(goal).0,
            Some((_, set)) => {
                let (strategy, _, outright) = model.choose_with_list(goal, set.rows());
                if let Some(list) = outright.then(|| set.list()).flatten() {
                    let list = list.to_vec();
                    return self.rank(&list);
                }
                strategy
            }
        };
        let rows_per_result = model.join_selectivity.recip().min(MOST_ROWS_PER_RESULT);
        let threshold = query.and_then(|_| self.arguments.max_distance());
        let plan = Plan {
            strategy,
            adaptive: goal.required.is_none(),
            partitions: self.conditions.filter.partitions(),
            seeding: settings::seeding(),
            ef_search: settings::ef_search(),
            recall: if settings::strategy() == Some(Strategy::Prefilter) { 1.0 } else { settings::recall() },
            wanted: page.map(|rows| ((rows + skipped) * rows_per_result).round() as u64),
            page: page.map(|rows| (rows * rows_per_result).round() as u64),
            exact,
            index_selectivity: model.index_selectivity,
            heap_selectivity: model.heap_selectivity,
            max_distance: threshold.map(|(distance, _)| distance),
            exact_threshold: settings::exact_threshold(),
            nulls_first: choices.nulls_first,
            nans_first: choices.nans_first,
            skips_nulls: choices.skips_nulls,
            skips_nans: threshold.is_some_and(|(_, rejects_nan)| rejects_nan),
        };
        self.search(query.map(|_| self.arguments.elements.as_slice()), plan, (expected + skipped) * rows_per_result)
    }

    fn search(&self, query: Option<&[f32]>, plan: Plan, expected: f64) -> Progress {
        // SAFETY: the index stays open, and the query's snapshot valid, until the scan ends.
        let index = unsafe { storage::open_for_scan(self.index, self.node.estate().es_snapshot) };
        // SAFETY: as above.
        let search = unsafe { Search::new(&index, query, plan).or_raise(self.index) };
        Progress::Searching(Box::new(Running { index, search, memory: Memory::default(), expected }))
    }

    /// Computes the query vector, and has the table measure from it. With no index, a vector that raises an error
    /// does so only if some row passes the WHERE clause. So this gives `None` if it would, and no row does.
    fn query(&mut self) -> Option<Option<Datum>> {
        let query = match self.arguments.try_query() {
            Some(query) => query,
            None => {
                // SAFETY: there is no value.
                unsafe { self.conditions.table.measure_from(None) };
                self.move_on(self.search(None, Plan::default(), f64::INFINITY));
                self.next_hit()?;
                self.arguments.query()
            }
        };
        // SAFETY: the arguments keep the value until the next search.
        unsafe { self.conditions.table.measure_from(Some(query)) };
        Some(query)
    }

    /// Pre-filters a short list of rows straight from the heap.
    fn rank(&mut self, list: &[Tid]) -> Progress {
        /// Rows whose pages are asked for together. Many more would push each other out of the kernel's queue.
        const BATCH: usize = 64;
        let Choices { nulls_first, nans_first, .. } = self.plan.choices;
        let (table, mut rows) = (&mut self.conditions.table, Vec::new());
        for batch in list.chunks(BATCH) {
            table.rows.read_ahead(batch);
            rows.extend(
                batch
                    .iter()
                    .filter_map(|&tid| if let Verdict::Match(row) = table.check(tid) { Some(row) } else { None }),
            );
        }
        let key = |row: &Match| match row.distance {
            None => (if nulls_first { -2 } else { 2 }, 0.0),
            Some(distance) if distance.is_nan() => (if nans_first { -1 } else { 1 }, 0.0),
            Some(distance) => (0, distance),
        };
        rows.sort_unstable_by(|a, b| {
            let (first, second) = (key(a), key(b));
            second.0.cmp(&first.0).then(second.1.total_cmp(&first.1)).then(b.tid.cmp(&a.tid))
        });
        self.counters.note(Strategy::Prefilter);
        self.counters.filter_checks += list.len() as u64;
        self.counters.distance_computations += rows.len() as u64;
        Progress::Ranked(rows)
    }
}

fn required_strategy(exact: bool) -> Option<Strategy> {
    if exact { Some(Strategy::Prefilter) } else { settings::required_strategy() }
}
