//! Which values of the column before the vector a clause allows.

use pgrx::pg_sys::{self, BoolExprType, BoolTestType, NullTestType};

use super::comparand::{self, Binding, Comparand};
use super::table::Table;
use crate::columns::{Hash, Partitioning};
use crate::pg::nodes::{Call, Expr, Form};
use crate::plan::IndexClause;

/// Where the rows for which a clause is true can be.
pub enum Partitions {
    Anywhere,
    /// Nowhere unless this is true, as in `$1 IS NULL OR tenant = $1`.
    Condition(Comparand),
    Key(u64),
    Equal {
        value: Comparand,
        hash: Hash,
        form: Form,
    },
    And(Vec<Partitions>),
    Or(Vec<Partitions>),
}

impl Partitions {
    pub fn of(table: &Table, clause: Expr) -> Self {
        let partitioning = table.columns.partitioning.filter(|_| clause.any(|node| table.is_first_column(node)));
        let found = partitioning.map(|partitioning| Finder { table, partitioning }.clause(clause));
        found.filter(Self::names_keys).unwrap_or(Self::Anywhere)
    }

    pub fn of_index(table: &Table, clause: &IndexClause) -> Self {
        match (Self::of(table, clause.expr), clause.unknown) {
            (known, Some(unknown)) if known.names_keys() => {
                Self::Or(vec![Self::Condition(Comparand::of(unknown)), known])
            }
            (known, _) => known,
        }
    }

    /// Whether some values of its comparands make it a list of keys.
    pub fn names_keys(&self) -> bool {
        match self {
            Self::Anywhere | Self::Condition(_) => false,
            Self::Key(_) | Self::Equal { .. } => true,
            Self::And(parts) | Self::Or(parts) => parts.iter().any(Self::names_keys),
        }
    }

    /// About how many keys `bind` will give. Infinite if nothing says so before the search.
    pub fn count(&self) -> f64 {
        match self {
            Self::Anywhere | Self::Condition(_) => f64::INFINITY,
            Self::Equal { value, form: Form::Any, .. } => {
                // SAFETY: the right side of `= ANY` is an array.
                unsafe { value.written_length() }.map_or(f64::INFINITY, |length| length as f64)
            }
            Self::Key(_) | Self::Equal { .. } => 1.0,
            Self::And(parts) => {
                parts.iter().filter(|part| part.names_keys()).map(Self::count).fold(f64::INFINITY, f64::min)
            }
            // The conditions among them are taken to be false.
            Self::Or(parts) => parts.iter().filter(|part| part.names_keys()).map(Self::count).sum(),
        }
    }

    /// The keys in ascending order, or `None` for all.
    pub fn bind(&mut self, binding: &mut Binding) -> Option<Vec<u64>> {
        let mut keys = match self {
            Self::Anywhere => return None,
            Self::Condition(condition) => {
                condition.bind(binding)?.is_none_or(|it| it.value() as u8 == 0).then(Vec::new)?
            }
            Self::Key(key) => vec![*key],
            // SAFETY: the hash was chosen for the comparand, or for its elements.
            Self::Equal { value, hash, form } => unsafe {
                match (value.bind(binding)?, form) {
                    (None, Form::Distinct) => vec![Partitioning::NULL_KEY],
                    (None, _) => Vec::new(),
                    (Some(array), Form::Any) => {
                        comparand::elements(array).into_iter().flatten().map(|it| hash.key(it)).collect()
                    }
                    (Some(value), _) => vec![hash.key(value)],
                }
            },
            Self::And(parts) => parts.iter_mut().filter_map(|part| part.bind(binding)).reduce(|mut keys, others| {
                keys.retain(|key| others.binary_search(key).is_ok());
                keys
            })?,
            Self::Or(parts) => parts.iter_mut().map(|part| part.bind(binding)).collect::<Option<Vec<_>>>()?.concat(),
        };
        keys.sort_unstable();
        keys.dedup();
        Some(keys)
    }
}

struct Finder<'a> {
    table: &'a Table,
    partitioning: Partitioning,
}

impl Finder<'_> {
    fn clause(&self, expr: Expr) -> Partitions {
        self.find(expr.unlabelled()).unwrap_or(Partitions::Anywhere)
    }

    fn find(&self, expr: Expr) -> Option<Partitions> {
        let operands = expr.operands();
        let parts = || operands.iter().map(|&part| self.clause(part)).collect::<Vec<_>>();
        if self.table.is_comparand(expr) {
            Some(Partitions::Condition(Comparand::of(expr)))
        } else if self.table.is_first_column(expr) {
            self.flag(true)
        } else if let Some(node) = expr.get::<pg_sys::BoolExpr>() {
            match node.boolop {
                BoolExprType::AND_EXPR => {
                    let parts: Vec<_> =
                        parts().into_iter().filter(|part| !matches!(part, Partitions::Anywhere)).collect();
                    (!parts.is_empty()).then_some(Partitions::And(parts))
                }
                BoolExprType::OR_EXPR => {
                    let parts = parts();
                    (!parts.iter().any(|part| matches!(part, Partitions::Anywhere))).then_some(Partitions::Or(parts))
                }
                _ if self.table.is_first_column(operands[0]) => self.flag(false),
                _ => self.equality(&operands[0].call().filter(|call| call.form == Form::Distinct)?),
            }
        } else if let Some(test) = expr.get::<pg_sys::BooleanTest>() {
            (test.booltesttype == BoolTestType::IS_TRUE).then(|| self.clause(operands[0]))
        } else if let Some(test) = expr.get::<pg_sys::NullTest>() {
            let is_null = test.nulltesttype == NullTestType::IS_NULL && !test.argisrow;
            (is_null && self.table.is_first_column(operands[0])).then_some(Partitions::Key(Partitioning::NULL_KEY))
        } else {
            self.equality(&expr.call().filter(|call| matches!(call.form, Form::Plain | Form::Any))?)
        }
    }

    fn flag(&self, value: bool) -> Option<Partitions> {
        // SAFETY: a column that is a clause is a boolean.
        Some(Partitions::Key(unsafe { self.partitioning.hash()?.key(value.into()) }))
    }

    fn equality(&self, call: &Call) -> Option<Partitions> {
        let operands = call.operands()?;
        let is_value =
            |&side: &usize| self.table.is_first_column(operands[1 - side]) && self.table.is_comparand(operands[side]);
        let side = [1, 0].into_iter().find(is_value).filter(|&side| side == 1 || call.form != Form::Any)?;
        let hash = self.partitioning.hash_for(call, side)?;
        Some(Partitions::Equal { value: Comparand::of(operands[side]), hash, form: call.form })
    }
}
