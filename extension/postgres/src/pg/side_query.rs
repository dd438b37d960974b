//! Runs a part of the current plan a second time, in an executor of its own.
//!
//! The copy shares the statement's snapshot and parameters, and no state. It runs in a subtransaction, so an error
//! in it leaves the statement as it was: if the plan proper reaches the same row, it raises the error itself.

use super::arrays::plain_copy;
use super::errors::attempt::isolated;
use super::memory::Context;
use super::nodes::raw::cells;
use super::nodes::{Expr, Link, List, Ref};
use pgrx::pg_guard;
use pgrx::pg_sys::{
    self, Datum, EState, NodeTag, ParamExecData, Plan, PlanState, PlannedStmt, QueryDesc, SubPlanState,
};
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

unsafe extern "C-unwind" {
    fn ExecInitSubPlan(subplan: *mut pg_sys::SubPlan, parent: *mut PlanState) -> *mut SubPlanState;
}

/// A plan that writes and locks nothing, and calls no volatile function.
pub struct SideQuery {
    /// Of the statement.
    pub estate: Ref<EState>,
    pub plan: Ref<Plan>,
    /// The numbers of the statement's subplans that it may use. They have the same virtues.
    pub subplans: Vec<i32>,
    /// Whether its result depends on the order in which tables are read, as under a LIMIT.
    pub depends_on_order: bool,
    /// The node that stands for it in EXPLAIN, if that is not one of the subplans.
    pub shown: Option<Ref<PlanState>>,
}

impl SideQuery {
    /// Passes `visit` one column of each row, until it returns false. Returns whether it saw every row, or `None`
    /// if the plan failed or could not be run. What is left in the current memory context is the caller's to free.
    pub fn read(&self, column: usize, mut visit: impl FnMut(Option<Datum>) -> bool) -> Option<bool> {
        isolated(|| {
            let query = self.start();
            let (top, estate) = (query.planstate(), query.estate());
            let mut started = Vec::new();
            let can_run = self.hand_over(self.plan, top, &mut started)
                && !(self.depends_on_order && states(estate, Some(top)).into_iter().any(may_reorder));
            let finished = can_run.then(|| {
                while let Some(value) = next_value(top, column) {
                    if !visit(value) {
                        return false;
                    }
                }
                true
            });
            started.into_iter().for_each(|original| self.hand_back(original, estate));
            if estate.es_instrument != 0 {
                self.report(states(estate, Some(top)));
            }
            // SAFETY: the executor was started above, and is not used again.
            unsafe {
                pg_sys::standard_ExecutorFinish(query.as_ptr());
                pg_sys::standard_ExecutorEnd(query.as_ptr());
                pg_sys::FreeQueryDesc(query.as_ptr());
            }
            finished
        })?
    }

    /// The hooks of other extensions are passed over, since this is no statement of the user's.
    fn start(&self) -> Ref<QueryDesc> {
        let whole = self.estate.es_plannedstmt();
        let needed = |(plan, number)| Option::filter(plan, |_| self.subplans.contains(&number));
        let part = PlannedStmt {
            commandType: pg_sys::CmdType::CMD_SELECT,
            hasReturning: false,
            hasModifyingCTE: false,
            parallelModeNeeded: false,
            jitFlags: 0,
            planTree: self.plan.as_ptr(),
            subplans: List::of(whole.subplans().iter().zip(1..).map(needed)).as_ptr(),
            resultRelations: null_mut(),
            rowMarks: null_mut(),
            ..*whole
        };
        let estate = self.estate;
        // SAFETY: the part refers only to the range table, the parameters and the subplans that it is given.
        unsafe {
            let query = pg_sys::CreateQueryDesc(
                Ref::allocate(part).as_ptr(),
                estate.es_sourceText,
                estate.es_snapshot,
                null_mut(),
                pg_sys::None_Receiver,
                estate.es_param_list_info,
                estate.es_queryEnv,
                estate.es_instrument,
            );
            pg_sys::standard_ExecutorStart(query, 0);
            Ref::new(query)
        }
    }

    /// Gives the copy each parameter that `plan` takes from outside. One that a subquery has yet to compute gets a
    /// copy of the subquery. Returns false if that is not among the subplans.
    fn hand_over(&self, plan: Ref<Plan>, top: Ref<PlanState>, started: &mut Vec<Ref<SubPlanState>>) -> bool {
        plan.extParam().iter().all(|number| {
            let (given, taken) = (parameter(self.estate, number as i32), parameter(top.state(), number as i32));
            let Some(pending) = given.execPlan() else {
                // SAFETY: the slot is the copy's own.
                unsafe { *taken.as_ptr() = *given };
                return true;
            };
            let subplan = pending.subplan();
            if started.contains(&pending) || !self.subplans.contains(&subplan.plan_id) {
                return started.contains(&pending);
            }
            started.push(pending);
            // SAFETY: the subplan has been initialised in the copy, whose memory outlasts the new state.
            unsafe {
                Context::from_ptr(top.state().es_query_cxt).run(|| ExecInitSubPlan(subplan.as_ptr(), top.as_ptr()))
            };
            self.hand_over(pending.planstate().plan(), top, started)
        })
    }

    /// If the copy has computed a subquery's value, the statement takes it too. So the subquery runs only once.
    fn hand_back(&self, original: Ref<SubPlanState>, copy: Ref<EState>) {
        let mut numbers = original.subplan().setParam().iter();
        let (Some(number), None) = (numbers.next(), numbers.next()) else { return };
        let mut computed = *parameter(copy, number);
        if !computed.execPlan.is_null() {
            return;
        }
        // SAFETY: the list has a type for each slot.
        let type_oid = unsafe { cells(copy.es_plannedstmt().paramExecTypes)[number as usize].oid_value };
        // SAFETY: the value has that type. A subquery keeps its last array in `curArray`, and frees it for the next.
        unsafe {
            if !computed.isnull && !pg_sys::get_typbyval(type_oid) {
                computed.value =
                    Context::from_ptr(self.estate.es_query_cxt).run(|| plain_copy(computed.value, type_oid));
                let last = std::ptr::replace(&raw mut (*original.as_ptr()).curArray, computed.value);
                (!last.is_null()).then(|| pg_sys::pfree(last.cast_mut_ptr()));
            }
            *parameter(self.estate, number).as_ptr() = computed;
        }
    }

    /// Adds the counts of the copy's nodes to those that EXPLAIN ANALYZE will show.
    fn report(&self, copies: Vec<Ref<PlanState>>) {
        let shown = states(self.estate, self.shown);
        for copy in copies.into_iter().filter(|copy| !copy.instrument.is_null()) {
            if let Some(original) = shown.iter().find(|it| it.plan == copy.plan && !it.instrument.is_null()) {
                // SAFETY: both nodes are instrumented, and neither is running.
                unsafe {
                    pg_sys::InstrEndLoop(copy.instrument);
                    pg_sys::InstrEndLoop(original.instrument);
                    pg_sys::InstrAggNode(original.instrument, copy.instrument);
                }
            }
        }
    }
}

/// A plan whose one row is the value of an expression that names no column and holds no subplan.
pub fn plan_of_value(expr: Expr) -> Ref<Plan> {
    let mut result = pg_sys::Result::default();
    result.plan.type_ = NodeTag::T_Result;
    // SAFETY: the expression belongs to a finished plan, and a Result needs nothing else.
    unsafe {
        result.plan.targetlist =
            pg_sys::lappend(null_mut(), pg_sys::makeTargetEntry(expr.as_ptr(), 1, null_mut(), false).cast());
        result.plan.extParam = expr.parameters().as_ptr();
        Ref::new(Ref::allocate(result).as_ptr().cast())
    }
}

/// The slot of one of the executor's parameters.
pub fn parameter(estate: Ref<EState>, number: i32) -> Ref<ParamExecData> {
    // SAFETY: there is a slot for each type in the list.
    unsafe {
        assert!((number as usize) < cells(estate.es_plannedstmt().paramExecTypes).len());
        Ref::new(estate.es_param_exec_vals.add(number as usize))
    }
}

fn next_value(node: Ref<PlanState>, column: usize) -> Option<Option<Datum>> {
    // SAFETY: the node is initialised.
    let row: Option<Ref<pg_sys::TupleTableSlot>> =
        unsafe { Link::from_raw(pg_sys::ExecProcNode(node.as_ptr()).cast()) };
    let row = row.filter(|row| u32::from(row.tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0)?;
    // SAFETY: the call raises an error if the row has no such column.
    unsafe {
        if row.tts_nvalid as usize <= column {
            pg_sys::slot_getsomeattrs_int(row.as_ptr(), column as c_int + 1);
        }
        Some((!*row.tts_isnull.add(column)).then(|| *row.tts_values.add(column)))
    }
}

/// Whether a sequential scan of so many pages starts wherever the last one was.
pub fn starts_anywhere(pages: u32) -> bool {
    // SAFETY: settings are read on the backend's only thread.
    pages > unsafe { pg_sys::NBuffers } as u32 / 4
}

/// Whether two runs of the node can give its rows in different orders.
fn may_reorder(node: Ref<PlanState>) -> bool {
    match node.type_ {
        NodeTag::T_GatherState | NodeTag::T_GatherMergeState | NodeTag::T_CustomScanState => true,
        // SAFETY: a scan has opened its table.
        NodeTag::T_SeqScanState => starts_anywhere(unsafe {
            let table = (*node.as_ptr().cast::<pg_sys::ScanState>()).ss_currentRelation;
            pg_sys::RelationGetNumberOfBlocksInFork(table, pg_sys::ForkNumber::MAIN_FORKNUM)
        }),
        _ => false,
    }
}

/// Each node under `top` and under the executor's subplans, once.
fn states(estate: Ref<EState>, top: Option<Ref<PlanState>>) -> Vec<Ref<PlanState>> {
    #[pg_guard]
    unsafe extern "C-unwind" fn visit(node: *mut PlanState, found: *mut c_void) -> bool {
        // SAFETY: the walker passes a node, and the vector below.
        let (state, list) = unsafe { (Ref::new(node), &mut *found.cast::<Vec<Ref<PlanState>>>()) };
        if list.contains(&state) {
            return false;
        }
        list.push(state);
        // SAFETY: as above.
        unsafe { pg_sys::planstate_tree_walker(node, Some(visit), found) }
    }
    let mut found = Vec::new();
    for root in estate.es_subplanstates().iter().flatten().chain(top) {
        // SAFETY: the vector outlives the walk.
        unsafe { visit(root.as_ptr(), (&raw mut found).cast()) };
    }
    found
}
