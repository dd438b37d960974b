//! WHERE clauses on filter columns: which of them can run on column pages, and running them there.
//!
//! Column pages also hold dead rows and rows that a policy hides. Only built-in code sees their values, and no
//! error that a value causes gets out: such a row goes to the heap, where the whole clause runs on visible rows.
//!
//! | Step | Modules |
//! |---|---|
//! | A plan's clause is taken apart | `table`, `clause`, `comparison`, `expression`, `allowlist` |
//! | Each search binds it to the values of its comparands | `comparand`, `place`, `shortcut`, `document`, `partitions` |
//! | The bound clauses run on chunks | `stages`, `visibility`, `probes` |

mod allowlist;
mod clause;
mod comparand;
mod comparison;
mod document;
mod expression;
mod partitions;
mod place;
mod probes;
mod shortcut;
mod stages;
mod table;
mod visibility;

use acorn_core::filter::{Effort, Outcomes, Predicate, Program};
use acorn_core::{Bits, Index, Result, bits};
use pgrx::pg_sys;
pub use table::Table;

use self::clause::Clause;
use self::comparand::Binding;
use self::partitions::Partitions;
use self::probes::ProbeList;
use self::stages::Stages;
use self::visibility::Visibility;
use crate::pg::memory::{Allowance, Context};
use crate::pg::nodes::Expr;
use crate::plan::{IndexClause, Security};
use crate::storage::Buffers;

/// A candidate that fails a test that was put off costs the search about as much as this many tests: some ten
/// microseconds of further search, against a third of one.
const TESTS_PER_FAILED_CANDIDATE: u64 = 32;

/// What a bound clause on a text column takes, in bytes, as measured on 9,600 of them.
const CLAUSE_BYTES: usize = 2048;
/// A scan's clauses beyond this many run on column pages only while `work_mem` has room for them.
const FREE_CLAUSES: usize = 32;

/// What the index can do for a clause.
#[derive(Clone, Copy, Debug)]
pub struct Support {
    /// The column pages decide nearly every row. Otherwise they rule out only some of the rows that fail.
    pub exact: bool,
    /// The price of a chunk, where reading and comparing one lane costs 1.
    pub lanes: f64,
    /// If it confines the search to some partitions, about how many.
    pub partitions: Option<f64>,
}

/// `None` if the index can rule out no row.
pub fn support(table: &Table, clause: Expr) -> Option<Support> {
    Context::briefly(c"acorn clause", || {
        let partitions = Some(Partitions::of(table, clause)).filter(Partitions::names_keys).map(|it| it.count());
        let clause = Clause::of(table, clause);
        let helps = clause.lanes() > 0.0 && Program::compile(&clause.outline()).as_constant().is_none();
        let (exact, lanes) = (clause.is_complete(table), clause.lanes());
        (helps || partitions.is_some()).then_some(Support { exact, lanes, partitions })
    })
}

/// The index clauses of one scan. It must not outlive the scan's executor state.
pub struct Filter {
    clauses: Vec<(Clause, Security)>,
    _allowance: Allowance,
    partitions: Partitions,
    lanes: Vec<acorn_core::LaneKind>,
    visibility: Visibility,
    /// Holds what `bind` allocates, until the next `bind`.
    memory: Context,
    binding: Option<Binding>,
    stages: Stages,
    keys: Option<Vec<u64>>,
    probes: ProbeList,
    effort: Effort,
    /// The candidates that `admits` has refused in this search.
    refused: u64,
}

impl Filter {
    /// Evaluates nothing.
    ///
    /// # Safety
    /// `index` is open, and `varno` names its table in the clauses. `scan` is the scan's node, and its query's
    /// memory is current.
    pub unsafe fn new(
        index: pg_sys::Relation,
        varno: pg_sys::Index,
        clauses: &[IndexClause],
        scan: *mut pg_sys::ScanState,
    ) -> Self {
        // SAFETY: as required. The query's memory owns the new contexts.
        let (table, memory, visibility, probes) = unsafe {
            let (estate, memory) = ((*scan).ps.state, Context::child(c"acorn filter"));
            let visibility = Visibility::new((*scan).ss_currentRelation, (*estate).es_snapshot);
            (Table::of(index, varno), memory, visibility, ProbeList::new(pg_sys::CreateExprContext(estate), memory))
        };
        let mut allowance = Allowance::default();
        let parts = clauses.iter().enumerate().map(|(number, clause)| {
            let fits = number < FREE_CLAUSES || allowance.grow(CLAUSE_BYTES);
            (if fits { Clause::of_index(&table, clause) } else { Clause::Unsupported }, clause.security)
        });
        let mut parts: Vec<_> = parts.collect();
        // Of those left to the heap, the stages need only know that each level has one.
        parts.dedup_by(|a, b| {
            matches!((&a.0, &b.0), (Clause::Unsupported, Clause::Unsupported)) && a.1.level == b.1.level
        });
        parts.shrink_to_fit();
        // The size of a partition would tell what a clause that must wait says of hidden rows.
        let unhindered = clauses.iter().filter(|clause| !clause.security.waits);
        Self {
            clauses: parts,
            _allowance: allowance,
            partitions: Partitions::And(
                unhindered.map(|clause| Partitions::of_index(&table, clause)).filter(Partitions::names_keys).collect(),
            ),
            lanes: table.columns.lanes(),
            visibility,
            memory,
            binding: None,
            stages: Stages::compile(Vec::new()),
            keys: None,
            probes,
            effort: Effort::Thrifty,
            refused: 0,
        }
    }

    /// Takes the comparands' values for the next search. A comparand that raises an error leaves its clause to the
    /// heap, which raises it if a visible row gets that far.
    ///
    /// # Safety
    /// `econtext` is the scan's.
    pub unsafe fn bind(&mut self, econtext: *mut pg_sys::ExprContext) {
        (self.effort, self.refused) = (Effort::Thrifty, 0);
        if self.binding.as_ref().is_some_and(Binding::is_fixed) {
            return self.stages.forget();
        }
        self.binding = None;
        self.probes.clear();
        // SAFETY: the probes were the last to refer to this memory, and the context belongs to the running scan.
        let mut binding = unsafe {
            self.memory.reset();
            Binding::new(econtext)
        };
        self.memory.run(|| {
            let mut bound = Vec::with_capacity(self.clauses.len());
            for (clause, security) in &mut self.clauses {
                pgrx::check_for_interrupts!();
                bound.push((clause.bind(&mut binding, &mut self.probes), *security));
                // The executor too stops at a clause that no row passes.
                if matches!(bound.last(), Some((Predicate::Constant(outcomes), _)) if !outcomes.meets(Outcomes::TRUE)) {
                    break;
                }
            }
            self.stages = Stages::compile(bound);
            self.keys = if self.stages.is_empty() { None } else { self.partitions.bind(&mut binding) };
        });
        self.binding = Some(binding);
    }

    /// A superset of the visible rows in a chunk that pass the clauses. Dear tests may be put off: see `admits`.
    pub fn matches(&mut self, index: &Index<Buffers>, chunk: u32) -> Result<Bits> {
        self.take_news();
        self.run(index, chunk, bits::ALL, self.effort)
    }

    /// Runs the tests that were put off on one candidate, to spare it a heap fetch.
    pub fn admits(&mut self, index: &Index<Buffers>, node: u32) -> Result<bool> {
        if self.stages.put_off() == 0 {
            return Ok(true);
        }
        let ((chunk, slot), mut row) = (bits::split(node), bits::NONE);
        bits::put(&mut row, slot, true);
        let passes = self.run(index, chunk, row, Effort::Full)? != bits::NONE;
        self.refused += u64::from(!passes);
        Ok(passes)
    }

    /// Stops putting tests off once failed candidates have cost as much as the tests would have. Returns whether
    /// `matches` has become tighter.
    pub fn tighten(&mut self) -> bool {
        let is_due = self.refused > 0 && self.refused * TESTS_PER_FAILED_CANDIDATE >= self.stages.put_off();
        is_due && std::mem::replace(&mut self.effort, Effort::Full) == Effort::Thrifty
    }

    /// Whether `admits` has refused a candidate, so that the next ones may not be fetched either.
    pub fn is_refusing(&self) -> bool {
        self.refused > 0 && self.effort == Effort::Thrifty
    }

    /// The keys of the partitions that can hold a match, in ascending order. `None` for all.
    pub fn partitions(&mut self) -> Option<Vec<u64>> {
        self.take_news();
        self.keys.clone()
    }

    /// Whether no row can pass.
    pub fn is_empty(&self) -> bool {
        self.stages.is_empty() || self.keys.as_ref().is_some_and(Vec::is_empty)
    }

    /// Whether a comparand needs the result of a subquery that has not run yet. The filter does not start one,
    /// since it may raise an error that no row would have led to. `matches` uses it once the scan's qual has.
    pub fn is_waiting(&self) -> bool {
        self.binding.as_ref().is_some_and(Binding::is_waiting)
    }

    fn take_news(&mut self) {
        if let Some(econtext) = self.binding.as_ref().and_then(Binding::has_news) {
            // SAFETY: `bind` was given this context.
            unsafe { self.bind(econtext) };
        }
    }

    fn run(&mut self, index: &Index<Buffers>, chunk: u32, rows: Bits, effort: Effort) -> Result<Bits> {
        // A column's type was changed to one with another layout, without a rebuild.
        if self.lanes != index.meta.lanes {
            return Ok(rows);
        }
        self.stages.run((index, chunk), rows, &mut self.probes, &self.visibility, effort)
    }
}
