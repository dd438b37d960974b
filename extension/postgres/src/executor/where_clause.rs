//! The WHERE clause, compiled to run on rows of the table, with the joins that are tested along with it.

use super::keys::KeyTest;
use crate::pg::execution::{Evaluator, Expression, ScanNode};
use crate::pg::nodes::{Expr, List, Numbers};
use crate::pg::operators::is_leakproof;
use crate::plan::keys::Role;
use crate::plan::threshold::Threshold;
use crate::plan::{Distance, Place, ScanPlan};
use acorn_core::Metric;
use pgrx::pg_sys::{self, NodeTag};

/// What a clause has in common with the neighbours that it is compiled with.
#[derive(Clone, Copy, PartialEq)]
pub struct Traits {
    pub in_index: bool,
    /// It is a threshold, and reads the distance from the context.
    pub needs_distance: bool,
    /// The keyed clause whose test may take its place.
    keyed: Option<usize>,
}

/// Some clauses in a row, or a join.
pub struct Condition {
    pub traits: Traits,
    /// As the query has it. A join has none.
    written: Option<Expression>,
    /// While the keys are known.
    test: Option<KeyTest>,
}

impl Condition {
    pub fn holds(&self, row: Evaluator) -> bool {
        match &self.test {
            Some(test) => test.passes(row),
            None => self.written.is_none_or(|written| row.is_true(written)),
        }
    }
}

pub struct WhereClause {
    /// The leading conditions, which may be run on a row more than once and need no distance.
    pub repeatable: Vec<Condition>,
    pub remaining: Vec<Condition>,
    /// Those that the repeatable ones read. `None` if they hold a subplan, which may read any.
    parameters: Option<Numbers>,
}

impl WhereClause {
    pub fn compile(node: ScanNode, plan: &ScanPlan, distance: &Distance, metric: Metric) -> Self {
        let clauses = plan.clauses.iter().zip(plan.places.iter()).enumerate().map(|(position, (clause, places))| {
            let stands_in = Role::Clause { position, is_exact: true };
            let keyed = plan.keyed.iter().position(|keyed| keyed.facts.role == stands_in);
            let threshold = Threshold::of(clause, distance, metric).filter(|it| it.query.equals(distance.query));
            // A row that is rechecked after a concurrent update has no search to take the query vector from.
            let needs_distance = threshold.is_some() && !node.is_rechecking();
            (clause, Traits { in_index: Place::Index.is_among(places), needs_distance, keyed })
        });
        let clauses: Vec<_> = clauses.collect();
        let is_repeatable = |&&(clause, traits): &&(Expr, Traits)| {
            let may_hide_volatile = plan.choices.volatile_subquery && clause.has_subplans() && traits.keyed.is_none();
            !clause.is_volatile() && !may_hide_volatile && !measures(clause, distance)
        };
        let (leading, rest) = clauses.split_at(clauses.iter().take_while(is_repeatable).count());
        let compile = |run: &[(Expr, Traits)]| {
            let traits = run[0].1;
            let reused = |clause| if traits.needs_distance { reuse_distance(clause, plan.distance) } else { clause };
            let written = node.compile_all(run.iter().map(|&(clause, _)| reused(clause)).collect());
            Condition { traits, written: Some(written), test: None }
        };
        let [mut repeatable, remaining] =
            [leading, rest].map(|clauses| clauses.chunk_by(|a, b| a.1 == b.1).map(compile).collect::<Vec<_>>());

        // A join that may raise an error must follow every clause.
        for (position, keyed) in plan.keyed.iter().enumerate() {
            if keyed.facts.role == (Role::Join { may_run_on_heap: true })
                && (rest.is_empty() || is_leakproof(keyed.clause))
            {
                let in_index = Place::Index.is_among(keyed.facts.places);
                let traits = Traits { in_index, needs_distance: false, keyed: Some(position) };
                repeatable.push(Condition { traits, written: None, test: None });
            }
        }
        let parameters = match List::of(leading.iter().map(|&(clause, _)| clause)).as_expr() {
            Some(leading) => (!leading.has_subplans()).then(|| leading.parameters()),
            None => Some(Numbers::NONE),
        };
        Self { repeatable, remaining, parameters }
    }

    /// Whether the repeatable clauses may pass other rows now.
    pub fn depends_on(&self, changed: Numbers) -> bool {
        self.parameters.is_none_or(|parameters| parameters.overlaps(changed))
    }

    /// Gives or takes away the test of a keyed clause. `test` is called only if there is a use for it.
    pub fn set_key_test(&mut self, keyed: usize, test: impl FnOnce() -> Option<KeyTest>) {
        let mut conditions = self.repeatable.iter_mut().chain(&mut self.remaining);
        if let Some(condition) = conditions.find(|condition| condition.traits.keyed == Some(keyed)) {
            condition.test = test();
        }
    }
}

/// Whether the expression calls the function of the distance.
pub fn measures(expr: Expr, distance: &Distance) -> bool {
    expr.any(|node| node.plain_call().is_some_and(|call| call.function == distance.call.function))
}

/// A copy that reads the distance from the context. To compute it again would mean detoasting the row's vector again.
pub fn reuse_distance(expr: Expr, distance: Expr) -> Expr {
    expr.rewrite(|node| match node.tag() {
        // A subplan runs parts of itself in contexts of its own.
        NodeTag::T_SubPlan | NodeTag::T_Var | NodeTag::T_Const => Some(node),
        tag => (tag == distance.tag() && node.equals(distance)).then(|| Expr::domain_value(pg_sys::FLOAT8OID)),
    })
}
