//! Converts microseconds into the planner's cost units.
//!
//! No fixed rate works. PostgreSQL charges one operator call for a distance, whether it takes
//! 100 ns or 10 µs and a TOAST lookup, and charges disk prices for cached pages. So the rate is
//! the one that the planner's own best plan, a scan and a sort, enjoys: its cost over the time that
//! our model gives it. An AcornScan then wins exactly when the model says that it is faster.

use crate::pg::nodes::raw::items;
use crate::plan::cost::Heap;
use pgrx::pg_sys::{self, Node, NodeTag, Path, PlannerInfo, RelOptInfo};

/// For when the planner's own scans are switched off.
const USUAL_RATE: f64 = 0.5;
/// Keeps a plan that is switched off or misjudged from pushing ours over the JIT threshold.
const HIGHEST_RATE: f64 = 8.0;

pub struct Rival {
    pub cost: f64,
    /// Cost units a microsecond.
    pub rate: f64,
}

impl Rival {
    /// # Safety
    /// `rel` is being planned under `root`, and `distance` is an expression over it.
    pub unsafe fn of(
        root: *mut PlannerInfo,
        rel: &RelOptInfo,
        heap: &Heap,
        distance: *mut Node,
        matches: f64,
        wanted: f64,
    ) -> Self {
        // SAFETY: the planner's structures are live during the hook.
        unsafe {
            // Paths are listed cheapest first.
            let cheapest = items::<Path>(rel.pathlist)
                .find(|&path| (*path).param_info.is_null() && (*path).pathtype != NodeTag::T_CustomScan)
                .filter(|&path| (*path).total_cost < pg_sys::disable_cost);
            let Some(path) = cheapest else {
                return Self { cost: f64::INFINITY, rate: USUAL_RATE };
            };
            let mut operator = pg_sys::QualCost::default();
            pg_sys::cost_qual_eval_node(&mut operator, distance, root);
            let comparisons = rel.rows * (2.0 * wanted).min(rel.rows).max(2.0).log2();
            let cost =
                (*path).total_cost + rel.rows * operator.per_tuple + 2.0 * pg_sys::cpu_operator_cost * comparisons;
            let micros = scan_micros(path, heap) + heap.rank(matches, wanted);
            Self { cost, rate: (cost / micros).clamp(f64::MIN_POSITIVE, HIGHEST_RATE) }
        }
    }
}

unsafe fn scan_micros(path: *mut Path, heap: &Heap) -> f64 {
    const START: f64 = 2.0;
    const INDEX_ENTRY: f64 = 0.05;
    // SAFETY: each tag is paired with its own struct.
    unsafe {
        let (mut cost, mut selectivity) = (0.0, 0.0);
        let bitmap = match (*path).type_ {
            NodeTag::T_BitmapHeapPath => {
                let tree = (*path.cast::<pg_sys::BitmapHeapPath>()).bitmapqual;
                pg_sys::cost_bitmap_tree_node(tree, &mut cost, &mut selectivity);
                true
            }
            NodeTag::T_IndexPath => {
                pg_sys::cost_bitmap_tree_node(path, &mut cost, &mut selectivity);
                false
            }
            NodeTag::T_Path => return START + heap.pass(),
            _ => return START + (*path).rows * heap.fetch(),
        };
        let rows = (selectivity * heap.rows).max(1.0);
        // What is not paid for the index or the rows is paid for pages, which shows how close
        // together the planner expects the rows to lie.
        let paid_pages = ((*path).total_cost - cost - rows * pg_sys::cpu_tuple_cost) / pg_sys::seq_page_cost.max(1e-6);
        let pages = paid_pages.max(1.0).min(rows).min(heap.pages);
        let index = match bitmap {
            true => crate::plan::cost::bitmap_micros(rows, pages, cost, false),
            false => rows * INDEX_ENTRY,
        };
        START + index + pages * heap.page + rows * heap.row
    }
}
