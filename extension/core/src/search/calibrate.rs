//! Fitting the stopping rule to an index, by searching it for some of its own rows.
//!
//! Each search goes on far past the point where it would stop. The rounds that found its nearest rows then tell what
//! any earlier stop would have missed, so no pass over the index is needed, whatever its size. The tolerance is the
//! largest under which the searches miss few enough.

use super::explore::Explorer;
use super::stopping::{self, DENSITIES, ROUNDS_PER_DOUBLING};
use super::subgraph::{State, Subgraph};
use super::{Hit, Judge, Scope, Seeding};
use crate::format::meta::Calibration;
use crate::format::run::Run;
use crate::quantize::Probe;
use crate::{Bits, Index, Pages, Result, Tid, bits};
use fastrand::Rng;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// With this many, a tolerance varies by about a tenth from one sample to the next.
const SEARCHES: usize = 96;
/// Under this many matches, a search reads most of them whatever its tolerance.
const FEWEST_MATCHES: f64 = 2000.0;
const FEWEST_ROWS: u32 = 8192;
const DEPTH: usize = 10;

/// The ranks whose misses are counted. A stored row is an easier query than a real one, since its nearest rows share
/// its cell. The next few are about as hard to find as a real query's ten.
const RANKS: Range<usize> = 6..26;
/// For each tolerance, the share of those that may be missed. The rest of the 5% is for sign estimates that are too
/// far, for keeping the tail of recall short and, with no filter, for rows that even the deep search misses. Real
/// queries on passages then have a recall of about 0.965.
const MISSES: [f64; 4] = [0.036, 0.04, 0.04, 0.03];

/// A search ends this many rounds, or 5.7 times the effort, after its gain first falls to `SETTLING`.
const ROUNDS_BEYOND: u32 = 5;
const SETTLING: f64 = 0.2;
/// The tolerances that are tried, in steps of `STEP`.
const TOLERANCES: Range<u32> = 4..61;
const STEP: f64 = 0.005;

/// Calibrates an index that never was, or that has grown by half since, or a quarter of whose rows are `new_rows`.
pub fn calibrate<P: Pages>(index: &Index<P>, new_rows: u64) -> Result<()> {
    let (meta, then) = (&index.meta, index.meta.calibration.nodes);
    let is_due = meta.nodes / 3 > then / 2 || 4 * new_rows > meta.nodes.into();
    if meta.version == 1 || meta.nodes < FEWEST_ROWS || !is_due {
        return Ok(());
    }
    let (scope, random) = (largest_partition(index)?, &mut Rng::with_seed(meta.nodes.into()));
    let (sample, rows) = sample_rows(index, &scope, random)?;
    if rows < FEWEST_ROWS.into() || sample.len() < SEARCHES / 2 {
        return Ok(());
    }

    let (quantizer, mut tolerances) = (index.quantizer()?, [0.0; 4]);
    for (number, density) in DENSITIES.into_iter().chain([1.0]).enumerate() {
        if rows as f64 * density < FEWEST_MATCHES {
            tolerances[number] = tolerances[number - 1];
            continue;
        }
        let mut traces = Vec::with_capacity(sample.len());
        for &node in &sample {
            let point = index.read_record(Run::CODES, node, |code| quantizer.decode(code))?;
            let mut state = State::new(index, Probe::new(&quantizer, meta.metric, &point), scope.clone())?;
            let judge = &mut RandomRows { halvings: -density.log2() as u32, seed: random.u64(..) };
            let explorer =
                if number < DENSITIES.len() { Explorer::new(Seeding::Cells) } else { Explorer::without_walk() };
            traces.push(Trace::of(explorer, &mut Subgraph { index, judge, state: &mut state })?);
        }
        let is_enough = |tolerance: &f64| {
            traces.iter().map(|trace| trace.misses(*tolerance)).sum::<f64>() <= MISSES[number] * traces.len() as f64
        };
        let tried = TOLERANCES.map(|step| f64::from(step) * STEP);
        tolerances[number] = tried.take_while(is_enough).last().unwrap_or(f64::from(TOLERANCES.start) * STEP) as f32;
    }
    index.update_meta(|stored| stored.calibration = Calibration { nodes: meta.nodes, tolerances })
}

/// The partition with the most groups, or the whole of an index without partitions.
fn largest_partition<P: Pages>(index: &Index<P>) -> Result<Scope> {
    let mut groups = FxHashMap::<u64, u32>::default();
    if index.meta.partitioned {
        index.read_group_keys(index.meta.groups, |_, key| *groups.entry(key).or_default() += 1)?;
    }
    Ok(Scope::of_key(groups.into_iter().max_by_key(|&(key, count)| (count, key)).map(|(key, _)| key)))
}

/// Live nodes drawn evenly from the slots of a scope's cells, and the number of those slots.
fn sample_rows<P: Pages>(index: &Index<P>, scope: &Scope, random: &mut Rng) -> Result<(Vec<u32>, u64)> {
    let (mut drawn, mut slots) = ([0; 2 * SEARCHES], 0);
    for group in scope.groups(index, index.meta.groups)? {
        index.pages.check_interrupts();
        let cells = index.cells_of(group)?.into_iter().map(|(_, head)| head.nodes());
        for nodes in cells.filter(|nodes| !nodes.is_empty() && nodes.end <= index.meta.nodes) {
            slots += nodes.len() as u64;
            for node in &mut drawn {
                if random.u64(..slots) < nodes.len() as u64 {
                    *node = random.u32(nodes.clone());
                }
            }
        }
    }
    let mut sample = Vec::new();
    for node in drawn {
        sample.extend((sample.len() < SEARCHES && index.sight(node)?.is_some()).then_some(node));
    }
    Ok((sample, slots))
}

/// What one deep search saw.
struct Trace {
    /// After each round, from the first.
    gains: Vec<Option<f64>>,
    /// The round that found each row of `RANKS`.
    found_in: Vec<u32>,
}

impl Trace {
    fn of<P: Pages, J: Judge>(mut explorer: Explorer, subgraph: &mut Subgraph<P, J>) -> Result<Self> {
        let (watched, mut gains) = (stopping::watched(DEPTH), Vec::new());
        let (mut effort, mut last_round) = (0, u32::MAX);
        explorer.beam.attend_to(watched, 0.0)?;
        while !explorer.exhausted && explorer.beam.round < last_round {
            effort = stopping::next_effort(effort);
            explorer.explore(subgraph, effort)?;
            let round = explorer.beam.round;
            let gain = stopping::gain(&explorer.beam, watched, effort).filter(|_| round > ROUNDS_PER_DOUBLING);
            if gain.is_some_and(|gain| gain <= SETTLING) {
                last_round = last_round.min(round + ROUNDS_BEYOND);
            }
            gains.push(gain);
        }
        let counted = explorer.beam.nearest.iter().take(RANKS.end).skip(RANKS.start);
        Ok(Self { gains, found_in: counted.map(|candidate| candidate.round).collect() })
    }

    /// The share of the counted rows that the search would have missed under a tolerance.
    fn misses(&self, tolerance: f64) -> f64 {
        let stops = |gain: &Option<f64>| gain.is_some_and(|gain| gain <= tolerance);
        let last_round = self.gains.iter().position(stops).map_or(u32::MAX, |position| position as u32 + 1);
        self.found_in.iter().filter(|&&round| round > last_round).count() as f64 / RANKS.len() as f64
    }
}

/// A filter that passes each row with the odds of so many tosses of a coin.
struct RandomRows {
    halvings: u32,
    seed: u64,
}

impl Judge for RandomRows {
    fn matches(&mut self, chunk: u32) -> Result<Bits> {
        let mut random = Rng::with_seed(self.seed ^ u64::from(chunk) << 32);
        Ok((0..self.halvings).fold(bits::ALL, |passing, _| passing.map(|word| word & random.u64(..))))
    }

    fn verify(&mut self, _: Option<u32>, _: Tid) -> Result<Option<Hit>> {
        Ok(None)
    }
}
