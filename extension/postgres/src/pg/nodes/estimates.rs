//! What the planner can estimate or build for a hook, with the differences between major versions.

use super::{Expr, Link, List, Ref};
use pgrx::pg_sys::{self, IndexOptInfo, Oid, Path, Plan, PlannerInfo, RelOptInfo, RestrictInfo, TargetEntry};
use std::ffi::CStr;
use std::ptr::null_mut;

/// The name of the one column of a plan that is made apart.
static APART: &CStr = c"key";

impl Ref<PlannerInfo> {
    /// The number of a new parameter of the executor's.
    pub fn new_parameter(self, type_oid: Oid) -> i32 {
        let types = self.glob().paramExecTypes;
        // SAFETY: the list holds a type for each parameter, and only grows.
        unsafe {
            (*self.glob).paramExecTypes = pg_sys::lappend_oid(types, type_oid);
            (*self.glob().paramExecTypes).length - 1
        }
    }

    pub fn restriction(self, clause: Expr, security_level: pg_sys::Index) -> Ref<RestrictInfo> {
        let (root, clause, none) = (self.as_ptr(), clause.as_ptr(), null_mut());
        // SAFETY: the clause belongs to this query.
        #[cfg(feature = "pg15")]
        return unsafe {
            Ref::new(pg_sys::make_restrictinfo(root, clause, true, false, false, security_level, none, none, none))
        };
        // SAFETY: the clause belongs to this query.
        #[cfg(not(feature = "pg15"))]
        return unsafe {
            let level = security_level;
            Ref::new(pg_sys::make_restrictinfo(root, clause, true, false, false, false, level, none, none, none))
        };
    }

    /// The share of a relation's rows that pass all the clauses, which are expressions or restrictions.
    pub fn share_passing<T: Link>(self, rel: Ref<RelOptInfo>, clauses: List<T>) -> f64 {
        let (root, kind) = (self.as_ptr(), pg_sys::JoinType::JOIN_INNER);
        // SAFETY: the clauses belong to this query.
        unsafe { pg_sys::clauselist_selectivity(root, clauses.as_ptr(), rel.relid as _, kind, null_mut()) }
    }

    /// The cost of expressions or restrictions.
    pub fn cost_of<T: Link>(self, clauses: List<T>) -> pg_sys::QualCost {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: the clauses belong to this query.
        unsafe { pg_sys::cost_qual_eval(&mut cost, clauses.as_ptr(), self.as_ptr()) };
        cost
    }

    /// How many values an expression has in its whole relation. `None` if there are no statistics to say.
    pub fn distinct_values(self, expr: Expr) -> Option<f64> {
        let (mut statistics, mut is_guess) = (pg_sys::VariableStatData::default(), false);
        // SAFETY: the expression belongs to this query.
        let count = unsafe {
            pg_sys::examine_variable(self.as_ptr(), expr.as_ptr(), 0, &mut statistics);
            pg_sys::get_variable_numdistinct(&mut statistics, &mut is_guess)
        };
        if let Some(free) = statistics.freefunc.filter(|_| !statistics.statsTuple.is_null()) {
            // SAFETY: as `ReleaseVariableStats` does.
            unsafe { free(statistics.statsTuple) };
        }
        (!is_guess).then_some(count)
    }

    /// The base relation that `rel` is, or is a partition or an inheritance child of.
    pub fn top_parent(self, rel: Ref<RelOptInfo>) -> Ref<RelOptInfo> {
        rel.top_parent_relids().only().and_then(|position| self.rel(position)).unwrap_or(rel)
    }

    /// An expression over the top parent of `rel`, as one over `rel`.
    pub fn translate(self, expr: Expr, rel: Ref<RelOptInfo>) -> Expr {
        let parent = self.top_parent(rel);
        if parent == rel {
            return expr;
        }
        #[cfg(feature = "pg15")]
        let (child, parent) = (rel.relids, parent.relids);
        #[cfg(not(feature = "pg15"))]
        let (child, parent) = (rel.as_ptr(), parent.as_ptr());
        // SAFETY: the one relation descends from the other.
        unsafe { Expr::new(pg_sys::adjust_appendrel_attrs_multilevel(self.as_ptr(), expr.as_ptr(), child, parent)) }
    }

    /// The paths that a table's indexes give for other restrictions than its own, with no value from a join. With
    /// `bitmaps_only`, plain index scans are left out.
    pub fn index_paths(
        self,
        rel: Ref<RelOptInfo>,
        restrictions: List<Ref<RestrictInfo>>,
        bitmaps_only: bool,
    ) -> impl Iterator<Item = Ref<Path>> {
        let (pathlist, partial_pathlist, joininfo) = (null_mut(), null_mut(), null_mut());
        let baserestrictinfo = restrictions.as_ptr();
        let (consider_parallel, has_eclass_joins) = (false, false);
        let fields = RelOptInfo {
            pathlist,
            partial_pathlist,
            joininfo,
            baserestrictinfo,
            consider_parallel,
            has_eclass_joins,
            ..*rel
        };
        // SAFETY: the copy shares its lists with the original, and only its own lists of paths are written to.
        let copy = unsafe { Ref::allocate(fields) };
        let copy_index = |index: Ref<IndexOptInfo>| {
            // A partial index's list leaves out what its predicate implies.
            let implied = |clause| rel.baserestrictinfo().contains(clause) && !index.indrestrictinfo().contains(clause);
            let indrestrictinfo = List::of(restrictions.iter().filter(|&clause| !implied(clause))).as_ptr();
            let amhasgettuple = index.amhasgettuple && !bitmaps_only;
            // SAFETY: as above.
            unsafe { Ref::allocate(IndexOptInfo { rel: copy.as_ptr(), amhasgettuple, indrestrictinfo, ..*index }) }
        };
        let indexes = rel.indexlist().iter().filter(|index| index.amhasgetbitmap && !index.hypothetical);
        let indexes = List::of(indexes.map(copy_index));
        if !indexes.is_empty() {
            // SAFETY: the copy is a base relation of this query.
            unsafe {
                (*copy.as_ptr()).indexlist = indexes.as_ptr();
                pg_sys::create_index_paths(self.as_ptr(), copy.as_ptr());
            }
        }
        copy.pathlist().iter().filter(|path| path.param_info.is_null())
    }

    /// Whether a call of `plan_apart` is in progress.
    pub fn is_planning_apart(self) -> bool {
        self.processed_tlist().first().is_some_and(|target| target.resname.cast_const() == APART.as_ptr())
    }

    /// Plans `path` a second time, to give `output` alone. The path takes no value from a join.
    pub fn plan_apart(self, path: Ref<Path>, output: Expr) -> Ref<Plan> {
        let root = self.as_ptr();
        // SAFETY: the path's relation has the columns that the output needs.
        let (path, targets) = unsafe {
            let targets = List::of([Ref::<TargetEntry>::new(pg_sys::makeTargetEntry(
                output.as_ptr(),
                1,
                APART.as_ptr().cast_mut(),
                false,
            ))]);
            let target = pg_sys::make_pathtarget_from_tlist(targets.as_ptr());
            (pg_sys::create_projection_path(root, path.parent, path.as_ptr(), target), targets.as_ptr())
        };
        // `create_plan` takes itself to be making the query's top node. So hide the state of the plan in progress.
        let mut hidden = (targets, null_mut(), null_mut(), null_mut());
        // SAFETY: nothing else refers to these fields meanwhile.
        let mut swap = || unsafe {
            std::ptr::swap(&raw mut (*root).processed_tlist, &mut hidden.0);
            std::ptr::swap(&raw mut (*root).plan_params, &mut hidden.1);
            std::ptr::swap(&raw mut (*root).curOuterParams, &mut hidden.2);
            std::ptr::swap(&raw mut (*root).curOuterRels, &mut hidden.3);
        };
        swap();
        // SAFETY: the path belongs to this query, whose joins have been planned.
        let plan = unsafe { Ref::new(pg_sys::create_plan(root, path.cast())) };
        swap();
        // SAFETY: the node is new. It was given the subqueries that belong on the real top node.
        unsafe { (*plan.as_ptr()).initPlan = null_mut() };
        plan
    }
}

impl Ref<RestrictInfo> {
    /// Tells the planner the selectivity of the clause and, if it is an OR, of each part that `share` knows.
    pub fn assume(self, share: &impl Fn(Expr) -> Option<f64>) {
        if let Some(known) = share(self.clause()) {
            // SAFETY: the field is the planner's cache of this very figure.
            unsafe { (*self.as_ptr()).norm_selec = known };
        }
        let mut parts: Vec<_> = self.orclause().into_iter().collect();
        while let Some(part) = parts.pop() {
            match part.downcast::<RestrictInfo>() {
                Some(restriction) => restriction.assume(share),
                None => parts.extend(part.operands()),
            }
        }
    }
}

impl Ref<Path> {
    /// Those of `input` and `arms`, of a Sort or a Limit, and of any join.
    pub fn all_inputs(self) -> impl Iterator<Item = Self> {
        use pg_sys::NodeTag::{T_HashPath, T_LimitPath, T_MergePath, T_NestPath, T_SortPath};
        // SAFETY: each tag is paired with the struct that its paths begin with, whose fields hold paths.
        let own = unsafe {
            match self.type_ {
                T_NestPath | T_HashPath | T_MergePath => {
                    let join = &*self.as_ptr().cast::<pg_sys::JoinPath>();
                    vec![Ref::new(join.outerjoinpath), Ref::new(join.innerjoinpath)]
                }
                T_SortPath => vec![Ref::new((*self.as_ptr().cast::<pg_sys::SortPath>()).subpath)],
                T_LimitPath => vec![Ref::new((*self.as_ptr().cast::<pg_sys::LimitPath>()).subpath)],
                _ => self.input().into_iter().collect(),
            }
        };
        own.into_iter().chain(self.arms().into_iter().flat_map(List::iter))
    }

    /// The cost of the bitmap that this tree of index paths gives, and the share of the table in it.
    pub fn bitmap_estimate(self) -> (f64, f64) {
        let (mut cost, mut share) = (0.0, 0.0);
        // SAFETY: it raises an error for any other kind of path.
        unsafe { pg_sys::cost_bitmap_tree_node(self.as_ptr(), &mut cost, &mut share) };
        (cost, share)
    }
}

/// The planner's cost settings.
pub struct Prices {
    pub sequential_page: f64,
    pub random_page: f64,
    pub tuple: f64,
    pub operator: f64,
}

pub fn prices() -> Prices {
    // SAFETY: settings are read on the backend's only thread.
    unsafe {
        Prices {
            sequential_page: pg_sys::seq_page_cost,
            random_page: pg_sys::random_page_cost,
            tuple: pg_sys::cpu_tuple_cost,
            operator: pg_sys::cpu_operator_cost,
        }
    }
}
