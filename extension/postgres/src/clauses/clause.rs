//! A clause, taken apart into what column pages can evaluate.

use acorn_core::filter::{KeySet, Outcomes, Predicate};
use pgrx::pg_sys::{self, BoolExprType, BoolTestType, NullTestType};

use super::comparand::{Binding, Comparand};
use super::comparison::Comparison;
use super::expression::Expression;
use super::probes::ProbeList;
use super::table::Table;
use crate::pg::nodes::{Expr, check_stack_depth};
use crate::plan::IndexClause;

/// Each arm of a CASE over several columns nests the clause one level deeper.
const MAX_ARMS: usize = 32;

pub enum Clause {
    Unsupported,
    /// The same for every row, such as `$1 IS NULL`.
    Constant(Comparand),
    IsNull {
        lane: usize,
    },
    /// A boolean column.
    Flag {
        lane: usize,
    },
    Comparison(Comparison),
    Expression(Expression),
    /// See [`IndexClause`].
    StandIn {
        inner: Box<Clause>,
        unknown: Option<Comparand>,
        is_loose: bool,
    },
    Not(Box<Clause>),
    Is(Box<Clause>, Outcomes),
    And(Vec<Clause>),
    Or(Vec<Clause>),
}

impl Clause {
    pub fn of_index(table: &Table, clause: &IndexClause) -> Self {
        match (Self::of(table, clause.expr), clause.unknown.map(Comparand::of), clause.is_loose) {
            (own, None, false) => own,
            (inner, unknown, is_loose) => Self::StandIn { inner: Box::new(inner), unknown, is_loose },
        }
    }

    pub fn of(table: &Table, expr: Expr) -> Self {
        check_stack_depth();
        let expr = expr.unlabelled();
        if table.is_comparand(expr) {
            return Self::Constant(Comparand::of(expr));
        }
        let parts = || expr.operands().into_iter().map(|part| Self::of(table, part)).collect::<Vec<_>>();
        let inner = || Box::new(parts().remove(0));
        if let Some(column) = table.column(expr) {
            Self::Flag { lane: column.lane }
        } else if let Some(node) = expr.get::<pg_sys::BoolExpr>() {
            match node.boolop {
                BoolExprType::AND_EXPR => Self::And(parts()),
                BoolExprType::OR_EXPR => Self::Or(parts()),
                _ => Self::Not(inner()),
            }
        } else if let Some(test) = expr.get::<pg_sys::BooleanTest>() {
            Self::Is(inner(), outcomes_of(test.booltesttype))
        } else {
            (Self::null_test(table, expr))
                .or_else(|| Comparison::of(table, expr).map(Self::Comparison))
                .or_else(|| Expression::of(table, expr).map(Self::Expression))
                .or_else(|| Self::case(table, expr))
                .unwrap_or(Self::Unsupported)
        }
    }

    fn null_test(table: &Table, expr: Expr) -> Option<Self> {
        let test = expr.get::<pg_sys::NullTest>().filter(|test| !test.argisrow)?;
        let is_null = Self::IsNull { lane: table.column(expr.operands()[0])?.null_lane() };
        Some(if test.nulltesttype == NullTestType::IS_NULL { is_null } else { Self::Not(Box::new(is_null)) })
    }

    /// A CASE over several columns. `WHEN a THEN b ELSE c` is `a IS TRUE AND b OR a IS NOT TRUE AND c`.
    fn case(table: &Table, expr: Expr) -> Option<Self> {
        let case = expr.downcast::<pg_sys::CaseExpr>().filter(|case| case.arg.is_null())?;
        let arms = case.args().iter().rev();
        (case.args().len() <= MAX_ARMS).then(|| {
            arms.fold(Self::of(table, case.defresult()), |otherwise, arm| {
                let when = |outcomes| Self::Is(Box::new(Self::of(table, arm.expr())), outcomes);
                Self::Or(vec![
                    Self::And(vec![when(Outcomes::TRUE), Self::of(table, arm.result())]),
                    Self::And(vec![when(Outcomes::TRUE.others()), otherwise]),
                ])
            })
        })
    }

    fn parts(&self) -> &[Self] {
        match self {
            Self::Not(inner) | Self::Is(inner, _) => std::slice::from_ref(inner),
            Self::And(parts) | Self::Or(parts) => parts,
            _ => &[],
        }
    }

    /// Whether the column pages are expected to decide nearly every row.
    pub fn is_complete(&self, table: &Table) -> bool {
        match self {
            Self::Unsupported => false,
            Self::Expression(expression) => !table.is_too_wide(&expression.column),
            _ => self.parts().iter().all(|part| part.is_complete(table)),
        }
    }

    /// The price of a chunk, in reads of a lane.
    pub fn lanes(&self) -> f64 {
        match self {
            Self::IsNull { .. } | Self::Flag { .. } | Self::Comparison(_) => 1.0,
            Self::Expression(expression) => expression.lanes(),
            _ => self.parts().iter().map(Self::lanes).sum(),
        }
    }

    /// The logic around the leaves, before any comparand is known.
    pub fn outline(&self) -> Predicate {
        match self {
            Self::Unsupported => Predicate::UNDECIDED,
            Self::Not(inner) => !inner.outline(),
            Self::Is(inner, outcomes) => inner.outline().is(*outcomes),
            Self::And(parts) => Predicate::And(parts.iter().map(Self::outline).collect()),
            Self::Or(parts) => Predicate::Or(parts.iter().map(Self::outline).collect()),
            _ => Predicate::Probe { lane: 0, probe: 0 },
        }
    }

    pub fn bind(&mut self, binding: &mut Binding, probes: &mut ProbeList) -> Predicate {
        let bound = match self {
            Self::Unsupported => None,
            Self::Constant(comparand) => comparand
                .bind(binding)
                .map(|value| Predicate::Constant(Outcomes::of(value.map(|datum| datum.value() as u8 != 0)))),
            Self::IsNull { lane } => Some(Predicate::IsNull { lane: *lane }),
            Self::Flag { lane } => Some(Predicate::Keys { lane: *lane, keys: KeySet::of_keys([1]) }),
            Self::Comparison(comparison) => comparison.bind(binding),
            Self::Expression(expression) => expression.bind(binding, probes),
            Self::StandIn { inner, unknown, is_loose } => {
                let is_known = unknown
                    .as_mut()
                    .is_none_or(|it| it.bind(binding).flatten().is_some_and(|it| it.value() as u8 == 0));
                is_known
                    .then(|| inner.bind(binding, probes))
                    .map(|bound| if *is_loose { bound.in_doubt() } else { bound })
            }
            Self::Not(inner) => Some(!inner.bind(binding, probes)),
            Self::Is(inner, outcomes) => Some(inner.bind(binding, probes).is(*outcomes)),
            Self::And(parts) => Some(Self::bind_until(parts, Outcomes::FALSE, binding, probes, Predicate::And)),
            Self::Or(parts) => Some(Self::bind_until(parts, Outcomes::TRUE, binding, probes, Predicate::Or)),
        };
        bound.unwrap_or(Predicate::UNDECIDED)
    }

    /// Stops, as the executor does, at a part that settles the whole.
    fn bind_until(
        parts: &mut [Self],
        settles: Outcomes,
        binding: &mut Binding,
        probes: &mut ProbeList,
        join: fn(Vec<Predicate>) -> Predicate,
    ) -> Predicate {
        let mut bound = Vec::with_capacity(parts.len());
        for part in parts {
            pgrx::check_for_interrupts!();
            match part.bind(binding, probes) {
                Predicate::Constant(outcomes) if outcomes == settles => return Predicate::Constant(settles),
                other => bound.push(other),
            }
        }
        join(bound)
    }
}

fn outcomes_of(test: BoolTestType::Type) -> Outcomes {
    match test {
        BoolTestType::IS_TRUE => Outcomes::TRUE,
        BoolTestType::IS_NOT_TRUE => Outcomes::TRUE.others(),
        BoolTestType::IS_FALSE => Outcomes::FALSE,
        BoolTestType::IS_NOT_FALSE => Outcomes::FALSE.others(),
        BoolTestType::IS_UNKNOWN => Outcomes::NULL,
        _ => Outcomes::NULL.others(),
    }
}
