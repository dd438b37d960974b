//! What the planner hands to the executor, and what both must understand alike.
//!
//! The plan is kept in ordinary nodes, so that PostgreSQL can copy, cache and serialise it. `distance`, `curve` and
//! `threshold` take its expressions apart, `keys` says how joins and subqueries become filters, and `cost` and
//! `route` are the model by which both sides choose a strategy.

pub mod cost;
pub mod curve;
pub mod cut;
mod distance;
pub mod keys;
pub mod route;
mod security;
pub mod threshold;

pub use distance::Distance;
pub use security::{IndexClause, Security};

use crate::pg::nodes::raw::list_of;
use crate::pg::nodes::{Expr, Integers, Link, List, Ref};
use acorn_core::Metric;
use acorn_core::search::Strategy;
use cost::Model;
use keys::{Keyed, Role};
use pgrx::pg_sys::{self, CustomScan, Oid};
use route::BitmapFacts;
use std::ffi::{CStr, c_void};

/// The node's name in EXPLAIN, by which PostgreSQL also finds its executor.
pub const NAME: &CStr = c"AcornScan";

/// Holds no pointer, and travels as the bytes of a `bytea` constant.
#[derive(Clone, Copy)]
pub struct Choices {
    pub index: Oid,
    pub strategy: Strategy,
    /// Of the whole WHERE clause.
    pub selectivity: f64,
    /// Of a search with no bitmap, and without the keyed clauses.
    pub model: Model,
    /// Those of the scan's first children. The rest are the sources of keys.
    pub bitmaps: [Option<BitmapFacts>; 2],
    /// The one to build before the search. Any other is built only if the heap rejects many rows.
    pub first_bitmap: Option<usize>,
    /// The rows that the planner expects to be read, for when the scan has no LIMIT to evaluate.
    pub limit: Option<f64>,
    /// More than 1 if a join above the scan drops rows.
    pub rows_per_result: f64,
    pub looks_ahead: bool,
    pub exact: bool,
    pub order: Order,
    pub metric: Metric,
    /// No row without a vector can pass the WHERE clause.
    pub skips_nulls: bool,
    pub nulls_first: bool,
    pub nans_first: bool,
    /// Some subquery of the statement is volatile, so a clause that runs one may be too.
    pub volatile_subquery: bool,
}

impl Plain for Choices {}

/// A value that travels as the bytes of a `bytea` constant.
pub trait Plain: Copy {
    fn into_node(self) -> Expr {
        let size = pg_sys::VARHDRSZ + size_of::<Self>();
        // SAFETY: the allocation has room for the header and the value.
        unsafe {
            let bytes = pg_sys::palloc0(size);
            pgrx::set_varsize_4b(bytes.cast(), size as i32);
            bytes.byte_add(pg_sys::VARHDRSZ).cast::<Self>().write_unaligned(self);
            Expr::new(pg_sys::makeConst(pg_sys::BYTEAOID, -1, Oid::INVALID, -1, bytes.into(), false, false))
        }
    }

    /// # Safety
    /// The node is a copy of one that `into_node` made, in this build of the library.
    unsafe fn from_node(node: Expr) -> Self {
        let bytes = node.get::<pg_sys::Const>().expect("the value is a constant").constvalue;
        // SAFETY: the caller's promise.
        unsafe { bytes.cast_mut_ptr::<Self>().byte_add(pg_sys::VARHDRSZ).read_unaligned() }
    }
}

/// The order that the scan's rows must have.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    NearestFirst,
    /// Any: the scan finds the rows within a radius.
    Any,
    /// Any, and the scan starts with the table.
    TableFirst {
        may_stop_early: bool,
    },
}

/// Where a clause takes effect. Every clause of the query's own is also checked on the heap tuple.
#[derive(Clone, Copy)]
pub enum Place {
    Index = 1,
    Bitmap = 2,
    Heap = 4,
}

impl Place {
    pub fn is_among(self, sum: i32) -> bool {
        sum & self as i32 != 0
    }
}

/// The private part of the plan.
pub struct ScanPlan {
    pub choices: Choices,
    /// The call of the distance operator, without what ORDER BY wraps around it.
    pub distance: Expr,
    /// LIMIT and OFFSET.
    pub limit: [Option<Expr>; 2],
    /// The whole WHERE clause, in the order that security and cost dictate.
    pub clauses: List<Expr>,
    /// For each clause, the sum of its places and of its [`Security::to_bits`].
    pub places: Integers,
    pub keyed: Vec<Keyed>,
    /// The numbers of the subplans behind the query vector and the clauses that may be run apart.
    pub repeatable_subplans: Integers,
}

impl ScanPlan {
    pub fn of(scan: Ref<CustomScan>) -> Self {
        // SAFETY: the methods are those of the node's provider.
        assert!(unsafe { CStr::from_ptr((*scan.methods).CustomName) } == NAME);
        // SAFETY: `store` wrote both lists.
        unsafe {
            let [choices, places, keyed, repeatable_subplans] = fields(scan.custom_private);
            let [distance, count, offset, clauses, keyed_exprs] = fields(scan.custom_exprs);
            let [keyed_exprs, keyed] = [keyed_exprs, keyed].map(|lists| List::<List<Expr>>::from_raw(lists).iter());
            Self {
                choices: Choices::from_node(Link::from_raw(choices)),
                distance: Link::from_raw(distance),
                limit: [Link::from_raw(count), Link::from_raw(offset)],
                clauses: Link::from_raw(clauses),
                places: Link::from_raw(places),
                keyed: keyed_exprs
                    .zip(keyed)
                    .map(|(exprs, rest)| Keyed::from_lists(exprs.as_ptr(), rest.as_ptr()))
                    .collect(),
                repeatable_subplans: Link::from_raw(repeatable_subplans),
            }
        }
    }

    /// PostgreSQL adjusts the columns and parameters in `custom_exprs`, and leaves `custom_private` alone.
    pub fn store(&self, scan: Ref<CustomScan>) {
        let [count, offset] = self.limit;
        let keyed: Vec<_> = self.keyed.iter().map(Keyed::to_lists).collect();
        let [keyed_exprs, keyed] = [0, 1].map(|half| list_of(keyed.iter().map(|lists| lists[half])).cast());
        let expressions = list_of([
            self.distance.into_raw(),
            count.into_raw(),
            offset.into_raw(),
            self.clauses.into_raw(),
            keyed_exprs,
        ]);
        let private = list_of([
            self.choices.into_node().into_raw(),
            self.places.into_raw(),
            keyed,
            self.repeatable_subplans.into_raw(),
        ]);
        // SAFETY: both fields take any list of nodes.
        unsafe { ((*scan.as_ptr()).custom_exprs, (*scan.as_ptr()).custom_private) = (expressions, private) };
    }

    /// The clauses for the column pages. A keyed one stands in for the query's own.
    pub fn index_clauses(&self) -> Vec<IndexClause> {
        let placed = self.clauses.iter().zip(self.places.iter()).enumerate();
        let own = placed.filter(|(_, (_, places))| Place::Index.is_among(*places)).map(|(position, (expr, places))| {
            let written = IndexClause { expr, security: Security::from_bits(places), unknown: None, is_loose: false };
            self.keyed_at(position).map_or(written, Keyed::index_clause)
        });
        own.chain(self.joins_at(Place::Index).map(Keyed::index_clause)).collect()
    }

    /// Each with its position in the WHERE clause.
    pub fn clauses_at(&self, place: Place) -> impl Iterator<Item = (usize, Expr)> {
        let placed = self.clauses.iter().enumerate().zip(self.places.iter());
        placed.filter(move |(_, places)| place.is_among(*places)).map(|(clause, _)| clause)
    }

    /// The keyed clauses that stand for joins.
    pub fn joins_at(&self, place: Place) -> impl Iterator<Item = &Keyed> {
        self.keyed
            .iter()
            .filter(move |it| matches!(it.facts.role, Role::Join { .. }) && place.is_among(it.facts.places))
    }

    /// The keyed clause that stands for the clause at this position.
    pub fn keyed_at(&self, clause: usize) -> Option<&Keyed> {
        self.keyed.iter().find(|it| matches!(it.facts.role, Role::Clause { position, .. } if position == clause))
    }
}

/// The members of a list that serves as a struct.
///
/// # Safety
/// The list holds `N` pointers.
pub unsafe fn fields<const N: usize>(list: *mut pg_sys::List) -> [*mut c_void; N] {
    // SAFETY: the caller's promise.
    std::array::from_fn(|field| unsafe { crate::pg::nodes::raw::cells(list)[field].ptr_value })
}
