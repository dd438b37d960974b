//! What the planner hands to the executor, and what both must understand alike.
//!
//! The plan is kept in ordinary nodes, so that PostgreSQL can copy, cache and serialise it. `distance`, `curve` and
//! `threshold` take its expressions apart, and `cost` is the model by which both sides choose a strategy.

pub mod cost;
pub mod curve;
mod distance;
mod security;
pub mod threshold;

pub use distance::Distance;
pub use security::{IndexClause, Security};

use crate::pg::nodes::raw::list_of;
use crate::pg::nodes::{Expr, Integers, Link, List, Ref};
use acorn_core::search::Strategy;
use cost::Model;
use pgrx::pg_sys::{self, CustomScan, Oid};
use std::ffi::{CStr, c_void};

/// The node's name in EXPLAIN, by which PostgreSQL also finds its executor.
pub const NAME: &CStr = c"AcornScan";

/// When the bitmap of other indexes is built, if the plan has one.
#[derive(Clone, Copy, PartialEq)]
pub enum BitmapUse {
    AtOnce,
    /// Only if the heap rejects many more rows than expected.
    InReserve,
}

/// Holds no pointer, and travels as the bytes of a `bytea` constant.
#[derive(Clone, Copy)]
pub struct Choices {
    pub index: Oid,
    pub strategy: Strategy,
    /// Of the whole WHERE clause.
    pub selectivity: f64,
    /// Of a search with no bitmap.
    pub model: Model,
    pub bitmap: BitmapUse,
    pub bitmap_micros: f64,
    /// LIMIT plus OFFSET as the planner saw them.
    pub limit: Option<f64>,
    /// More than 1 if a join above the scan drops rows.
    pub rows_per_result: f64,
    pub looks_ahead: bool,
    pub exact: bool,
    pub nulls_first: bool,
    pub nans_first: bool,
    /// Some subquery of the statement is volatile, so a clause that runs one may be too.
    pub volatile_subquery: bool,
}

impl Choices {
    pub fn into_node(self) -> Expr {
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
    pub unsafe fn from_node(node: Expr) -> Self {
        let bytes = node.get::<pg_sys::Const>().expect("the choices are a constant").constvalue;
        // SAFETY: the caller's promise.
        unsafe { bytes.cast_mut_ptr::<Self>().byte_add(pg_sys::VARHDRSZ).read_unaligned() }
    }
}

/// Where a clause takes effect. Every clause is also checked on the heap tuple.
#[derive(Clone, Copy)]
pub enum Place {
    Index = 1,
    Bitmap = 2,
    Heap = 4,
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
}

impl ScanPlan {
    /// # Safety
    /// `scan` is an AcornScan, and outlives the result.
    pub unsafe fn of(scan: &CustomScan) -> Self {
        // SAFETY: `store` wrote both lists.
        unsafe {
            let [choices, places] = fields(scan.custom_private);
            let [distance, count, offset, clauses] = fields(scan.custom_exprs);
            Self {
                choices: Choices::from_node(Link::from_raw(choices)),
                distance: Link::from_raw(distance),
                limit: [Link::from_raw(count), Link::from_raw(offset)],
                clauses: Link::from_raw(clauses),
                places: Link::from_raw(places),
            }
        }
    }

    /// PostgreSQL adjusts the columns and parameters in `custom_exprs`, and leaves `custom_private` alone.
    pub fn store(&self, scan: Ref<CustomScan>) {
        let [count, offset] = self.limit;
        let expressions =
            list_of([self.distance.into_raw(), count.into_raw(), offset.into_raw(), self.clauses.into_raw()]);
        let private = list_of([self.choices.into_node().into_raw(), self.places.into_raw()]);
        // SAFETY: both fields take any list of nodes.
        unsafe { ((*scan.as_ptr()).custom_exprs, (*scan.as_ptr()).custom_private) = (expressions, private) };
    }

    pub fn index_clauses(&self) -> Vec<IndexClause> {
        let placed =
            self.clauses.iter().zip(self.places.iter()).filter(|(_, places)| places & Place::Index as i32 != 0);
        let own = |(expr, places)| IndexClause {
            expr,
            security: Security::from_bits(places),
            unknown: None,
            is_loose: false,
        };
        placed.map(own).collect()
    }

    pub fn clauses_at(&self, place: Place) -> List<Expr> {
        let placed = self.clauses.iter().zip(self.places.iter());
        placed.filter(|(_, places)| places & place as i32 != 0).map(|(clause, _)| clause).collect()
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
