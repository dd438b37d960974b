//! Sorts the WHERE clause into what the index decides and what is left for the heap.

use crate::clauses;
use crate::pg::nodes::raw::{items, list_of};
use crate::pg::nodes::{Expr, Ref};
use crate::plan::threshold::Threshold;
use crate::plan::{Distance, Security};
use acorn_core::Metric;
use pgrx::pg_sys::{self, IndexOptInfo, List, PlannerInfo, RestrictInfo};

/// Each list holds `RestrictInfo`s of the relation.
pub struct Predicate {
    /// Evaluated on the index's column pages.
    pub screened: *mut List,
    /// Not decided by the column pages nor by a partial index's own predicate.
    pub undecided: *mut List,
    /// Undecided, and no distance threshold: these reject rows on the way to the answer.
    pub rejecting: *mut List,
    pub has_threshold: bool,
    /// The price of the screened clauses, in column pages read for a chunk.
    pub lanes: f64,
    pub index_selectivity: f64,
    pub heap_selectivity: f64,
}

impl Predicate {
    /// # Safety
    /// `relation` is the open index that `index` describes.
    pub unsafe fn of(
        root: *mut PlannerInfo,
        index: &IndexOptInfo,
        join: Option<&pg_sys::ParamPathInfo>,
        relation: pg_sys::Relation,
        distance: &Distance,
        metric: Metric,
    ) -> Self {
        let [mut screened, mut decided, mut undecided, mut rejecting] = [const { Vec::new() }; 4];
        let mut lanes = 0.0;
        // SAFETY: the planner's structures are live during the hook.
        unsafe {
            let varno = (*index.rel).relid;
            let join_clauses = join.map_or(std::ptr::null_mut(), |join| join.ppi_clauses);
            let table = clauses::Table::of(relation, varno);
            let restrictions = items::<RestrictInfo>(index.indrestrictinfo).chain(items(join_clauses));
            let supported: Vec<_> = (restrictions.filter(|&restriction| !(*restriction).pseudoconstant))
                .map(|restriction| (restriction, clauses::support(&table, Expr::new((*restriction).clause))))
                .collect();
            // A clause that waits for a policy which only the heap can decide must run on the heap too.
            let left = supported.iter().filter(|(_, support)| !support.is_some_and(|support| support.exact));
            let barrier = left.map(|&(restriction, _)| (*restriction).security_level).min().unwrap_or(u32::MAX);
            for (restriction, support) in supported {
                let (clause, security) =
                    ((*restriction).clause, Security::of(Ref::new(restriction), Ref::new(index.rel)));
                if let Some(support) = support.filter(|_| !security.waits || security.level <= barrier) {
                    screened.push(restriction);
                    lanes += support.lanes;
                    if support.exact {
                        decided.push(restriction);
                        continue;
                    }
                }
                undecided.push(restriction);
                if Threshold::of(Expr::new(clause), distance, metric).is_none() {
                    rejecting.push(restriction);
                }
            }
            let selectivity = |clauses: *mut List| match clauses.is_null() {
                true => 1.0,
                false => {
                    let kind = pg_sys::JoinType::JOIN_INNER;
                    pg_sys::clauselist_selectivity(root, clauses, varno as _, kind, std::ptr::null_mut())
                        .max(1.0 / (*index.rel).tuples.max(1.0))
                }
            };
            let has_threshold = rejecting.len() < undecided.len();
            let rejecting = list_of(rejecting);
            Self {
                screened: list_of(screened),
                undecided: list_of(undecided),
                rejecting,
                has_threshold,
                lanes,
                index_selectivity: selectivity(list_of(decided)),
                heap_selectivity: selectivity(rejecting),
            }
        }
    }
}
