//! Finds the best bitmap that the table's other indexes give for a list of clauses.

use super::keys::Candidate;
use crate::pg::nodes::{Expr, List, Ref};
use crate::plan::cost::bitmap_micros;
use crate::plan::keys::slot_of;
use crate::plan::route::BitmapFacts;
use pgrx::pg_sys::{self, BitmapHeapPath, IndexPath, Path, PlannerInfo, RelOptInfo, RestrictInfo};

pub struct Bitmap {
    pub path: Ref<BitmapHeapPath>,
    pub facts: BitmapFacts,
    /// The clauses, or arms of an OR, that its indexes are asked.
    conditions: Vec<Expr>,
}

impl Bitmap {
    /// The planner has already dropped the bitmap paths that lose to a sequential scan, which may yet be worth
    /// having here. So it is asked again. The column pages decide those of the clauses that are in `decided`.
    pub fn find(
        root: Ref<PlannerInfo>,
        rel: Ref<RelOptInfo>,
        clauses: List<Ref<RestrictInfo>>,
        decided: List<Ref<RestrictInfo>>,
        keyed: &[Candidate],
    ) -> Option<Self> {
        // A clause that takes a value from a join is left out.
        let clauses = List::of(clauses.iter().filter(|clause| clause.clause_relids().is_subset(rel.relids())));
        // SAFETY: settings are read on the backend's only thread.
        if clauses.is_empty() || !unsafe { pg_sys::enable_bitmapscan } {
            return None;
        }
        let path = root.index_paths(rel, clauses, true).find_map(|path| path.downcast::<BitmapHeapPath>())?;
        let (cost, selectivity) = path.bitmapqual().bitmap_estimate();
        let is_one_btree =
            path.bitmapqual().downcast::<IndexPath>().is_some_and(|it| it.indexinfo().relam == pg_sys::BTREE_AM_OID);
        let asked = index_scans(path.bitmapqual()).into_iter().flat_map(|scan| scan.indexclauses().iter());
        let conditions: Vec<Expr> = asked.map(|clause| clause.rinfo().clause()).collect();
        let reads = |slot| conditions.iter().any(|condition| condition.any(|node| slot_of(node) == Some(slot)));
        let needed =
            keyed.iter().enumerate().filter(|(_, it)| it.sources.iter().any(|source| reads(source.facts.slot)));
        let facts = BitmapFacts {
            selectivity,
            overlap: 1.0,
            micros: bitmap_micros(selectivity * rel.tuples, rel.pages.into(), cost, is_one_btree),
            is_one_btree,
            needs: needed.map(|(position, _)| 1 << position).sum(),
            keys: 0.0,
        };
        let mut bitmap = Self { path, facts, conditions };
        let shared = List::of(decided.iter().filter(|&clause| bitmap.serves(clause)));
        if !shared.is_empty() {
            bitmap.facts.overlap = root.share_passing(rel, shared).max(selectivity);
        }
        Some(bitmap)
    }

    pub fn asks_gin(&self) -> bool {
        index_scans(self.path.bitmapqual()).iter().any(|scan| scan.indexinfo().relam == pg_sys::GIN_AM_OID)
    }

    pub fn serves(&self, restriction: Ref<RestrictInfo>) -> bool {
        restriction.clause().any(|node| self.conditions.contains(&node))
    }
}

fn index_scans(tree: Ref<Path>) -> Vec<Ref<IndexPath>> {
    if let Some(scan) = tree.downcast::<IndexPath>() {
        return vec![scan];
    }
    let all = tree.downcast::<pg_sys::BitmapAndPath>().map(|node| node.bitmapquals());
    let parts = all.or_else(|| tree.downcast::<pg_sys::BitmapOrPath>().map(|node| node.bitmapquals()));
    parts.into_iter().flat_map(List::iter).flat_map(index_scans).collect()
}
