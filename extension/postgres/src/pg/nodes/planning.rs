//! What the planner's structures keep in arrays and sets, or in fields that differ between major versions.

use super::{Expr, Link, List, Ref};
use pgrx::pg_sys::{self, EquivalenceClass, EquivalenceMember, IndexOptInfo, Oid, PathKey, PlannerInfo};
use pgrx::pg_sys::{RangeTblEntry, RelOptInfo, RelOptKind, SortGroupClause, TargetEntry};
use std::ffi::c_void;

/// A set of positions in a query's range table.
#[derive(Clone, Copy)]
pub struct Relids(pg_sys::Relids);

/// A set of other small numbers, such as those of parameters.
pub type Numbers = Relids;

impl Relids {
    pub const NONE: Self = Self(std::ptr::null_mut());

    pub fn as_ptr(self) -> pg_sys::Relids {
        self.0
    }

    pub fn len(self) -> usize {
        // SAFETY: the set is live.
        unsafe { pg_sys::bms_num_members(self.0) as usize }
    }

    pub fn union(self, other: Self) -> Self {
        // SAFETY: both sets are live.
        Self(unsafe { pg_sys::bms_union(self.0, other.0) })
    }

    pub fn is_empty(self) -> bool {
        self.iter().next().is_none()
    }

    pub fn iter(self) -> impl Iterator<Item = pg_sys::Index> {
        // SAFETY: the set is live.
        let after = move |member: i32| pg_sys::Index::try_from(unsafe { pg_sys::bms_next_member(self.0, member) }).ok();
        std::iter::successors(after(-1), move |&member| after(member as i32))
    }

    /// The member of a set that has exactly one.
    pub fn only(self) -> Option<pg_sys::Index> {
        self.iter().next().filter(|_| self.len() == 1)
    }

    pub fn intersection(self, other: Self) -> Self {
        // SAFETY: both sets are live.
        Self(unsafe { pg_sys::bms_intersect(self.0, other.0) })
    }

    pub fn minus(self, other: Self) -> Self {
        // SAFETY: both sets are live.
        Self(unsafe { pg_sys::bms_difference(self.0, other.0) })
    }

    pub fn overlaps(self, other: Self) -> bool {
        // SAFETY: both sets are live.
        unsafe { pg_sys::bms_overlap(self.0, other.0) }
    }

    pub fn is_subset(self, of: Self) -> bool {
        // SAFETY: both sets are live.
        unsafe { pg_sys::bms_is_subset(self.0, of.0) }
    }
}

impl PartialEq for Relids {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: both sets are live.
        unsafe { pg_sys::bms_equal(self.0, other.0) }
    }
}

impl Link for Relids {
    unsafe fn from_raw(pointer: *mut c_void) -> Self {
        Self(pointer.cast())
    }

    fn into_raw(self) -> *mut c_void {
        self.0.cast()
    }
}

impl Ref<PlannerInfo> {
    /// The relation at a position of the range table, once the query's FROM list is being planned.
    pub fn rel(self, position: pg_sys::Index) -> Option<Ref<RelOptInfo>> {
        let in_range = (position as i32) < self.simple_rel_array_size;
        // SAFETY: the array has that many members, some of them null.
        in_range.then(|| unsafe { Link::from_raw((*self.simple_rel_array.add(position as usize)).cast()) })?
    }

    pub fn base_rels(self) -> impl Iterator<Item = Ref<RelOptInfo>> {
        (1..self.simple_rel_array_size as pg_sys::Index)
            .filter_map(move |position| self.rel(position))
            .filter(|rel| rel.reloptkind == RelOptKind::RELOPT_BASEREL)
    }

    /// The range table's entry for a relation that is no join.
    pub fn entry(self, rel: Ref<RelOptInfo>) -> Ref<RangeTblEntry> {
        assert!(self.rel(rel.relid) == Some(rel), "the relation belongs to the query");
        // SAFETY: the two arrays run in parallel.
        unsafe { Ref::new(*self.simple_rte_array.add(rel.relid as usize)) }
    }

    /// This query, and then each one around it.
    pub fn levels(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |level| level.parent_root())
    }

    /// The planner's state for a subplan of the statement. Their numbers count from 1.
    pub fn subplan_root(self, number: i32) -> Option<Self> {
        self.glob().subroots().get(usize::try_from(number - 1).ok()?)?
    }

    /// The number of the subplan of the CTE that an entry of this query reads.
    pub fn cte_plan(self, entry: Ref<RangeTblEntry>) -> Option<i32> {
        let owner = self.levels().nth(entry.ctelevelsup as usize).filter(|_| !entry.self_reference)?;
        // A query's plan numbers run in parallel to those of its CTEs that are planned.
        let mut planned = owner.parse().cteList().iter().zip(owner.cte_plan_ids().iter());
        planned.find(|(cte, _)| cte.ctename() == entry.ctename()).map(|(_, plan)| plan)
    }

    /// How a partition, a child table or an arm of UNION ALL relates to its parent.
    pub fn appended(self, rel: Ref<RelOptInfo>) -> Option<Ref<pg_sys::AppendRelInfo>> {
        let is_listed = !self.append_rel_array.is_null() && (rel.relid as i32) < self.simple_rel_array_size;
        // SAFETY: the array runs in parallel to that of relations, and has nulls.
        is_listed.then(|| unsafe { Link::from_raw((*self.append_rel_array.add(rel.relid as usize)).cast()) })?
    }

    /// The relation that holds the paths of a stage after the joins.
    pub fn upper_rel(self, stage: pg_sys::UpperRelationKind::Type) -> Ref<RelOptInfo> {
        // SAFETY: it makes the relation if there is none.
        unsafe { Ref::new(pg_sys::fetch_upper_rel(self.as_ptr(), stage, std::ptr::null_mut())) }
    }

    /// GROUP BY, less the columns that the others determine.
    pub fn group_clause(self) -> List<Ref<SortGroupClause>> {
        #[cfg(feature = "pg15")]
        let clause = self.parse().groupClause;
        #[cfg(not(feature = "pg15"))]
        let clause = self.processed_groupClause;
        // SAFETY: the list holds these structs.
        unsafe { List::new(clause) }
    }

    pub fn pathkeys_for(
        self,
        clauses: List<Ref<SortGroupClause>>,
        targets: List<Ref<TargetEntry>>,
    ) -> List<Ref<PathKey>> {
        // SAFETY: it raises an error if a clause has no target.
        unsafe { List::new(pg_sys::make_pathkeys_for_sortclauses(self.as_ptr(), clauses.as_ptr(), targets.as_ptr())) }
    }

    /// The relations of this query whose columns the expression names.
    pub fn relids_in(self, expr: Expr) -> Relids {
        // SAFETY: it only walks the tree.
        Relids(unsafe { pg_sys::pull_varnos(self.as_ptr(), expr.as_ptr()) })
    }
}

impl Ref<RelOptInfo> {
    /// Whether the planner has proved that it has no rows.
    pub fn is_dummy(self) -> bool {
        // SAFETY: it only looks at the relation's paths.
        unsafe { pg_sys::is_dummy_rel(self.as_ptr()) }
    }

    /// The numbers of the columns that joins read. The planner keeps them only for a base relation.
    pub fn joined_columns(self) -> Option<Vec<pg_sys::AttrNumber>> {
        // SAFETY: the array has a set of relations for each column, in which 0 stands for the select list.
        let is_joined = |&number: &i16| unsafe {
            pg_sys::bms_next_member(*self.attr_needed.add((number - self.min_attr) as usize), 0) > 0
        };
        (self.reloptkind == RelOptKind::RELOPT_BASEREL)
            .then(|| (self.min_attr..=self.max_attr).filter(is_joined).collect())
    }
}

impl Ref<SortGroupClause> {
    pub fn target_in(self, targets: List<Ref<TargetEntry>>) -> Ref<TargetEntry> {
        // SAFETY: it raises an error if the list has no such target.
        unsafe { Ref::new(pg_sys::get_sortgroupclause_tle(self.as_ptr(), targets.as_ptr())) }
    }
}

impl Ref<PathKey> {
    pub fn is_descending(self) -> bool {
        #[cfg(not(feature = "pg18"))]
        return self.pk_strategy == pg_sys::BTGreaterStrategyNumber as i32;
        #[cfg(feature = "pg18")]
        return self.pk_cmptype == pg_sys::CompareType::COMPARE_GT;
    }
}

impl Ref<EquivalenceClass> {
    /// The members over exactly these relations, which may be children of the query's own.
    pub fn members_over(self, relids: Relids) -> impl Iterator<Item = Ref<EquivalenceMember>> {
        // SAFETY: the list holds the members, those of child relations included.
        #[cfg(not(feature = "pg18"))]
        let members = unsafe { List::<Ref<EquivalenceMember>>::new(self.ec_members) }.iter();
        #[cfg(feature = "pg18")]
        let members = {
            let mut iterator = pg_sys::EquivalenceMemberIterator::default();
            // SAFETY: the class and the set are live.
            unsafe { pg_sys::setup_eclass_member_iterator(&mut iterator, self.as_ptr(), relids.0) };
            // SAFETY: the iterator is set up, and gives a member or null.
            std::iter::from_fn(move || unsafe {
                Option::<Ref<EquivalenceMember>>::from_raw(pg_sys::eclass_member_iterator_next(&mut iterator).cast())
            })
        };
        members.filter(move |member| member.em_relids() == relids)
    }
}

impl Ref<IndexOptInfo> {
    /// The operator family of a key column, and the type that its class takes.
    pub fn operator_class(self, column: usize) -> (Oid, Oid) {
        assert!(column < self.nkeycolumns as usize);
        // SAFETY: both arrays have a member for each key column.
        unsafe { (*self.opfamily.add(column), *self.opcintype.add(column)) }
    }

    /// Whether the expression is what a key column holds.
    pub fn has_key(self, column: usize, expr: Expr) -> bool {
        assert!(column < self.nkeycolumns as usize);
        // SAFETY: the column exists.
        unsafe { pg_sys::match_index_to_operand(expr.as_ptr(), column as _, self.as_ptr()) }
    }

    /// Opens the index for as long as `read` runs.
    pub fn with_relation<R>(self, read: impl FnOnce(pg_sys::Relation) -> R) -> R {
        // SAFETY: the planner holds the lock of each index that it lists.
        let relation = unsafe { pg_sys::index_open(self.indexoid, pg_sys::NoLock as _) };
        let result = read(relation);
        // SAFETY: it was opened above.
        unsafe { pg_sys::index_close(relation, pg_sys::NoLock as _) };
        result
    }
}
