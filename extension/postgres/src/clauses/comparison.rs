//! Comparisons of a column of keys with a value or a list, which become ranges of keys.

use acorn_core::filter::{KeySet, Outcomes, Predicate};
use pgrx::pg_sys::{self, Datum};

use super::allowlist::{self, Order};
use super::comparand::{self, Binding, Comparand};
use super::place::Place;
use super::table::Table;
use crate::columns::{Column, Layout, Scalar, uuid_keys};
use crate::pg::nodes::{Expr, Form};

/// Up to this many uuids are compared one by one. A longer list is looked up, so it serves only IN and NOT IN.
const FEW_UUIDS: usize = 8;

pub struct Comparison {
    column: Column,
    /// With the column on the left.
    order: Order,
    form: Form,
    comparand: Comparand,
    /// The type of the comparand, or of its elements.
    given: Layout,
}

impl Comparison {
    pub fn of(table: &Table, expr: Expr) -> Option<Self> {
        let call = expr.call()?;
        let (order, [left, right]) = (Order::of(&call)?, call.operands()?);
        let is_list = matches!(call.form, Form::Any | Form::All);
        let (column, order, comparand) = match operand(table, left) {
            Some(column) => (column, order, right),
            None if is_list => return None,
            None => (operand(table, right)?, order.swapped(), left),
        };
        let given = match Layout::of(comparand.type_oid())? {
            Layout::Array(element) if is_list => Layout::of(element.base_type)?,
            layout => layout,
        };
        let has_keys = match (column.layout, given) {
            (Layout::Scalar(Scalar::Oid | Scalar::Enum), _) => given == column.layout && order.is_symmetric(),
            (Layout::Scalar(_), Layout::Scalar(_)) | (Layout::Uuid, Layout::Uuid) => true,
            _ => false,
        };
        (has_keys && table.is_comparand(comparand)).then(|| Self {
            column,
            order,
            form: call.form,
            comparand: Comparand::of(comparand),
            given,
        })
    }

    pub fn bind(&mut self, binding: &mut Binding) -> Option<Predicate> {
        // SAFETY: with these forms the comparand is an array.
        let elements = |array| unsafe { comparand::elements(array) };
        Some(match (self.form, self.comparand.bind(binding)?) {
            (Form::Distinct, None) => !Predicate::IsNull { lane: self.column.lane },
            (_, None) => Predicate::NULL,
            (Form::Distinct, value) => self.any(self.order, &[value]).is(Outcomes::TRUE.others()),
            (Form::Plain, value) => self.any(self.order, &[value]),
            (Form::Any, Some(array)) => self.any(self.order, &elements(array)),
            (Form::All, Some(array)) => !self.any(self.order.negated(), &elements(array)),
        })
    }

    /// `column <order> ANY (values)`.
    fn any(&self, order: Order, values: &[Option<Datum>]) -> Predicate {
        let present = values.iter().flatten().copied();
        let mut parts = match (self.column.layout, self.given) {
            _ if values.is_empty() => Vec::new(),
            (Layout::Scalar(column), Layout::Scalar(given)) => {
                // SAFETY: the values have the type that `given` was taken from.
                among_keys(self.column.lane, order, present.map(|value| unsafe { Place::of(column, given, value) }))
            }
            // SAFETY: the only other comparison is of uuids.
            _ => among_uuids(&self.column, order, present.map(|value| unsafe { uuid_keys(value) }).collect()),
        };
        if values.contains(&None) {
            parts.push(Predicate::NULL);
        }
        Predicate::Or(parts)
    }
}

/// The column that the expression is, perhaps widened. A relabelled one, as an integer taken for an oid, sorts in
/// another order and does not count.
fn operand(table: &Table, expr: Expr) -> Option<Column> {
    let expr = match (expr.get::<pg_sys::FuncExpr>(), expr.call()) {
        (Some(_), Some(cast)) if table.column(expr).is_none() && allowlist::is_widening(cast.function) => {
            cast.arguments()[0]
        }
        _ => expr,
    };
    table.column(expr).filter(|column| Layout::of(expr.type_oid()) == Some(column.layout))
}

fn among_keys(lane: usize, order: Order, places: impl Iterator<Item = Place>) -> Vec<Predicate> {
    let (mut sure, mut doubtful) = (Vec::new(), Vec::new());
    for Place { low, high, is_sure } in places {
        sure.extend(order.less.then_some((i128::MIN, low.saturating_sub(1))));
        sure.extend(order.greater.then_some((high.saturating_add(1), i128::MAX)));
        sure.extend((is_sure && order.equal).then_some((low, high)));
        doubtful.extend((!is_sure).then_some((low, high)));
    }
    let [sure, doubtful] = [sure, doubtful].map(|ranges| {
        let clipped = ranges.into_iter().map(|(low, high)| (low.max(i64::MIN.into()), high.min(i64::MAX.into())));
        let keys = KeySet::of_ranges(clipped.filter_map(|(low, high)| low.try_into().ok().zip(high.try_into().ok())));
        Predicate::Keys { lane, keys }
    });
    vec![sure, doubtful.in_doubt()]
}

fn among_uuids(column: &Column, order: Order, mut values: Vec<[i64; 2]>) -> Vec<Predicate> {
    let lanes = [column.lane, column.second_lane()];
    if values.len() > FEW_UUIDS {
        values.sort_unstable();
        // The low half is the more random one in every version of uuid.
        let low = Predicate::Keys { lane: lanes[1], keys: KeySet::of_keys(values.iter().map(|halves| halves[1])) };
        let listed = Predicate::And(vec![low, Predicate::Pairs { lane: lanes[0], pairs: values.into() }]);
        return vec![if order == Order::EQUAL { listed } else { Predicate::UNDECIDED }];
    }
    let compare = |half: usize, order, key: i64| {
        let place = Place { low: key.into(), high: key.into(), is_sure: true };
        Predicate::Or(among_keys(lanes[half], order, [place].into_iter()))
    };
    let parts = values.into_iter().flat_map(|[high, low]| {
        let tie = Predicate::And(vec![compare(0, Order::EQUAL, high), compare(1, order, low)]);
        [compare(0, Order { equal: false, ..order }, high), tie]
    });
    parts.collect()
}
