//! Joins and subqueries as filters.
//!
//! A *keyed clause* restates a join, or a clause that holds subqueries, as a clause on the scanned table alone:
//! `doc IN (SELECT …)` becomes `doc = ANY (keys)`. Each array of keys has a *source*, which the executor runs. Once
//! it has, the clause is like any other: it can run on column pages, through a B-tree, or on the heap. Until then,
//! and for good if the keys are too many or the source fails, the query runs as it was written.
//!
//! In the plan, an array of keys is a *blank*: a parameter of a kind that PostgreSQL's own passes ignore, since they
//! would refuse one that no plan node sets. The executor fills the blanks in.

use super::{IndexClause, Plain, Security, fields};
use crate::pg::nodes::raw::list_of;
use crate::pg::nodes::{Expr, Integers, Link, List};
use pgrx::pg_sys::{self, Oid, ParamKind};

/// To read one key and make it part of a filter. Measured on an index-only scan of integers.
pub const KEY_MICROS: f64 = 0.15;

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// The other side of a join, planned again as this child of the scan, if it could be.
    Join { child: Option<usize> },
    /// This column of a subplan.
    Subquery { column: usize },
    /// An expression whose value is the array.
    Array,
}

#[derive(Clone, Copy)]
pub struct SourceFacts {
    pub origin: Origin,
    /// The executor's parameter that holds the keys.
    pub slot: i32,
    pub array_type: Oid,
    /// Each row of the source is an array of keys.
    pub gives_arrays: bool,
    pub depends_on_order: bool,
    /// How many keys the planner expects, of how many possible.
    pub keys: f64,
    pub domain: f64,
    /// How the clause's selectivity changes with the share of the domain that the keys cover.
    pub slope: f64,
    pub micros: f64,
}

impl Plain for SourceFacts {}

impl SourceFacts {
    pub fn share(&self, keys: f64) -> f64 {
        (keys / self.domain).min(1.0)
    }
}

#[derive(Clone, Copy)]
pub struct Source {
    pub facts: SourceFacts,
    /// What the keys are compared with.
    pub column: Expr,
    /// The subplan or the array.
    pub expr: Option<Expr>,
    /// The numbers of the subplans that it may use.
    pub subplans: Integers,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Stands for a join above the scan. It may run on a heap row only if that can raise no new error.
    Join { may_run_on_heap: bool },
    /// Stands for the clause at this position of the WHERE clause. One that is not exact passes more rows.
    Clause { position: usize, is_exact: bool },
}

#[derive(Clone, Copy)]
pub struct KeyedFacts {
    pub role: Role,
    /// The executor's parameter that is true while the keys are not known.
    pub unknown_slot: i32,
    /// As planned.
    pub selectivity: f64,
    /// As those of a clause of the query.
    pub places: i32,
    /// Whether the column pages decide it.
    pub is_decided: bool,
    /// Whether it is on the column before the vector.
    pub names_partitions: bool,
    /// To read all its keys.
    pub micros: f64,
}

impl Plain for KeyedFacts {}

#[derive(Clone)]
pub struct Keyed {
    pub facts: KeyedFacts,
    pub clause: Expr,
    pub sources: Vec<Source>,
}

impl Keyed {
    /// The clause as it reads its keys from their slots.
    pub fn index_clause(&self) -> IndexClause {
        IndexClause {
            expr: with_parameters(self.clause),
            security: Security::from_bits(self.facts.places),
            unknown: Some(Expr::parameter(ParamKind::PARAM_EXEC, self.facts.unknown_slot, pg_sys::BOOLOID)),
            is_loose: matches!(self.facts.role, Role::Clause { is_exact: false, .. }),
        }
    }

    /// The selectivity with so many keys from each source.
    pub fn selectivity(&self, keys: impl IntoIterator<Item = f64>) -> f64 {
        let change = |(source, keys): (&Source, f64)| {
            let facts = &source.facts;
            facts.slope * (facts.share(keys) - facts.share(facts.keys))
        };
        (self.facts.selectivity + self.sources.iter().zip(keys).map(change).sum::<f64>()).clamp(0.0, 1.0)
    }

    /// The expressions, which PostgreSQL adjusts, and the rest, which it must leave alone.
    pub(super) fn to_lists(&self) -> [*mut pg_sys::List; 2] {
        let each = |part: fn(&Source) -> [*mut std::ffi::c_void; 2]| {
            list_of(self.sources.iter().map(|source| list_of(part(source)))).cast()
        };
        let expressions = each(|source| [source.column.into_raw(), source.expr.into_raw()]);
        let rest = each(|source| [source.facts.into_node().into_raw(), source.subplans.into_raw()]);
        [list_of([self.clause.into_raw(), expressions]), list_of([self.facts.into_node().into_raw(), rest])]
    }

    /// # Safety
    /// The lists are copies of those from `to_lists`.
    pub(super) unsafe fn from_lists(expressions: *mut pg_sys::List, rest: *mut pg_sys::List) -> Self {
        // SAFETY: each field is read as what `to_lists` put there.
        unsafe {
            let ([clause, expressions], [facts, rest]) = (fields(expressions), fields(rest));
            let [expressions, rest] = [expressions, rest].map(|list| List::<List<Expr>>::from_raw(list).iter());
            let sources = expressions.zip(rest).map(|(expressions, rest)| {
                let ([column, expr], [facts, subplans]) = (fields(expressions.as_ptr()), fields(rest.as_ptr()));
                Source {
                    facts: Plain::from_node(Link::from_raw(facts)),
                    column: Link::from_raw(column),
                    expr: Link::from_raw(expr),
                    subplans: Link::from_raw(subplans),
                }
            });
            Self {
                facts: Plain::from_node(Link::from_raw(facts)),
                clause: Link::from_raw(clause),
                sources: sources.collect(),
            }
        }
    }
}

/// No planned expression has a parameter of this kind.
const BLANK: ParamKind::Type = ParamKind::PARAM_SUBLINK;

pub fn blank(slot: i32, array_type: Oid) -> Expr {
    Expr::parameter(BLANK, slot, array_type)
}

/// The slot, if the node is a blank.
pub fn slot_of(node: Expr) -> Option<i32> {
    node.get::<pg_sys::Param>().filter(|parameter| parameter.paramkind == BLANK).map(|parameter| parameter.paramid)
}

pub fn has_blanks(expr: Expr) -> bool {
    expr.any(|node| slot_of(node).is_some())
}

/// A copy that reads the keys from their slots.
pub fn with_parameters(expr: Expr) -> Expr {
    expr.rewrite(|node| slot_of(node).map(|slot| Expr::parameter(ParamKind::PARAM_EXEC, slot, node.type_oid())))
}

/// A copy for EXPLAIN.
pub fn with_captions(expr: Expr) -> Expr {
    expr.rewrite(|node| slot_of(node).map(|_| Expr::caption(c"keys", node.type_oid())))
}
