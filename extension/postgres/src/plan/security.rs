//! What row security asks of the clauses that run on column pages.

use pgrx::pg_sys::{self, RelOptInfo, RestrictInfo};

use crate::pg::nodes::{Expr, Ref};

#[derive(Clone, Copy, Debug)]
pub struct Security {
    /// Policies have lower levels than the query's own clauses.
    pub level: u32,
    /// It is not leakproof, so it may see only visible rows that all lower levels have passed.
    pub waits: bool,
}

impl Security {
    /// The low bits are left for a clause's places.
    const SHIFT: u32 = 8;

    pub fn of(restriction: Ref<RestrictInfo>, rel: Ref<RelOptInfo>) -> Self {
        // SAFETY: it only reads fields of both.
        let is_free = unsafe { pg_sys::restriction_is_securely_promotable(restriction.as_ptr(), rel.as_ptr()) };
        Self { level: restriction.security_level, waits: !is_free }
    }

    pub fn to_bits(self) -> i32 {
        ((self.level << 1 | u32::from(self.waits)) << Self::SHIFT) as i32
    }

    pub fn from_bits(bits: i32) -> Self {
        let bits = bits as u32 >> Self::SHIFT;
        Self { level: bits >> 1, waits: bits & 1 != 0 }
    }
}

/// A clause for the column pages. It may stand in for one of the query's own, and then must not vouch for a policy
/// where it passes more rows.
#[derive(Clone, Copy)]
pub struct IndexClause {
    pub expr: Expr,
    pub security: Security,
    /// A boolean that does not depend on the row. While it is true, the clause tells nothing.
    pub unknown: Option<Expr>,
    /// It can be true where the clause that it stands for is not.
    pub is_loose: bool,
}
