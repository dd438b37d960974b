//! AcornGroups: the first row of each group.
//!
//! Under `ORDER BY max(similarity) DESC`, a group of nothing but NULLs comes first, while a NULL beside a number
//! counts for nothing. If such a row leads the input, only the whole input tells which it is. The node then reads
//! every row before it returns one.

use super::Chooser;
use super::input::{Input, Number, Row};
use crate::pg::errors::raise;
use crate::pg::nodes::Expr;
use pgrx::PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY;
use pgrx::{PgMemoryContexts, pg_sys};
use std::collections::HashMap;

/// How good a row is for its group, whatever its place in the input.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Standing {
    Null,
    NaN,
    Full,
}

struct Group {
    /// The columns of the group, with the others NULL.
    columns: pg_sys::MinimalTuple,
    best: Standing,
}

enum Progress {
    NotStarted,
    Streaming,
    /// Holds each row that was the best of its group so far.
    Replaying(*mut pg_sys::Tuplestorestate),
}

pub struct Groups {
    key: Option<Number>,
    passes_nans: bool,
    /// For each column. One with no hash function, such as a vector, is only compared.
    hashes: Vec<Option<pg_sys::FmgrInfo>>,
    seen: HashMap<u32, Vec<Group>>,
    memory: pg_sys::MemoryContext,
    compared: Row,
    replayed: Row,
    progress: Progress,
}

impl Groups {
    pub fn new(input: &Input, key: Option<Expr>, passes_nans: bool) -> Self {
        let hash_function = |equality| {
            let (mut function, mut info) = (pg_sys::Oid::INVALID, pg_sys::FmgrInfo::default());
            // SAFETY: catalog lookups.
            unsafe {
                pg_sys::get_op_hash_functions(equality, &mut function, std::ptr::null_mut())
                    .then(|| pg_sys::fmgr_info(function, &mut info))?;
            }
            Some(info)
        };
        let (first, most) = (pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize, pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize);
        Self {
            key: key.map(|key| input.compile(key)),
            passes_nans,
            hashes: input
                .columns
                .iter()
                .map(|column| column.hashable.then(|| hash_function(column.equality))?)
                .collect(),
            seen: HashMap::new(),
            // SAFETY: the query's memory is current, and owns the new context.
            memory: unsafe {
                pg_sys::AllocSetContextCreateInternal(
                    pg_sys::CurrentMemoryContext,
                    c"acorn groups".as_ptr(),
                    0,
                    first,
                    most,
                )
            },
            compared: input.spare_row(),
            replayed: input.spare_row(),
            progress: Progress::NotStarted,
        }
    }

    fn standing(&self, input: &Input, row: Row) -> Standing {
        match self.key.map(|key| input.evaluate(key, row)) {
            Some(Some(key)) if key.is_nan() && self.passes_nans => Standing::NaN,
            Some(None) => Standing::Null,
            _ => Standing::Full,
        }
    }

    /// Records a row, and returns the standing of its group before it. `None` for a new group.
    fn record(&mut self, input: &Input, row: Row, standing: Standing) -> Option<Standing> {
        let hash = self.hash(input, row);
        if self.seen.try_reserve(1).is_err() {
            raise(ERRCODE_OUT_OF_MEMORY, "out of memory", "Failed while remembering the groups of a search.", "");
        }
        let groups = self.seen.entry(hash).or_default();
        let known = groups.iter_mut().find(|group| {
            // SAFETY: the tuple has the slot's columns, and lasts until `reset`.
            unsafe { pg_sys::ExecStoreMinimalTuple(group.columns, self.compared.as_ptr(), false) };
            input.same(row, self.compared)
        });
        if let Some(group) = known {
            let before = group.best;
            group.best = if standing > before { standing } else { before };
            return Some(before);
        }
        groups.push(Group { columns: columns_of(input, row, self.memory), best: standing });
        None
    }

    fn hash(&mut self, input: &Input, row: Row) -> u32 {
        input.columns.iter().zip(&mut self.hashes).fold(0, |hash: u32, (column, function)| {
            // SAFETY: the function takes a value of the column's type.
            let own = function.as_mut().zip(row.value(column)).map_or(0, |(function, value)| unsafe {
                PgMemoryContexts::For(input.row_memory())
                    .switch_to(|_| pg_sys::FunctionCall1Coll(function, column.collation, value).value() as u32)
            });
            hash.rotate_left(1) ^ own
        })
    }

    /// Reads the rest of the input, from `first` on.
    fn read_all(&mut self, input: &mut Input, first: Row) -> *mut pg_sys::Tuplestorestate {
        // SAFETY: the store lives in the node's memory until `reset` ends it.
        let store = unsafe {
            PgMemoryContexts::For(self.memory)
                .switch_to(|_| pg_sys::tuplestore_begin_heap(false, false, pg_sys::work_mem))
        };
        let mut next = Some(first);
        while let Some(row) = next {
            let standing = self.standing(input, row);
            if self.record(input, row, standing).is_none_or(|before| standing > before) {
                // SAFETY: the store copies the row.
                unsafe { pg_sys::tuplestore_puttupleslot(store, row.as_ptr()) };
            }
            next = input.next();
        }
        store
    }
}

impl Chooser for Groups {
    fn next(&mut self, input: &mut Input) -> Option<Row> {
        loop {
            if let Progress::Replaying(store) = self.progress {
                let row = self.replayed;
                input.free_row_memory();
                // SAFETY: the store holds rows of the slot's columns.
                unsafe { pg_sys::tuplestore_gettupleslot(store, true, false, row.as_ptr()) }.then_some(())?;
                let standing = self.standing(input, row);
                if self.record(input, row, standing) == Some(standing) {
                    return Some(row);
                }
                continue;
            }
            let row = input.next()?;
            let is_first = matches!(std::mem::replace(&mut self.progress, Progress::Streaming), Progress::NotStarted);
            if is_first && self.standing(input, row) != Standing::Full {
                self.progress = Progress::Replaying(self.read_all(input, row));
            } else if self.record(input, row, Standing::Full).is_none() {
                return Some(row);
            }
        }
    }

    fn reset(&mut self) {
        self.seen.clear();
        // SAFETY: the slots let go of the tuples before those are freed.
        unsafe {
            pg_sys::ExecClearTuple(self.compared.as_ptr());
            pg_sys::ExecClearTuple(self.replayed.as_ptr());
            if let Progress::Replaying(store) = std::mem::replace(&mut self.progress, Progress::NotStarted) {
                pg_sys::tuplestore_end(store);
            }
            pg_sys::MemoryContextReset(self.memory);
        }
    }
}

/// A copy of the row's grouping columns in `memory`.
fn columns_of(input: &Input, row: Row, memory: pg_sys::MemoryContext) -> pg_sys::MinimalTuple {
    // SAFETY: the descriptor is the child's.
    let width = unsafe { (*input.descriptor).natts } as usize;
    let (mut values, mut nulls) = (vec![pg_sys::Datum::null(); width], vec![true; width]);
    for column in &input.columns {
        if let Some(value) = row.value(column) {
            (values[column.number as usize - 1], nulls[column.number as usize - 1]) = (value, false);
        }
    }
    let (descriptor, values, nulls) = (input.descriptor, values.as_mut_ptr(), nulls.as_mut_ptr());
    // SAFETY: both arrays have a member for each column.
    unsafe {
        PgMemoryContexts::For(memory).switch_to(|_| {
            #[cfg(not(feature = "pg18"))]
            return pg_sys::heap_form_minimal_tuple(descriptor, values, nulls);
            #[cfg(feature = "pg18")]
            return pg_sys::heap_form_minimal_tuple(descriptor, values, nulls, 0);
        })
    }
}
