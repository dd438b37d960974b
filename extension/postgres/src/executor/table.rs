//! Runs the WHERE clause and the distance on rows of the table. No clause sees a row that the snapshot does not.

use super::row_set::RowSet;
use super::where_clause::{Condition, WhereClause, measures, reuse_distance};
use crate::pg::bitmaps::Pointers;
use crate::pg::execution::{Evaluator, Expression, ScanNode};
use crate::pg::nodes::{Expr, Ref};
use crate::pg::rows::{Rows, Visibility};
use crate::plan::{Distance, ScanPlan};
use acorn_core::search::Hit;
use acorn_core::{Metric, Tid};
use pgrx::pg_sys::{Datum, TupleTableSlot};

/// A distance. `None` is NULL.
type Measure = Option<f64>;

/// A visible row that passes the WHERE clause.
#[derive(Clone, Copy)]
pub struct Match {
    /// Of the visible version.
    pub tid: Tid,
    pub distance: Option<f64>,
}

impl Match {
    pub fn hit(self) -> Hit {
        Hit { tid: self.tid, distance: self.distance.unwrap_or(f64::NAN) }
    }
}

pub enum Verdict {
    Match(Match),
    Rejected,
    /// To every transaction, so that the index may forget the row.
    Dead,
}

#[derive(Clone, Copy, Default)]
pub struct Fetches {
    pub attempted: u64,
    pub visible: u64,
    /// Rows that some other snapshot may still see.
    pub invisible: u64,
    /// Visible rows that failed a repeatable clause: a pass over the table would have spared these.
    pub avoidable: u64,
    /// Rows that failed a clause which the index had been asked about.
    pub left_to_heap: u64,
    pub matched: u64,
    /// Rows read in the table's own order, before a scan for a radius turned to the index.
    pub in_order: u64,
}

pub struct Table {
    pub rows: Rows,
    evaluator: Evaluator,
    pub clause: WhereClause,
    /// Reads the query vector from the context, so that it is computed and detoasted once a search.
    distance: Expression,
    selects_distance: bool,
    /// Whether there is a query vector yet, NULL or not.
    can_measure: bool,
    pub fetches: Fetches,
}

impl Table {
    pub fn open(node: ScanNode, plan: &ScanPlan, distance: &Distance, metric: Metric) -> Self {
        let targets = node.state().plan().targetlist();
        // A row that is rechecked after a concurrent update has not come through the search.
        let reused = || targets.iter().map(|target| reuse_distance(target, plan.distance)).collect();
        node.use_table_slot(if node.is_rechecking() { targets } else { reused() });

        let query = Expr::case_value(distance.query.type_oid());
        let call = distance.call.node.rewrite(|part| match part {
            _ if part == distance.query => Some(query),
            _ => (part == distance.key).then_some(part),
        });
        Self {
            rows: Rows::open(node),
            evaluator: node.row_evaluator(),
            clause: WhereClause::compile(node, plan, distance, metric),
            distance: node.compile(call),
            selects_distance: targets.iter().any(|target| measures(target, distance)),
            can_measure: false,
            fetches: Fetches::default(),
        }
    }

    /// Sets the vector that distances are measured from. While there is none, a row counts as a match as soon as
    /// its distance is needed.
    ///
    /// # Safety
    /// It is a value of the plan's query expression, and lives until the next call.
    pub unsafe fn measure_from(&mut self, query: Option<Option<Datum>>) {
        self.can_measure = query.is_some();
        // SAFETY: the caller's promise.
        unsafe { self.evaluator.set_case_value(query.flatten()) }
    }

    /// Follows an index's pointer, and runs the whole WHERE clause on the row.
    pub fn check(&mut self, tid: Tid) -> Verdict {
        if let Err(verdict) = self.screen(tid) {
            return verdict;
        }
        let Some(distance) = self.finish_row() else { return Verdict::Rejected };
        self.fetches.matched += 1;
        Verdict::Match(Match { tid: self.rows.current(), distance: distance.unwrap_or_else(|| self.distance()) })
    }

    /// Follows an index's pointer, and runs the repeatable clauses on the row.
    pub fn screen(&mut self, tid: Tid) -> Result<(), Verdict> {
        pgrx::check_for_interrupts!();
        self.fetches.attempted += 1;
        match self.rows.fetch(tid) {
            Visibility::Visible => self.fetches.visible += 1,
            Visibility::Dead => return Err(Verdict::Dead),
            Visibility::Invisible => {
                self.fetches.invisible += 1;
                return Err(Verdict::Rejected);
            }
        }
        self.evaluator.set_row(self.rows.slot());
        let Some(failed) = self.start_row() else { return Ok(()) };
        self.fetches.left_to_heap += u64::from(failed.traits.in_index);
        self.fetches.avoidable += 1;
        Err(Verdict::Rejected)
    }

    /// Runs the whole WHERE clause on the row that a pass has put in the slot, and readies a match for output.
    pub fn offer_current(&mut self) -> bool {
        self.fetches.in_order += 1;
        self.evaluator.set_row(self.rows.slot());
        let passed = if self.start_row().is_none() { self.finish_row() } else { None };
        if passed == Some(None) && self.selects_distance {
            self.evaluator.set_domain_value(self.distance());
        }
        passed.is_some()
    }

    /// Puts a matching row back in the slot, for output.
    pub fn reload(&mut self, tid: Tid, distance: f64) -> *mut TupleTableSlot {
        let slot = self.rows.fetch_again(tid);
        self.evaluator.set_row(self.rows.slot());
        // The search reports NULL as NaN, and only the operator can tell the two apart.
        self.evaluator.set_domain_value(if distance.is_nan() { self.distance() } else { Some(distance) });
        slot
    }

    /// Runs the whole WHERE clause on a row of the table from elsewhere.
    pub fn accepts(&self, row: Ref<TupleTableSlot>) -> bool {
        self.evaluator.set_row(row);
        self.start_row().is_none() && self.finish_row().is_some()
    }

    /// Reads the whole table for the rows that pass the repeatable clauses.
    pub fn collect(&self, rows: &mut RowSet) {
        let mut whole_page = None;
        self.evaluator.set_row(self.rows.slot());
        self.rows.for_each(|tid, is_indexed| {
            if whole_page == Some(tid.block) || self.start_row().is_some() {
                return;
            }
            if is_indexed {
                rows.row(tid);
            } else {
                rows.page(tid.block);
                whole_page = Some(tid.block);
            }
        });
    }

    /// Runs the repeatable clauses on a new row in the slot, and returns the first that it fails.
    fn start_row(&self) -> Option<&Condition> {
        // SAFETY: nothing computed for the previous row is still in use.
        unsafe { self.evaluator.reset() };
        self.clause.repeatable.iter().find(|condition| !condition.holds(self.evaluator))
    }

    /// Runs the remaining clauses. If the row passes, returns its distance if they have needed it.
    fn finish_row(&self) -> Option<Option<Measure>> {
        let mut distance = None;
        for condition in &self.clause.remaining {
            if condition.traits.needs_distance && !self.can_measure {
                break;
            } else if condition.traits.needs_distance {
                self.evaluator.set_domain_value(*distance.get_or_insert_with(|| self.distance()));
            }
            condition.holds(self.evaluator).then_some(())?;
        }
        Some(distance)
    }

    fn distance(&self) -> Measure {
        self.evaluator.value(self.distance).map(|bits| f64::from_bits(bits.value() as u64))
    }
}
