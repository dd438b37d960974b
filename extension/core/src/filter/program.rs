//! A predicate, compiled into the monotone tree that is run on chunks.

use std::rc::Rc;

use super::key_test::KeyTest;
use super::probe::{Asking, JointTest, ProbeTest};
use super::{Effort, Outcomes, Predicate, Probes};
use crate::bits::{self, ALL, NONE, and, minus, or};
use crate::distance::{SimdLevel, simd_level};
use crate::{Bits, CHUNK, Index, LaneChunk, LaneKind, Pages, Result};

/// Each `IS UNKNOWN` around an AND or OR doubles the steps under it. Deeper ones pass every row.
const MAX_SPLITS: u32 = 2;

/// The column pages that a program reads.
pub trait Lanes {
    fn is_dictionary(&self, lane: usize) -> bool;
    fn read_lane<R>(&self, lane: usize, chunk: u32, read: impl FnOnce(LaneChunk) -> R) -> Result<R>;
    /// Calls `read` for each of the references, which ascend. `None` is the removed value of a dead row.
    fn read_values(&self, lane: usize, references: &[u32], read: impl FnMut(Option<&[u8]>)) -> Result<()>;
}

impl<P: Pages> Lanes for Index<P> {
    fn is_dictionary(&self, lane: usize) -> bool {
        self.meta.lanes[lane] == LaneKind::Dictionary
    }

    fn read_lane<R>(&self, lane: usize, chunk: u32, read: impl FnOnce(LaneChunk) -> R) -> Result<R> {
        Index::read_lane(self, lane, chunk, read)
    }

    fn read_values(&self, lane: usize, references: &[u32], read: impl FnMut(Option<&[u8]>)) -> Result<()> {
        Index::read_values(self, lane, references, read)
    }
}

/// Finds a superset of the rows for which a predicate is true.
#[derive(Debug)]
pub struct Program {
    root: Step,
    put_off: u64,
}

impl Program {
    pub fn compile(predicate: &Predicate) -> Self {
        let mut root = Step::compile(predicate, Outcomes::TRUE, MAX_SPLITS);
        root.for_each_leaf(&mut |leaf| {
            if let Step::Lane { test, .. } = leaf {
                test.finish();
            }
        });
        Self { root, put_off: 0 }
    }

    /// Whether every row passes or none does, if that is known without reading a page.
    pub fn as_constant(&self) -> Option<bool> {
        match self.root {
            Step::Constant(passes) => Some(passes),
            _ => None,
        }
    }

    /// Drops the remembered verdicts. Dictionary references hold only within one scan.
    pub fn forget(&mut self) {
        self.put_off = 0;
        self.root.for_each_leaf(&mut |leaf| match leaf {
            Step::Probe(test) => test.forget(),
            Step::Joint(test) => test.forget(),
            _ => {}
        });
    }

    pub fn matches(&mut self, lanes: &impl Lanes, probes: &mut impl Probes, chunk: u32) -> Result<Bits> {
        self.among(lanes, probes, chunk, ALL, Effort::Full)
    }

    /// As `matches`, but no probe sees the value of a row that is not among `rows`.
    pub fn among(
        &mut self,
        lanes: &impl Lanes,
        probes: &mut impl Probes,
        chunk: u32,
        rows: Bits,
        effort: Effort,
    ) -> Result<Bits> {
        let asking = Asking { lanes, probes, put_off: &mut self.put_off, effort, chunk };
        Run { asking, level: simd_level() }.step(&mut self.root, rows)
    }

    /// The rows that have passed a probe without its verdict, since the last `forget`.
    pub fn put_off(&self) -> u64 {
        self.put_off
    }
}

#[derive(Debug)]
enum Step {
    Constant(bool),
    Lane {
        lane: usize,
        test: KeyTest,
        nulls_pass: bool,
    },
    Pairs {
        lane: usize,
        pairs: Rc<[[i64; 2]]>,
        wanted: Outcomes,
    },
    Probe(ProbeTest),
    Joint(JointTest),
    /// AND if `all`, else OR.
    Join {
        all: bool,
        steps: Vec<Step>,
    },
}

impl Step {
    /// The step that passes every row whose outcome may be one of `wanted`.
    fn compile(predicate: &Predicate, wanted: Outcomes, splits: u32) -> Self {
        let compile = |part: &Predicate, wanted| Self::compile(part, wanted, splits);
        let [yes, no, null] = [Outcomes::TRUE, Outcomes::FALSE, Outcomes::NULL].map(|one| wanted.meets(one));
        if yes == no && no == null {
            return Self::Constant(yes);
        }
        match predicate {
            Predicate::Constant(outcomes) => Self::Constant(outcomes.meets(wanted)),
            &Predicate::IsNull { lane } => Self::lane(lane, KeyTest::constant(no), yes),
            &(Predicate::Keys { lane, .. } | Predicate::Masked { lane, .. }) if yes == no => {
                Self::lane(lane, KeyTest::constant(yes), null)
            }
            Predicate::Keys { lane, keys } => {
                Self::lane(*lane, KeyTest::In(if yes { keys.clone() } else { keys.complement() }), null)
            }
            &Predicate::Masked { lane, mask, value } => {
                Self::lane(lane, KeyTest::Masked { mask, value, equal: yes }, null)
            }
            Predicate::Pairs { lane, pairs } => Self::Pairs { lane: *lane, pairs: Rc::clone(pairs), wanted },
            &Predicate::Probe { lane, probe } => Self::Probe(ProbeTest::new(lane, probe, wanted)),
            Predicate::Joint { lanes, probe } => Self::Joint(JointTest::new(lanes.clone(), *probe, wanted)),
            Predicate::Guarded { guard, inner } if wanted == Outcomes::TRUE => {
                Self::join(true, [guard, inner].map(|part| compile(part, wanted)))
            }
            Predicate::Guarded { inner, .. } => compile(inner, wanted),
            Predicate::Not(inner) => compile(inner, !wanted),
            // With false < NULL < true, AND is the least of its parts and OR the greatest. The parts tell whether
            // the result is above or below a threshold, so asking about the middle value takes two questions.
            Predicate::And(_) | Predicate::Or(_) if yes == no && splits == 0 => Self::Constant(true),
            Predicate::And(_) | Predicate::Or(_) if yes == no => {
                let sides = [Outcomes::TRUE, Outcomes::FALSE].map(|side| side | Outcomes::NULL.only_if(null));
                Self::join(null, sides.map(|side| Self::compile(predicate, side, splits - 1)))
            }
            Predicate::And(parts) => Self::join(yes, parts.iter().map(|part| compile(part, wanted))),
            Predicate::Or(parts) => Self::join(no, parts.iter().map(|part| compile(part, wanted))),
            Predicate::Is(inner, outcomes) => compile(inner, outcomes.only_if(yes) | outcomes.others().only_if(no)),
        }
    }

    fn lane(lane: usize, test: KeyTest, nulls_pass: bool) -> Self {
        if test.as_constant() == Some(nulls_pass) {
            Self::Constant(nulls_pass)
        } else {
            Self::Lane { lane, test, nulls_pass }
        }
    }

    /// Folds constants, merges the tests of each lane, and puts the steps that need probes last.
    fn join(all: bool, parts: impl IntoIterator<Item = Self>) -> Self {
        let flat = parts.into_iter().flat_map(|part| match part {
            Self::Join { all: same, steps } if same == all => steps,
            other => vec![other],
        });
        let mut by_lane: Vec<(usize, Vec<KeyTest>, bool)> = Vec::new();
        let mut rest = Vec::new();
        for part in flat {
            let Self::Lane { lane, test, nulls_pass } = part else {
                rest.push(part);
                continue;
            };
            match by_lane.iter_mut().find(|entry| entry.0 == lane) {
                Some((_, tests, nulls)) => {
                    tests.push(test);
                    *nulls = if all { *nulls && nulls_pass } else { *nulls || nulls_pass };
                }
                None => by_lane.push((lane, vec![test], nulls_pass)),
            }
        }
        rest.sort_by_cached_key(Self::has_probe);

        let merged = by_lane.into_iter().map(|(lane, tests, nulls)| Self::lane(lane, KeyTest::join(all, tests), nulls));
        let mut steps = Vec::new();
        for step in merged.chain(rest) {
            match step {
                Self::Constant(passes) if passes == all => {}
                Self::Constant(_) => return step,
                _ => steps.push(step),
            }
        }
        match steps.len() {
            0 => Self::Constant(all),
            1 => steps.remove(0),
            _ => Self::Join { all, steps },
        }
    }

    fn has_probe(&self) -> bool {
        match self {
            Self::Probe(_) | Self::Joint(_) => true,
            Self::Join { steps, .. } => steps.iter().any(Self::has_probe),
            _ => false,
        }
    }

    fn for_each_leaf(&mut self, visit: &mut impl FnMut(&mut Self)) {
        match self {
            Self::Join { steps, .. } => steps.iter_mut().for_each(|step| step.for_each_leaf(visit)),
            leaf => visit(leaf),
        }
    }
}

struct Run<'a, L, P> {
    asking: Asking<'a, L, P>,
    level: SimdLevel,
}

impl<L: Lanes, P: Probes> Run<'_, L, P> {
    /// The rows among `rows` that pass. Rows that earlier steps have settled cost nothing more.
    fn step(&mut self, step: &mut Step, rows: Bits) -> Result<Bits> {
        if rows == NONE {
            return Ok(rows);
        }
        match step {
            Step::Constant(passes) => Ok(if *passes { rows } else { NONE }),
            Step::Lane { lane, test, nulls_pass } => self.asking.lanes.read_lane(*lane, self.asking.chunk, |lane| {
                let passed = test.run(self.level, &lane);
                and(&rows, &if *nulls_pass { or(&passed, lane.nulls) } else { minus(&passed, lane.nulls) })
            }),
            Step::Pairs { lane, pairs, wanted } => self.pairs(*lane, pairs, *wanted, rows),
            Step::Probe(test) => test.run(&mut self.asking, rows),
            Step::Joint(test) => test.run(&mut self.asking, rows),
            Step::Join { all: true, steps } => steps.iter_mut().try_fold(rows, |rows, step| self.step(step, rows)),
            Step::Join { all: false, steps } => steps
                .iter_mut()
                .try_fold(NONE, |passed, step| Ok(or(&passed, &self.step(step, minus(&rows, &passed))?))),
        }
    }

    fn pairs(&self, lane: usize, pairs: &[[i64; 2]], wanted: Outcomes, rows: Bits) -> Result<Bits> {
        let Asking { lanes, chunk, .. } = self.asking;
        let (mut firsts, mut passed) = ([None; CHUNK], NONE);
        lanes.read_lane(lane, chunk, |lane| bits::slots(rows).for_each(|slot| firsts[slot] = lane.key(slot)))?;
        lanes.read_lane(lane + 1, chunk, |lane| {
            for slot in bits::slots(rows) {
                let listed = firsts[slot].zip(lane.key(slot)).map(|pair| pairs.binary_search(&pair.into()).is_ok());
                bits::put(&mut passed, slot, Outcomes::of(listed).meets(wanted));
            }
        })?;
        Ok(passed)
    }
}
