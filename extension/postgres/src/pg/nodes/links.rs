//! The kinds of node in use, and the pointers that may be followed from each struct.
//!
//! Each line repeats what PostgreSQL's headers say of a field. A pointer that may be null is an `Option`.

use super::{Expr, Integers, Kind, Link, List, Ref, Relids};
use pgrx::pg_sys::{self, *};
use std::ffi::CStr;

macro_rules! kinds {
    ($($base:ident { $($name:ident: $tag:ident),* $(,)? })*) => {
        // SAFETY: the table below pairs each struct with its own tag and base.
        $($(unsafe impl Kind for $name {
            type Base = $base;
            const TAG: NodeTag = NodeTag::$tag;
        })*)*
    };
}

macro_rules! links {
    ($($name:ident { $($field:ident: $link:ty),* $(,)? })*) => {
        $(#[allow(non_snake_case, reason = "the names are PostgreSQL's")]
        impl Ref<pg_sys::$name> {
            $(pub fn $field(self) -> $link {
                // SAFETY: the struct is well formed, and the table below says what the field points to.
                unsafe { Link::from_raw(self.$field as *mut std::ffi::c_void) }
            })*
        })*
    };
}

kinds! {
    Node {
        ArrayCoerceExpr: T_ArrayCoerceExpr,
        ArrayExpr: T_ArrayExpr,
        BoolExpr: T_BoolExpr,
        BooleanTest: T_BooleanTest,
        CaseExpr: T_CaseExpr,
        CaseTestExpr: T_CaseTestExpr,
        CoalesceExpr: T_CoalesceExpr,
        CoerceToDomainValue: T_CoerceToDomainValue,
        CoerceViaIO: T_CoerceViaIO,
        Const: T_Const,
        FuncExpr: T_FuncExpr,
        NullTest: T_NullTest,
        Param: T_Param,
        RelabelType: T_RelabelType,
        ScalarArrayOpExpr: T_ScalarArrayOpExpr,
        SubscriptingRef: T_SubscriptingRef,
        Var: T_Var,
    }
    Path {
        CustomPath: T_CustomPath,
    }
    Plan {
        CustomScan: T_CustomScan,
    }
}

links! {
    CaseExpr { args: List<Ref<CaseWhen>>, defresult: Expr }
    CaseWhen { expr: Expr, result: Expr }
    CommonTableExpr { ctename: &'static CStr }
    CustomPath { custom_paths: List<Ref<Path>> }
    EquivalenceMember { em_expr: Expr, em_relids: Relids }
    EquivalenceClass { ec_relids: Relids }
    IndexOptInfo { rel: Ref<RelOptInfo> }
    Path { parent: Ref<RelOptInfo> }
    PathKey { pk_eclass: Ref<EquivalenceClass> }
    Plan { qual: List<Expr>, lefttree: Option<Ref<Plan>> }
    PlannerGlobal { subroots: List<Option<Ref<PlannerInfo>>> }
    PlannerInfo {
        parse: Ref<Query>,
        glob: Ref<PlannerGlobal>,
        parent_root: Option<Ref<PlannerInfo>>,
        all_baserels: Relids,
        cte_plan_ids: Integers,
        query_pathkeys: List<Ref<PathKey>>,
    }
    Query { cteList: List<Ref<CommonTableExpr>>, limitCount: Option<Expr>, limitOffset: Option<Expr> }
    RangeTblEntry { ctename: &'static CStr, functions: List<Ref<RangeTblFunction>> }
    RangeTblFunction { funcexpr: Expr }
    RelOptInfo {
        relids: Relids,
        baserestrictinfo: List<Ref<RestrictInfo>>,
        indexlist: List<Ref<IndexOptInfo>>,
        subroot: Option<Ref<PlannerInfo>>,
    }
    RestrictInfo { clause: Expr }
}
