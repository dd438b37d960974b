//! Counts and sizes, from one pass over the index.

use crate::format::list::List;
use crate::format::page::PAGE_SIZE;
use crate::format::run::Run;
use crate::{Index, Pages, Result, bits};

#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub live_nodes: u64,
    /// Removed or never published, and not yet free for reuse.
    pub dead_nodes: u64,
    pub free_nodes: u64,
    /// Rows with a NULL vector or, under cosine, a zero one.
    pub unranked_rows: u64,
    /// Live nodes that await their edges.
    pub pending_rows: u64,
    pub levels: u32,
    /// Of level 0.
    pub mean_degree: f64,
    pub code_bytes: u64,
    pub neighbor_bytes: u64,
    pub row_bytes: u64,
    pub column_bytes: u64,
    pub other_bytes: u64,
    pub total_bytes: u64,
}

pub fn summarize<P: Pages>(index: &Index<P>) -> Result<Summary> {
    let (mut summary, mut edges, mut list) = (Summary::default(), 0, List::default());
    for (run, chunks) in index.meta.row_runs() {
        for chunk in 0..chunks {
            index.pages.check_interrupts();
            let (live, used) = index.read_rows_of(run, chunk, |rows| (rows.live, rows.used))?;
            if run != Run::ROWS {
                summary.unranked_rows += u64::from(bits::count(&live));
                continue;
            }
            summary.dead_nodes += u64::from(bits::count(&bits::minus(&used, &live)));
            for node in bits::nodes(chunk, live) {
                index.read_list(0, node, &mut list)?;
                edges += list.nodes.len() as u64;
                summary.live_nodes += 1;
                summary.levels = summary.levels.max(index.levels().of(node) + 1);
            }
        }
    }
    summary.free_nodes = u64::from(index.meta.nodes).saturating_sub(summary.live_nodes + summary.dead_nodes);
    summary.pending_rows = crate::maintain::pending_rows(index)?;
    summary.mean_degree = edges as f64 / summary.live_nodes.max(1) as f64;

    let bytes = |runs: &[Run]| runs.iter().map(|&run| u64::from(index.run_pages(run)) * PAGE_SIZE as u64).sum::<u64>();
    let with_lanes = [Run::ROWS, Run::NULLS, Run::ZEROS].into_iter().filter(|&rows| index.meta.has_lanes(rows));
    let lanes: Vec<Run> =
        with_lanes.flat_map(|rows| (0..index.meta.lanes.len()).map(move |lane| rows.lane_of_rows(lane))).collect();
    summary.code_bytes = bytes(&[Run::CODES, Run::SIGNS]);
    summary.neighbor_bytes = bytes(&[Run::LISTS, Run::UPPER_LISTS]);
    summary.row_bytes = bytes(&[Run::ROWS, Run::NULLS, Run::ZEROS]);
    summary.column_bytes = bytes(&lanes) + bytes(&[Run::VALUES, Run::VALUE_HASH]);
    summary.total_bytes = u64::from(index.pages.block_count()) * PAGE_SIZE as u64;
    let parts = summary.code_bytes + summary.neighbor_bytes + summary.row_bytes + summary.column_bytes;
    summary.other_bytes = summary.total_bytes.saturating_sub(parts);
    Ok(summary)
}
