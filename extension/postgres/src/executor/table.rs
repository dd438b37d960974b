//! Runs the WHERE clause and the distance on rows of the table. No clause sees a row that the snapshot does not.

use super::keys::KeyTest;
use super::row_set::RowSet;
use crate::pg::bitmaps::Pointers;
use crate::pg::execution::{Evaluator, Expression, ScanNode};
use crate::pg::nodes::{Expr, List, Numbers, Ref};
use crate::pg::rows::{Rows, Visibility};
use crate::plan::keys::Role;
use crate::plan::{Distance, Place, ScanPlan};
use acorn_core::Tid;
use acorn_core::search::Hit;
use pgrx::pg_sys::{self, Datum, NodeTag, TupleTableSlot};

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

/// A part of the WHERE clause, or a join that is tested along with it.
struct Condition {
    /// As the query has it. A join has none.
    written: Option<Expression>,
    /// Takes its place while the keys are known.
    keyed: Option<KeyTest>,
    in_index: bool,
}

pub struct Table {
    pub rows: Rows,
    evaluator: Evaluator,
    /// The repeatable ones, which may be run on a row more than once and need no distance, and then the rest.
    conditions: Vec<Condition>,
    repeatable: usize,
    /// For each keyed clause, the condition that it may take the place of.
    places_of_keys: Vec<Option<usize>>,
    repeatable_clauses: List<Expr>,
    /// Reads the query vector from the context, so that it is computed and detoasted once a search.
    distance: Expression,
    selects_distance: bool,
    pub fetches: Fetches,
}

impl Table {
    pub fn open(node: ScanNode, plan: &ScanPlan, distance: &Distance) -> Self {
        let targets = node.state().plan().targetlist();
        // A row that is rechecked after a concurrent update has not come through the search.
        node.use_table_slot(if node.is_rechecking() { targets } else { reuse_distance(targets, plan.distance) });

        let is_distance = |node: Expr| node.plain_call().is_some_and(|call| call.function == distance.call.function);
        let is_repeatable = |&(position, clause): &(usize, Expr)| {
            let is_vetted = plan.keyed_at(position).is_some_and(|keyed| keyed.is_exact());
            let may_hide_volatile = plan.choices.volatile_subquery && clause.has_subplans() && !is_vetted;
            !clause.is_volatile() && !may_hide_volatile && !clause.any(is_distance)
        };
        let leading = plan.clauses.iter().enumerate().take_while(is_repeatable).count();
        let written = plan.clauses.iter().zip(plan.places.iter()).map(|(clause, places)| Condition {
            written: Some(node.compile(clause)),
            keyed: None,
            in_index: Place::Index.is_among(places),
        });
        let mut conditions: Vec<_> = written.collect();

        // The joins come after the repeatable clauses. One that may raise an error must follow all the others.
        let runs_on_heap = |role, clause| {
            role == Role::Join { may_run_on_heap: true }
                && (leading == plan.clauses.len() || crate::pg::operators::is_leakproof(clause))
        };
        let mut repeatable = leading;
        let joins = plan.keyed.iter().filter(|keyed| runs_on_heap(keyed.facts.role, keyed.clause)).count();
        let places_of_keys = plan.keyed.iter().map(|keyed| match keyed.facts.role {
            Role::Clause { position, is_exact } => {
                is_exact.then_some(if position < leading { position } else { position + joins })
            }
            role => runs_on_heap(role, keyed.clause).then(|| {
                let in_index = Place::Index.is_among(keyed.facts.places);
                conditions.insert(repeatable, Condition { written: None, keyed: None, in_index });
                repeatable += 1;
                repeatable - 1
            }),
        });
        let places_of_keys = places_of_keys.collect();

        let query = Expr::case_value(distance.query.type_oid());
        let call = distance.call.node.rewrite(|part| match part {
            _ if part == distance.query => Some(query),
            _ => (part == distance.key).then_some(part),
        });
        Self {
            rows: Rows::open(node),
            evaluator: node.row_evaluator(),
            conditions,
            repeatable,
            places_of_keys,
            repeatable_clauses: plan.clauses.iter().take(leading).collect(),
            distance: node.compile(call),
            selects_distance: targets.iter().any(|target| target.any(is_distance)),
            fetches: Fetches::default(),
        }
    }

    /// Whether the repeatable clauses may pass other rows now.
    pub fn depends_on(&self, changed: Numbers) -> bool {
        self.repeatable_clauses.as_expr().is_some_and(|it| it.has_subplans() || it.parameters().overlaps(changed))
    }

    /// Gives or takes away the test of a keyed clause. `test` is called only if there is a use for it.
    pub fn set_key_test(&mut self, keyed: usize, test: impl FnOnce() -> Option<KeyTest>) {
        if let Some(place) = self.places_of_keys[keyed] {
            self.conditions[place].keyed = test();
        }
    }

    /// Sets the vector that distances are measured from.
    ///
    /// # Safety
    /// It is a value of the plan's query expression, and lives until the next call.
    pub unsafe fn measure_from(&mut self, query: Option<Datum>) {
        // SAFETY: the caller's promise.
        unsafe { self.evaluator.set_case_value(query) }
    }

    /// Follows an index's pointer, and runs the whole WHERE clause on the row.
    pub fn check(&mut self, tid: Tid) -> Verdict {
        if let Err(verdict) = self.screen(tid) {
            return verdict;
        }
        if self.first_failure(self.repeatable..self.conditions.len()).is_some() {
            return Verdict::Rejected;
        }
        self.fetches.matched += 1;
        Verdict::Match(Match { tid: self.rows.current(), distance: self.distance() })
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
        self.fetches.left_to_heap += u64::from(failed.in_index);
        self.fetches.avoidable += 1;
        Err(Verdict::Rejected)
    }

    /// Runs the whole WHERE clause on the row that a pass has put in the slot, and readies a match for output.
    pub fn offer_current(&mut self) -> bool {
        self.fetches.in_order += 1;
        let matches = self.accepts(self.rows.slot());
        if matches && self.selects_distance {
            self.evaluator.set_domain_value(self.distance());
        }
        matches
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
        self.start_row().is_none() && self.first_failure(self.repeatable..self.conditions.len()).is_none()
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
        self.first_failure(0..self.repeatable)
    }

    fn first_failure(&self, among: std::ops::Range<usize>) -> Option<&Condition> {
        self.conditions[among].iter().find(|condition| match (&condition.keyed, condition.written) {
            (Some(test), _) => !test.passes(self.evaluator),
            (None, written) => written.is_some_and(|written| !self.evaluator.is_true(written)),
        })
    }

    fn distance(&self) -> Option<f64> {
        self.evaluator.value(self.distance).map(|bits| f64::from_bits(bits.value() as u64))
    }
}

/// The select list, reading the distance from the context. The search has computed it already, and to do so again
/// would mean detoasting the row's vector again.
fn reuse_distance(targets: List<Expr>, distance: Expr) -> List<Expr> {
    let replace = |node: Expr| match node.tag() {
        // A subplan runs parts of itself in contexts of its own.
        NodeTag::T_SubPlan | NodeTag::T_Var | NodeTag::T_Const => Some(node),
        tag => (tag == distance.tag() && node.equals(distance)).then(|| Expr::domain_value(pg_sys::FLOAT8OID)),
    };
    targets.iter().map(|target| target.rewrite(replace)).collect()
}
