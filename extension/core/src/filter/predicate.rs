//! What is known of a clause, in three-valued logic.

use std::ops::{BitOr, Not};
use std::rc::Rc;

use super::KeySet;

/// The values among true, false and NULL that a clause may have for a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcomes(u8);

impl Outcomes {
    pub const NONE: Self = Self(0);
    pub const TRUE: Self = Self(1);
    pub const FALSE: Self = Self(2);
    pub const NULL: Self = Self(4);
    /// Only the heap can tell.
    pub const ANY: Self = Self(7);

    pub fn of(value: Option<bool>) -> Self {
        match value {
            Some(true) => Self::TRUE,
            Some(false) => Self::FALSE,
            None => Self::NULL,
        }
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// The outcomes that are not among these.
    pub fn others(self) -> Self {
        Self(self.0 ^ Self::ANY.0)
    }

    pub(super) fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }
}

impl BitOr for Outcomes {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// SQL's NOT.
impl Not for Outcomes {
    type Output = Self;

    fn not(self) -> Self {
        Self::TRUE.only_if(self.meets(Self::FALSE))
            | Self::FALSE.only_if(self.meets(Self::TRUE))
            | Self::NULL.only_if(self.meets(Self::NULL))
    }
}

/// A clause over the lanes of an index.
#[derive(Clone, Debug)]
pub enum Predicate {
    Constant(Outcomes),
    IsNull {
        lane: usize,
    },
    /// Whether the key is in the set; NULL where the lane is.
    Keys {
        lane: usize,
        keys: KeySet,
    },
    /// Whether `key & mask == value`; NULL where the lane is.
    Masked {
        lane: usize,
        mask: i64,
        value: i64,
    },
    /// Whether the keys of the lane and of the next, which are NULL together, are one of the pairs. Those ascend.
    Pairs {
        lane: usize,
        pairs: Rc<[[i64; 2]]>,
    },
    /// What [`Probes::decide`](super::Probes::decide) says of the lane's value.
    Probe {
        lane: usize,
        probe: usize,
    },
    /// The same, of the values in up to [`MAX_JOINT_LANES`](super::MAX_JOINT_LANES) dictionary lanes.
    Joint {
        lanes: Vec<usize>,
        probe: usize,
    },
    /// `inner`, with a cheaper clause that is true wherever `inner` is.
    Guarded {
        guard: Box<Predicate>,
        inner: Box<Predicate>,
    },
    Not(Box<Predicate>),
    And(Vec<Predicate>),
    Or(Vec<Predicate>),
    /// Whether the outcome is one of these; never NULL. `IS NOT TRUE` is `Is(_, FALSE | NULL)`.
    Is(Box<Predicate>, Outcomes),
}

impl Predicate {
    pub const TRUE: Self = Self::Constant(Outcomes::TRUE);
    pub const NULL: Self = Self::Constant(Outcomes::NULL);
    pub const UNDECIDED: Self = Self::Constant(Outcomes::ANY);

    pub fn is(self, outcomes: Outcomes) -> Self {
        Self::Is(Box::new(self), outcomes)
    }

    pub fn guarded_by(self, guard: Self) -> Self {
        Self::Guarded { guard: Box::new(guard), inner: Box::new(self) }
    }

    /// The clause that this one is a lossy test for: false where this is false, undecided where this is true.
    pub fn in_doubt(self) -> Self {
        Self::And(vec![self, Self::Constant(Outcomes::TRUE | Outcomes::FALSE)])
    }
}

impl Not for Predicate {
    type Output = Self;

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}
