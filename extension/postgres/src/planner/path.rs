//! Builds and prices the AcornScan path for one index.

use super::bitmap::Bitmap;
use super::create_plan::{self, Draft};
use super::demand::{Demand, Rows};
use super::ordering::VectorKey;
use super::predicate::Predicate;
use super::rival::Rival;
use crate::pg::nodes::{Expr, Link, List, Ref, Relids};
use crate::plan::cost::{Heap, Model, USUAL_ROWS};
use crate::plan::{BitmapUse, Choices};
use crate::{columns, settings, storage};
use acorn_core::search::Strategy;
use pgrx::pg_sys::{self, IndexOptInfo, NodeTag, ParamPathInfo, Path, PathKey, PlannerInfo, RelOptInfo};

/// There are no statistics on distances. A threshold is nearly always meant to keep few rows.
const THRESHOLD_SELECTIVITY: f64 = 0.01;
/// A forced strategy costs at most this share of the planner's own plan.
const FORCED_SHARE: f64 = 0.01;
/// A partition that will be pruned at run time is expected to have no matches, which is a search's worst case. Its
/// price must not outweigh the gain on the partition that is read, so it is held to this share of the planner's plan.
const PARTITION_SHARE: f64 = 0.9;
/// Setting up the scan.
const START_MICROS: f64 = 8.0;

/// `index` is a usable acorn index, and `outer` the relation, if any, whose row a nested loop hands to the scan.
pub fn build(
    root: Ref<PlannerInfo>,
    index: Ref<IndexOptInfo>,
    pathkey: Ref<PathKey>,
    outer: Relids,
) -> Option<Ref<Path>> {
    let rel = index.rel();
    // SAFETY: the index is open, and an acorn index.
    let key = index.with_relation(|relation| unsafe { columns::key_of(relation) });
    let ordering = VectorKey { index, column: key.position, metric: key.metric }.ordering(root, pathkey, outer)?;
    // SAFETY: it gives null if there is no outer relation.
    let join: Option<Ref<ParamPathInfo>> = unsafe {
        Link::from_raw(pg_sys::get_baserel_parampathinfo(root.as_ptr(), rel.as_ptr(), outer.as_ptr()).cast())
    };
    // SAFETY: the index is open.
    let (predicate, meta) = index.with_relation(|relation| unsafe {
        let predicate = Predicate::of(root.as_ptr(), &index, join.as_deref(), relation, &ordering.distance, key.metric);
        (predicate, storage::read_meta(relation))
    });
    let rows = join.map_or(rel.rows, |join| join.ppi_rows);

    // SAFETY: the relation is being planned under the root.
    let demand = unsafe { Demand::of(&mut *root.as_ptr(), &mut *rel.as_ptr(), pathkey.as_ptr()) };
    let dimensions = f64::from(meta.dimensions);
    let model = Model {
        heap: Heap::of(&rel, key.vector_type, dimensions),
        nodes: f64::from(meta.nodes),
        dimensions,
        lanes: predicate.lanes,
        index_selectivity: predicate.index_selectivity,
        heap_selectivity: predicate.heap_selectivity,
    };
    let all = match predicate.has_threshold {
        true => (model.matches() * THRESHOLD_SELECTIVITY).max(1.0),
        false => model.matches(),
    };
    let wanted = match demand.rows {
        Rows::Known(count) => count,
        Rows::Unknown { .. } => USUAL_ROWS,
        Rows::All => all,
    };
    // SAFETY: the clauses are restrictions of the relation.
    let bitmap = unsafe { Bitmap::find(root.as_ptr(), rel.as_ptr(), predicate.rejecting) };
    let forced = settings::strategy();
    let required = if demand.exact { Some(Strategy::Prefilter) } else { forced };
    let first = Route::fastest(&model, bitmap.as_ref(), required, wanted);
    let drain = Route::fastest(&model, bitmap.as_ref(), Some(Strategy::Prefilter), all);

    let share = match demand.rows {
        Rows::Known(count) => count / rows,
        Rows::Unknown { share } => share,
        Rows::All => 1.0,
    };
    let guessed = matches!(demand.rows, Rows::Unknown { .. });
    let [startup, total] = line(first.micros, drain.micros, share, guessed && is_alone(root, outer));

    let matches = index.tuples * model.index_selectivity * model.heap_selectivity;
    let distance = ordering.distance.call.node;
    // SAFETY: the distance is an expression over the relation.
    let rival = unsafe { Rival::of(root.as_ptr(), &rel, &model.heap, distance.as_ptr(), matches.max(1.0), wanted) };
    let rate = match forced {
        Some(_) => rival.rate.min(FORCED_SHARE * rival.cost / total),
        None if may_be_pruned(rel) => rival.rate.min(PARTITION_SHARE * rival.cost / first.micros),
        None => rival.rate,
    };

    let draft = Draft {
        choices: Choices {
            index: index.indexoid,
            strategy: first.strategy,
            selectivity: (rows / model.heap.rows).min(1.0),
            model,
            bitmap: first.bitmap,
            bitmap_micros: bitmap.as_ref().map_or(0.0, |bitmap| bitmap.micros),
            limit: match demand.rows {
                Rows::Known(count) => Some(count),
                _ => None,
            },
            rows_per_result: 1.0,
            looks_ahead: demand.looks_ahead,
            exact: demand.exact,
            nulls_first: ordering.nulls_first,
            nans_first: ordering.nans_first,
            volatile_subquery: has_volatile_subquery(root),
        },
        distance,
        // SAFETY: both lists hold restrictions.
        screened: unsafe { List::new(predicate.screened) },
        // SAFETY: as above.
        undecided: unsafe { List::new(predicate.undecided) },
    };
    #[allow(clippy::needless_update, reason = "later majors add fields")]
    let path = pg_sys::CustomPath {
        path: pg_sys::Path {
            type_: NodeTag::T_CustomPath,
            pathtype: NodeTag::T_CustomScan,
            parent: rel.as_ptr(),
            pathtarget: rel.reltarget,
            param_info: join.into_raw().cast(),
            rows,
            startup_cost: startup * rate,
            total_cost: total * rate,
            pathkeys: List::of([pathkey]).as_ptr(),
            ..Default::default()
        },
        flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
        custom_paths: crate::pg::nodes::raw::list_of(bitmap.map(|bitmap| bitmap.path)),
        custom_private: draft.into_list(),
        methods: create_plan::path_methods(),
        ..Default::default()
    };
    // SAFETY: the path has its tag, and points only to the planner's memory.
    Some(unsafe { Ref::allocate(path) }.base())
}

struct Route {
    strategy: Strategy,
    bitmap: BitmapUse,
    micros: f64,
}

impl Route {
    fn fastest(model: &Model, bitmap: Option<&Bitmap>, required: Option<Strategy>, wanted: f64) -> Self {
        let (strategy, micros) = model.choose(required, wanted);
        let mut best = Self { strategy, bitmap: BitmapUse::InReserve, micros };
        if let Some(bitmap) = bitmap {
            let rows = bitmap.selectivity * model.heap.rows;
            let narrowed = model.with_bitmap(bitmap.selectivity);
            let (strategy, micros, _) = narrowed.choose_with_list(required, wanted, rows);
            if micros + bitmap.micros < best.micros {
                best = Self { strategy, bitmap: BitmapUse::AtOnce, micros: micros + bitmap.micros };
            }
        }
        best.micros += START_MICROS;
        best
    }
}

/// The planner interpolates between a startup and a total cost. Returns the pair that gives
/// `first` at the `share` of the rows that it expects to be read, and if possible `drain` at the end.
///
/// A share that is a mere guess, such as a tenth for a cursor, is no reason to price in a tenth of
/// the table: with `flat`, the line passes through `first` whatever the share.
fn line(first: f64, drain: f64, share: f64, flat: bool) -> [f64; 2] {
    const LEAST_STARTUP: f64 = 0.5;
    let share = share.clamp(f64::MIN_POSITIVE, 1.0);
    let steepest = (1.0 - LEAST_STARTUP) * first / share;
    let run = match flat {
        true => (drain - first).clamp(0.0, steepest),
        false => (drain - first).max(0.0),
    };
    let startup = (first - run * share).max(LEAST_STARTUP * first);
    [startup, startup + run]
}

/// `contain_volatile_functions` does not look into a subquery once that has been planned.
fn has_volatile_subquery(root: Ref<PlannerInfo>) -> bool {
    // SAFETY: a query can be walked like an expression.
    root.glob().subroots().iter().flatten().any(|subquery| unsafe { Expr::new(subquery.parse) }.is_volatile())
}

fn may_be_pruned(rel: Ref<RelOptInfo>) -> bool {
    let varies = |clause: Expr| clause.is_mutable() || clause.any(|node| node.tag() == NodeTag::T_Param);
    rel.reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL
        && rel.baserestrictinfo().iter().any(|restriction| varies(restriction.clause()))
}

/// With no join above it, a low total cost cannot tempt the planner to read the whole scan.
fn is_alone(root: Ref<PlannerInfo>, outer: Relids) -> bool {
    root.all_baserels().len() == 1 + outer.len()
}
