//! Recognises a clause that bounds the distance from above, at which a scan can stop.

use super::curve::Curve;
use super::ordering::{Distance, is_number_family};
use super::tree::{Call, is_fixed, items};
use acorn_core::Metric;
use pgrx::pg_sys::{self, Node, Oid};

/// `curve(distance)` compared with `bound`, such that only near rows pass.
pub struct Threshold {
    pub curve: Curve,
    /// The vector of the clause's distance. A client may bind the ORDER BY's vector a second
    /// time, so whether the two are the same shows only at run time.
    pub query: *mut Node,
    pub bound: *mut Node,
}

impl Threshold {
    /// # Safety
    /// `clause` is an expression over the relation that `distance` refers to.
    pub unsafe fn of(clause: *mut Node, distance: &Distance, metric: Metric) -> Option<Self> {
        // SAFETY: the operands of an expression are expressions.
        unsafe {
            let comparison = Call::of(clause)?;
            let [left, right] = comparison.operands()?;
            let parse = |side| Curve::parse(side, metric, |call| distance.sibling(call));
            let ((curve, sibling), bound, swapped) = match parse(left) {
                Some(found) => (found, right, false),
                None => (parse(right)?, left, true),
            };
            let rising = curve.decreases() == swapped;
            let caps = match strategy(comparison.operator?)? {
                pg_sys::BTLessStrategyNumber | pg_sys::BTLessEqualStrategyNumber => rising,
                pg_sys::BTGreaterStrategyNumber | pg_sys::BTGreaterEqualStrategyNumber => !rising,
                other => other == pg_sys::BTEqualStrategyNumber,
            };
            (caps && is_fixed(bound)).then_some(Self { curve, query: sibling.query, bound })
        }
    }
}

/// The B-tree strategy number of a built-in comparison between numbers.
unsafe fn strategy(operator: Oid) -> Option<u32> {
    // SAFETY: a catalog lookup that returns a list of the struct named.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        let mut meanings = items::<pg_sys::OpBtreeInterpretation>(pg_sys::get_op_btree_interpretation(operator))
            .map(|meaning| ((*meaning).opfamily_id, (*meaning).strategy as u32));
        #[cfg(feature = "pg18")]
        let mut meanings = items::<pg_sys::OpIndexInterpretation>(pg_sys::get_op_index_interpretation(operator))
            .map(|meaning| ((*meaning).opfamily_id, (*meaning).cmptype));
        meanings.find_map(|(family, strategy)| is_number_family(family).then_some(strategy))
    }
}
