//! WHERE clauses on INCLUDE columns: which of them can run on column pages, and running them there.
//!
//! Column pages also hold dead rows and rows that a policy hides. Only built-in code sees their values, and no
//! error that a value causes gets out: such a row goes to the heap, where the whole clause runs on visible rows.

mod allowlist;
mod clause;
mod comparand;
mod comparison;
mod expression;
mod place;
mod probes;
mod shortcut;
mod table;

use acorn_core::filter::{Predicate, Program};
use acorn_core::{Bits, Index, Result};
use pgrx::{PgMemoryContexts, pg_sys};

use self::clause::Clause;
use self::comparand::Binding;
use self::probes::ProbeList;
use self::table::Table;
use crate::columns::Columns;
use crate::pg::nodes::{Expr, List};
use crate::storage::Buffers;

/// What the column pages can do for a clause.
#[derive(Clone, Copy, Debug)]
pub struct Support {
    /// They decide nearly every row. Otherwise they rule out only some of the rows that fail.
    pub exact: bool,
    /// The price of a chunk, where reading and comparing one lane costs 1.
    pub lanes: f64,
}

/// `None` if the column pages can rule out no row.
///
/// # Safety
/// `index` is open, and `clause` is a planned boolean expression in which `varno` names the index's table.
pub unsafe fn support(index: pg_sys::Relation, varno: pg_sys::Index, clause: *mut pg_sys::Expr) -> Option<Support> {
    // SAFETY: as required.
    let (columns, clause) = unsafe { (Columns::of(index), Expr::new(clause)) };
    let clause = Clause::of(&Table { columns, varno }, clause);
    let helps = clause.lanes() > 0.0 && Program::compile(&clause.outline()).as_constant().is_none();
    helps.then(|| Support { exact: clause.is_complete(), lanes: clause.lanes() })
}

/// The index clauses of one scan. It must not outlive the scan's executor state.
pub struct Filter {
    clause: Clause,
    lanes: Vec<acorn_core::LaneKind>,
    /// Holds what `bind` allocates, until the next `bind`.
    memory: pg_sys::MemoryContext,
    binding: Option<Binding>,
    program: Program,
    probes: ProbeList,
}

impl Filter {
    /// Evaluates nothing.
    ///
    /// # Safety
    /// As for [`support`], with a list of clauses. `parent` is the scan's node, and its query's memory is current.
    pub unsafe fn new(
        index: pg_sys::Relation,
        varno: pg_sys::Index,
        clauses: *mut pg_sys::List,
        parent: *mut pg_sys::PlanState,
    ) -> Self {
        // SAFETY: as required. The query's memory owns the new context.
        unsafe {
            let table = Table { columns: Columns::of(index), varno };
            Self {
                clause: Clause::And(
                    List::<Expr>::new(clauses).iter().map(|clause| Clause::of(&table, clause)).collect(),
                ),
                lanes: table.columns.lanes(),
                memory: pg_sys::AllocSetContextCreateInternal(
                    pg_sys::CurrentMemoryContext,
                    c"acorn filter".as_ptr(),
                    0,
                    pg_sys::ALLOCSET_SMALL_INITSIZE as usize,
                    pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize,
                ),
                binding: None,
                program: Program::compile(&Predicate::TRUE),
                probes: ProbeList::new(pg_sys::CreateExprContext((*parent).state)),
            }
        }
    }

    /// Takes the comparands' values for the next search. A comparand that raises an error leaves its clause to the
    /// heap, which raises it if a visible row gets that far.
    ///
    /// # Safety
    /// `econtext` is the scan's.
    pub unsafe fn bind(&mut self, econtext: *mut pg_sys::ExprContext) {
        if self.binding.as_ref().is_some_and(Binding::is_fixed) {
            return self.program.forget();
        }
        self.binding = None;
        self.probes.clear();
        // SAFETY: the probes were the last to refer to this memory, and the context belongs to the running scan.
        unsafe {
            pg_sys::MemoryContextReset(self.memory);
            let mut binding = Binding::new(econtext);
            let mut memory = PgMemoryContexts::For(self.memory);
            let predicate = memory.switch_to(|_| self.clause.bind(&mut binding, &mut self.probes));
            self.program = Program::compile(&predicate);
            self.binding = Some(binding);
        }
    }

    /// A superset of the rows in a chunk that pass the clauses.
    pub fn matches(&mut self, index: &Index<Buffers>, chunk: u32) -> Result<Bits> {
        // A column's type was changed to one with another layout, without a rebuild.
        if self.lanes != index.meta.lanes {
            return Ok([u64::MAX; 4]);
        }
        if let Some(econtext) = self.binding.as_ref().and_then(Binding::has_news) {
            // SAFETY: `bind` was given this context.
            unsafe { self.bind(econtext) };
        }
        self.program.matches(index, &mut self.probes, chunk)
    }

    /// Whether no row can pass.
    pub fn is_empty(&self) -> bool {
        self.program.as_constant() == Some(false)
    }

    /// Whether a comparand needs the result of a subquery that has not run yet. The filter does not start one,
    /// since it may raise an error that no row would have led to. `matches` uses it once the scan's qual has.
    pub fn is_waiting(&self) -> bool {
        self.binding.as_ref().is_some_and(Binding::is_waiting)
    }
}
