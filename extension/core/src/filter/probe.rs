//! Tests that the caller decides one value at a time, with a memo of its verdicts.

use super::{Lanes, Outcomes};
use crate::bits::{self, NONE, and, minus, or};
use crate::{ASK_HEAP, Bits, CHUNK, Keys, LaneValue, Result};
use std::ops::Range;

/// Decides the [`Predicate::Probe`](super::Predicate::Probe) leaves.
pub trait Probes {
    /// Called with no page locked, also for values of dead rows. Equal values must get equal verdicts.
    fn decide(&mut self, probe: usize, value: LaneValue) -> Outcomes;
}

/// The memo is direct-mapped, so its size does not depend on the table.
const MEMO_BITS: u32 = 11;

#[derive(Debug)]
pub(super) struct ProbeTest {
    lane: usize,
    probe: usize,
    wanted: Outcomes,
    null_passes: Option<bool>,
    /// Empty until the first use.
    memo: Vec<(i64, Option<bool>)>,
}

/// Buffers that the probes of a program share.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    /// The key and slot of each row that the memo could not answer for.
    missed: Vec<(i64, u8)>,
    references: Vec<u32>,
    bytes: Vec<u8>,
    /// Where each reference's value lies in `bytes`.
    places: Vec<Option<Range<usize>>>,
}

impl ProbeTest {
    pub fn new(lane: usize, probe: usize, wanted: Outcomes) -> Self {
        Self { lane, probe, wanted, null_passes: None, memo: Vec::new() }
    }

    pub fn forget(&mut self) {
        self.memo.clear();
    }

    /// The rows among `rows` that may have a wanted outcome.
    pub fn run(
        &mut self,
        lanes: &impl Lanes,
        probes: &mut impl Probes,
        scratch: &mut Scratch,
        chunk: u32,
        rows: Bits,
    ) -> Result<Bits> {
        self.memo.resize(1 << MEMO_BITS, (0, None));
        let dictionary = lanes.is_dictionary(self.lane);
        if dictionary {
            self.memo[place(ASK_HEAP.into())] = (ASK_HEAP.into(), Some(true));
        }
        scratch.missed.clear();
        let (mut passed, nulls) = lanes.read_lane(self.lane, chunk, |lane| {
            let present = minus(&rows, lane.nulls);
            let passed = match lane.keys {
                Keys::Narrow(keys) => self.recall(keys, present, &mut scratch.missed),
                Keys::Wide(keys) => self.recall(keys, present, &mut scratch.missed),
            };
            (passed, and(&rows, lane.nulls))
        })?;

        let (probe, wanted) = (self.probe, self.wanted);
        let decide_null = || probes.decide(probe, LaneValue::Null).meets(wanted);
        if nulls != NONE && *self.null_passes.get_or_insert_with(decide_null) {
            passed = or(&passed, &nulls);
        }
        if scratch.missed.is_empty() {
            return Ok(passed);
        }

        if dictionary {
            scratch.missed.sort_unstable_by_key(|&(key, _)| key as u32);
            scratch.read_values(lanes, self.lane)?;
        } else {
            scratch.missed.sort_unstable();
        }
        for (position, rows) in scratch.missed.chunk_by(|a, b| a.0 == b.0).enumerate() {
            let key = rows[0].0;
            let value =
                if dictionary { scratch.value(position).map(LaneValue::Bytes) } else { Some(LaneValue::Key(key)) };
            let passes = value.is_none_or(|value| probes.decide(probe, value).meets(wanted));
            self.memo[place(key)] = (key, Some(passes));
            for &(_, slot) in rows {
                bits::put(&mut passed, slot.into(), passes);
            }
        }
        Ok(passed)
    }

    /// The rows that the memo lets pass. Those that it does not know go into `missed`.
    fn recall<Key: Copy + Into<i64>>(&self, keys: &[Key; CHUNK], rows: Bits, missed: &mut Vec<(i64, u8)>) -> Bits {
        let mut passed = NONE;
        for (word, mut rest) in rows.into_iter().enumerate() {
            while rest != 0 {
                let bit = rest.trailing_zeros() as usize;
                rest &= rest - 1;
                let key = keys[word * 64 + bit].into();
                match self.memo[place(key)] {
                    (known, Some(passes)) if known == key => passed[word] |= u64::from(passes) << bit,
                    _ => missed.push((key, (word * 64 + bit) as u8)),
                }
            }
        }
        passed
    }
}

impl Scratch {
    /// Copies out each distinct missed value, since nothing may be decided under a page's lock.
    fn read_values(&mut self, lanes: &impl Lanes, lane: usize) -> Result<()> {
        self.references.clear();
        self.references.extend(self.missed.iter().map(|&(key, _)| key as u32));
        self.references.dedup();
        self.bytes.clear();
        self.places.clear();
        lanes.read_values(lane, &self.references, |value| {
            let start = self.bytes.len();
            self.bytes.extend_from_slice(value.unwrap_or_default());
            self.places.push(value.map(|_| start..self.bytes.len()));
        })
    }

    fn value(&self, position: usize) -> Option<&[u8]> {
        self.places[position].clone().map(|place| &self.bytes[place])
    }
}

fn place(key: i64) -> usize {
    ((key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - MEMO_BITS)) as usize
}
