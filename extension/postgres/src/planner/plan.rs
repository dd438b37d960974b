//! The plan node. All that the executor needs is kept in ordinary nodes, so that PostgreSQL can
//! copy, cache and serialise it.

use super::cost::Model;
use super::demand::{limit_expressions, rows_per_joined_row};
use super::tree::{allocate, cells, items, list_of};
use crate::executor;
use acorn_core::search::Strategy;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomScan, List, Node, NodeTag, Oid, RestrictInfo};
use std::ptr::null_mut;

/// When the bitmap of other indexes is built, if the plan has one.
#[derive(Clone, Copy, PartialEq)]
pub enum BitmapUse {
    AtOnce,
    /// Only if the heap rejects many more rows than expected.
    InReserve,
}

/// Holds no pointer, and travels as the bytes of a `bytea` constant.
#[derive(Clone, Copy)]
pub struct Choices {
    pub index: Oid,
    pub strategy: Strategy,
    /// Of the whole WHERE clause.
    pub selectivity: f64,
    /// Of a search with no bitmap.
    pub model: Model,
    pub bitmap: BitmapUse,
    pub bitmap_micros: f64,
    /// LIMIT plus OFFSET as the planner saw them.
    pub limit: Option<f64>,
    /// More than 1 if a join above the scan drops rows.
    pub rows_per_result: f64,
    pub looks_ahead: bool,
    pub exact: bool,
    pub nulls_first: bool,
    pub nans_first: bool,
    /// Some subquery of the statement is volatile, so a clause that runs one may be too.
    pub volatile_subquery: bool,
}

impl Choices {
    fn into_node(self) -> *mut Node {
        let size = pg_sys::VARHDRSZ + size_of::<Self>();
        // SAFETY: the allocation has room for the header and the value.
        unsafe {
            let bytes = pg_sys::palloc0(size);
            pgrx::set_varsize_4b(bytes.cast(), size as i32);
            bytes.byte_add(pg_sys::VARHDRSZ).cast::<Self>().write_unaligned(self);
            pg_sys::makeConst(pg_sys::BYTEAOID, -1, Oid::INVALID, -1, bytes.into(), false, false).cast()
        }
    }

    unsafe fn from_node(node: *mut Node) -> Self {
        // SAFETY: the node is a copy of one that `into_node` made, in this build of the library.
        unsafe {
            let bytes = (*node.cast::<pg_sys::Const>()).constvalue.cast_mut_ptr::<Self>();
            bytes.byte_add(pg_sys::VARHDRSZ).read_unaligned()
        }
    }
}

/// Where a clause takes effect. Every clause is also checked on the heap tuple.
#[derive(Clone, Copy)]
pub enum Place {
    Index = 1,
    Bitmap = 2,
    Heap = 4,
}

/// The private part of the path.
pub struct Draft {
    pub choices: Choices,
    pub distance: *mut Node,
    pub screened: *mut List,
    pub undecided: *mut List,
}

impl Draft {
    pub fn into_list(self) -> *mut List {
        list_of([self.choices.into_node(), self.distance, self.screened.cast(), self.undecided.cast()])
    }

    unsafe fn from_list(list: *mut List) -> Self {
        // SAFETY: the list came from `into_list`.
        unsafe {
            let [choices, distance, screened, undecided] = fields(list);
            Self {
                choices: Choices::from_node(choices),
                distance,
                screened: screened.cast(),
                undecided: undecided.cast(),
            }
        }
    }
}

/// The private part of the plan, as the executor reads it.
pub struct ScanPlan {
    pub choices: Choices,
    /// The call of the distance operator, without what ORDER BY wraps around it.
    pub distance: *mut Node,
    /// LIMIT and OFFSET; either may be null.
    pub limit: [*mut Node; 2],
    /// The whole WHERE clause, in the order that security and cost dictate.
    pub clauses: *mut List,
    places: *mut List,
}

impl ScanPlan {
    /// # Safety
    /// `scan` is an AcornScan, and outlives the result.
    pub unsafe fn of(scan: &CustomScan) -> Self {
        // SAFETY: `make_plan` wrote both lists.
        unsafe {
            let [choices, places] = fields(scan.custom_private);
            let [distance, count, offset, clauses] = fields(scan.custom_exprs);
            Self {
                choices: Choices::from_node(choices),
                distance,
                limit: [count, offset],
                clauses: clauses.cast(),
                places: places.cast(),
            }
        }
    }

    pub fn clauses_at(&self, place: Place) -> *mut List {
        // SAFETY: the two lists run in parallel, one of expressions and one of integers.
        unsafe {
            let placed = items::<Node>(self.clauses).zip(cells(self.places));
            list_of(placed.filter(|(_, places)| places.int_value & place as i32 != 0).map(|(clause, _)| clause))
        }
    }
}

unsafe fn fields<const N: usize>(list: *mut List) -> [*mut Node; N] {
    // SAFETY: the list holds pointers.
    unsafe { std::array::from_fn(|field| cells(list)[field].ptr_value.cast()) }
}

pub fn path_methods() -> *const pg_sys::CustomPathMethods {
    const METHODS: &pg_sys::CustomPathMethods = &pg_sys::CustomPathMethods {
        CustomName: executor::NAME.as_ptr(),
        PlanCustomPath: Some(make_plan),
        ReparameterizeCustomPathByChild: None,
    };
    METHODS
}

#[pg_guard]
unsafe extern "C-unwind" fn make_plan(
    root: *mut pg_sys::PlannerInfo,
    rel: *mut pg_sys::RelOptInfo,
    path: *mut pg_sys::CustomPath,
    targets: *mut List,
    restrictions: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the path is one of ours, and the restrictions are the relation's, already ordered.
    unsafe {
        let mut draft = Draft::from_list((*path).custom_private);
        draft.choices.rows_per_result = rows_per_joined_row(&mut *root, &(*path).path);
        // PostgreSQL plans a bitmap only under a heap scan, which keeps the clauses that the bitmap does not serve.
        let heap_scan = items::<pg_sys::Plan>(children).next();
        let serves = |restriction: *mut RestrictInfo| {
            heap_scan.zip(items::<pg_sys::Path>((*path).custom_paths).next()).is_some_and(|(scan, bitmap)| {
                pg_sys::list_member_ptr((*(*bitmap).parent).baserestrictinfo, restriction.cast())
                    && !pg_sys::list_member_ptr((*scan).qual, (*restriction).clause.cast())
            })
        };

        let (mut clauses, mut places) = (null_mut(), null_mut());
        // A pseudoconstant clause is tested once, by a Result above the scan.
        for restriction in items::<RestrictInfo>(restrictions).filter(|&it| !(*it).pseudoconstant) {
            let clause = (*restriction).clause;
            let in_bitmap = draft.choices.bitmap == BitmapUse::AtOnce && serves(restriction);
            let mut place = 0;
            if pg_sys::list_member_ptr(draft.screened, restriction.cast()) {
                place |= Place::Index as i32;
            }
            if pg_sys::list_member_ptr(draft.undecided, restriction.cast()) {
                place |= if in_bitmap { Place::Bitmap } else { Place::Heap } as i32;
            }
            clauses = pg_sys::lappend(clauses, clause.cast());
            places = pg_sys::lappend_int(places, place);
        }

        let [count, offset] = limit_expressions(&*root);
        let mut scan = CustomScan {
            flags: (*path).flags,
            custom_plans: list_of(heap_scan.map(|scan| (*scan).lefttree)),
            custom_exprs: list_of([draft.distance, count, offset, clauses.cast()]),
            custom_private: list_of([draft.choices.into_node(), places.cast()]),
            methods: executor::scan_methods(),
            ..Default::default()
        };
        scan.scan.scanrelid = (*rel).relid;
        scan.scan.plan.type_ = NodeTag::T_CustomScan;
        scan.scan.plan.targetlist = targets;
        allocate(scan).cast()
    }
}
