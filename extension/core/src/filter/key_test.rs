//! All that a program asks of one lane's keys, answered in one read of the lane.

use super::KeySet;
use super::kernels::{Window, select, select_by};
use super::key_list::KeyList;
use crate::bits::{ALL, NONE, and, minus, or};
use crate::distance::SimdLevel;
use crate::{Bits, LaneChunk};

/// Up to this many ranges, a SIMD pass for each beats a look-up for each row.
pub(super) const FEW_RANGES: usize = 16;

/// A two-valued test of keys that are not NULL.
#[derive(Debug)]
pub(super) enum KeyTest {
    In(KeySet),
    /// A long IN list, or with `listed` false a NOT IN list.
    List {
        keys: KeyList,
        listed: bool,
    },
    Masked {
        mask: i64,
        value: i64,
        equal: bool,
    },
    All(Vec<KeyTest>),
    Any(Vec<KeyTest>),
}

impl KeyTest {
    pub fn constant(holds: bool) -> Self {
        let empty = KeySet::default();
        Self::In(if holds { empty.complement() } else { empty })
    }

    pub fn as_constant(&self) -> Option<bool> {
        match self {
            Self::In(set) if set.is_empty() => Some(false),
            Self::In(set) if set.is_full() => Some(true),
            _ => None,
        }
    }

    /// The conjunction of the tests if `all`, else their disjunction, with their key sets folded into one.
    pub fn join(all: bool, tests: Vec<Self>) -> Self {
        let (mut sets, mut rest) = (Vec::new(), Vec::new());
        for test in tests {
            match test {
                Self::In(set) => sets.push(set),
                other => rest.push(other),
            }
        }
        let folded = Self::In(if all { KeySet::intersection(sets) } else { KeySet::union(sets) });
        match folded.as_constant() {
            Some(holds) if holds != all || rest.is_empty() => return folded,
            Some(_) => {}
            None => rest.insert(0, folded),
        }
        match rest.len() {
            1 => rest.remove(0),
            _ if all => Self::All(rest),
            _ => Self::Any(rest),
        }
    }

    /// Turns long lists into bitmaps or hash sets. Nothing is folded after this.
    pub fn finish(&mut self) {
        match self {
            Self::In(set) if set.ranges().len() > FEW_RANGES => {
                let list = KeyList::of(set).map(|keys| Self::List { keys, listed: true });
                let list =
                    list.or_else(|| KeyList::of(&set.complement()).map(|keys| Self::List { keys, listed: false }));
                if let Some(list) = list {
                    *self = list;
                }
            }
            Self::All(tests) | Self::Any(tests) => tests.iter_mut().for_each(Self::finish),
            _ => {}
        }
    }

    /// The bits of NULL rows mean nothing.
    pub fn run(&self, level: SimdLevel, lane: &LaneChunk) -> Bits {
        match self {
            Self::In(set) => match set.ranges_within(lane.min, lane.max) {
                &[(low, high)] if low <= lane.min && lane.max <= high => ALL,
                few if few.len() <= FEW_RANGES => few.iter().fold(NONE, |bits, &(low, high)| {
                    or(&bits, &select(level, lane.keys, Window { mask: -1, low, high }))
                }),
                many => select_by(lane.keys, |key| {
                    many.get(many.partition_point(|range| range.1 < key)).is_some_and(|range| range.0 <= key)
                }),
            },
            Self::List { keys, listed: true } => keys.select(lane.keys),
            Self::List { keys, listed: false } => minus(&ALL, &keys.select(lane.keys)),
            &Self::Masked { mask, value, equal } => {
                let bits = select(level, lane.keys, Window { mask, low: value, high: value });
                if equal { bits } else { minus(&ALL, &bits) }
            }
            Self::All(tests) => tests
                .iter()
                .fold(ALL, |bits, test| if bits == NONE { bits } else { and(&bits, &test.run(level, lane)) }),
            Self::Any(tests) => tests.iter().fold(NONE, |bits, test| or(&bits, &test.run(level, lane))),
        }
    }
}
