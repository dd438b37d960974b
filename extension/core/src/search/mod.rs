//! One search: seed, walk, refine, verify.
//!
//! A drained search returns every row that its [`Judge`] accepts, once, whatever state the graph is in.
//!
//! | Module | Job |
//! |---|---|
//! | `ranking` | Gives rows in batches, and chooses between the next two |
//! | `approximate` | Explores until `stopping` is content, then has `confirm` turn candidates into hits |
//! | `exact` | Scores every match, and verifies in order of a true bound |
//! | `explore` | Seeds from `cells` within a `scope`, or from a `descent`, and walks the `subgraph` into a `beam` and its `shelf` |
//! | `verified` | Puts nodes to the heap, and holds the hits |
//! | `marks` | What is known of each node |
//! | `calibrate` | Fits the stopping rule to an index |
//! | `nearest` | The search that writers use |
//! | `cost` | What each strategy costs |
//!
//! | Term | Meaning |
//! |---|---|
//! | candidate | A node with a score from its 8-bit code, or an estimate from its sign code |
//! | hit | A row that the heap has confirmed, with its exact distance |
//! | wanted | The hits that a batch is to have |
//! | depth | The nearest candidates that are expected to yield those hits |
//! | watched | The nearest candidates, somewhat more than the depth, whose changes tell when to stop |
//! | trusted | The most candidates that are verified before exploring deeper |
//! | effort | The width of the walk, which also sets the number of seeds. `acorn.ef_search` fixes it. |
//! | round | One step up in effort |

mod approximate;
mod beam;
mod calibrate;
mod cells;
mod confirm;
pub mod cost;
mod descent;
mod exact;
mod explore;
mod marks;
mod nearest;
mod order;
mod plan;
mod ranking;
mod scope;
mod shelf;
mod stopping;
mod subgraph;
mod verified;

pub use calibrate::calibrate;
pub(crate) use cells::CellCursor;
pub(crate) use nearest::{candidates, nearest};
pub use plan::{Hit, Judge, Plan, Seeding, Stats, Strategy};
pub(crate) use scope::Scope;

use crate::format::rows::chunk_number;
use crate::format::run::Run;
use crate::quantize::Probe;
use crate::{Index, Pages, Result, RowChunk, bits};
use ranking::Ranking;
use std::collections::VecDeque;

/// A source of rows, in the order that SQL wants them.
enum Stage {
    Ranked,
    /// Rows whose distances are all NULL or all NaN, from this chunk on.
    Listed(Run, u32),
    Late,
}

pub struct Search {
    stages: VecDeque<Stage>,
    ranking: Option<Ranking>,
    /// The rest of the chunk being listed.
    listed: Vec<(Option<u32>, crate::Tid)>,
    strategy: Strategy,
}

impl Search {
    /// `query` is `None` for NULL.
    pub fn new<P: Pages>(index: &Index<P>, query: Option<&[f32]>, plan: Plan) -> Result<Self> {
        let meta = &index.meta;
        // With other dimensions the operator itself raises, on the first row that it would without the index.
        let point = query.filter(|query| query.len() == meta.dimensions as usize).and_then(|q| meta.metric.point(q));
        let ranking = match query.zip(point) {
            Some((query, point)) => {
                let mut probe = Probe::new(&index.quantizer()?, meta.metric, &point);
                if meta.metric.is_erratic(query) {
                    probe.distrust();
                }
                Some(Ranking::new(index, probe, Scope::new(index, plan.partitions.clone()), plan.clone())?)
            }
            None => None,
        };
        let mut stages = VecDeque::from([if ranking.is_some() { Stage::Ranked } else { Stage::Listed(Run::ROWS, 0) }]);
        for (run, first) in [(Run::ZEROS, plan.nans_first), (Run::NULLS, plan.nulls_first)] {
            stages.insert(if first { 0 } else { stages.len() }, Stage::Listed(run, 0));
        }
        let is_skipped = |run| run == Run::NULLS && plan.skips_nulls || run == Run::ZEROS && plan.skips_nans;
        stages.retain(|stage| !matches!(stage, Stage::Listed(run, ..) if is_skipped(*run)));
        stages.push_back(Stage::Late);
        Ok(Self { stages, ranking, listed: Vec::new(), strategy: plan.strategy })
    }

    pub fn next<P: Pages>(&mut self, index: &Index<P>, judge: &mut impl Judge) -> Result<Option<Hit>> {
        while let Some(stage) = self.stages.front_mut() {
            let hit = match (stage, &mut self.ranking) {
                (Stage::Listed(run, chunk), _) => list_next(index, judge, *run, chunk, &mut self.listed)?,
                (Stage::Ranked, Some(ranking)) => ranking.next(index, judge)?,
                (Stage::Late, Some(ranking)) => ranking.next_late(),
                (_, None) => None,
            };
            if hit.is_some() {
                return Ok(hit);
            }
            self.stages.pop_front();
        }
        Ok(None)
    }

    pub fn stats(&self) -> Stats {
        let unranked = || Stats { strategies: vec![self.strategy], ..Stats::default() };
        self.ranking.as_ref().map_or_else(unranked, Ranking::stats)
    }
}

fn list_next<P: Pages>(
    index: &Index<P>,
    judge: &mut impl Judge,
    run: Run,
    chunk: &mut u32,
    pending: &mut Vec<(Option<u32>, crate::Tid)>,
) -> Result<Option<Hit>> {
    loop {
        index.pages.check_interrupts();
        if let Some((node, tid)) = pending.pop() {
            match judge.verify(node, tid)? {
                None => continue,
                hit => return Ok(hit),
            }
        }
        if index.meta.row_runs().iter().any(|&(other, chunks)| other == run && *chunk >= chunks) {
            return Ok(None);
        }
        let in_graph = run == Run::ROWS;
        let matches = if index.meta.has_lanes(run) { judge.matches(chunk_number(run, *chunk))? } else { bits::ALL };
        if matches == bits::NONE {
            *chunk += 1;
            continue;
        }
        let rows = index.read_rows_of(run, *chunk, RowChunk::clone)?;
        for row in bits::nodes(*chunk, bits::and(&rows.used, &matches)) {
            let (is_live, tid) = (bits::get(&rows.live, bits::split(row).1), rows.tid(bits::split(row).1));
            if is_live && !tid.is_valid() {
                return Err(index.broken(run, *chunk, "a live row has no heap pointer"));
            }
            if is_live || tid.is_valid() && !index.pages.is_writable() {
                pending.push((in_graph.then_some(row), tid));
            }
        }
        pending.reverse();
        *chunk += 1;
    }
}
