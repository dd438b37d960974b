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
        Aggref: T_Aggref,
        AlternativeSubPlan: T_AlternativeSubPlan,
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
        RestrictInfo: T_RestrictInfo,
        ScalarArrayOpExpr: T_ScalarArrayOpExpr,
        SubscriptingRef: T_SubscriptingRef,
        SubPlan: T_SubPlan,
        TargetEntry: T_TargetEntry,
        Var: T_Var,
        WindowClause: T_WindowClause,
        WindowFunc: T_WindowFunc,
    }
    Path {
        AggPath: T_AggPath,
        AppendPath: T_AppendPath,
        BitmapAndPath: T_BitmapAndPath,
        BitmapHeapPath: T_BitmapHeapPath,
        BitmapOrPath: T_BitmapOrPath,
        CustomPath: T_CustomPath,
        IncrementalSortPath: T_IncrementalSortPath,
        IndexPath: T_IndexPath,
        LimitPath: T_LimitPath,
        LockRowsPath: T_LockRowsPath,
        MaterialPath: T_MaterialPath,
        MergeAppendPath: T_MergeAppendPath,
        NestPath: T_NestPath,
        ProjectSetPath: T_ProjectSetPath,
        ProjectionPath: T_ProjectionPath,
        SubqueryScanPath: T_SubqueryScanPath,
        WindowAggPath: T_WindowAggPath,
    }
    Plan {
        BitmapAnd: T_BitmapAnd,
        BitmapIndexScan: T_BitmapIndexScan,
        BitmapOr: T_BitmapOr,
        CustomScan: T_CustomScan,
    }
    PlanState {
        BitmapIndexScanState: T_BitmapIndexScanState,
        CustomScanState: T_CustomScanState,
    }
}

links! {
    CaseExpr { args: List<Ref<CaseWhen>>, defresult: Expr }
    CaseWhen { expr: Expr, result: Expr }
    AggPath { qual: List<Expr> }
    Aggref { args: List<Ref<TargetEntry>>, aggorder: List<Ref<SortGroupClause>> }
    AppendRelInfo { translated_vars: List<Option<Expr>> }
    CommonTableExpr { ctename: &'static CStr }
    CustomPath { custom_paths: List<Ref<Path>>, methods: Ref<CustomPathMethods> }
    CustomPathMethods { CustomName: &'static CStr }
    CustomScan { custom_plans: List<Ref<Plan>>, custom_scan_tlist: List<Ref<TargetEntry>> }
    EquivalenceMember { em_expr: Expr, em_relids: Relids }
    EquivalenceClass { ec_members: List<Ref<EquivalenceMember>>, ec_relids: Relids }
    IndexOptInfo { rel: Ref<RelOptInfo> }
    LimitPath { subpath: Ref<Path>, limitCount: Option<Expr>, limitOffset: Option<Expr> }
    Path { parent: Ref<RelOptInfo>, pathkeys: List<Ref<PathKey>> }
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
        sort_pathkeys: List<Ref<PathKey>>,
        window_pathkeys: List<Ref<PathKey>>,
        append_rel_list: List<Ref<AppendRelInfo>>,
        processed_tlist: List<Ref<TargetEntry>>,
    }
    Query {
        cteList: List<Ref<CommonTableExpr>>,
        targetList: List<Ref<TargetEntry>>,
        windowClause: List<Ref<WindowClause>>,
        distinctClause: List<Ref<SortGroupClause>>,
        sortClause: List<Ref<SortGroupClause>>,
        limitCount: Option<Expr>,
        limitOffset: Option<Expr>,
    }
    RangeTblEntry { ctename: &'static CStr, functions: List<Ref<RangeTblFunction>> }
    RangeTblFunction { funcexpr: Expr }
    RelOptInfo {
        relids: Relids,
        baserestrictinfo: List<Ref<RestrictInfo>>,
        indexlist: List<Ref<IndexOptInfo>>,
        pathlist: List<Ref<Path>>,
        subroot: Option<Ref<PlannerInfo>>,
    }
    RestrictInfo { clause: Expr }
    SubscriptingRef { refexpr: Expr, refupperindexpr: List<Option<Expr>> }
    TargetEntry { expr: Expr, resname: Option<&'static CStr> }
    WindowClause { partitionClause: List<Ref<SortGroupClause>>, orderClause: List<Ref<SortGroupClause>> }
}

// For joins and subqueries as filters, and for bitmaps.
links! {
    AlternativeSubPlan { subplans: List<Ref<SubPlan>> }
    BitmapAndPath { bitmapquals: List<Ref<Path>> }
    BitmapHeapPath { bitmapqual: Ref<Path> }
    BitmapOrPath { bitmapquals: List<Ref<Path>> }
    IndexClause { rinfo: Ref<RestrictInfo> }
    IndexOptInfo { indrestrictinfo: List<Ref<RestrictInfo>> }
    IndexPath { indexinfo: Ref<IndexOptInfo>, indexclauses: List<Ref<IndexClause>> }
    ParamPathInfo { ppi_req_outer: Relids, ppi_clauses: List<Ref<RestrictInfo>> }
    PathTarget { exprs: List<Expr> }
    PlannerGlobal { subplans: List<Option<Ref<Plan>>> }
    PlannerInfo {
        eq_classes: List<Ref<EquivalenceClass>>,
        init_plans: List<Ref<SubPlan>>,
        join_info_list: List<Ref<SpecialJoinInfo>>,
        join_rel_list: List<Ref<RelOptInfo>>,
    }
    Query { jointree: Option<Expr>, havingQual: Option<Expr> }
    RangeTblEntry { tablefunc: Option<Expr>, values_lists: List<Expr> }
    RelOptInfo {
        cheapest_total_path: Option<Ref<Path>>,
        joininfo: List<Ref<RestrictInfo>>,
        lateral_relids: Relids,
        reltarget: Ref<PathTarget>,
        top_parent_relids: Relids,
    }
    RestrictInfo { clause_relids: Relids, required_relids: Relids, orclause: Option<Expr> }
    SpecialJoinInfo { min_lefthand: Relids, syn_lefthand: Relids, syn_righthand: Relids }
    SubPlan { testexpr: Option<Expr>, paramIds: Integers, setParam: Integers }
}

// For the executor.
links! {
    BitmapAnd { bitmapplans: List<Ref<Plan>> }
    BitmapIndexScan { indexqual: List<Expr>, indexqualorig: List<Expr> }
    BitmapOr { bitmapplans: List<Ref<Plan>> }
    CustomScanState { custom_ps: List<Ref<PlanState>> }
    EState { es_plannedstmt: Ref<PlannedStmt>, es_subplanstates: List<Option<Ref<PlanState>>> }
    ParamExecData { execPlan: Option<Ref<SubPlanState>> }
    Plan { targetlist: List<Expr>, righttree: Option<Ref<Plan>>, extParam: Relids, allParam: Relids }
    PlanState { plan: Ref<Plan>, state: Ref<EState>, ps_ExprContext: Ref<ExprContext>, chgParam: Relids }
    PlannedStmt { subplans: List<Option<Ref<Plan>>> }
    QueryDesc { planstate: Ref<PlanState>, estate: Ref<EState> }
    SubPlanState { subplan: Ref<SubPlan>, planstate: Ref<PlanState> }
}
