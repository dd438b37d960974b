//! Reads the table in order for the rows within a radius, until it is clear that the index would be quicker.

use super::table::Table;
use crate::pg::rows::Pass;
use crate::plan::cost::Model;
use acorn_core::search::Strategy;

/// The fewest rows to judge the radius by. If none of them passes, it probably holds under a tenth of the table.
const LEAST_ROWS: f64 = 32.0;
/// A reader who may stop early could have been served by the very next row. After this many times the index's own
/// time, turning to it adds at most half.
const PATIENCE: f64 = 2.0;

pub enum Step {
    /// The scan's slot holds a match.
    Row,
    /// The rows from this page on are left to the index.
    UseIndex(u32),
    End,
}

pub struct TableFirst {
    pub pass: Pass,
    page: u32,
    read: f64,
    matched: f64,
    may_stop_early: bool,
}

impl TableFirst {
    pub fn begin(table: &Table, may_stop_early: bool) -> Self {
        Self { pass: table.rows.begin_pass(), page: 0, read: 0.0, matched: 0.0, may_stop_early }
    }

    pub fn next(&mut self, table: &mut Table, model: &Model) -> Step {
        while let Some(row) = self.pass.next() {
            if std::mem::replace(&mut self.page, row.block) != row.block && self.prefers_index(model) {
                return Step::UseIndex(row.block);
            }
            self.read += 1.0;
            if table.offer_current() {
                self.matched += 1.0;
                return Step::Row;
            }
        }
        Step::End
    }

    fn prefers_index(&self, model: &Model) -> bool {
        let heap = &model.heap;
        let per_row = heap.pass() / heap.rows + heap.distance * model.index_selectivity * model.heap_selectivity;
        let codes = model.micros(Strategy::Prefilter, 1.0);
        // A match is fetched to be tested and again to go out, and measured for the clause and again for its place.
        let matches = heap.rows * (self.matched + 0.5) / (self.read + 1.0) * 2.0 * (heap.fetch() + heap.distance);
        let has_waited = !self.may_stop_early || self.read * per_row >= PATIENCE * codes;
        self.read >= LEAST_ROWS && has_waited && codes + matches < (heap.rows - self.read) * per_row
    }
}
