//! Any allowed expression over one column, run by PostgreSQL's own evaluator once for each distinct value.

use acorn_core::LaneValue;
use acorn_core::filter::json::Read;
use acorn_core::filter::{Predicate, Probes};
use pgrx::pg_sys::{self, NodeTag};

use super::comparand::{Binding, Comparand};
use super::probes::{ProbeList, Subject};
use super::shortcut::Shortcut;
use super::table::Table;
use super::{allowlist, document};
use crate::columns::{Column, Layout};
use crate::pg::nodes::{Expr, Ref};

/// What evaluating a chunk's distinct values costs, in reads of a lane.
const EVALUATION_LANES: f64 = 100.0;
/// The values of one JSON key mostly repeat, so a chunk costs a read and a look-up in the memo for each row.
const KEY_LANES: f64 = 4.0;

pub struct Expression {
    pub column: Column,
    /// Of the column's key lanes.
    tags: Box<[u32]>,
    /// A copy of the clause, with a `CoerceToDomainValue` for the column and a literal for each comparand.
    template: Expr,
    comparands: Vec<Comparand>,
    shortcut: Option<Shortcut>,
}

impl Expression {
    pub fn of(table: &Table, clause: Expr) -> Option<Self> {
        if !allowlist::allows(clause) && !allowlist::allows_on_json(clause) {
            return None;
        }
        let has_case_value = clause.any(|node| node.get::<pg_sys::CaseExpr>().is_some_and(|case| !case.arg.is_null()));
        let mut draft =
            Draft { table, has_case_value, column: None, comparands: Vec::new(), is_allowed: true, needs_json: false };
        let template = clause.rewrite(|node| draft.replace(node));
        let column = draft.column.filter(|column| draft.is_allowed && allowlist::allows_column(column))?;
        if draft.needs_json && !column.layout.is_json() {
            return None;
        }
        let (tags, shortcut) = (table.columns.tags(&column).into(), Shortcut::of(&column, template));
        Some(Self { column, tags, template, comparands: draft.comparands, shortcut })
    }

    pub fn lanes(&self) -> f64 {
        if self.column.is_split() {
            KEY_LANES
        } else {
            self.shortcut.as_ref().map_or(EVALUATION_LANES, Shortcut::lanes)
        }
    }

    pub fn bind(&mut self, binding: &mut Binding, probes: &mut ProbeList) -> Option<Predicate> {
        for comparand in &mut self.comparands {
            comparand.bind(binding)?;
        }
        let bound = self.shortcut.as_ref().and_then(|shortcut| shortcut.bind(&self.column)).unwrap_or_default();
        let predicate = if self.column.is_split() {
            self.on_parts(probes).unwrap_or(Predicate::UNDECIDED)
        } else {
            let probe = probes.add(Subject::Value(self.column.layout, bound.test), self.template);
            Predicate::Probe { lane: self.column.lane, probe }
        };
        Some(match bound.guard {
            Some(guard) => predicate.guarded_by(guard),
            None => predicate,
        })
    }

    fn on_parts(&self, probes: &mut ProbeList) -> Option<Predicate> {
        let reads = document::reads(self.template);
        // The parts of a `json` do not keep its white space, nor the order of its keys.
        if self.column.layout == Layout::Json && reads.iter().any(Read::is_total) {
            return None;
        }
        let lanes = self.lanes_for(&reads);
        let probe = probes.add(Subject::Parts(self.column.layout, reads), self.template);
        let on_documents = match lanes[..] {
            [lane] => Predicate::Probe { lane, probe },
            _ => Predicate::Joint { lanes, probe },
        };
        // Those lanes cannot tell a NULL from a document without their keys.
        let on_null = probes.decide_null(probe);
        if on_null == probes.decide(probe, &[LaneValue::Null]) {
            return Some(on_documents);
        }
        let is_null = Predicate::IsNull { lane: self.column.null_lane() };
        Some(Predicate::Or(vec![
            Predicate::And(vec![is_null.clone(), Predicate::Constant(on_null)]),
            Predicate::And(vec![!is_null, on_documents]),
        ]))
    }

    /// A key that has claimed no lane is in the first, if any visible row has it.
    fn lanes_for(&self, reads: &[Read]) -> Vec<usize> {
        let (first, key_lanes) = (self.column.lane, self.column.key_lanes());
        let claimed = || key_lanes.clone().zip(&self.tags).filter(|&(_, &tag)| tag != 0);
        if reads.iter().any(Read::is_total) {
            return claimed().map(|(lane, _)| lane).chain([first]).collect();
        }
        let lane_of = |tag| claimed().find(|&(_, &other)| other == tag).map_or(first, |(lane, _)| lane);
        let mut lanes: Vec<_> = reads.iter().filter_map(Read::tag).map(lane_of).collect();
        lanes.sort_unstable();
        lanes.dedup();
        if lanes.is_empty() { vec![first] } else { lanes }
    }
}

/// A template in the making.
struct Draft<'a> {
    table: &'a Table,
    /// The clause has a `CASE x WHEN`, whose conditions read `x` without naming the column.
    has_case_value: bool,
    column: Option<Column>,
    comparands: Vec<Comparand>,
    /// False after a node that is not allowed, or a second column.
    is_allowed: bool,
    needs_json: bool,
}

impl Draft<'_> {
    /// `None` to go on with the node's operands.
    fn replace(&mut self, node: Expr) -> Option<Expr> {
        let is_case_value = |node: Expr| node.tag() == NodeTag::T_CaseTestExpr;
        if allowlist::is_structure(node) {
            return None;
        }
        if let Some(operand) = allowlist::formatted(node) {
            return Some(operand.rewrite(|node| self.replace(node)));
        }
        if !self.is_allowed || is_case_value(node.unlabelled()) {
            return Some(node);
        }
        if self.table.is_comparand(node) && !(self.has_case_value && node.any(is_case_value)) {
            self.comparands.push(Comparand::of(node));
            return self.comparands.last().map(Comparand::literal);
        }
        if let Some(column) = self.table.exact_column(node) {
            self.is_allowed = *self.column.get_or_insert(column) == column;
            return Some(placeholder(node));
        }
        if !allowlist::allows(node) {
            (self.is_allowed, self.needs_json) = (allowlist::allows_on_json(node), true);
        }
        (!self.is_allowed).then_some(node)
    }
}

fn placeholder(column: Expr) -> Expr {
    // SAFETY: the column is an expression, and the new node lives in the memory context of the template.
    unsafe {
        Ref::allocate(pg_sys::CoerceToDomainValue {
            xpr: pg_sys::Expr { type_: NodeTag::T_CoerceToDomainValue },
            typeId: column.type_oid(),
            typeMod: pg_sys::exprTypmod(column.as_ptr()),
            collation: pg_sys::exprCollation(column.as_ptr()),
            location: -1,
        })
    }
    .into()
}
