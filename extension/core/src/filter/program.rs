//! A predicate, compiled into the monotone tree that is run on chunks.

use super::key_test::KeyTest;
use super::probe::{ProbeTest, Scratch};
use super::{Outcomes, Predicate, Probes};
use crate::bits::{ALL, NONE, and, minus, or};
use crate::distance::{SimdLevel, simd_level};
use crate::{Bits, Index, LaneChunk, LaneKind, Pages, Result};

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
    scratch: Scratch,
}

impl Program {
    pub fn compile(predicate: &Predicate) -> Self {
        let mut root = Step::compile(predicate, Outcomes::TRUE, MAX_SPLITS);
        root.for_each_leaf(&mut |leaf| {
            if let Step::Lane { test, .. } = leaf {
                test.finish();
            }
        });
        Self { root, scratch: Scratch::default() }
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
        self.root.for_each_leaf(&mut |leaf| {
            if let Step::Probe(test) = leaf {
                test.forget();
            }
        });
    }

    pub fn matches(&mut self, lanes: &impl Lanes, probes: &mut impl Probes, chunk: u32) -> Result<Bits> {
        Run { lanes, probes, scratch: &mut self.scratch, level: simd_level(), chunk }.step(&mut self.root, ALL)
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
    Probe(ProbeTest),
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
            &Predicate::Probe { lane, probe } => Self::Probe(ProbeTest::new(lane, probe, wanted)),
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
            Self::Probe(_) => true,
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
    lanes: &'a L,
    probes: &'a mut P,
    scratch: &'a mut Scratch,
    level: SimdLevel,
    chunk: u32,
}

impl<L: Lanes, P: Probes> Run<'_, L, P> {
    /// The rows among `rows` that pass. Rows that earlier steps have settled cost nothing more.
    fn step(&mut self, step: &mut Step, rows: Bits) -> Result<Bits> {
        if rows == NONE {
            return Ok(rows);
        }
        match step {
            Step::Constant(passes) => Ok(if *passes { rows } else { NONE }),
            Step::Lane { lane, test, nulls_pass } => self.lanes.read_lane(*lane, self.chunk, |lane| {
                let passed = test.run(self.level, &lane);
                and(&rows, &if *nulls_pass { or(&passed, lane.nulls) } else { minus(&passed, lane.nulls) })
            }),
            Step::Probe(test) => test.run(self.lanes, self.probes, self.scratch, self.chunk, rows),
            Step::Join { all: true, steps } => steps.iter_mut().try_fold(rows, |rows, step| self.step(step, rows)),
            Step::Join { all: false, steps } => steps
                .iter_mut()
                .try_fold(NONE, |passed, step| Ok(or(&passed, &self.step(step, minus(&rows, &passed))?))),
        }
    }
}
