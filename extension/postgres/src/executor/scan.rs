//! The state of one AcornScan node, which runs a search for each set of parameters.

use super::arguments::{Arguments, Limit};
use super::counters::Counters;
use super::expressions::{RowExpressions, reuse_distance};
use super::judge::{Hearing, Referee};
use super::table::{Match, Table};
use crate::clauses::Filter;
use crate::pg::errors::OrRaise;
use crate::pg::nodes::Expr;
use crate::pg::nodes::raw::{items, list_of};
use crate::plan::Distance;
use crate::plan::cost::USUAL_ROWS;
use crate::plan::{Choices, ScanPlan};
use crate::storage::{self, Buffers};
use crate::{columns, settings};
use acorn_core::Index;
use acorn_core::search::{Plan, Search, Strategy};
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, CustomScanState, TupleTableSlot};
use std::ffi::c_int;
use std::ptr::null_mut;

unsafe extern "C-unwind" {
    fn PredicateLockRelation(relation: pg_sys::Relation, snapshot: pg_sys::Snapshot);
}

enum Progress {
    NotStarted,
    Searching(Box<(Index<Buffers>, Search)>),
    /// All the rows are ranked, the last one first.
    Ranked(Vec<Match>),
}

/// Dropping this calls nothing in PostgreSQL.
pub struct Scan {
    pub plan: ScanPlan,
    pub referee: Referee,
    index: pg_sys::Relation,
    snapshot: pg_sys::Snapshot,
    subplan: *mut pg_sys::PlanState,
    arguments: Arguments,
    progress: Progress,
    /// Of the searches that have ended.
    counters: Counters,
}

impl Scan {
    /// # Safety
    /// PostgreSQL has initialised `node` for an AcornScan plan.
    pub unsafe fn begin(node: *mut CustomScanState, flags: c_int) -> Self {
        // SAFETY: the node and its plan live as long as the query.
        unsafe {
            let (state, parent) = (&raw mut (*node).ss, &raw mut (*node).ss.ps);
            let estate = (*parent).state;
            let custom = &*(*parent).plan.cast::<pg_sys::CustomScan>();
            let plan = ScanPlan::of(custom);
            let varno = custom.scan.scanrelid;
            let index = pg_sys::index_open(plan.choices.index, (*pg_sys::exec_rt_fetch(varno, estate)).rellockmode);
            let key = columns::key_of(index);
            let distance = plan
                .distance
                .plain_call()
                .and_then(|call| Distance::split(call, Expr::has_columns, |_| true))
                .expect("the plan orders by a distance");

            use_table_slot(state, &plan);
            let table = Table::open(&*state, RowExpressions::compile(&plan, &distance, parent));
            let filter = Filter::new(index, varno, &plan.index_clauses(), state);
            let subplan = items(custom.custom_plans).next().map(|child| pg_sys::ExecInitNode(child, estate, flags));
            (*node).custom_ps = list_of(subplan);
            let subplan = subplan.unwrap_or(null_mut());
            Self {
                referee: Referee::new(table, filter, plan.choices, subplan),
                arguments: Arguments::compile(&plan, &distance, key.vector_type, key.metric, parent),
                plan,
                index,
                snapshot: (*estate).es_snapshot,
                subplan,
                progress: Progress::NotStarted,
                counters: Counters::default(),
            }
        }
    }

    pub fn end(self) {
        let fetches = self.referee.table.fetches;
        self.referee.table.close();
        // SAFETY: `begin` opened both.
        unsafe {
            storage::count_index_use(self.index, 0, fetches.attempted, fetches.visible);
            pg_sys::ExecEndNode(self.subplan);
            pg_sys::index_close(self.index, pg_sys::NoLock as _);
        }
    }

    /// # Safety
    /// `changed` is the node's set of changed parameters.
    pub unsafe fn restart(&mut self, changed: *mut pg_sys::Bitmapset) {
        if let Progress::Searching(running) = &self.progress {
            self.counters.add(&running.1.stats());
        }
        self.progress = Progress::NotStarted;
        // SAFETY: passed on from the caller.
        unsafe { self.referee.forget(changed) }
    }

    pub fn next_row(&mut self) -> *mut TupleTableSlot {
        let row = loop {
            match &mut self.progress {
                Progress::NotStarted => self.progress = self.start(),
                Progress::Ranked(rows) => break rows.pop().map(|row| (row.tid, row.distance.unwrap_or(f64::NAN))),
                Progress::Searching(running) => {
                    let (index, search) = &mut **running;
                    let mut judge = Hearing { referee: &mut self.referee, index };
                    // SAFETY: the index is open.
                    break unsafe { search.next(index, &mut judge).or_raise(self.index) }
                        .map(|hit| (hit.tid, hit.distance));
                }
            }
        };
        match row {
            Some((tid, distance)) => self.referee.table.reload(tid, distance),
            None => self.referee.table.no_row(),
        }
    }

    pub fn recheck(&mut self, row: *mut TupleTableSlot) -> bool {
        self.referee.table.accepts(row)
    }

    /// The strategy that a search starts with, if all is as the planner expected.
    pub fn planned_strategy(&self) -> Strategy {
        required_strategy(self.plan.choices.exact).unwrap_or(self.plan.choices.strategy)
    }

    pub fn counters(&self) -> Counters {
        let mut counters = self.counters.clone();
        if let Progress::Searching(running) = &self.progress {
            counters.add(&running.1.stats());
        }
        counters
    }

    fn start(&mut self) -> Progress {
        let choices = self.plan.choices;
        // SAFETY: the index is open, and the context holds no row, which the filter does not need.
        let query = unsafe {
            // An insert anywhere in the index could change the answer. Fetched rows are locked too.
            pg_guard_ffi_boundary(|| PredicateLockRelation(self.index, self.snapshot));
            storage::count_index_use(self.index, 1, 0, 0);
            let query = self.arguments.query();
            self.referee.filter.bind(self.arguments.context);
            query
        };
        self.referee.table.measure_from(query);
        if self.referee.filter.is_empty() {
            return Progress::Ranked(Vec::new());
        }

        let (limit, exact) = match self.arguments.limit() {
            Limit::AsPlanned => (choices.limit, choices.exact),
            Limit::Rows(rows) => (Some(rows), choices.exact),
            Limit::Unbounded => (None, true),
        };
        let wanted =
            limit.map(|rows| (rows * choices.rows_per_result).max(1.0) + f64::from(u8::from(choices.looks_ahead)));
        let required = required_strategy(exact);
        let mut model = choices.model;
        let expected = wanted.unwrap_or(if exact { model.matches() } else { USUAL_ROWS });

        let strategy = match self.referee.start(expected) {
            None => model.choose(required, expected).0,
            Some(set) => {
                model = model.with_bitmap(set.rows() / model.heap.rows);
                let (strategy, _, outright) = model.choose_with_list(required, expected, set.rows());
                if let Some(list) = outright.then(|| set.list()).flatten() {
                    let list = list.to_vec();
                    return self.rank(&list);
                }
                strategy
            }
        };
        let plan = Plan {
            strategy,
            adaptive: required.is_none(),
            partitions: self.referee.filter.partitions(),
            seeding: settings::seeding(),
            ef_search: settings::ef_search(),
            wanted: wanted.map(|rows| rows as u64),
            exact,
            index_selectivity: model.index_selectivity,
            heap_selectivity: model.heap_selectivity,
            max_distance: query.and_then(|_| self.arguments.max_distance()),
            nulls_first: choices.nulls_first,
            nans_first: choices.nans_first,
            ..Plan::default()
        };
        let elements = query.map(|_| self.arguments.elements.as_slice());
        // SAFETY: the index stays open until the scan ends.
        unsafe {
            let index = storage::open(self.index);
            let search = Search::new(&index, elements, plan).or_raise(self.index);
            Progress::Searching(Box::new((index, search)))
        }
    }

    /// Pre-filters a short list of rows straight from the heap.
    fn rank(&mut self, list: &[acorn_core::Tid]) -> Progress {
        let Choices { nulls_first, nans_first, .. } = self.plan.choices;
        let mut rows: Vec<Match> = list.iter().filter_map(|&tid| self.referee.table.check(tid)).collect();
        let key = |row: &Match| match row.distance {
            None => (if nulls_first { -2 } else { 2 }, 0.0),
            Some(distance) if distance.is_nan() => (if nans_first { -1 } else { 1 }, 0.0),
            Some(distance) => (0, distance),
        };
        rows.sort_unstable_by(|a, b| {
            let (a, b) = (key(a), key(b));
            b.0.cmp(&a.0).then(b.1.total_cmp(&a.1))
        });
        self.counters.note(Strategy::Prefilter);
        self.counters.filter_checks += list.len() as u64;
        self.counters.distance_computations += rows.len() as u64;
        Progress::Ranked(rows)
    }
}

fn required_strategy(exact: bool) -> Option<Strategy> {
    if exact { Some(Strategy::Prefilter) } else { settings::strategy() }
}

/// PostgreSQL gives a custom scan a virtual slot, which has no system columns. Replaces it with
/// one of the table's kind, and compiles the select list again to suit.
unsafe fn use_table_slot(state: *mut pg_sys::ScanState, plan: &ScanPlan) {
    // SAFETY: nothing has run yet, so the first compilation can be abandoned.
    unsafe {
        let (table, parent) = ((*state).ss_currentRelation, &raw mut (*state).ps);
        let estate = (*parent).state;
        pg_sys::ExecInitScanTupleSlot(estate, state, (*table).rd_att, pg_sys::table_slot_callbacks(table));
        let mut targets = (*(*parent).plan).targetlist;
        // A row that is rechecked after a concurrent update has not come through the search.
        if (*estate).es_epq_active.is_null() {
            targets = reuse_distance(targets, plan.distance.as_ptr());
        }
        (*parent).subPlan = null_mut();
        (*parent).ps_ProjInfo = pg_sys::ExecBuildProjectionInfo(
            targets,
            (*parent).ps_ExprContext,
            (*parent).ps_ResultTupleSlot,
            parent,
            (*table).rd_att,
        );
    }
}
