//! Finds the best bitmap that the table's other indexes give for a list of clauses.

use crate::pg::nodes::raw::{allocate, items, list_of, tagged};
use pgrx::pg_sys::{self, BitmapHeapPath, IndexOptInfo, List, NodeTag, PlannerInfo, RelOptInfo};
use std::ptr::null_mut;

pub struct Bitmap {
    pub path: *mut BitmapHeapPath,
    pub selectivity: f64,
    /// The time to build it.
    pub micros: f64,
}

impl Bitmap {
    /// The planner has already dropped the bitmap paths that lose to a sequential scan, which may
    /// yet be worth having here. So it is asked again, on a copy of the relation.
    ///
    /// # Safety
    /// `clauses` are restrictions of `rel`, which is being planned under `root`.
    pub unsafe fn find(root: *mut PlannerInfo, rel: *mut RelOptInfo, clauses: *mut List) -> Option<Self> {
        // SAFETY: the copies share their lists with the originals, and the planner writes only to
        // the lists of paths, which start empty.
        unsafe {
            let own =
                |&clause: &*mut pg_sys::RestrictInfo| pg_sys::list_member_ptr((*rel).baserestrictinfo, clause.cast());
            let clauses = list_of(items(clauses).filter(own));
            let mut indexes = items::<IndexOptInfo>((*rel).indexlist)
                .filter(|&index| (*index).amhasgetbitmap && !(*index).hypothetical)
                .peekable();
            if clauses.is_null() || indexes.peek().is_none() || !pg_sys::enable_bitmapscan {
                return None;
            }
            // With no join clause in sight, no path takes values from another relation.
            let copy = allocate(RelOptInfo {
                pathlist: null_mut(),
                partial_pathlist: null_mut(),
                consider_parallel: false,
                baserestrictinfo: clauses,
                joininfo: null_mut(),
                has_eclass_joins: false,
                ..*rel
            });
            (*copy).indexlist = list_of(indexes.map(|index| bitmap_only(&*index, copy)));
            pg_sys::create_index_paths(root, copy);
            let path = items::<pg_sys::Path>((*copy).pathlist)
                .filter(|&path| (*path).param_info.is_null())
                .find_map(|path| tagged::<BitmapHeapPath, _>(path, NodeTag::T_BitmapHeapPath))?;

            let (mut cost, mut selectivity) = (0.0, 0.0);
            pg_sys::cost_bitmap_tree_node(path.bitmapqual, &mut cost, &mut selectivity);
            let rows = selectivity * (*rel).tuples;
            let one_btree = tagged::<pg_sys::IndexPath, _>(path.bitmapqual, NodeTag::T_IndexPath)
                .is_some_and(|scan| (*scan.indexinfo).relam == pg_sys::BTREE_AM_OID);
            Some(Self {
                path,
                selectivity,
                micros: crate::plan::cost::bitmap_micros(rows, (*rel).pages.into(), cost, one_btree),
            })
        }
    }
}

unsafe fn bitmap_only(index: &IndexOptInfo, rel: *mut RelOptInfo) -> *mut IndexOptInfo {
    // SAFETY: both lists hold restrictions of the same relation.
    let wanted = unsafe {
        items::<pg_sys::RestrictInfo>(index.indrestrictinfo)
            .filter(|clause| pg_sys::list_member_ptr((*rel).baserestrictinfo, clause.cast()))
    };
    allocate(IndexOptInfo { rel, amhasgettuple: false, indrestrictinfo: list_of(wanted), ..*index })
}
