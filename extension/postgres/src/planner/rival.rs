//! Converts microseconds into the planner's cost units.
//!
//! No fixed rate works. PostgreSQL charges one operator call for a distance, whether it takes
//! 100 ns or 10 µs and a TOAST lookup, and charges disk prices for cached pages. So the rate is
//! the one that the planner's own best plan, a scan and a sort, enjoys: its cost over the time that
//! our model gives it. An AcornScan then wins exactly when the model says that it is faster.
//!
//! Beside a join, that plan sorts only the rows that the join keeps, and may fetch only those, through an index on
//! the join's column.

use crate::pg::nodes::{Expr, List, Ref, prices};
use crate::plan::cost::{Heap, bitmap_micros};
use pgrx::pg_sys::{self, NodeTag, Path, PlannerInfo, RelOptInfo};

/// That of an index scan on a warm cache. It serves when the planner's own scans are switched off.
pub const USUAL_RATE: f64 = 0.5;
/// Keeps a plan that is switched off or misjudged from pushing ours over the JIT threshold.
const HIGHEST_RATE: f64 = 8.0;
/// Starting or restarting a scan.
const START_MICROS: f64 = 2.0;
const INDEX_ENTRY_MICROS: f64 = 0.05;

pub struct Rival {
    pub cost: f64,
    /// Cost units a microsecond.
    pub rate: f64,
}

/// What the planner's own plan has to do.
#[derive(Clone, Copy)]
pub struct Task {
    /// An expression over the relation.
    pub distance: Expr,
    /// The rows that pass the clauses and the joins, and how many of them are wanted.
    pub matches: f64,
    pub wanted: f64,
    /// The share of the relation's rows that the joins keep.
    pub joined: f64,
    /// The time of the subqueries in the relation's clauses.
    pub subquery_micros: f64,
}

impl Rival {
    pub fn of(root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>, heap: &Heap, task: Task) -> Self {
        let kept = (rel.rows * task.joined).max(1.0);
        // SAFETY: settings are read on the backend's only thread.
        let is_enabled = |path: &Ref<Path>| path.total_cost < unsafe { pg_sys::disable_cost };
        let paths = rel.pathlist().iter().filter(|path| path.pathtype != NodeTag::T_CustomScan).filter(is_enabled);
        let loops = |path: Ref<Path>| match path.param_info.is_null() {
            true => Some(1.0),
            false => (task.joined < 1.0).then(|| (kept / path.rows).max(1.0)),
        };
        let scans = paths.filter_map(|path| Some((path, loops(path)?)));
        let Some((path, loops)) = scans.min_by(|a, b| (a.0.total_cost * a.1).total_cmp(&(b.0.total_cost * b.1))) else {
            return Self { cost: f64::INFINITY, rate: USUAL_RATE };
        };
        let operator = root.cost_of(List::of([task.distance])).per_tuple;
        let comparisons = kept * (2.0 * task.wanted).min(kept).max(2.0).log2();
        let cost = path.total_cost * loops + kept * operator + 2.0 * prices().operator * comparisons;
        let micros = scan_micros(path, heap) * loops + task.subquery_micros + heap.rank(task.matches, task.wanted);
        Self { cost, rate: (cost / micros).clamp(f64::MIN_POSITIVE, HIGHEST_RATE) }
    }
}

fn scan_micros(path: Ref<Path>, heap: &Heap) -> f64 {
    let bitmap = path.downcast::<pg_sys::BitmapHeapPath>().map(|path| path.bitmapqual());
    let (cost, selectivity) = match path.type_ {
        NodeTag::T_BitmapHeapPath | NodeTag::T_IndexPath => bitmap.unwrap_or(path).bitmap_estimate(),
        NodeTag::T_Path => return START_MICROS + heap.pass(),
        _ => return START_MICROS + path.rows * heap.fetch(),
    };
    let (rows, prices) = ((selectivity * heap.rows).max(1.0), prices());
    // What is not paid for the index or the rows is paid for pages, which shows how close
    // together the planner expects the rows to lie.
    let paid_pages = (path.total_cost - cost - rows * prices.tuple) / prices.sequential_page.max(1e-6);
    let pages = paid_pages.max(1.0).min(rows).min(heap.pages);
    let index = match bitmap {
        Some(_) => bitmap_micros(rows, pages, cost, false),
        None => rows * INDEX_ENTRY_MICROS,
    };
    START_MICROS + index + pages * heap.page + rows * heap.row
}
