//! Runs the sources of the keyed clauses, and keeps their keys. `plan::keys` explains the terms.

use super::arguments::attempt;
use crate::pg::arrays::{Array, Distinct, is_integer};
use crate::pg::execution::{Evaluator, Expression, ScanNode, hash_memory};
use crate::pg::memory::Context;
use crate::pg::nodes::{Expr, Form, Numbers, Ref};
use crate::pg::operators;
use crate::pg::side_query::SideQuery;
use crate::plan::keys::{KEY_MICROS, Keyed, Origin, Source, slot_of};
use crate::plan::route::KeysKnown;
use pgrx::pg_sys::{self, Plan, PlanState};

/// Up to this many keys, comparing a row with each in turn costs about as much as fetching it.
const FEW_KEYS: usize = 64;
/// After a read that was given up, the next one is worth starting if it may go this much further.
const GROWTH: f64 = 4.0;
/// A source that failed is tried once more, since the WHERE clause may have run a subquery that it waited for.
const MOST_FAILURES: u32 = 2;
/// The bytes that a key comes to take in the filter and the hash table, for each byte that it takes in the array.
const COPIES: usize = 4;

/// A keyed clause with its keys filled in, to run on heap rows.
pub struct KeyTest {
    expression: Expression,
    /// For its hash tables, if they can be kept apart from the query's memory.
    memory: Option<Context>,
}

impl KeyTest {
    pub fn passes(&self, row: Evaluator) -> bool {
        self.memory.map_or_else(|| row.is_true(self.expression), |memory| row.is_true_keeping(self.expression, memory))
    }
}

enum State {
    /// `seen` keys had been read when the last attempt was given up.
    Unknown { seen: f64, failures: u32 },
    /// An array for each source. `None` is NULL.
    Known(Vec<Option<Array>>),
}

const UNREAD: State = State::Unknown { seen: 0.0, failures: 0 };

enum Stop {
    TooMany(f64),
    Failed,
    OutOfMemory,
}

#[derive(Clone, Copy)]
struct SourcePlan {
    plan: Ref<Plan>,
    /// The child that stands for it in EXPLAIN.
    shown: Option<Ref<PlanState>>,
}

struct KeySet {
    keyed: Keyed,
    /// For each source. An array has none.
    plans: Vec<Option<SourcePlan>>,
    /// Those that the sources read. The test reads the rest of its own afresh.
    parameters: Numbers,
    state: State,
    /// Holds the arrays and the test.
    memory: Context,
    has_hashed: bool,
}

pub struct Keys {
    node: ScanNode,
    sets: Vec<KeySet>,
    /// Totals over all searches, for EXPLAIN.
    pub keys_read: u64,
    pub unused: u64,
}

impl Keys {
    pub fn new(node: ScanNode, keyed: &[Keyed]) -> Self {
        let plan_of = |source: &Source| match source.facts.origin {
            Origin::Join { child } => {
                let plan = node.plan().custom_plans().get(child?)?;
                Some(plan)
            }
            Origin::Subquery { .. } => {
                let number = source.expr?.downcast::<pg_sys::SubPlan>()?.plan_id;
                node.estate().es_plannedstmt().subplans().get(number as usize - 1)?
            }
            Origin::Array => None,
        };
        let parameters_of = |source: &Source| match plan_of(source) {
            Some(plan) => plan.extParam(),
            None => source.expr.map_or(Numbers::NONE, Expr::parameters),
        };
        let prepare = |source: &Source| {
            let is_child = matches!(source.facts.origin, Origin::Join { .. }) && node.is_explained();
            plan_of(source).map(|plan| SourcePlan { plan, shown: is_child.then(|| node.add_child(plan)) })
        };
        let sets = keyed.iter().map(|keyed| KeySet {
            keyed: keyed.clone(),
            plans: keyed.sources.iter().map(prepare).collect(),
            parameters: keyed.sources.iter().map(parameters_of).fold(Numbers::NONE, Numbers::union),
            state: UNREAD,
            memory: node.new_memory(c"acorn keys"),
            has_hashed: false,
        });
        Self { node, sets: sets.collect(), keys_read: 0, unused: 0 }
    }

    pub fn len(&self) -> usize {
        self.sets.len()
    }

    pub fn clause(&self, set: usize) -> &Keyed {
        &self.sets[set].keyed
    }

    pub fn is_known(&self, set: usize) -> bool {
        matches!(self.sets[set].state, State::Known(_))
    }

    /// Whether the set has not been tried since its parameters last changed.
    pub fn is_unread(&self, set: usize) -> bool {
        matches!(self.sets[set].state, State::Unknown { seen: 0.0, failures: 0 })
    }

    /// What each clause is now expected to do.
    pub fn known(&self) -> Vec<KeysKnown> {
        let each = self.sets.iter().map(|KeySet { keyed, state, .. }| {
            let keys: Vec<_> = match state {
                State::Known(arrays) => arrays.iter().map(|array| array.map_or(0, Array::len) as f64).collect(),
                State::Unknown { seen, .. } => {
                    keyed.sources.iter().map(|source| source.facts.keys.max(*seen)).collect()
                }
            };
            let is_known = matches!(state, State::Known(_));
            KeysKnown { facts: keyed.facts, is_known, keys: keys.iter().sum(), selectivity: keyed.selectivity(keys) }
        });
        each.collect()
    }

    /// Whether some clause is `= ANY` of no keys.
    pub fn pass_nothing(&self) -> bool {
        self.sets.iter().any(|set| {
            let is_empty =
                matches!(&set.state, State::Known(arrays) if arrays.iter().flatten().all(|it| it.len() == 0));
            is_empty
                && set
                    .keyed
                    .clause
                    .call()
                    .is_some_and(|call| call.form == Form::Any && call.argument(1).and_then(slot_of).is_some())
        })
    }

    /// The time that another attempt at a set is expected to take. `None` if there is to be none.
    pub fn price(&self, set: usize) -> Option<f64> {
        let KeySet { keyed, state: State::Unknown { seen, failures }, .. } = &self.sets[set] else { return None };
        (*failures < MOST_FAILURES).then(|| keyed.facts.micros.max(GROWTH * seen * KEY_MICROS))
    }

    /// Whether the set's keys may be others now.
    pub fn depends_on(&self, set: usize, changed: Numbers) -> bool {
        self.sets[set].parameters.overlaps(changed)
    }

    /// Frees the set's keys and its test. The filter must be bound again before it next runs.
    pub fn forget(&mut self, set: usize) {
        self.sets[set].state = UNREAD;
        // SAFETY: the caller has dropped the test, and `publish` comes before any use of the slots.
        unsafe { self.sets[set].memory.reset() };
    }

    /// Runs the set's sources, and gives up on one that has more keys than `most` allows. Returns whether the keys
    /// are known.
    pub fn read(&mut self, set: usize, most: impl Fn(&Source) -> f64) -> bool {
        let KeySet { keyed, plans, memory, state: State::Unknown { seen, failures }, .. } = &self.sets[set] else {
            return true;
        };
        let (seen, failures, node) = (*seen, *failures, self.node);
        let mut sources = keyed.sources.iter().zip(plans);
        let arrays = sources.try_fold(Vec::new(), |mut arrays, (source, plan)| {
            arrays.push(memory.run(|| read_source(node, source, *plan, most(source), &mut self.keys_read))?);
            Ok(arrays)
        });
        if arrays.is_err() {
            self.forget(set);
        }
        self.sets[set].state = match arrays {
            Ok(arrays) => State::Known(arrays),
            Err(Stop::TooMany(seen)) => State::Unknown { seen, failures },
            Err(Stop::Failed) => State::Unknown { seen, failures: failures + 1 },
            Err(Stop::OutOfMemory) => State::Unknown { seen, failures: MOST_FAILURES },
        };
        self.is_known(set)
    }

    /// Sets the parameters through which the filter and the bitmaps read the keys.
    pub fn publish(&self) {
        for KeySet { keyed, state, .. } in &self.sets {
            let arrays = if let State::Known(arrays) = state { arrays.as_slice() } else { &[] };
            // SAFETY: the planner made this slot for a boolean.
            unsafe { self.node.set_parameter(keyed.facts.unknown_slot, Some(arrays.is_empty().into())) };
            for (position, source) in keyed.sources.iter().enumerate() {
                let array = arrays.get(position).copied().flatten().map(Array::datum);
                // SAFETY: the planner made this slot for such an array, which lives until `forget`.
                unsafe { self.node.set_parameter(source.facts.slot, array) };
            }
        }
    }

    /// The known set's clause for heap rows. `None` if it would be slower than the join or the subquery itself.
    pub fn test(&mut self, set: usize) -> Option<KeyTest> {
        let KeySet { keyed, state: State::Known(arrays), memory, has_hashed, .. } = &mut self.sets[set] else {
            return None;
        };
        memory.run(|| {
            let clause = keyed.clause.rewrite(|node| fill_in(node, keyed, arrays));
            // The tables of a clause that may start a subquery go into the query's memory, so it gets them once.
            let stands_alone = clause.parameters().is_empty();
            if stands_alone || !std::mem::replace(has_hashed, true) {
                clause.hash_arrays();
            }
            let is_slow = |node: Expr| {
                node.get::<pg_sys::ScalarArrayOpExpr>().is_some_and(|it| it.hashfuncid == pg_sys::Oid::INVALID)
            };
            let mut sizes = keyed.sources.iter().zip(arrays.iter());
            let is_long =
                sizes.any(|(it, array)| it.facts.origin != Origin::Array && array.map_or(0, Array::len) > FEW_KEYS);
            let expression = (!is_long || !clause.any(|node| is_slow(node) && is_filled_in(node)))
                .then(|| self.node.compile(clause))?;
            Some(KeyTest { expression, memory: stands_alone.then_some(*memory) })
        })
    }
}

fn read_source(
    node: ScanNode,
    source: &Source,
    plan: Option<SourcePlan>,
    most: f64,
    keys_read: &mut u64,
) -> Result<Option<Array>, Stop> {
    let (facts, subplans) = (source.facts, source.subplans.iter().collect());
    let Some(SourcePlan { plan, shown }) = plan else {
        let value = source.expr.and_then(|array| attempt(node, array, subplans)).ok_or(Stop::Failed)?;
        // SAFETY: the expression gives an array, and `attempt` a plain copy of it.
        let array = value.map(|value| unsafe { Array::of(value) });
        *keys_read += array.map_or(0, Array::len) as u64;
        return Ok(array);
    };
    let mut keys = Distinct::new(operators::element_type(facts.array_type).ok_or(Stop::Failed)?);
    let column = if let Origin::Subquery { column } = facts.origin { column } else { 0 };
    let most_bytes = hash_memory() / COPIES;
    let query = SideQuery { estate: node.estate(), plan, subplans, depends_on_order: facts.depends_on_order, shown };
    let finished = query.read(column, |value| {
        // SAFETY: the column holds keys, or arrays of them.
        unsafe {
            match value {
                Some(array) if facts.gives_arrays => Array::of(array).for_each(|key| keys.push(key)),
                key => keys.push(key),
            }
        }
        keys.len() as f64 <= most && keys.bytes() <= most_bytes
    });
    *keys_read += keys.len() as u64;
    match finished {
        Some(true) => Ok(Some(keys.finish())),
        Some(false) if keys.bytes() > most_bytes => Err(Stop::OutOfMemory),
        Some(false) => Err(Stop::TooMany(keys.len() as f64)),
        None => Err(Stop::Failed),
    }
}

/// If the node compares a column with a blank, the comparison with its keys as a constant.
fn fill_in(node: Expr, keyed: &Keyed, arrays: &[Option<Array>]) -> Option<Expr> {
    let call = node.call()?;
    let [column, blank] = call.operands()?;
    let slot = slot_of(blank)?;
    let array = arrays[keyed.sources.iter().position(|source| source.facts.slot == slot)?];
    let (column, any) = (column.rewrite(|part| fill_in(part, keyed, arrays)), call.form == Form::Any);
    // PostgreSQL hashes only where both sides have one type.
    let is_mixed =
        is_integer(column.type_oid()) && operators::element_type(blank.type_oid()) != Some(column.type_oid());
    let wide =
        array.filter(|_| is_mixed && call.operator.to_u32() < pg_sys::FirstGenbkiObjectId).and_then(Array::widened);
    let (column, operator, array_type, array) = match wide {
        Some(wide) => (column.widened(), operators::bigint_equality(any), pg_sys::INT8ARRAYOID, Some(wide)),
        None => (column, call.operator, blank.type_oid(), array),
    };
    // SAFETY: the array has that type, and lives in the same memory as the clause.
    Some(column.against_array(operator, call.collation, any, unsafe {
        Expr::array_constant(array_type, array.map(Array::datum))
    }))
}

/// Whether the node is a comparison with more than a few constant keys.
fn is_filled_in(node: Expr) -> bool {
    let array =
        node.call().and_then(|call| call.argument(1)?.get::<pg_sys::Const>()).filter(|array| !array.constisnull);
    // SAFETY: the constant on the right of `ANY` or `ALL` is an array.
    array.is_some_and(|array| unsafe { Array::of(array.constvalue) }.len() > FEW_KEYS)
}
