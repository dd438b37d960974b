//! When an approximate search has done enough.
//!
//! Effort grows in rounds. The **arrivals** are the share of the watched candidates that the last doubling of effort
//! found. Rows are still missing for as long as they keep arriving, so a hard query or a far filter gets more work by
//! itself. The **gain** is the arrivals, marked down as the effort grows. The search stops when the gain falls to a
//! **tolerance**, which `calibrate` measures on the index.

use super::beam::{Beam, LOOSE_ROUND};
use super::explore::Explorer;
use super::{Plan, Seeding};
use crate::Meta;

/// Rounds in which the effort doubles.
pub const ROUNDS_PER_DOUBLING: u32 = 2;
const FIRST_EFFORT: usize = 10;

/// The share of misses that the stored tolerances allow.
const CALIBRATED_MISSES: f64 = 0.05;

/// The shares of matching rows that the first three tolerances are for. The fourth is for all rows and no walk.
pub const DENSITIES: [f64; 3] = [1.0, 1.0 / 8.0, 1.0 / 64.0];

/// For a descent, and for an index that is small, of format 1, or much larger than when it was calibrated: a little
/// under what calibration gives on the benchmark's sets.
const UNCALIBRATED: [f32; 4] = [0.08, 0.11, 0.14, 0.06];

/// Each tolerance goes with this power of the misses, by the benchmark's `recall` suite on passages.
const POWERS: [f64; 4] = [0.85, 0.7, 0.6, 0.85];

/// With twice the depth and 80 more, one tolerance gives the same recall at a LIMIT of 1, 10 and 100. On passages,
/// watching half as many takes 10% more work for a recall, as the arrivals are then a noisier guide.
pub fn watched(depth: usize) -> usize {
    const LEAST_WATCHED: usize = 80;
    depth.saturating_mul(2).saturating_add(LEAST_WATCHED)
}

/// The most candidates that are verified before the search explores deeper: halfway from the depth to the watched.
pub fn trusted(depth: usize) -> usize {
    depth.midpoint(watched(depth))
}

pub fn next_effort(effort: usize) -> usize {
    ((effort as f64 * 2f64.powf(1.0 / f64::from(ROUNDS_PER_DOUBLING))).ceil() as usize).max(FIRST_EFFORT)
}

/// `None` until there are enough candidates to watch. Loose rows say nothing of how far the cells have been explored, so
/// they are left out of the share, down to a quarter of the watched: fewer would make it erratic.
fn arrivals(beam: &Beam, watched: usize) -> Option<f64> {
    let nearest = beam.nearest.get(..watched)?;
    let recent = nearest.iter().filter(|candidate| candidate.round + ROUNDS_PER_DOUBLING > beam.round).count();
    let explored = nearest.iter().filter(|candidate| candidate.round != LOOSE_ROUND).count();
    Some(recent as f64 / explored.max(watched / 4) as f64)
}

/// A late doubling costs more than an early one, so it must find more to be worth its while.
pub fn gain(beam: &Beam, watched: usize, effort: usize) -> Option<f64> {
    /// Beside 0, this saves 5 to 15% of the distances at equal recall, on passages and on SIFT. Twice as much saves a
    /// little more, and costs recall under filters whose matches lie far from the query.
    const POWER: f64 = 0.25;
    /// The effort for each watched candidate at which a search usually ends. There the gain equals the arrivals.
    const USUAL_EFFORT: f64 = 0.64;
    arrivals(beam, watched).map(|arrivals| arrivals * (USUAL_EFFORT * watched as f64 / effort as f64).powf(POWER))
}

pub struct StoppingRule {
    tolerances: [f64; 4],
    pub watched: usize,
}

impl StoppingRule {
    pub fn new(meta: &Meta, plan: &Plan, depth: usize) -> Self {
        let is_current = meta.calibration.nodes > meta.nodes / 3 && plan.seeding == Seeding::Cells;
        let stored = if is_current { meta.calibration.tolerances } else { UNCALIBRATED };
        let misses = (1.0 - plan.recall) / CALIBRATED_MISSES;
        // A damaged tolerance becomes 0.
        let tolerances =
            std::array::from_fn(|number| (f64::from(stored[number]) * misses.powf(POWERS[number])).max(0.0));
        Self { tolerances, watched: watched(depth) }
    }

    /// Rounds up to `settled_from` explored another predicate.
    pub fn is_met(&self, explorer: &Explorer, effort: usize, settled_from: u32) -> bool {
        explorer.beam.round > settled_from + ROUNDS_PER_DOUBLING
            && !explorer.has_slighted_cells()
            && gain(&explorer.beam, self.watched, effort).is_some_and(|gain| gain <= self.tolerance(explorer))
    }

    fn tolerance(&self, explorer: &Explorer) -> f64 {
        /// Matches that lie together far from the query are nearly equidistant, and the last of them come in later.
        /// From SIFT under negative correlation.
        const FAR: f64 = 0.75;
        /// Beyond this share of unlinked rows, their misses alone would spend what the recall allows.
        const MOST_PENDING: f64 = 0.1;
        let [all, broad, narrow, all_by_cells] = self.tolerances;
        // From 0 at the first of the densities to 2 at the last.
        let position = (explorer.density().ln() / DENSITIES[1].ln()).clamp(0.0, 2.0);
        let between = |from: f64, to: f64, share: f64| from + (to - from) * share;
        let by_walk =
            if position < 1.0 { between(all, broad, position) } else { between(broad, narrow, position - 1.0) };
        let by_cells = between(all_by_cells, narrow, position / 2.0);
        let tolerance = match explorer.walks() {
            true if explorer.pending_share() < MOST_PENDING => by_walk,
            true => by_walk.min(by_cells),
            false => by_cells,
        };
        if explorer.is_far() { FAR * tolerance } else { tolerance }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::quantize::Score;
    use crate::search::beam::Candidate;

    /// After round 5, with so many of 100 candidates loose, and 5 of the others just found.
    fn arrivals_beside(loose: u32) -> Option<f64> {
        let mut beam = Beam::new();
        beam.widen(100).unwrap();
        for node in 0..100 {
            let round = if node < loose { LOOSE_ROUND } else { [1, 5][usize::from(node >= 95)] };
            beam.offer(Candidate::scored(node, Score { value: node.into(), error: 0.0 }, round));
        }
        beam.settle().unwrap();
        beam.round = 5;
        arrivals(&beam, 100)
    }

    #[test]
    fn loose_rows_do_not_dilute_the_arrivals() {
        assert_eq!([0, 50, 90].map(arrivals_beside), [Some(0.05), Some(0.1), Some(0.2)]);
    }
}
