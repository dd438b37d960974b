//! Answers the search's questions about rows, and narrows the field when the heap rejects many.

use super::bitmap;
use super::row_set::RowSet;
use super::table::{Fetches, Table};
use crate::clauses::Filter;
use crate::plan::{BitmapUse, Choices};
use crate::storage::Buffers;
use acorn_core::search::{Hit, Judge};
use acorn_core::{Bits, Index, Result, Tid, bits};
use pgrx::pg_sys::{self, Bitmapset, PlanState};

/// However few rows have matched, the fetches still to come are put at no more than this many
/// times those made so far. It bounds the time lost on a set that proves needless.
const FORESIGHT: f64 = 8.0;
/// Rows to try in one search, in the hope that the WHERE clause runs a subquery that the column
/// filter is waiting for.
const MOST_NUDGES: u32 = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Bitmap,
    HeapPass,
}

/// All that is known of the WHERE clause. A row set outlasts a rescan that does not change it.
pub struct Referee {
    pub table: Table,
    pub filter: Filter,
    choices: Choices,
    /// The bitmap's subplan, or null.
    subplan: *mut PlanState,
    subplan_ran: bool,
    rows: Option<(Source, RowSet)>,
    /// The counts when the row set last changed, and when this search began.
    before_set: Fetches,
    before_search: Fetches,
    wanted: f64,
    nudges: u32,
    gave_loose_bits: bool,
    /// The sets that were built because of rejected rows.
    pub narrowed_by: Vec<Source>,
}

impl Referee {
    pub fn new(table: Table, filter: Filter, choices: Choices, subplan: *mut PlanState) -> Self {
        Self {
            table,
            filter,
            choices,
            subplan,
            subplan_ran: false,
            rows: None,
            before_set: Fetches::default(),
            before_search: Fetches::default(),
            wanted: 0.0,
            nudges: 0,
            gave_loose_bits: false,
            narrowed_by: Vec::new(),
        }
    }

    /// Readies for a search, and returns the row set that it starts with.
    pub fn start(&mut self, wanted: f64) -> Option<&mut RowSet> {
        self.before_search = self.table.fetches;
        (self.wanted, self.nudges, self.gave_loose_bits) = (wanted, 0, false);
        if self.rows.is_none() && self.choices.bitmap == BitmapUse::AtOnce {
            self.build(Source::Bitmap);
        }
        // Many short searches may together have spent what a set costs.
        self.narrow(1.0);
        self.rows.as_mut().map(|(_, rows)| rows)
    }

    /// Drops a row set that depends on one of the `changed` parameters.
    ///
    /// # Safety
    /// `changed` is null or live.
    pub unsafe fn forget(&mut self, changed: *mut Bitmapset) {
        // SAFETY: the subplan and the clauses belong to the node.
        unsafe {
            if changed.is_null() {
                return;
            }
            let bitmap_changed = !self.subplan.is_null() && {
                pg_sys::UpdateChangedParamSet(self.subplan, changed);
                pg_sys::bms_overlap((*(*self.subplan).plan).allParam, changed)
            };
            let clauses = self.table.repeatable_clauses();
            let used = pg_sys::pull_paramids(clauses.cast());
            let clauses_changed = pg_sys::bms_overlap(used, changed) || pg_sys::contain_subplans(clauses.cast());
            pg_sys::bms_free(used);
            let stale = match self.rows {
                Some((Source::Bitmap, _)) => bitmap_changed,
                _ => clauses_changed,
            };
            if stale {
                self.rows = None;
            }
            if stale || clauses_changed {
                self.before_set = self.table.fetches;
            }
        }
    }

    /// Builds the next tighter set, if the fetches that it would save cost more than it does.
    /// `outlook` is how many fetches are expected for each one made so far.
    fn narrow(&mut self, outlook: f64) -> bool {
        let heap = &self.choices.model.heap;
        let wasted = (self.table.fetches.avoidable - self.before_set.avoidable) as f64;
        let (source, price) = match self.rows {
            _ if wasted == 0.0 => return false,
            None if !self.subplan.is_null() => (Source::Bitmap, self.choices.bitmap_micros),
            None | Some((Source::Bitmap, _)) if self.table.is_heap() => (Source::HeapPass, heap.pass()),
            _ => return false,
        };
        // The search spends about as long in finding a row as the heap does in rejecting it.
        if wasted * 2.0 * heap.fetch() * outlook < price {
            return false;
        }
        self.build(source);
        if !self.narrowed_by.contains(&source) {
            self.narrowed_by.push(source);
        }
        true
    }

    fn build(&mut self, source: Source) {
        let heap = &self.choices.model.heap;
        let mut rows = self.table.empty_set(heap.rows / heap.pages);
        match source {
            // SAFETY: only a plan with a subplan asks for a bitmap.
            Source::Bitmap => unsafe {
                if std::mem::replace(&mut self.subplan_ran, true) {
                    pg_sys::ExecReScan(self.subplan);
                }
                bitmap::collect(self.subplan, &mut rows);
            },
            Source::HeapPass => self.table.collect(&mut rows),
        }
        self.rows = Some((source, rows));
        self.before_set = self.table.fetches;
    }
}

/// The referee at work on one index.
pub struct Hearing<'a> {
    pub referee: &'a mut Referee,
    pub index: &'a Index<Buffers>,
}

impl Hearing<'_> {
    /// The filter never runs a subquery, which might raise an error that the plain plan would not.
    /// It takes the value once the WHERE clause has needed it, so give that a row to work on.
    fn nudge(&mut self, chunk: u32, passing: Bits) -> Result<Bits> {
        let referee = &mut *self.referee;
        let candidate = self
            .index
            .read_rows(chunk, |rows| bits::slots(bits::and(&passing, &rows.live)).next().map(|slot| rows.tid(slot)))?;
        let Some(tid) = candidate else {
            return Ok(passing);
        };
        referee.nudges += 1;
        referee.table.screen(tid);
        referee.filter.matches(self.index, chunk)
    }
}

impl Judge for Hearing<'_> {
    fn matches(&mut self, chunk: u32) -> Result<Bits> {
        let mut passing = self.referee.filter.matches(self.index, chunk)?;
        if self.referee.filter.is_waiting() && self.referee.nudges < MOST_NUDGES {
            passing = self.nudge(chunk, passing)?;
        }
        self.referee.gave_loose_bits |= self.referee.filter.is_waiting() && passing != bits::NONE;
        let Some((_, set)) = self.referee.rows.as_mut().filter(|_| passing != bits::NONE) else {
            return Ok(passing);
        };
        set.prepare_tests();
        self.index.read_rows(chunk, |rows| {
            // A word at a time, so that both masks stay in registers.
            std::array::from_fn(|word| {
                let (mut asked, mut kept) = (passing[word] & rows.live[word], 0);
                while asked != 0 {
                    let bit = asked.trailing_zeros() as usize;
                    kept |= u64::from(set.may_contain(rows.tid(word * 64 + bit))) << bit;
                    asked &= asked - 1;
                }
                kept
            })
        })
    }

    fn verify(&mut self, node: Option<u32>, tid: Tid) -> Result<Option<Hit>> {
        if let Some(node) = node
            && !self.referee.filter.admits(self.index, node)?
        {
            return Ok(None);
        }
        Ok(self.referee.table.check(tid).map(|row| Hit { tid: row.tid, distance: row.distance.unwrap_or(f64::NAN) }))
    }

    fn narrow(&mut self, _rejected: u64) -> Result<bool> {
        let referee = &mut *self.referee;
        if referee.filter.tighten() {
            return Ok(true);
        }
        if referee.gave_loose_bits {
            // Asking is what makes the filter look for the value.
            referee.filter.matches(self.index, 0)?;
            if !referee.filter.is_waiting() {
                referee.gave_loose_bits = false;
                return Ok(true);
            }
        }
        let matched = (referee.table.fetches.matched - referee.before_search.matched) as f64;
        Ok(referee.narrow((referee.wanted / (matched + 1.0)).clamp(1.0, FORESIGHT)))
    }
}
