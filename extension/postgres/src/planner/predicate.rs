//! Sorts the WHERE clause into what the index decides and what is left for the heap.

use crate::clauses;
use crate::pg::nodes::{Expr, List, Ref};
use crate::plan::threshold::Threshold;
use crate::plan::{Distance, Security};
use acorn_core::Metric;
use pgrx::pg_sys::{self, IndexOptInfo, PlannerInfo, RestrictInfo};

/// A clause that costs this many lanes a chunk looks at stored values, and not only at keys.
const SLOW_LANES: f64 = 4.0;

type Restrictions = List<Ref<RestrictInfo>>;

pub struct Predicate {
    /// Evaluated on the index's column pages.
    pub screened: Restrictions,
    /// Those of them that are slow there, or that the pages may turn out to leave to the heap.
    pub slow: Restrictions,
    /// Not decided by the column pages.
    pub undecided: Restrictions,
    /// Undecided, and no distance threshold: these reject rows on the way to the answer.
    pub rejecting: Restrictions,
    /// Screened, and on the column before the vector.
    pub confining: Restrictions,
    pub has_threshold: bool,
    /// The price of the screened clauses, in column pages read for a chunk.
    pub lanes: f64,
    /// How many partitions the confining clauses name, or infinity.
    pub partitions: f64,
    pub partition_selectivity: f64,
    pub index_selectivity: f64,
    pub heap_selectivity: f64,
}

impl Predicate {
    /// The restrictions in `kept_out` are not put to the column pages.
    pub fn of(
        root: Ref<PlannerInfo>,
        index: Ref<IndexOptInfo>,
        restrictions: Restrictions,
        kept_out: Restrictions,
        distance: &Distance,
        metric: Metric,
    ) -> Self {
        let [mut screened, mut slow, mut decided, mut undecided, mut rejecting, mut confining] =
            [const { Vec::new() }; 6];
        let (rel, mut lanes, mut has_threshold, mut partitions) = (index.rel(), 0.0, false, f64::INFINITY);
        // SAFETY: the index is open.
        let table = index.with_relation(|open| unsafe { clauses::Table::of(open, rel.relid) });
        let support = |restriction: Ref<RestrictInfo>| {
            (restriction, clauses::support(&table, restriction.clause()).filter(|_| !kept_out.contains(restriction)))
        };
        let supported: Vec<_> = restrictions.iter().filter(|it| !it.pseudoconstant).map(support).collect();
        // A clause that waits for a policy which only the heap can decide must run on the heap too.
        let left = supported.iter().filter(|(_, support)| !support.is_some_and(|support| support.exact));
        let barrier = left.map(|(restriction, _)| restriction.security_level).min().unwrap_or(u32::MAX);
        for (restriction, support) in supported {
            let (clause, security) = (restriction.clause(), Security::of(restriction, rel));
            if let Some(support) = support.filter(|_| !security.waits || security.level <= barrier) {
                screened.push(restriction);
                slow.extend((support.lanes >= SLOW_LANES).then_some(restriction));
                if let Some(count) = support.partitions {
                    confining.push(restriction);
                    partitions = partitions.min(count);
                }
                lanes += support.lanes;
                if support.exact {
                    decided.push(restriction);
                    continue;
                }
            }
            undecided.push(restriction);
            if Threshold::of(clause, distance, metric).is_some() {
                has_threshold = true;
            } else if !asks_for_vector(clause, distance) {
                rejecting.push(restriction);
            }
        }
        let selectivity = |clauses: Restrictions| root.share_passing(rel, clauses).max(1.0 / rel.tuples.max(1.0));
        let (rejecting, confining) = (List::of(rejecting), List::of(confining));
        Self {
            screened: List::of(screened),
            slow: List::of(slow),
            undecided: List::of(undecided),
            rejecting,
            confining,
            has_threshold,
            lanes,
            partitions,
            partition_selectivity: selectivity(confining),
            index_selectivity: selectivity(List::of(decided)),
            heap_selectivity: selectivity(rejecting),
        }
    }
}

/// `vector IS NOT NULL`, which rejects no row that the search ranks.
fn asks_for_vector(clause: Expr, distance: &Distance) -> bool {
    let test = clause.get::<pg_sys::NullTest>();
    test.is_some_and(|test| test.nulltesttype == pg_sys::NullTestType::IS_NOT_NULL)
        && clause.operands()[0].equals(distance.key)
}
