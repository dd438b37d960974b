//! Recognises a clause that bounds the distance from above, at which a scan can stop.

use super::Distance;
use super::curve::Curve;
use crate::pg::nodes::{Expr, List, Ref};
use acorn_core::Metric;
use pgrx::pg_sys::{self, Oid};

/// The built-in B-tree families for integers, floats and `numeric`, whose OIDs are fixed.
const NUMBER_FAMILIES: [u32; 3] = [1976, 1970, 1988];

/// `curve(distance)` compared with `bound`, such that only near rows pass.
pub struct Threshold {
    pub curve: Curve,
    /// The vector of the clause's distance. A client may bind the ORDER BY's vector a second
    /// time, so whether the two are the same shows only at run time.
    pub query: Expr,
    pub bound: Expr,
    /// Nearer rows fail too.
    pub is_equality: bool,
}

impl Threshold {
    /// `clause` is over the relation that `distance` refers to.
    pub fn of(clause: Expr, distance: &Distance, metric: Metric) -> Option<Self> {
        let comparison = clause.plain_call().filter(|call| call.is_operator())?;
        let [left, right] = comparison.operands()?;
        let parse = |side| Curve::parse(side, metric, |call| distance.sibling(call));
        let ((curve, sibling), bound, swapped) = match parse(left) {
            Some(found) => (found, right, false),
            None => (parse(right)?, left, true),
        };
        let rising = curve.decreases() == swapped;
        let strategy = strategy(comparison.operator)?;
        let is_equality = strategy == pg_sys::BTEqualStrategyNumber;
        let caps = match strategy {
            pg_sys::BTLessStrategyNumber | pg_sys::BTLessEqualStrategyNumber => rising,
            pg_sys::BTGreaterStrategyNumber | pg_sys::BTGreaterEqualStrategyNumber => !rising,
            _ => is_equality,
        };
        (caps && bound.is_fixed()).then_some(Self { curve, query: sibling.query, bound, is_equality })
    }
}

pub fn is_number_family(family: Oid) -> bool {
    NUMBER_FAMILIES.contains(&family.to_u32())
}

/// The B-tree strategy number of a built-in comparison between numbers.
pub fn strategy(operator: Oid) -> Option<u32> {
    // SAFETY: a catalog lookup that returns a list of the struct named.
    #[cfg(not(feature = "pg18"))]
    let mut meanings =
        unsafe { List::<Ref<pg_sys::OpBtreeInterpretation>>::new(pg_sys::get_op_btree_interpretation(operator)) }
            .iter()
            .map(|meaning| (meaning.opfamily_id, meaning.strategy as u32));
    // SAFETY: as above.
    #[cfg(feature = "pg18")]
    let mut meanings =
        unsafe { List::<Ref<pg_sys::OpIndexInterpretation>>::new(pg_sys::get_op_index_interpretation(operator)) }
            .iter()
            .map(|meaning| (meaning.opfamily_id, meaning.cmptype));
    meanings.find_map(|(family, strategy)| is_number_family(family).then_some(strategy))
}
