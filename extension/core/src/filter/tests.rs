//! Holds the kernels and compiled programs to a row-by-row reference.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::kernels::{Window, select};
use super::{Effort, KeySet, Lanes, Outcomes, Predicate, Probes, Program, signature};
use crate::distance::SimdLevel;
use crate::{ASK_HEAP, Bits, CHUNK, Keys, LaneChunk, LaneValue, Result, bits};

const NARROW: usize = 0;
const WIDE: usize = 1;
const DICTIONARY: usize = 2;

pub(super) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// One chunk of three lanes. A dictionary value is the bytes of its reference.
#[derive(Debug)]
struct Table([Vec<Option<i64>>; 3]);

impl Lanes for Table {
    fn is_dictionary(&self, lane: usize) -> bool {
        lane == DICTIONARY
    }

    fn read_lane<R>(&self, lane: usize, _: u32, read: impl FnOnce(LaneChunk) -> R) -> Result<R> {
        let rows = &self.0[lane];
        let wide: [i64; CHUNK] = std::array::from_fn(|slot| rows[slot].unwrap_or(0));
        let narrow = wide.map(|key| key as i32);
        Ok(read(LaneChunk {
            min: rows.iter().flatten().copied().min().unwrap_or(i64::MAX),
            max: rows.iter().flatten().copied().max().unwrap_or(i64::MIN),
            nulls: &bits_of(|slot| rows[slot].is_none()),
            keys: if lane == WIDE { Keys::Wide(&wide) } else { Keys::Narrow(&narrow) },
        }))
    }

    fn read_values(&self, _: usize, references: &[u32], mut read: impl FnMut(Option<&[u8]>)) -> Result<()> {
        assert!(references.is_sorted_by(|a, b| a < b) && !references.contains(&ASK_HEAP));
        references.iter().for_each(|&reference| read(Some(&i64::from(reference).to_ne_bytes())));
        Ok(())
    }
}

fn bits_of(test: impl Fn(usize) -> bool) -> Bits {
    let mut result = bits::NONE;
    (0..CHUNK).for_each(|slot| bits::put(&mut result, slot, test(slot)));
    result
}

fn verdict(probe: usize, key: Option<i64>) -> Option<bool> {
    [Some(true), Some(false), None][(key.unwrap_or(0).rem_euclid(7) as usize + probe) % 3]
}

#[derive(Default)]
struct CountingProbes {
    decisions: usize,
    memo_bytes: usize,
    is_short_of_memory: bool,
}

impl Probes for CountingProbes {
    fn decide(&mut self, probe: usize, values: &[LaneValue]) -> Outcomes {
        self.decisions += 1;
        let keys = values.iter().map(|value| match *value {
            LaneValue::Key(key) => key,
            LaneValue::Bytes(bytes) => i64::from_ne_bytes(bytes.try_into().unwrap()),
            _ => 0,
        });
        Outcomes::of(verdict(probe, Some(keys.sum())))
    }

    fn is_dear(&self, _: usize) -> bool {
        true
    }

    fn may_grow(&mut self, bytes: usize) -> bool {
        self.memo_bytes += bytes;
        !self.is_short_of_memory
    }
}

/// SQL's answer for a row. `hidden` picks one of the outcomes of each undecided constant.
pub(super) fn truth(predicate: &Predicate, row: &[Option<i64>], hidden: usize) -> Option<bool> {
    let join = |parts: &[Predicate], settles| {
        let values: Vec<_> = parts.iter().map(|part| truth(part, row, hidden)).collect();
        if values.contains(&Some(settles)) { Some(settles) } else { (!values.contains(&None)).then_some(!settles) }
    };
    match predicate {
        Predicate::Constant(outcomes) => {
            let values = [Some(true), Some(false), None].into_iter().cycle().skip(hidden % 3);
            values.take(3).find(|&value| outcomes.meets(Outcomes::of(value))).unwrap()
        }
        Predicate::IsNull { lane } => Some(row[*lane].is_none()),
        Predicate::Keys { lane, keys } => {
            row[*lane].map(|key| keys.ranges().iter().any(|&(low, high)| (low..=high).contains(&key)))
        }
        Predicate::Masked { lane, mask, value } => row[*lane].map(|key| key & mask == *value),
        Predicate::Pairs { lane, pairs } => row[*lane].zip(row[lane + 1]).map(|pair| pairs.contains(&pair.into())),
        Predicate::Probe { lane, probe } => verdict(*probe, row[*lane]),
        Predicate::Joint { lanes, probe } => verdict(*probe, Some(lanes.iter().filter_map(|&lane| row[lane]).sum())),
        Predicate::Guarded { inner, .. } => truth(inner, row, hidden),
        Predicate::Not(inner) => truth(inner, row, hidden).map(|value| !value),
        Predicate::And(parts) => join(parts, false),
        Predicate::Or(parts) => join(parts, true),
        Predicate::Is(inner, outcomes) => Some(outcomes.meets(Outcomes::of(truth(inner, row, hidden)))),
    }
}

fn key() -> impl Strategy<Value = i64> {
    let edges = vec![i64::MIN, i64::MAX, i32::MIN.into(), i32::MAX.into(), 1 << 32, -(1 << 32)];
    prop_oneof![8 => -100i64..100, 1 => prop::sample::select(edges), 1 => any::<i64>()]
}

fn table(first_reference: i64) -> impl Strategy<Value = Table> {
    let lane = |keys: BoxedStrategy<i64>| {
        let uniform = prop::option::of(keys.clone()).prop_map(|key| vec![key; CHUNK]);
        prop_oneof![4 => vec(prop::option::weighted(0.9, keys), CHUNK), 1 => uniform]
    };
    let narrow = key().prop_map(|key| i64::from(key as i32));
    let references = prop_oneof![first_reference..8, 1i64..100_000];
    [lane(narrow.boxed()), lane(key().boxed()), lane(references.boxed())].prop_map(Table)
}

fn key_set() -> impl Strategy<Value = KeySet> {
    prop_oneof![
        vec((key(), key()), 0..3).prop_map(KeySet::of_ranges),
        vec(key(), 0..60).prop_map(KeySet::of_keys),
        vec(-70i64..58, 0..60).prop_map(KeySet::of_keys),
        Just(KeySet::of_ranges((-10..10).map(|step| (step * 10, step * 10 + 7)))),
    ]
}

/// With `decided`, only predicates that a program answers exactly.
fn predicate(decided: bool) -> impl Strategy<Value = Predicate> {
    let (yes, no, null) = (Outcomes::TRUE, Outcomes::FALSE, Outcomes::NULL);
    let mut constants = vec![yes, no, null];
    let mut tests = vec![yes, no, yes | null, no | null];
    if !decided {
        constants.extend([Outcomes::ANY, yes | no, no | null]);
        tests.extend([null, yes | no]);
    }
    let leaf = prop_oneof![
        1 => prop::sample::select(constants).prop_map(Predicate::Constant),
        1 => (0..3usize).prop_map(|lane| Predicate::IsNull { lane }),
        5 => (NARROW..=WIDE, key_set()).prop_map(|(lane, keys)| Predicate::Keys { lane, keys }),
        2 => (NARROW..=WIDE, key(), key())
            .prop_map(|(lane, mask, value)| Predicate::Masked { lane, mask, value: value & mask }),
        2 => (0..3usize, 0..3usize).prop_map(|(lane, probe)| Predicate::Probe { lane, probe }),
        1 => Just(Predicate::Pairs { lane: NARROW, pairs: (0..5000).map(|it| [it / 100 - 20, it % 100 - 30]).collect() }),
        1 => (0..3usize).prop_map(|probe| Predicate::Joint { lanes: vec![DICTIONARY; 2], probe }),
    ];
    leaf.prop_recursive(4, 24, 4, move |inner| {
        prop_oneof![
            inner.clone().prop_map(|inner| !inner),
            vec(inner.clone(), 0..4).prop_map(Predicate::And),
            vec(inner.clone(), 0..4).prop_map(Predicate::Or),
            (inner.clone(), prop::sample::select(tests.clone())).prop_map(|(inner, outcomes)| inner.is(outcomes)),
            (inner.clone(), inner).prop_map(|(inner, more)| inner.clone().guarded_by(Predicate::Or(vec![inner, more]))),
        ]
    })
}

fn true_rows(predicate: &Predicate, table: &Table, hidden: usize) -> Bits {
    bits_of(|slot| truth(predicate, &table.0.each_ref().map(|lane| lane[slot]), slot + hidden) == Some(true))
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn kernels_match_the_reference(
        keys in vec(key(), CHUNK), mask in prop_oneof![Just(-1), key()], low in key(), high in key(),
    ) {
        let wide: [i64; CHUNK] = keys.try_into().unwrap();
        let narrow = wide.map(|key| key as i32);
        let expected = |keys: [i64; CHUNK]| bits_of(|slot| (low..=high).contains(&(keys[slot] & mask)));
        for level in SimdLevel::ALL.into_iter().filter(|level| level.is_supported()) {
            let window = Window { mask, low, high };
            prop_assert_eq!(select(level, Keys::Wide(&wide), window), expected(wide));
            prop_assert_eq!(select(level, Keys::Narrow(&narrow), window), expected(narrow.map(i64::from)));
        }
    }

    #[test]
    fn key_sets_hold_the_keys_of_their_ranges(ranges in vec((key(), key()), 0..5), key in key()) {
        let set = KeySet::of_ranges(ranges.clone());
        let expected = ranges.iter().any(|&(low, high)| (low..=high).contains(&key));
        prop_assert_eq!(set.ranges_within(key, key).len(), usize::from(expected));
        prop_assert_eq!(set.complement().ranges_within(key, key).len(), usize::from(!expected));
        prop_assert_eq!(set.complement().complement(), set);
    }

    #[test]
    fn a_decided_predicate_gives_exactly_the_true_rows(
        predicate in predicate(true), tables in vec(table(1), 2), is_short_of_memory: bool,
    ) {
        let mut program = Program::compile(&predicate);
        let mut probes = CountingProbes { is_short_of_memory, ..Default::default() };
        for table in &tables {
            let passed = program.matches(table, &mut probes, 0).unwrap();
            prop_assert_eq!(passed, true_rows(&predicate, table, 0));
        }
    }

    #[test]
    fn any_predicate_keeps_every_true_row(predicate in predicate(false), table in table(ASK_HEAP.into())) {
        let (mut program, mut probes) = (Program::compile(&predicate), CountingProbes::default());
        for effort in [Effort::Thrifty, Effort::Thrifty, Effort::Full] {
            let passed = program.among(&table, &mut probes, 0, bits::ALL, effort).unwrap();
            for hidden in 0..3 {
                prop_assert_eq!(bits::minus(&true_rows(&predicate, &table, hidden), &passed), bits::NONE);
            }
        }
    }
}

#[test]
fn a_value_is_decided_once_and_only_for_rows_still_in_question() {
    let lane = |modulus| (0..CHUNK as i64).map(|slot| Some(1 + slot % modulus)).collect();
    let table = Table([lane(2), lane(1), lane(10)]);
    let odd = Predicate::Keys { lane: NARROW, keys: KeySet::of_keys([1]) };
    let mut program = Program::compile(&Predicate::And(vec![Predicate::Probe { lane: DICTIONARY, probe: 0 }, odd]));
    let mut probes = CountingProbes::default();
    for chunk in 0..3 {
        program.matches(&table, &mut probes, chunk).unwrap();
    }
    assert_eq!(probes.decisions, 5);
    program.forget();
    program.matches(&table, &mut probes, 0).unwrap();
    assert_eq!(probes.decisions, 10);
    assert!(probes.memo_bytes <= 2048);
}

#[test]
fn a_dear_probe_puts_off_rows_whose_values_do_not_repeat() {
    for leaf in
        [Predicate::Probe { lane: DICTIONARY, probe: 0 }, Predicate::Joint { lanes: vec![DICTIONARY], probe: 0 }]
    {
        let (mut program, mut probes) = (Program::compile(&leaf), CountingProbes::default());
        let table =
            |chunk: i64| Table([(); 3].map(|()| (1..=CHUNK as i64).map(|slot| Some(chunk * 1000 + slot)).collect()));
        for chunk in 0..20 {
            program.among(&table(chunk), &mut probes, 0, bits::ALL, Effort::Thrifty).unwrap();
        }
        assert_eq!((probes.decisions, program.put_off()), (128, 20 * 256 - 128));
        let row = program.among(&table(19), &mut probes, 0, [0b111, 0, 0, 0], Effort::Full).unwrap();
        assert_eq!(row, bits::and(&true_rows(&leaf, &table(19), 0), &[0b111, 0, 0, 0]));
        assert_eq!(probes.decisions, 131);
    }
}

#[test]
fn signatures_keep_their_stored_values() {
    let texts = ["", "acorn", "ACORN  ", "chêne"].map(|text| signature::of_text(text.as_bytes()));
    assert_eq!(texts, [0, 4620693771732942852, 4620693771732942852, -8646910734788456448]);
    assert_eq!(
        [signature::of_member(b"", b"oak"), signature::of_member(b"kind", b"oak")],
        [36028831378702338, 4611686018427392128]
    );
}

#[test]
fn a_dear_probe_learns_a_column_of_a_thousand_values() {
    let (mut program, mut probes) =
        (Program::compile(&Predicate::Probe { lane: WIDE, probe: 0 }), CountingProbes::default());
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..100 {
        let table = Table([(); 3].map(|()| (0..CHUNK).map(|_| Some(random.i64(..).rem_euclid(1000) * 77)).collect()));
        program.among(&table, &mut probes, 0, bits::ALL, Effort::Thrifty).unwrap();
    }
    assert!(probes.decisions < 1050 && program.put_off() < CHUNK as u64, "{} {}", probes.decisions, program.put_off());
}
