//! Builds and prices the AcornScan path for one index.

use super::bitmap::Bitmap;
use super::cost::{Heap, Model, USUAL_ROWS};
use super::demand::{Demand, Rows};
use super::ordering::recognise;
use super::plan::{self, BitmapUse, Choices, Draft};
use super::predicate::Predicate;
use super::rival::Rival;
use super::tree::{allocate, contains, items, list_of};
use crate::{access_method, settings, storage};
use acorn_core::search::Strategy;
use pgrx::pg_sys::{self, IndexOptInfo, NodeTag, PathKey, PlannerInfo};

/// There are no statistics on distances. A threshold is nearly always meant to keep few rows.
const THRESHOLD_SELECTIVITY: f64 = 0.01;
/// A forced strategy costs at most this share of the planner's own plan.
const FORCED_SHARE: f64 = 0.01;
/// A partition that will be pruned at run time is expected to have no matches, which is a search's worst case. Its
/// price must not outweigh the gain on the partition that is read, so it is held to this share of the planner's plan.
const PARTITION_SHARE: f64 = 0.9;
/// Setting up the scan.
const START_MICROS: f64 = 8.0;

/// `outer` is the relation, if any, whose row a nested loop hands to the scan.
///
/// # Safety
/// `index` is a usable acorn index of a relation that is being planned under `root`, and
/// `pathkey` is the first of the query's pathkeys.
pub unsafe fn build(
    root: *mut PlannerInfo,
    index: *mut IndexOptInfo,
    pathkey: *mut PathKey,
    outer: pg_sys::Relids,
) -> Option<*mut pg_sys::Path> {
    // SAFETY: the planner's structures are live during the hook, and it holds the index's lock.
    unsafe {
        let rel = (*index).rel;
        let relation = pg_sys::index_open((*index).indexoid, pg_sys::NoLock as _);
        let key = access_method::key_of(relation);
        let found = recognise(root, &*pathkey, index, outer, key.metric).map(|ordering| {
            let join = pg_sys::get_baserel_parampathinfo(root, rel, outer);
            let predicate = Predicate::of(root, &*index, join.as_ref(), relation, &ordering.distance, key.metric);
            (ordering, join, predicate, storage::read_meta(relation))
        });
        pg_sys::index_close(relation, pg_sys::NoLock as _);
        let (ordering, join, predicate, meta) = found?;
        let rows = join.as_ref().map_or((*rel).rows, |join| join.ppi_rows);

        let demand = Demand::of(&mut *root, &mut *rel, pathkey);
        let dimensions = f64::from(meta.dimensions);
        let model = Model {
            heap: Heap::of(&*rel, key.vector_type, dimensions),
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
        let bitmap = Bitmap::find(root, rel, predicate.rejecting);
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
        let [startup, total] = line(first.micros, drain.micros, share, guessed && is_alone(&*root, outer));

        let matches = (*index).tuples * model.index_selectivity * model.heap_selectivity;
        let distance = ordering.distance.call.node;
        let rival = Rival::of(root, &*rel, &model.heap, distance, matches.max(1.0), wanted);
        let rate = match forced {
            Some(_) => rival.rate.min(FORCED_SHARE * rival.cost / total),
            None if may_be_pruned(&*rel) => rival.rate.min(PARTITION_SHARE * rival.cost / first.micros),
            None => rival.rate,
        };

        let draft = Draft {
            choices: Choices {
                index: (*index).indexoid,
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
                volatile_subquery: has_volatile_subquery(&*root),
            },
            distance,
            screened: predicate.screened,
            undecided: predicate.undecided,
        };
        #[allow(clippy::needless_update, reason = "later majors add fields")]
        let path = pg_sys::CustomPath {
            path: pg_sys::Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                parent: rel,
                pathtarget: (*rel).reltarget,
                param_info: join,
                rows,
                startup_cost: startup * rate,
                total_cost: total * rate,
                pathkeys: list_of([pathkey]),
                ..Default::default()
            },
            flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
            custom_paths: list_of(bitmap.map(|bitmap| bitmap.path)),
            custom_private: draft.into_list(),
            methods: plan::path_methods(),
            ..Default::default()
        };
        Some(allocate(path).cast())
    }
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
unsafe fn has_volatile_subquery(root: &PlannerInfo) -> bool {
    // SAFETY: the list holds the planner state of each subquery, and those of the WHERE clause are planned by now.
    unsafe {
        items::<PlannerInfo>((*root.glob).subroots)
            .filter_map(|subquery| subquery.as_ref())
            .any(|subquery| pg_sys::contain_volatile_functions(subquery.parse.cast()))
    }
}

unsafe fn may_be_pruned(rel: &pg_sys::RelOptInfo) -> bool {
    // SAFETY: the list holds restrictions, whose clauses are expressions.
    unsafe {
        rel.reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL
            && items::<pg_sys::RestrictInfo>(rel.baserestrictinfo).any(|restriction| {
                let clause = (*restriction).clause.cast();
                pg_sys::contain_mutable_functions(clause) || contains(clause, &|node| (*node).type_ == NodeTag::T_Param)
            })
    }
}

/// With no join above it, a low total cost cannot tempt the planner to read the whole scan.
unsafe fn is_alone(root: &PlannerInfo, outer: pg_sys::Relids) -> bool {
    // SAFETY: the sets are live.
    unsafe { pg_sys::bms_num_members(root.all_baserels) == 1 + pg_sys::bms_num_members(outer) }
}
