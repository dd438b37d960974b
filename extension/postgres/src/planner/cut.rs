//! Paths and plans for AcornGroups and AcornTop.

use crate::pg::nodes::raw::list_of;
use crate::pg::nodes::{Estimate, List, Ref};
use crate::plan::cut::CutPlan;
use crate::plan::fields;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomPath, CustomScan, NodeTag, Path, Plan, RelOptInfo};
use std::ffi::CStr;

const NAME: &CStr = c"AcornCut";

/// A path of the stage `parent` that has the columns of `input`, and claims no order.
pub fn path(plan: &CutPlan, input: Ref<Path>, parent: Ref<RelOptInfo>, estimate: Estimate) -> Ref<Path> {
    const METHODS: &pg_sys::CustomPathMethods = &pg_sys::CustomPathMethods {
        CustomName: NAME.as_ptr(),
        PlanCustomPath: Some(plan_custom_path),
        ReparameterizeCustomPathByChild: None,
    };
    let path = CustomPath {
        path: Path {
            type_: NodeTag::T_CustomPath,
            pathtype: NodeTag::T_CustomScan,
            parent: parent.as_ptr(),
            pathtarget: input.pathtarget,
            #[cfg(feature = "pg18")]
            disabled_nodes: input.disabled_nodes,
            ..Default::default()
        },
        custom_paths: List::of([input]).as_ptr(),
        custom_private: list_of(plan.to_lists()),
        methods: METHODS,
        ..Default::default()
    };
    // SAFETY: the path has its tag, and points only to the planner's memory.
    let path = unsafe { Ref::allocate(path) }.base();
    path.set_estimate(estimate);
    path
}

/// The plan and the input of a path that `path` made.
pub fn parts(path: Ref<Path>) -> Option<(CutPlan, Ref<Path>)> {
    let custom = path.downcast::<CustomPath>().filter(|custom| custom.methods().CustomName() == NAME)?;
    // SAFETY: `path` wrote the list.
    let plan = unsafe { CutPlan::from_lists(fields(custom.custom_private).map(|list| list.cast())) };
    Some((plan, custom.custom_paths().first()?))
}

#[pg_guard]
unsafe extern "C-unwind" fn plan_custom_path(
    _root: *mut pg_sys::PlannerInfo,
    _rel: *mut RelOptInfo,
    path: *mut CustomPath,
    targets: *mut pg_sys::List,
    _restrictions: *mut pg_sys::List,
    children: *mut pg_sys::List,
) -> *mut Plan {
    // SAFETY: the planner passes one of our paths, and the plan of its input.
    let (path, input) = unsafe { (Ref::new(path), List::<Ref<Plan>>::new(children).first().expect("it has an input")) };
    let (plan, _) = parts(path.base()).expect("the path is ours");
    let [custom_private, custom_exprs] = plan.to_lists();
    let mut scan = CustomScan {
        custom_plans: children,
        custom_exprs,
        custom_private,
        // SAFETY: a list of nodes can be copied.
        custom_scan_tlist: unsafe { pg_sys::copyObjectImpl(input.targetlist.cast()) }.cast(),
        // SAFETY: the executor registered its methods when the library was loaded.
        methods: unsafe { pg_sys::GetCustomScanMethods(plan.rule.name().as_ptr(), false) },
        ..Default::default()
    };
    scan.scan.plan.type_ = NodeTag::T_CustomScan;
    scan.scan.plan.targetlist = targets;
    // SAFETY: the node has its tag, and points only to the planner's memory.
    unsafe { Ref::allocate(scan) }.base().as_ptr()
}
