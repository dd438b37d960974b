//! AcornTop: the first rows, and those that tie with the last of them.

use super::Chooser;
use super::input::{Input, Number, Row};
use crate::pg::nodes::Expr;

pub struct Top {
    count: Option<Number>,
    offset: Option<Number>,
    counts_ties_once: bool,
    /// The first row of the current run of ties.
    run: Row,
    /// How many more rows count. `None` before the first row.
    left: Option<f64>,
    is_done: bool,
}

impl Top {
    pub fn new(input: &Input, limit: [Option<Expr>; 2], counts_ties_once: bool) -> Self {
        let [count, offset] = limit.map(|term| Some(input.compile(term?)));
        Self { count, offset, counts_ties_once, run: input.spare_row(), left: None, is_done: false }
    }
}

impl Chooser for Top {
    fn next(&mut self, input: &mut Input) -> Option<Row> {
        if std::mem::replace(&mut self.is_done, true) {
            return None;
        }
        let row = input.next()?;
        let starts_run = self.left.is_none() || !input.same(row, self.run);
        let value = |term: Option<Number>| input.evaluate(term?, row);
        let limit = || value(self.count).unwrap_or(f64::INFINITY) + value(self.offset).unwrap_or(0.0);
        let left = self.left.unwrap_or_else(limit);
        if starts_run {
            if left <= 0.0 {
                return None;
            }
            self.run.copy_from(row);
        }
        self.left = Some(if starts_run || !self.counts_ties_once { left - 1.0 } else { left });
        self.is_done = false;
        Some(row)
    }

    fn reset(&mut self) {
        (self.left, self.is_done) = (None, false);
    }
}
