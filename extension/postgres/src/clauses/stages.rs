//! The order in which bound clauses may see a row.
//!
//! Under row security PostgreSQL runs a clause that is not leakproof only on a visible row that the policies have
//! passed. So do column pages. Policies and leakproof clauses come first, and see every stored row. Each other
//! security level is a later stage, which sees only visible rows for which all lower levels are surely true. A row
//! in doubt skips the later stages and goes to the heap. So nothing that the scan does, counts or reads depends on
//! what such a clause would say of a hidden value.

use acorn_core::bits::{NONE, minus};
use acorn_core::filter::{Effort, Outcomes, Predicate, Program};
use acorn_core::{Bits, Index, Result};

use super::probes::ProbeList;
use super::visibility::Visibility;
use crate::plan::Security;
use crate::storage::Buffers;

pub struct Stages {
    first: Program,
    later: Vec<Stage>,
}

struct Stage {
    /// The rows that a lower level, not asked about before, may hide.
    doubts: Program,
    clauses: Program,
}

impl Stages {
    pub fn compile(mut clauses: Vec<(Predicate, Security)>) -> Self {
        let mut levels: Vec<u32> = clauses.iter().filter(|it| it.1.waits).map(|it| it.1.level).collect();
        levels.sort_unstable();
        levels.dedup();
        let select = |is_wanted: &dyn Fn(Security) -> bool| {
            Predicate::And(clauses.iter().filter(|it| is_wanted(it.1)).map(|it| it.0.clone()).collect())
        };
        let later = ([0].iter().chain(&levels).zip(&levels))
            .map(|(&below, &level)| Stage {
                doubts: Program::compile(&select(&|it| (below..level).contains(&it.level)).is(Outcomes::TRUE.others())),
                clauses: Program::compile(&select(&|it| it.waits && it.level == level)),
            })
            .collect();
        clauses.retain(|it| !it.1.waits);
        Self { first: Program::compile(&Predicate::And(clauses.into_iter().map(|it| it.0).collect())), later }
    }

    /// Whether no row can pass.
    pub fn is_empty(&self) -> bool {
        let mut programs = self.later.iter().map(|stage| &stage.clauses).chain([&self.first]);
        programs.any(|program| program.as_constant() == Some(false))
    }

    pub fn forget(&mut self) {
        self.first.forget();
        self.later.iter_mut().flat_map(|stage| [&mut stage.doubts, &mut stage.clauses]).for_each(Program::forget);
    }

    /// How many times a row passed a dear test without taking it.
    pub fn put_off(&self) -> u64 {
        self.first.put_off() + self.later.iter().map(|it| it.doubts.put_off() + it.clauses.put_off()).sum::<u64>()
    }

    /// A superset of the visible rows among `rows` that pass.
    pub fn run(
        &mut self,
        (index, chunk): (&Index<Buffers>, u32),
        rows: Bits,
        probes: &mut ProbeList,
        visibility: &Visibility,
        effort: Effort,
    ) -> Result<Bits> {
        let mut passed = self.first.among(index, probes, chunk, rows, effort)?;
        let mut open = passed;
        for (number, stage) in self.later.iter_mut().enumerate() {
            let sure = minus(&open, &stage.doubts.among(index, probes, chunk, open, effort)?);
            if sure == NONE {
                break;
            }
            let visible = if number == 0 { visibility.among(index, chunk, sure)? } else { sure };
            open = stage.clauses.among(index, probes, chunk, visible, effort)?;
            passed = minus(&passed, &minus(&sure, &open));
        }
        Ok(passed)
    }
}
