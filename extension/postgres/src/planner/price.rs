//! Decides where each clause of an AcornScan takes effect, and what the scan then costs.
//!
//! A clause may run on the index's column pages, through a bitmap from other indexes, or on the heap. `predicate`
//! says which the column pages can take, `keys` restates joins and subqueries as such clauses, and `plan::route`
//! times the choices. `rival` turns that time into cost units.

use super::bitmap::Bitmap;
use super::demand::{Demand, Rows};
use super::keys::{self, Candidate};
use super::predicate::Predicate;
use super::rival::{Rival, Task, USUAL_RATE};
use crate::pg::nodes::{Expr, List, Ref, Relids};
use crate::plan::Distance;
use crate::plan::cost::{Model, USUAL_ROWS};
use crate::plan::keys::{KEY_MICROS, Origin};
use crate::plan::route::{Goal, KeysKnown, Route, pays_to_read};
use crate::settings;
use acorn_core::Metric;
use acorn_core::search::Strategy;
use pgrx::pg_sys::{self, IndexOptInfo, NodeTag, ParamPathInfo, PlannerInfo, RelOptInfo, RestrictInfo};

/// There are no statistics on distances. A threshold is nearly always meant to keep few rows.
const THRESHOLD_SELECTIVITY: f64 = 0.01;
/// A forced strategy costs at most this share of the planner's own plan.
const FORCED_SHARE: f64 = 0.01;
/// Where the estimate of the rows means little, the scan is held to this share of the planner's own plan. A partition
/// that will be pruned at run time is expected to have no matches, which is a search's worst case. An array is
/// expected to have ten elements, and if it has, the scan fetches their rows as the planner's plan would. So it does with
/// the rows of a GIN index, which may give thousands for the few that pass.
const BLIND_SHARE: f64 = 0.9;
/// A later page keeps the scan while that takes no more than this many times as long as a scan and a sort.
const PAGING_ALLOWANCE: f64 = 1.5;

type Restrictions = List<Ref<RestrictInfo>>;

pub struct Request {
    pub root: Ref<PlannerInfo>,
    pub index: Ref<IndexOptInfo>,
    /// Of the relation, if any, whose row a nested loop hands to the scan.
    pub join: Option<Ref<ParamPathInfo>>,
    /// The relations that the order refers to.
    pub ordered: Relids,
    /// Whether the planner's own plan would have to sort.
    pub sorts: bool,
    pub distance: Distance,
    pub metric: Metric,
    pub demand: Demand,
    /// Of a search with no clause.
    pub model: Model,
}

/// One way to place the clauses.
pub struct Placement {
    pub predicate: Predicate,
    /// Without the keyed clauses.
    pub model: Model,
    pub keyed: Vec<KeysKnown>,
    pub bitmaps: Vec<Bitmap>,
    /// To the rows that are expected to be read.
    pub first: Route,
    goal: Goal,
    /// The rows that pass the clauses and the joins.
    all: f64,
}

pub struct Price {
    pub placement: Placement,
    pub candidates: Vec<Candidate>,
    pub rows: f64,
    pub startup: f64,
    pub total: f64,
}

pub fn price(request: &Request) -> Price {
    let (root, rel) = (request.root, request.index.rel());
    let keys::Found { candidates, other_joins, has_blind_join } = keys::find(root, rel, request.ordered);
    let placement = place(request, &candidates, other_joins.iter().product());

    let keyed_joins = || candidates.iter().zip(&placement.keyed).filter(|(it, _)| it.original.is_none());
    let keyed_share: f64 = keyed_joins().map(|(_, keyed)| keyed.selectivity).product();
    let rows = (request.join.map_or(rel.rows, |join| join.ppi_rows) * keyed_share).max(1.0).round();
    let joined = keyed_share * placement.model.join_selectivity;
    let share = match request.demand.rows {
        Rows::Known(count) => (count + request.demand.offset) / placement.model.join_selectivity / rows,
        Rows::Unknown { share } => share,
        Rows::All => 1.0,
    };

    // The planner's own plan reads each source too. That of a join is read once more here, at the planner's price.
    let subquery_micros = candidates.iter().filter(|it| it.original.is_some()).map(Candidate::micros).sum::<f64>();
    let read = || keyed_joins().filter(|(_, keyed)| keyed.is_known);
    let join_cost: f64 = read().flat_map(|(it, _)| it.sources).map(|source| source.cost).sum();
    let keys_micros = subquery_micros + read().map(|(_, keyed)| keyed.keys * KEY_MICROS).sum::<f64>();

    let first = placement.first.micros + keys_micros;
    let drain =
        placement.route(Goal { wanted: placement.all, required: Some(Strategy::Prefilter) }).micros + keys_micros;
    let is_alone = root.all_baserels().len() == 1 + request.join.map_or(0, |join| join.ppi_req_outer().len());
    let [startup, total] = line(first, drain, share, is_alone && matches!(request.demand.rows, Rows::Unknown { .. }));

    let model = placement.model.with_keys(&placement.keyed);
    let matches =
        (request.index.tuples * model.index_selectivity * model.heap_selectivity * model.join_selectivity).max(1.0);
    let wanted = if request.sorts { placement.goal.wanted } else { 1.0 };
    let task = Task { distance: request.distance.call.node, matches, wanted, joined, subquery_micros };
    let rival = Rival::of(root, rel, &model.heap, task);
    let rate = match settings::strategy() {
        Some(_) => rival.rate.min(FORCED_SHARE * rival.cost / total),
        None if may_be_pruned(rel) || lists_unknown_array(&placement, &candidates) || lists_loosely(&placement) => {
            rival.rate.min(BLIND_SHARE * rival.cost / first)
        }
        None => rival.rate,
    };
    // Every page of a search must get the plan of the first, or pages would overlap. So the OFFSET must not change
    // how the scan compares with the planner's own plan, unless that has become much the faster.
    let to_page = startup + (total - startup) * share.min(1.0);
    let deep = (request.demand.offset > 0.0 && rival.cost.is_finite())
        .then(|| Rival::of(root, rel, &model.heap, Task { wanted: task.wanted + request.demand.offset, ..task }).cost);
    let rate = match deep {
        Some(cost) if to_page * rate < PAGING_ALLOWANCE * cost => rate * (first / to_page).min(1.0) * cost / rival.cost,
        _ => rate,
    };
    let (mut startup, mut run) = (startup * rate, (total - startup) * rate);
    if settings::strategy().is_none() {
        startup += join_cost;
        // The rate is far too low for the planner's other choices: it must not read the whole scan into a hash join
        // and sort the result, to save a nested loop's few probes.
        if keyed_share < 1.0 {
            run = run.max(((drain - first) * USUAL_RATE).min(rival.cost));
        }
        // The rival computes distances only for the rows that such a join keeps, and so enjoys no lower rate.
        if has_blind_join && request.join.is_none() {
            run = run.max((drain - first) * USUAL_RATE);
        }
    }
    Price { placement, candidates, rows, startup, total: startup + run }
}

/// A clause that is slow on the column pages is left to a bitmap, if that is quicker. So a column in the index never
/// makes a plan worse.
fn place(request: &Request, candidates: &[Candidate], other_joins: f64) -> Placement {
    let usual = Placement::new(request, candidates, other_joins, List::EMPTY);
    let served =
        List::of(usual.predicate.slow.iter().filter(|&clause| usual.bitmaps.iter().any(|it| it.serves(clause))));
    let other = (!served.is_empty()).then(|| Placement::new(request, candidates, other_joins, served));
    other.filter(|other| other.first.micros < usual.first.micros).unwrap_or(usual)
}

impl Placement {
    fn new(request: &Request, candidates: &[Candidate], other_joins: f64, kept_out: Restrictions) -> Self {
        let Request { root, index, join, demand, mut model, .. } = *request;
        let rel = index.rel();
        let restated =
            |clause| candidates.iter().find(|it| it.original == Some(clause)).map_or(clause, |it| it.restriction);
        let own = index
            .indrestrictinfo()
            .iter()
            .map(restated)
            .chain(join.into_iter().flat_map(|join| join.ppi_clauses().iter()));
        let joins = candidates.iter().filter(|it| it.original.is_none()).map(|it| it.restriction);
        let restrictions = List::of(own.chain(joins));
        let predicate = Predicate::of(root, index, restrictions, kept_out, &request.distance, request.metric);
        let decided = List::of(predicate.screened.iter().filter(|&clause| !predicate.undecided.contains(clause)));

        if !candidates.is_empty() {
            model.heap = model.heap.with_clauses(root.cost_of(restrictions).per_tuple);
        }
        (model.lanes, model.join_selectivity) = (predicate.lanes, other_joins);
        (model.index_selectivity, model.heap_selectivity) = (predicate.index_selectivity, predicate.heap_selectivity);
        (model.partitions, model.partition_selectivity) = (predicate.partitions, predicate.partition_selectivity);
        let planned = |it: &Candidate| {
            it.as_planned(decided.contains(it.restriction), predicate.confining.contains(it.restriction))
        };
        let mut keyed: Vec<_> = candidates.iter().map(planned).collect();
        for clause in &keyed {
            if clause.facts.names_partitions {
                model.partition_selectivity = (model.partition_selectivity / clause.selectivity).min(1.0);
            }
            let share =
                if clause.facts.is_decided { &mut model.index_selectivity } else { &mut model.heap_selectivity };
            *share = (*share / clause.selectivity).min(1.0);
        }

        let whole = model.with_keys(&keyed);
        let all = whole.matches()
            * whole.join_selectivity
            * if predicate.has_threshold { THRESHOLD_SELECTIVITY } else { 1.0 };
        let wanted = match demand.rows {
            Rows::Known(count) => count,
            Rows::Unknown { .. } => USUAL_ROWS,
            Rows::All => all.max(1.0),
        };
        let goal = Goal {
            wanted,
            required: if demand.exact { Some(Strategy::Prefilter) } else { settings::required_strategy() },
        };
        for clause in 0..keyed.len() {
            keyed[clause].is_known = pays_to_read(&model, &keyed, clause, goal);
        }

        // A second bitmap serves clauses that the column pages have too: as a list of the few rows that few keys
        // have, or in case the pages leave most rows of a slow clause undecided.
        let is_listed =
            |clause| predicate.slow.contains(clause) || candidates.iter().any(|it| it.restriction == clause);
        let listed = List::of(decided.iter().filter(|&clause| is_listed(clause)));
        // A bitmap is of no use without all its keys.
        let is_unread =
            |clause| candidates.iter().zip(&keyed).any(|(it, keys)| it.restriction == clause && !keys.is_known);
        let find = |clauses: Restrictions| {
            Bitmap::find(root, rel, clauses.iter().filter(|&clause| !is_unread(clause)).collect(), decided, candidates)
        };
        let second = (!listed.is_empty()).then(|| find(List::of(predicate.rejecting.iter().chain(decided.iter()))));
        let second = second.flatten().filter(|bitmap| listed.iter().any(|clause| bitmap.serves(clause)));
        let bitmaps = find(predicate.rejecting).into_iter().chain(second).collect();

        let first = Route { strategy: Strategy::Graph, bitmap: None, micros: 0.0 };
        let mut placement = Self { predicate, model, keyed, bitmaps, first, goal, all: all.max(1.0) };
        placement.first = placement.route(goal);
        placement
    }

    fn route(&self, goal: Goal) -> Route {
        let bitmaps: Vec<_> = self.bitmaps.iter().map(|it| it.facts.with_keys(&self.keyed, &self.model.heap)).collect();
        Route::fastest(&self.model.with_keys(&self.keyed), &bitmaps, goal)
    }
}

/// The planner interpolates between a startup and a total cost. Returns the pair that gives
/// `first` at the `share` of the rows that it expects to be read, and if possible `drain` at the end.
///
/// A share that is a mere guess, such as a tenth for a cursor, is no reason to price in a tenth of
/// the table: with `flat`, the line passes through `first` whatever the share. That is safe with no join above the
/// scan, where a low total cost cannot tempt the planner to read all of it.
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

fn may_be_pruned(rel: Ref<RelOptInfo>) -> bool {
    let varies = |clause: Expr| clause.is_mutable() || clause.any(|node| node.tag() == NodeTag::T_Param);
    rel.reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL
        && rel.baserestrictinfo().iter().any(|restriction| varies(restriction.clause()))
}

/// Whether a bitmap reads an array of unknown length, in a search that could do better than fetch all its rows.
fn lists_unknown_array(placement: &Placement, candidates: &[Candidate]) -> bool {
    let is_array = |clause: &Candidate| clause.sources.iter().any(|source| source.facts.origin == Origin::Array);
    let arrays: u32 =
        candidates.iter().enumerate().filter(|(_, it)| is_array(it)).map(|(position, _)| 1 << position).sum();
    placement.bitmaps.iter().any(|bitmap| bitmap.facts.needs & arrays != 0)
}

/// Whether the search starts from a GIN index's bitmap, for a clause that the column pages could take over.
fn lists_loosely(placement: &Placement) -> bool {
    let first = placement.first.bitmap.map(|position| &placement.bitmaps[position]);
    first.is_some_and(|bitmap| bitmap.asks_gin() && bitmap.facts.overlap < 1.0)
}
