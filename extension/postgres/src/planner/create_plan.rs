//! Turns the chosen path into a plan node.

use super::demand::{limit_expressions, rows_per_joined_row};
use crate::pg::nodes::raw::list_of;
use crate::pg::nodes::{Expr, Integers, Link, List, Ref};
use crate::plan::{BitmapUse, Choices, NAME, Place, ScanPlan, Security, fields};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomPath, CustomScan, NodeTag, Plan, PlannerInfo, RestrictInfo};

/// The private part of the path.
pub struct Draft {
    pub choices: Choices,
    pub distance: Expr,
    pub screened: List<Ref<RestrictInfo>>,
    pub undecided: List<Ref<RestrictInfo>>,
}

impl Draft {
    pub fn into_list(self) -> *mut pg_sys::List {
        let choices = self.choices.into_node();
        list_of([choices.into_raw(), self.distance.into_raw(), self.screened.into_raw(), self.undecided.into_raw()])
    }

    /// `None` for another extension's path.
    pub fn of(path: Ref<CustomPath>) -> Option<Self> {
        // SAFETY: a path with these methods has a list from `into_list`.
        (path.methods == path_methods()).then(|| unsafe {
            let [choices, distance, screened, undecided] = fields(path.custom_private);
            Self {
                choices: Choices::from_node(Link::from_raw(choices)),
                distance: Link::from_raw(distance),
                screened: Link::from_raw(screened),
                undecided: Link::from_raw(undecided),
            }
        })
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
    // SAFETY: the joins have been planned.
    draft.choices.rows_per_result = unsafe { rows_per_joined_row(&mut *root.as_ptr(), &path.path) };
    // PostgreSQL plans a bitmap only under a heap scan, which keeps the clauses that the bitmap does not serve.
    let heap_scan = children.first();
    let bitmap_serves = |restriction: Ref<RestrictInfo>| {
        heap_scan.zip(path.custom_paths().first()).is_some_and(|(scan, bitmap)| {
            bitmap.parent().baserestrictinfo().contains(restriction) && !scan.qual().contains(restriction.clause())
        })
    };
    let places = |restriction| {
        let in_bitmap = draft.choices.bitmap == BitmapUse::AtOnce && bitmap_serves(restriction);
        let rest = if in_bitmap { Place::Bitmap } else { Place::Heap };
        let index = if draft.screened.contains(restriction) { Place::Index as i32 } else { 0 };
        Security::of(restriction, path.base().parent()).to_bits()
            | index
            | if draft.undecided.contains(restriction) { rest as i32 } else { 0 }
    };
    // A pseudoconstant clause is tested once, by a Result above the scan.
    let restrictions = restrictions.iter().filter(|restriction| !restriction.pseudoconstant);
    let plan = ScanPlan {
        choices: draft.choices,
        distance: draft.distance,
        limit: limit_expressions(root),
        clauses: restrictions.clone().map(|restriction| restriction.clause()).collect(),
        places: Integers::of(restrictions.map(places)),
    };

    let mut scan = CustomScan {
        flags: path.flags,
        custom_plans: List::of(heap_scan.and_then(|scan| scan.lefttree())).as_ptr(),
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
