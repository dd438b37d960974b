//! Answers one search's questions about rows.

use super::narrowing::Conditions;
use super::table::Verdict;
use crate::storage::Buffers;
use acorn_core::search::{Hit, Judge};
use acorn_core::{Bits, Index, Result, Tid, bits};

/// Rows to try in one search, in the hope that the WHERE clause runs a subquery that the column filter is waiting for.
const MOST_TRIAL_ROWS: u32 = 16;

/// What a judge remembers from one row of a search to the next.
#[derive(Default)]
pub struct Memory {
    trial_rows: u32,
    /// The search holds answers that were given while the filter was waiting.
    gave_loose_bits: bool,
    /// The field was narrowed between two rows, and the search has yet to hear of it.
    pub has_news: bool,
    met_dead_row: bool,
}

pub struct RowJudge<'a> {
    pub conditions: &'a mut Conditions,
    pub index: &'a Index<Buffers>,
    pub memory: &'a mut Memory,
}

impl RowJudge<'_> {
    /// The filter never runs a subquery, which might raise an error that the plain plan would not. It takes the
    /// value once the WHERE clause has needed it, so give that a row to work on.
    fn try_a_row(&mut self, chunk: u32, passing: Bits) -> Result<Bits> {
        let candidate = self
            .index
            .read_rows(chunk, |rows| bits::slots(bits::and(&passing, &rows.live)).next().map(|slot| rows.tid(slot)))?;
        let Some(tid) = candidate else {
            return Ok(passing);
        };
        self.memory.trial_rows += 1;
        _ = self.conditions.table.screen(tid);
        self.conditions.filter.matches(self.index, chunk)
    }
}

impl Judge for RowJudge<'_> {
    fn matches(&mut self, chunk: u32) -> Result<Bits> {
        let mut passing = self.conditions.filter.matches(self.index, chunk)?;
        if self.conditions.filter.is_waiting() && self.memory.trial_rows < MOST_TRIAL_ROWS {
            passing = self.try_a_row(chunk, passing)?;
        }
        self.memory.gave_loose_bits |= self.conditions.filter.is_waiting() && passing != bits::NONE;
        let Some((_, set)) = self.conditions.rows.as_mut().filter(|_| passing != bits::NONE) else {
            return Ok(passing);
        };
        set.prepare_tests();
        self.index.read_rows(chunk, |rows| {
            // A word at a time, so that both masks stay in registers. A row that is marked dead is still `used`,
            // and a standby's snapshot may see it.
            std::array::from_fn(|word| {
                let (mut asked, mut kept) = (passing[word] & rows.used[word], 0);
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
        let verdict = match node {
            Some(node) if !self.conditions.filter.admits(self.index, node)? => Verdict::Rejected,
            _ => self.conditions.table.check(tid),
        };
        self.memory.met_dead_row = matches!(verdict, Verdict::Dead);
        Ok(if let Verdict::Match(row) = verdict { Some(row.hit()) } else { None })
    }

    fn is_dead_to_all(&self) -> bool {
        self.memory.met_dead_row
    }

    fn read_ahead(&mut self, tids: &[Tid]) {
        if !self.conditions.filter.is_refusing() {
            self.conditions.table.rows.read_ahead(tids);
        }
    }

    fn narrow(&mut self, _rejected: u64) -> Result<bool> {
        if self.conditions.filter.tighten() {
            return Ok(true);
        }
        if self.memory.gave_loose_bits {
            // Asking is what makes the filter look for the value.
            self.conditions.filter.matches(self.index, 0)?;
            if !self.conditions.filter.is_waiting() {
                self.memory.gave_loose_bits = false;
                return Ok(true);
            }
        }
        Ok(std::mem::take(&mut self.memory.has_news) || self.conditions.narrow())
    }
}
