//! Recognises an ORDER BY that an index can produce.

use crate::columns;
use crate::pg::nodes::{Call, Expr, List, Ref, Relids};
use crate::plan::curve::Curve;
use crate::plan::threshold::is_number_family;
use crate::plan::{Distance, Order};
use crate::types::VectorType;
use acorn_core::Metric;
use pgrx::pg_sys::{self, IndexOptInfo, Oid, PathKey, PlannerInfo, RelOptInfo};
use std::ffi::CStr;

pub struct Ordering {
    pub order: Order,
    /// `None` if the rows may come in any order.
    pub pathkey: Option<Ref<PathKey>>,
    pub distance: Distance,
    pub nulls_first: bool,
    pub nans_first: bool,
}

impl Ordering {
    /// Whether the relation's clauses are false for every row that has no vector.
    pub fn excludes_nulls(&self, rel: Ref<RelOptInfo>) -> bool {
        let test = pg_sys::NullTest {
            xpr: pg_sys::Expr { type_: pg_sys::NodeTag::T_NullTest },
            arg: self.distance.key.as_ptr(),
            nulltesttype: pg_sys::NullTestType::IS_NOT_NULL,
            argisrow: false,
            location: -1,
        };
        // SAFETY: the test is a well-formed expression, and the prover takes a list of restrictions.
        let is_implied = |test| unsafe {
            pg_sys::predicate_implied_by(List::of([Ref::allocate(test)]).as_ptr(), rel.baserestrictinfo, false)
        };
        is_implied(test) || is_implied(pg_sys::NullTest { arg: self.distance.call.node.as_ptr(), ..test })
    }
}

/// The vector column of an acorn index.
#[derive(Clone, Copy)]
pub struct VectorKey {
    pub index: Ref<IndexOptInfo>,
    /// Its place among the index's key columns.
    pub column: usize,
    pub metric: Metric,
    pub vector_type: VectorType,
}

impl VectorKey {
    /// The index is an acorn index.
    pub fn of(index: Ref<IndexOptInfo>) -> Self {
        // SAFETY: the index is open.
        let key = index.with_relation(|relation| unsafe { columns::key_of(relation) });
        Self { index, column: key.position, metric: key.metric, vector_type: key.vector_type }
    }

    /// Whether nearest-first order satisfies `pathkey`, given a row of the `outer` relations.
    pub fn ordering(self, root: Ref<PlannerInfo>, pathkey: Ref<PathKey>, outer: Relids) -> Option<Ordering> {
        let class = pathkey.pk_eclass();
        if class.ec_has_volatile || !is_number_family(pathkey.pk_opfamily) {
            return None;
        }
        let is_query = |operand| root.relids_in(operand).is_subset(outer) && !operand.is_above_scan();
        let descending = pathkey.is_descending();
        class
            .members_over(self.index.rel().relids().union(outer))
            .filter_map(|member| {
                Curve::parse(member.em_expr(), self.metric, |call| {
                    let direct = self.distance(call, is_query).map(|distance| (distance, false));
                    direct.or_else(|| Some((self.distance(self.negation(call)?, is_query)?, true)))
                })
            })
            .find(|(curve, (_, negated))| (curve.decreases() != *negated) == descending && !curve.declines_index())
            .map(|(_, (distance, _))| Ordering {
                order: Order::NearestFirst,
                pathkey: Some(pathkey),
                distance,
                nulls_first: pathkey.pk_nulls_first,
                // NaN is greater than every number, on whichever side the curve puts the nearest.
                nans_first: descending,
            })
    }

    /// The call as the distance that the index ranks by.
    pub fn distance(self, call: Call, is_query: impl Fn(Expr) -> bool + Copy) -> Option<Distance> {
        let is_key = |operand| self.index.has_key(self.column, operand);
        let (family, input) = self.index.operator_class(self.column);
        if let Some(distance) = Distance::split(call, is_key, is_query) {
            // SAFETY: a catalog lookup.
            let in_family = || unsafe { pg_sys::get_op_opfamily_sortfamily(call.operator, family) } != Oid::INVALID;
            let served = call.is_operator() && in_family() || call.function == self.function().to_u32();
            return served.then_some(distance);
        }
        // Where pgvector's operators are out of reach, `vector_column <-> $1::real[]` casts the column to real[].
        let is_cast_key = |operand: Expr| {
            let cast = operand.plain_call();
            cast.is_some_and(|cast| cast.argument(0).is_some_and(is_key) && cast.function == cast_to_array(input))
        };
        let distance = Distance::split(call, is_cast_key, is_query).filter(|_| call.is_operator())?;
        // SAFETY: both operators exist.
        let name = |operator| unsafe { CStr::from_ptr(pg_sys::get_opname(operator)) };
        (orders_for(call.operator, self.index.relam) && name(call.operator) == name(self.operator()))
            .then_some(distance)
    }

    /// The one operator of the column's class.
    fn operator(self) -> Oid {
        let (family, input) = self.index.operator_class(self.column);
        // SAFETY: a catalog lookup.
        unsafe { pg_sys::get_opfamily_member(family, input, input, 1) }
    }

    fn function(self) -> Oid {
        // SAFETY: a catalog lookup.
        unsafe { pg_sys::get_opcode(self.operator()) }
    }

    /// Turns a call of pgvector's `inner_product` into one of the function behind `<#>`, which is its negative.
    fn negation(self, call: Call) -> Option<Call> {
        let node = call.node.get::<pg_sys::FuncExpr>().filter(|_| self.metric == Metric::InnerProduct)?;
        let (negative, (_, input)) = (self.function(), self.index.operator_class(self.column));
        // SAFETY: catalog lookups of functions that exist.
        let is_twin = unsafe {
            CStr::from_ptr(pg_sys::get_func_name(node.funcid)) == c"inner_product"
                && pg_sys::get_func_namespace(node.funcid) == pg_sys::get_func_namespace(negative)
        };
        if !is_twin || call.operands()?.into_iter().any(|operand| operand.type_oid() != input) {
            return None;
        }
        // SAFETY: the two functions take and return the same types.
        Expr::from(unsafe { Ref::allocate(pg_sys::FuncExpr { funcid: negative, ..node }) }).call()
    }
}

/// Whether the expression has the form of a distance: a number computed from two values of variable length.
pub fn may_be_distance(expr: Expr) -> bool {
    // SAFETY: a catalog lookup of a type that exists.
    let is_vector = |operand: Expr| unsafe { pg_sys::get_typlen(operand.type_oid()) } == -1;
    let operands = expr.plain_call().and_then(|call| call.operands());
    expr.type_oid() == pg_sys::FLOAT8OID && operands.is_some_and(|operands| operands.into_iter().all(is_vector))
}

fn cast_to_array(from: Oid) -> u32 {
    let mut function = Oid::INVALID;
    let context = pg_sys::CoercionContext::COERCION_EXPLICIT;
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::find_coercion_pathway(pg_sys::FLOAT4ARRAYOID, from, context, &mut function) };
    function.to_u32()
}

/// Whether some operator class of the access method has the operator.
fn orders_for(operator: Oid, access_method: Oid) -> bool {
    let (cache, unused) = (pg_sys::SysCacheIdentifier::AMOPOPID, pg_sys::Datum::null());
    // SAFETY: the members of this cache are pg_amop rows, read before the list is released.
    unsafe {
        let list = pg_sys::SearchSysCacheList(cache as _, 1, operator.into(), unused, unused);
        let members = (*list).members.as_slice((*list).n_members as usize);
        let found = members.iter().any(|&member| {
            let row = pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_amop>(&raw mut (*member).tuple);
            (*row).amopmethod == access_method
        });
        pg_sys::ReleaseCatCacheList(list);
        found
    }
}
