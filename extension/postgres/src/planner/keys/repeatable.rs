//! Whether a part of a query can be run a second time, unnoticed and with the same result.

use crate::pg::nodes::{Expr, List, Ref, Relids, check_stack_depth};
use crate::pg::side_query::starts_anywhere;
use pgrx::pg_sys::{self, NodeTag, ParamKind, Path, PlannerInfo, RTEKind, RelOptInfo, SubPlan};

/// What such a run needs. Each method adds a part, and gives `None` if the part writes, locks, or may come out
/// differently.
#[derive(Default)]
pub struct Repeatable {
    /// By number.
    pub subplans: Vec<i32>,
    /// Whether some part keeps only the rows that it meets first.
    pub depends_on_order: bool,
    /// Those of the subplans that have been looked into.
    visited: Vec<i32>,
    /// How many queries deep the part in hand lies.
    depth: u32,
    /// The statement takes over the result, so it need not come out the same twice.
    runs_once: bool,
}

impl Repeatable {
    pub fn expr(&mut self, root: Ref<PlannerInfo>, expr: Expr) -> Option<()> {
        let mut is_unfit = |node: Expr| {
            let parameter = node.get::<pg_sys::Param>().filter(|it| it.paramkind == ParamKind::PARAM_EXEC);
            match (node.downcast::<SubPlan>(), parameter.and_then(|it| computed_by(root, it.paramid))) {
                (_, Some(subplan)) if self.depth == 0 => self.shared_subplan(root, subplan.plan_id).is_none(),
                (own, outer) => own.or(outer).is_some_and(|subplan| self.subplan(root, subplan.plan_id).is_none()),
            }
        };
        (!expr.is_volatile() && !expr.any(&mut is_unfit)).then_some(())
    }

    /// The base relations, and the joins among them.
    pub fn rels(&mut self, root: Ref<PlannerInfo>, relids: Relids) -> Option<()> {
        for rel in relids.iter().filter_map(|position| root.rel(position)) {
            self.rel(root, rel)?;
            let mut joins = rel.joininfo().iter().filter(|join| join.clause_relids().is_subset(relids));
            joins.try_for_each(|join| self.expr(root, join.clause()))?;
        }
        let joining = root.eq_classes().iter().filter(|class| class.ec_members().len() > 1);
        let mut members = joining.flat_map(|class| class.ec_members().iter()).filter(|member| !member.em_is_const);
        members
            .try_for_each(|it| if it.em_relids().is_subset(relids) { self.expr(root, it.em_expr()) } else { Some(()) })
    }

    /// Adds the subplan with this number, which belongs to the statement of `root`.
    pub fn subplan(&mut self, root: Ref<PlannerInfo>, number: i32) -> Option<()> {
        if self.visited.contains(&number) {
            return Some(());
        }
        self.visited.push(number);
        self.subplans.push(number);
        self.query(root.subplan_root(number)?)
    }

    /// Adds a subplan of the scan's own query, or of one around it, that computes a parameter.
    fn shared_subplan(&mut self, root: Ref<PlannerInfo>, number: i32) -> Option<()> {
        let mut shared = Self { runs_once: true, ..Self::default() };
        shared.subplan(root, number).map(|()| self.subplans.extend(shared.subplans))
    }

    fn exprs(&mut self, root: Ref<PlannerInfo>, exprs: List<Expr>) -> Option<()> {
        exprs.as_expr().map_or(Some(()), |exprs| self.expr(root, exprs))
    }

    fn query(&mut self, root: Ref<PlannerInfo>) -> Option<()> {
        check_stack_depth();
        let query = root.parse();
        if query.commandType != pg_sys::CmdType::CMD_SELECT || !query.rowMarks.is_null() {
            return None;
        }
        if depends_on_order(query) && !self.runs_once {
            self.depends_on_order = true;
            let paths = root.upper_rel(pg_sys::UpperRelationKind::UPPERREL_FINAL).pathlist();
            paths.iter().all(|path| !may_reorder(path)).then_some(())?;
        }
        self.depth += 1;
        root.init_plans().iter().try_for_each(|subplan| self.subplan(root, subplan.plan_id))?;
        let parts = [query.jointree(), query.havingQual(), query.limitCount(), query.limitOffset()];
        parts.into_iter().flatten().try_for_each(|part| self.expr(root, part))?;
        self.exprs(root, query.targetList().iter().map(Expr::from).collect())?;
        self.exprs(root, query.windowClause().iter().map(Expr::from).collect())?;
        root.base_rels().try_for_each(|rel| self.rel(root, rel)).map(|()| self.depth -= 1)
    }

    fn rel(&mut self, root: Ref<PlannerInfo>, rel: Ref<RelOptInfo>) -> Option<()> {
        let entry = root.entry(rel);
        rel.baserestrictinfo().iter().try_for_each(|restriction| self.expr(root, restriction.clause()))?;
        self.exprs(root, rel.reltarget().exprs())?;
        if entry.inh {
            let children = root.append_rel_list().iter().filter(|link| link.parent_relid == rel.relid);
            return children.filter_map(|link| root.rel(link.child_relid)).try_for_each(|child| self.rel(root, child));
        }
        match entry.rtekind {
            RTEKind::RTE_RELATION => (entry.tablesample.is_null() && rel.fdwroutine.is_null()).then_some(()),
            RTEKind::RTE_FUNCTION => entry.functions().iter().try_for_each(|call| self.expr(root, call.funcexpr())),
            RTEKind::RTE_VALUES => self.exprs(root, entry.values_lists()),
            RTEKind::RTE_TABLEFUNC => self.expr(root, entry.tablefunc()?),
            RTEKind::RTE_CTE if entry.self_reference => Some(()),
            RTEKind::RTE_CTE => self.subplan(root, root.cte_plan(entry)?),
            RTEKind::RTE_SUBQUERY => rel.subroot().map_or(Some(()), |subquery| {
                // Two paths may keep different rows.
                let has_one_result = self.runs_once || rel.pathlist().len() <= 1 || !depends_on_order(subquery.parse());
                // PostgreSQL renumbers a subquery's partitions in place, each time that it finishes a plan of it.
                let can_be_finished_twice = subquery.append_rel_list().is_empty();
                self.query(subquery).filter(|()| has_one_result && can_be_finished_twice)
            }),
            RTEKind::RTE_RESULT | RTEKind::RTE_NAMEDTUPLESTORE => Some(()),
            _ => None,
        }
    }
}

fn depends_on_order(query: Ref<pg_sys::Query>) -> bool {
    query.limitCount().is_some() || query.limitOffset().is_some() || query.hasDistinctOn || query.hasWindowFuncs
}

/// Whether two runs may give the rows in different orders, as those of a parallel scan or a vector search may. A
/// table can grow after the plan is made, so the executor looks at sequential scans again.
fn may_reorder(path: Ref<Path>) -> bool {
    check_stack_depth();
    match path.pathtype {
        NodeTag::T_Gather | NodeTag::T_GatherMerge | NodeTag::T_CustomScan => true,
        NodeTag::T_SeqScan => starts_anywhere(path.parent().pages),
        _ if path.downcast::<pg_sys::IndexPath>().is_some_and(|scan| !scan.indexorderbys.is_null()) => true,
        _ => path.all_inputs().any(may_reorder),
    }
}

/// The subquery whose result is this parameter, if it is not a value of an outer row.
fn computed_by(root: Ref<PlannerInfo>, parameter: i32) -> Option<Ref<SubPlan>> {
    let mut subplans = root.levels().flat_map(|level| level.init_plans().iter());
    subplans.find(|subplan| subplan.setParam().iter().any(|set| set == parameter))
}
