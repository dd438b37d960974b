//! The distance that a scan orders by.

use crate::pg::nodes::{Call, Expr};

/// A distance between the index's key and a vector that is fixed during the scan.
#[derive(Clone, Copy)]
pub struct Distance {
    pub call: Call,
    pub key: Expr,
    pub query: Expr,
}

impl Distance {
    /// Splits a call of two arguments, in either order, into a key and a query.
    pub fn split(call: Call, is_key: impl Fn(Expr) -> bool, is_query: impl Fn(Expr) -> bool) -> Option<Self> {
        let [left, right] = call.operands()?;
        [(left, right), (right, left)]
            .into_iter()
            .find(|&(key, query)| is_key(key) && is_query(query))
            .map(|(key, query)| Self { call, key, query })
    }

    /// Whether `call` is the same function of the same key, perhaps with another query.
    pub fn sibling(&self, call: Call) -> Option<Self> {
        if call.function != self.call.function {
            return None;
        }
        Self::split(call, |key| key.equals(self.key), |query| query.equals(self.query) || query.is_fixed())
    }
}
