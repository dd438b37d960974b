//! Reading trees of paths, and building changed copies of them. The planner shares a path among many parents.

use super::{List, Ref};
use pgrx::pg_sys::{self, Path, PathKey, PlannerInfo, RelOptInfo};

macro_rules! inputs {
    (one: $($single:ident $(.$field:ident)+),*; many: $($multiple:ident),*) => {
        impl Ref<Path> {
            /// The input of a path that has one, and passes its rows on as they come.
            pub fn input(self) -> Option<Self> {
                // SAFETY: the field holds a path.
                None$(.or_else(|| self.downcast::<pg_sys::$single>().map(|path| unsafe { Ref::new(path$(.$field)+) })))*
            }

            /// A copy over another `input`, which has the same columns.
            pub fn over(self, input: Self) -> Self {
                $(if let Some(mut copy) = self.downcast::<pg_sys::$single>().map(|path| *path) {
                    copy$(.$field)+ = input.as_ptr();
                    // SAFETY: a well-formed node, with one path in place of another.
                    return unsafe { Ref::allocate(copy) }.base();
                })*
                unreachable!("the path has one input")
            }

            /// The inputs of an Append or a Merge Append.
            pub fn arms(self) -> Option<List<Self>> {
                // SAFETY: the list holds paths.
                None$(.or_else(|| self.downcast::<pg_sys::$multiple>().map(|path| unsafe { List::new(path.subpaths) })))*
            }

            /// A copy over other `arms`.
            pub fn over_arms(self, arms: List<Self>) -> Self {
                $(if let Some(path) = self.downcast::<pg_sys::$multiple>() {
                    // SAFETY: a well-formed node, with some paths in place of others.
                    return unsafe { Ref::allocate(pg_sys::$multiple { subpaths: arms.as_ptr(), ..*path }) }.base();
                })*
                unreachable!("the path has arms")
            }
        }
    };
}

inputs! {
    one:
        AggPath.subpath,
        IncrementalSortPath.spath.subpath,
        LockRowsPath.subpath,
        MaterialPath.subpath,
        NestPath.jpath.outerjoinpath,
        ProjectSetPath.subpath,
        ProjectionPath.subpath,
        SubqueryScanPath.subpath,
        WindowAggPath.subpath;
    many: AppendPath, MergeAppendPath
}

/// What the planner expects of a path.
#[derive(Clone, Copy)]
pub struct Estimate {
    pub rows: f64,
    pub startup: f64,
    pub total: f64,
}

impl Estimate {
    /// Of the path's first rows: this many, or below 1 this share.
    pub fn first(self, fraction: f64) -> Self {
        let rows = (if fraction < 1.0 { fraction * self.rows } else { fraction }).min(self.rows).max(1.0);
        Self { rows, total: self.startup + (self.total - self.startup) * rows / self.rows.max(1.0), ..self }
    }
}

impl Ref<Path> {
    pub fn estimate(self) -> Estimate {
        Estimate { rows: self.rows, startup: self.startup_cost, total: self.total_cost }
    }

    /// Only for a path that no other refers to yet.
    pub fn set_estimate(self, Estimate { rows, startup, total }: Estimate) {
        // SAFETY: the path is live, and these are plain numbers.
        let path = unsafe { &mut *self.as_ptr() };
        (path.rows, path.startup_cost, path.total_cost) = (rows, startup, total);
    }

    /// Only for a path that no other refers to yet.
    pub fn set_order(self, pathkeys: List<Ref<PathKey>>) {
        // SAFETY: the path is live, and the list holds pathkeys.
        unsafe { (*self.as_ptr()).pathkeys = pathkeys.as_ptr() };
    }

    pub fn has_order(self, pathkeys: List<Ref<PathKey>>) -> bool {
        // SAFETY: both lists hold pathkeys.
        unsafe { pg_sys::pathkeys_contained_in(pathkeys.as_ptr(), self.pathkeys) }
    }

    /// A Sort above a path of few rows. It has the estimate of its input, even if `enable_sort` is off: it is no
    /// choice of the planner's.
    pub fn sorted(self, root: Ref<PlannerInfo>, pathkeys: List<Ref<PathKey>>) -> Self {
        // SAFETY: the path and the keys belong to the query.
        let sort: Self = unsafe {
            Ref::new(
                pg_sys::create_sort_path(root.as_ptr(), self.parent, self.as_ptr(), pathkeys.as_ptr(), -1.0).cast(),
            )
        };
        sort.set_estimate(Estimate { startup: self.total_cost, ..self.estimate() });
        // SAFETY: the path is new.
        #[cfg(feature = "pg18")]
        unsafe {
            (*sort.as_ptr()).disabled_nodes = self.disabled_nodes;
        }
        sort
    }

    /// The path in the order of `pathkeys`, the first of which it has already.
    pub fn with_ties_sorted(self, root: Ref<PlannerInfo>, pathkeys: List<Ref<PathKey>>) -> Self {
        if self.has_order(pathkeys) {
            return self;
        }
        let (root, keys) = (root.as_ptr(), pathkeys.as_ptr());
        // SAFETY: the path and the keys belong to the query.
        unsafe {
            Ref::new(pg_sys::create_incremental_sort_path(root, self.parent, self.as_ptr(), keys, 1, -1.0).cast())
        }
    }
}

impl Ref<RelOptInfo> {
    /// Offers a path, which the planner frees if it has a better one.
    pub fn add_path(self, path: Ref<Path>) {
        // SAFETY: both are live.
        unsafe { pg_sys::add_path(self.as_ptr(), path.as_ptr()) }
    }

    /// Replaces the relation's paths. They are in order of total cost.
    pub fn set_paths(self, paths: List<Ref<Path>>) {
        // SAFETY: the relation is live, and the list holds paths.
        unsafe { (*self.as_ptr()).pathlist = paths.as_ptr() };
    }
}

impl Ref<pg_sys::NestPath> {
    pub fn inner(self) -> Ref<Path> {
        // SAFETY: a join has two inputs.
        unsafe { Ref::new(self.jpath.innerjoinpath) }
    }

    /// The clauses that the join itself tests.
    pub fn restrictions(self) -> List<Ref<pg_sys::RestrictInfo>> {
        // SAFETY: the list holds restrictions.
        unsafe { List::new(self.jpath.joinrestrictinfo) }
    }
}
