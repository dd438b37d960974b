//! Turns the chosen path into a plan node.

use super::demand::rows_per_joined_row;
use super::keys::{Candidate, repeatable_subplans};
use crate::pg::nodes::{Expr, Integers, List, Ref};
use crate::plan::keys::Role;
use crate::plan::route::KeysKnown;
use crate::plan::{Choices, NAME, Place, Plain, ScanPlan, Security};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomPath, CustomScan, NodeTag, Plan, PlannerInfo, RestrictInfo};

/// With keys, the scan's estimate of the rows that the joins keep is not the planner's own. Up to this ratio of the
/// two, the joins are taken to drop no more rows.
const AGREEMENT: f64 = 4.0;

/// The private part of the path. It points into the planner's memory, as the path does.
#[derive(Clone, Copy)]
pub struct Draft {
    pub choices: Choices,
    pub distance: Expr,
    pub screened: List<Ref<RestrictInfo>>,
    pub undecided: List<Ref<RestrictInfo>>,
    pub candidates: &'static [Candidate],
    /// For each of them.
    pub keyed: &'static [KeysKnown],
    /// The LIMIT and OFFSET that make the scan approximate.
    pub limit: [Option<Expr>; 2],
    /// Thresholds that a node above the scan would apply to the same effect.
    pub implied: List<Expr>,
}

impl Plain for Draft {}

impl Draft {
    pub fn into_list(self) -> *mut pg_sys::List {
        List::of([self.into_node()]).as_ptr()
    }

    /// `None` for another extension's path.
    pub fn of(path: Ref<CustomPath>) -> Option<Self> {
        (path.methods == path_methods()).then_some(())?;
        // SAFETY: a path with these methods has a list from `into_list`.
        unsafe { Some(Self::from_node(List::new(path.custom_private).first()?)) }
    }
}

pub fn path_methods() -> *const pg_sys::CustomPathMethods {
    struct Shared(pg_sys::CustomPathMethods);
    // SAFETY: the methods never change, and their name is a constant.
    unsafe impl Sync for Shared {}
    static METHODS: Shared = Shared(pg_sys::CustomPathMethods {
        CustomName: NAME.as_ptr(),
        PlanCustomPath: Some(plan_custom_path),
        ReparameterizeCustomPathByChild: None,
    });
    &METHODS.0
}

#[pg_guard]
unsafe extern "C-unwind" fn plan_custom_path(
    root: *mut PlannerInfo,
    _rel: *mut pg_sys::RelOptInfo,
    path: *mut CustomPath,
    targets: *mut pg_sys::List,
    restrictions: *mut pg_sys::List,
    children: *mut pg_sys::List,
) -> *mut Plan {
    // SAFETY: the planner passes live structures, and a plan for each of the path's children.
    let (root, path, targets, restrictions, children) =
        unsafe { (Ref::new(root), Ref::new(path), List::new(targets), List::new(restrictions), List::new(children)) };
    create(root, path, targets, restrictions, children).base().as_ptr()
}

/// The restrictions are the relation's, already in the order that they must run in.
fn create(
    root: Ref<PlannerInfo>,
    path: Ref<CustomPath>,
    targets: List<Ref<pg_sys::TargetEntry>>,
    restrictions: List<Ref<RestrictInfo>>,
    children: List<Ref<Plan>>,
) -> Ref<CustomScan> {
    let mut draft = Draft::of(path).expect("the path is an AcornScan");
    let rows_per_result = rows_per_joined_row(root, path.base());
    let has_join_keys = draft.candidates.iter().any(|candidate| candidate.original.is_none());
    draft.choices.rows_per_result *= if has_join_keys && rows_per_result < AGREEMENT { 1.0 } else { rows_per_result };
    draft.choices.model.join_selectivity = 1.0;
    // PostgreSQL plans a bitmap only under a heap scan, which keeps the clauses that the bitmap does not serve.
    let first_bitmap = draft.choices.first_bitmap.and_then(|it| children.get(it).zip(path.custom_paths().get(it)));
    let bitmap_serves = |restriction: Ref<RestrictInfo>| {
        first_bitmap.is_some_and(|(scan, bitmap)| {
            bitmap.parent().baserestrictinfo().contains(restriction) && !scan.qual().contains(restriction.clause())
        })
    };
    let places = |restriction| {
        let restated = draft.candidates.iter().find(|candidate| candidate.original == Some(restriction));
        let restriction = restated.map_or(restriction, |candidate| candidate.restriction);
        let rest = if bitmap_serves(restriction) { Place::Bitmap } else { Place::Heap };
        let index = if draft.screened.contains(restriction) { Place::Index as i32 } else { 0 };
        Security::of(restriction, path.base().parent()).to_bits()
            | index
            | if draft.undecided.contains(restriction) { rest as i32 } else { 0 }
    };
    // A pseudoconstant clause is tested once, by a Result above the scan.
    let restrictions = restrictions.iter().filter(|restriction| !restriction.pseudoconstant);
    let mut children: Vec<_> = children.iter().filter_map(|heap_scan| heap_scan.lefttree()).collect();
    let keyed = draft.candidates.iter().zip(draft.keyed).map(|(candidate, planned)| {
        let mut keyed = candidate.finish(root, planned.facts, &mut children);
        keyed.facts.places = places(candidate.restriction);
        if let Role::Clause { position, .. } = &mut keyed.facts.role {
            let original = restrictions.clone().position(|restriction| candidate.original == Some(restriction));
            *position = original.expect("the clause is one of the scan's");
        }
        keyed
    });
    let keyed = keyed.collect();
    let clauses: List<Expr> =
        restrictions.clone().map(|restriction| restriction.clause()).chain(draft.implied.iter()).collect();
    let plan = ScanPlan {
        choices: draft.choices,
        distance: draft.distance,
        limit: draft.limit,
        clauses,
        places: Integers::of(restrictions.map(places).chain(draft.implied.iter().map(|_| Place::Heap as i32))),
        keyed,
        repeatable_subplans: repeatable_subplans(root, clauses.iter().chain([draft.distance])),
    };

    let mut scan = CustomScan {
        flags: path.flags,
        custom_plans: List::of(children).as_ptr(),
        // SAFETY: the executor registered its methods when the library was loaded.
        methods: unsafe { pg_sys::GetCustomScanMethods(NAME.as_ptr(), false) },
        ..Default::default()
    };
    scan.scan.scanrelid = path.base().parent().relid;
    scan.scan.plan.type_ = NodeTag::T_CustomScan;
    scan.scan.plan.targetlist = targets.as_ptr();
    // SAFETY: the node has its tag, and points only to the planner's memory.
    let scan = unsafe { Ref::allocate(scan) };
    plan.store(scan);
    scan
}
