//! Tests that the caller decides one value at a time, with a memo of its verdicts.
//!
//! A dear probe on a column of many values would cost more than the search. It gets a credit of decisions, which
//! the memo's answers refill. Rows beyond the credit are put off: they pass for now, and the caller asks again about
//! the few that come near the top.

use std::cell::Cell;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::key_test::{FEW_RANGES, KeyTest};
use super::{KeySet, Lanes, Outcomes};
use crate::bits::{self, NONE, and, minus, or};
use crate::distance::simd_level;
use crate::{ASK_HEAP, Bits, CHUNK, Keys, LaneValue, Result};

/// The most lanes that one probe reads.
pub const MAX_JOINT_LANES: usize = 8;

/// Decides the [`Probe`](super::Predicate::Probe) and [`Joint`](super::Predicate::Joint) leaves.
pub trait Probes {
    /// Takes a value for each lane of the leaf. Called with no page locked, also for values of dead rows. Equal
    /// values must get equal verdicts.
    fn decide(&mut self, probe: usize, values: &[LaneValue]) -> Outcomes;

    /// Whether a decision takes much longer than scoring a row.
    fn is_dear(&self, probe: usize) -> bool;

    /// Whether a memo may take so many more bytes.
    fn may_grow(&mut self, bytes: usize) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Dear probes may put rows off.
    Thrifty,
    Full,
}

/// A decision takes about as long as scoring this many rows.
const DECISION_PRICE: u64 = 32;
/// Enough to see whether values repeat, in some 50 microseconds.
const FIRST_CREDIT: u64 = 128 * DECISION_PRICE;
/// A column of up to this many values is worth learning whole, in about a millisecond.
const LEARNABLE: u64 = 2048;
/// A memo starts at a size that hundreds of clauses on hundreds of partitions can afford, and grows to 128 kB.
const MEMO_ENTRIES: [usize; 4] = [8, 128, 1024, 4 * LEARNABLE as usize];
/// The entries that a key may take, from the one that it hashes to.
const WAYS: usize = 8;

/// Up to this many verdicts are also kept as ranges of keys. A build gives a column's few values adjacent keys.
const FEW_VERDICTS: u64 = 128;

/// What a run of a program lends to each of its probes.
pub(super) struct Asking<'a, L, P> {
    pub lanes: &'a L,
    pub probes: &'a mut P,
    pub put_off: &'a mut u64,
    pub effort: Effort,
    pub chunk: u32,
}

/// The part that is the same for one lane and for several.
#[derive(Debug)]
struct Question {
    probe: usize,
    wanted: Outcomes,
    credit: u64,
    /// Decisions in this search.
    decided: u64,
}

impl Question {
    fn new(probe: usize, wanted: Outcomes) -> Self {
        Self { probe, wanted, credit: FIRST_CREDIT, decided: 0 }
    }

    fn restart(&mut self) {
        *self = Self::new(self.probe, self.wanted);
    }

    /// The memo knows `decided / values` of a column's rows. So if the column is learnable, this pays for a decision
    /// on every row.
    fn earn(&mut self, answers: u64) {
        let each = if self.decided < LEARNABLE { DECISION_PRICE * LEARNABLE / self.decided.max(1) } else { 1 };
        self.credit = (self.credit + answers * each).min(LEARNABLE * DECISION_PRICE);
    }

    /// How many of `values` to decide now.
    fn afford<L>(&mut self, asking: &Asking<L, impl Probes>, values: usize) -> usize {
        if asking.effort == Effort::Full || !asking.probes.is_dear(self.probe) {
            return values;
        }
        let afforded = (values as u64).min(self.credit / DECISION_PRICE);
        self.credit -= afforded * DECISION_PRICE;
        afforded as usize
    }

    /// `None` stands for values that the index does not hold.
    fn passes<L>(&mut self, asking: &mut Asking<L, impl Probes>, values: Option<&[LaneValue]>) -> bool {
        self.decided += 1;
        values.is_none_or(|values| asking.probes.decide(self.probe, values).meets(self.wanted))
    }
}

/// A probe of one lane.
#[derive(Debug)]
pub(super) struct ProbeTest {
    lane: usize,
    question: Question,
    null_passes: Option<bool>,
    /// Empty until the first use.
    memo: Vec<(i64, Option<bool>)>,
    /// The keys that have a verdict and those that pass, while they make few ranges: SIMD tests those faster.
    ranges: Option<Box<[KeyTest; 2]>>,
}

/// Buffers that all probes share.
#[derive(Debug, Default)]
struct Scratch {
    /// The key and slot of each row that the memo could not answer for.
    missed: Vec<(i64, u8)>,
    references: Vec<u32>,
    bytes: Vec<u8>,
    /// Where each value that was read lies in `bytes`.
    places: Vec<Option<Range<usize>>>,
}

thread_local! {
    static SCRATCH: Cell<Scratch> = Cell::default();
}

impl ProbeTest {
    pub fn new(lane: usize, probe: usize, wanted: Outcomes) -> Self {
        Self { lane, question: Question::new(probe, wanted), null_passes: None, memo: Vec::new(), ranges: None }
    }

    pub fn forget(&mut self) {
        self.memo.fill((0, None));
        self.ranges = None;
        self.question.restart();
    }

    /// The rows among `rows` that may have a wanted outcome.
    pub fn run(&mut self, asking: &mut Asking<impl Lanes, impl Probes>, rows: Bits) -> Result<Bits> {
        if self.memo.is_empty() {
            self.memo = vec![(0, None); MEMO_ENTRIES[0]];
        }
        let mut scratch = SCRATCH.take();
        scratch.missed.clear();
        let (mut passed, nulls) = asking.lanes.read_lane(self.lane, asking.chunk, |lane| {
            let present = minus(&rows, lane.nulls);
            let [known, passing] = match self.ranges.as_deref() {
                Some(tests) => tests.each_ref().map(|test| and(&present, &test.run(simd_level(), &lane))),
                None => [NONE; 2],
            };
            let recalled = match lane.keys {
                Keys::Narrow(keys) => self.recall(keys, minus(&present, &known), &mut scratch.missed),
                Keys::Wide(keys) => self.recall(keys, minus(&present, &known), &mut scratch.missed),
            };
            (or(&passing, &recalled), and(&rows, lane.nulls))
        })?;
        self.question.earn(u64::from(bits::count(&minus(&rows, &nulls))) - scratch.missed.len() as u64);

        let decide_null = || self.question.passes(asking, Some(&[LaneValue::Null]));
        if nulls != NONE && *self.null_passes.get_or_insert_with(decide_null) {
            passed = or(&passed, &nulls);
        }
        if !scratch.missed.is_empty() {
            passed = or(&passed, &self.decide_missed(asking, &mut scratch)?);
        }
        SCRATCH.set(scratch);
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
                match self.memo[self.place(key)] {
                    (known, Some(passes)) if known == key => passed[word] |= u64::from(passes) << bit,
                    _ => missed.push((key, (word * 64 + bit) as u8)),
                }
            }
        }
        passed
    }

    fn decide_missed(&mut self, asking: &mut Asking<impl Lanes, impl Probes>, scratch: &mut Scratch) -> Result<Bits> {
        let mut passed = NONE;
        scratch.missed.iter().for_each(|&(_, slot)| bits::put(&mut passed, slot.into(), true));
        let mut left = scratch.missed.len();
        if self.question.credit >= DECISION_PRICE || self.question.afford(asking, 1) == 1 {
            let dictionary = asking.lanes.is_dictionary(self.lane);
            scratch.missed.sort_unstable_by_key(|&(key, _)| if dictionary { (key as u32).into() } else { key });
            let values = self.question.afford(asking, scratch.missed.chunk_by(|a, b| a.0 == b.0).count());
            if dictionary {
                scratch.read_missed(asking.lanes, self.lane, values)?;
            }
            self.make_room(asking.probes, values);
            for (position, rows) in scratch.missed.chunk_by(|a, b| a.0 == b.0).take(values).enumerate() {
                let key = rows[0].0;
                let value = if dictionary { scratch.value(position) } else { Some(LaneValue::Key(key)) };
                let passes = self.question.passes(asking, value.as_ref().map(std::slice::from_ref));
                let place = self.place(key);
                self.memo[place] = (key, Some(passes));
                rows.iter().for_each(|&(_, slot)| bits::put(&mut passed, slot.into(), passes));
                left -= rows.len();
            }
            self.ranges = self.few_ranges();
        }
        *asking.put_off += left as u64;
        Ok(passed)
    }

    fn few_ranges(&self) -> Option<Box<[KeyTest; 2]>> {
        (self.question.decided <= FEW_VERDICTS).then_some(())?;
        let keys = |is_wanted: fn(Option<bool>) -> bool| {
            KeySet::of_keys(self.memo.iter().filter(|entry| is_wanted(entry.1)).map(|entry| entry.0))
        };
        let sets = [keys(|verdict| verdict.is_some()), keys(|verdict| verdict == Some(true))];
        (sets.iter().map(|set| set.ranges().len()).sum::<usize>() <= FEW_RANGES)
            .then(|| Box::new(sets.map(KeyTest::In)))
    }

    /// Grows the memo when it is a quarter full.
    fn make_room(&mut self, probes: &mut impl Probes, values: usize) {
        let stored = self.question.decided as usize + values;
        let fitting = MEMO_ENTRIES.into_iter().find(|&entries| entries >= 4 * stored);
        let entries = fitting.unwrap_or(MEMO_ENTRIES[MEMO_ENTRIES.len() - 1]);
        if entries > self.memo.len() && probes.may_grow((entries - self.memo.len()) * size_of_val(&self.memo[0])) {
            for entry in std::mem::replace(&mut self.memo, vec![(0, None); entries]) {
                if entry.1.is_some() {
                    let place = self.place(entry.0);
                    self.memo[place] = entry;
                }
            }
        }
    }

    /// The key's entry, or else a free one, or else the one that it evicts.
    #[inline]
    fn place(&self, key: i64) -> usize {
        let home =
            ((key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - self.memo.len().trailing_zeros())) as usize;
        let mut ways = (0..WAYS).map(|way| (home + way) & (self.memo.len() - 1));
        ways.find(|&place| self.memo[place].0 == key || self.memo[place].1.is_none()).unwrap_or(home)
    }
}

/// A probe of several dictionary lanes.
#[derive(Debug)]
pub(super) struct JointTest {
    lanes: Vec<usize>,
    question: Question,
    /// Keyed by a row's references.
    memo: FxHashMap<[u32; MAX_JOINT_LANES], bool>,
    /// How many entries the memo may have.
    room: usize,
}

impl JointTest {
    /// Stands for NULL among references, which fit an `i32`.
    const NULL: u32 = u32::MAX;
    /// A key, a verdict, and the hash table's spare room.
    const ENTRY_BYTES: usize = 64;

    pub fn new(lanes: Vec<usize>, probe: usize, wanted: Outcomes) -> Self {
        assert!(lanes.len() <= MAX_JOINT_LANES);
        Self { lanes, question: Question::new(probe, wanted), memo: FxHashMap::default(), room: MEMO_ENTRIES[0] }
    }

    pub fn forget(&mut self) {
        self.memo.clear();
        self.question.restart();
    }

    pub fn run(&mut self, asking: &mut Asking<impl Lanes, impl Probes>, rows: Bits) -> Result<Bits> {
        let mut references = [[Self::NULL; MAX_JOINT_LANES]; CHUNK];
        for (position, &lane) in self.lanes.iter().enumerate() {
            asking.lanes.read_lane(lane, asking.chunk, |lane| {
                for slot in bits::slots(rows) {
                    references[slot][position] = lane.key(slot).map_or(Self::NULL, |key| key as u32);
                }
            })?;
        }
        let mut passed = rows;
        for slot in bits::slots(rows) {
            if let Some(&passes) = self.memo.get(&references[slot]) {
                self.question.earn(1);
                bits::put(&mut passed, slot, passes);
            } else if self.question.afford(asking, 1) == 1 {
                let passes = self.decide(asking, &references[slot])?;
                self.remember(asking.probes, references[slot], passes);
                bits::put(&mut passed, slot, passes);
            } else {
                *asking.put_off += 1;
            }
        }
        Ok(passed)
    }

    fn decide(&mut self, asking: &mut Asking<impl Lanes, impl Probes>, references: &[u32]) -> Result<bool> {
        let mut scratch = SCRATCH.take();
        scratch.bytes.clear();
        scratch.places.clear();
        for (&lane, &reference) in self.lanes.iter().zip(references).filter(|pair| *pair.1 != Self::NULL) {
            scratch.references.clear();
            scratch.references.push(reference);
            scratch.read_values(asking.lanes, lane)?;
        }
        let mut values = [LaneValue::Null; MAX_JOINT_LANES];
        let present = values.iter_mut().zip(references).filter(|pair| *pair.1 != Self::NULL);
        let held =
            present.enumerate().try_for_each(|(position, (value, _))| scratch.value(position).map(|it| *value = it));
        let passes = self.question.passes(asking, held.map(|()| &values[..self.lanes.len()]));
        SCRATCH.set(scratch);
        Ok(passes)
    }

    fn remember(&mut self, probes: &mut impl Probes, references: [u32; MAX_JOINT_LANES], passes: bool) {
        if self.memo.len() == self.room {
            match MEMO_ENTRIES.into_iter().find(|&entries| entries > self.room) {
                Some(entries) if probes.may_grow((entries - self.room) * Self::ENTRY_BYTES) => self.room = entries,
                _ => self.memo.clear(),
            }
        }
        self.memo.insert(references, passes);
    }
}

impl Scratch {
    /// Reads the first so many distinct values of the missed rows, which are sorted.
    fn read_missed(&mut self, lanes: &impl Lanes, lane: usize, values: usize) -> Result<()> {
        self.references.clear();
        self.references.extend(self.missed.chunk_by(|a, b| a.0 == b.0).take(values).map(|rows| rows[0].0 as u32));
        self.bytes.clear();
        self.places.clear();
        self.read_values(lanes, lane)
    }

    /// Copies out the value of each reference, since nothing may be decided under a page's lock.
    fn read_values(&mut self, lanes: &impl Lanes, lane: usize) -> Result<()> {
        let held = self.references.strip_prefix(&[ASK_HEAP]).inspect(|_| self.places.push(None));
        lanes.read_values(lane, held.unwrap_or(&self.references), |value| {
            let start = self.bytes.len();
            self.bytes.extend_from_slice(value.unwrap_or_default());
            self.places.push(value.map(|_| start..self.bytes.len()));
        })
    }

    fn value(&self, position: usize) -> Option<LaneValue<'_>> {
        self.places[position].clone().map(|place| LaneValue::Bytes(&self.bytes[place]))
    }
}
