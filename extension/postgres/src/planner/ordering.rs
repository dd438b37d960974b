//! Recognises an ORDER BY that an index can produce.

use super::curve::Curve;
use super::tree::{Call, allocate, is_above_scan, is_fixed, items};
use acorn_core::Metric;
use pgrx::pg_sys::{self, IndexOptInfo, Node, Oid, PathKey};
use std::ffi::CStr;

/// The built-in B-tree families for integers, floats and `numeric`, whose OIDs are fixed.
const NUMBER_FAMILIES: [u32; 3] = [1976, 1970, 1988];

/// A distance between the index's key and a vector that is fixed during the scan.
#[derive(Clone, Copy)]
pub struct Distance {
    pub call: Call,
    pub key: *mut Node,
    pub query: *mut Node,
}

impl Distance {
    /// Splits a call of two arguments, in either order, into a key and a query.
    pub fn split(call: Call, is_key: impl Fn(*mut Node) -> bool, is_query: impl Fn(*mut Node) -> bool) -> Option<Self> {
        let [left, right] = call.operands()?;
        [(left, right), (right, left)]
            .into_iter()
            .find(|&(key, query)| is_key(key) && is_query(query))
            .map(|(key, query)| Self { call, key, query })
    }

    /// Whether `call` is the same function of the same key, perhaps with another query.
    pub fn sibling(&self, call: Call) -> Option<Self> {
        if call.function != self.call.function {
            return None;
        }
        // SAFETY: both are live expressions.
        unsafe { Self::split(call, |key| pg_sys::equal(key.cast(), self.key.cast()), |query| is_fixed(query)) }
    }
}

pub struct Ordering {
    pub distance: Distance,
    pub nulls_first: bool,
    pub nans_first: bool,
}

/// Whether nearest-first order on `index` satisfies `pathkey`, given a row of the `outer` relations.
///
/// # Safety
/// Both belong to the query being planned, and the index is an acorn index.
pub unsafe fn recognise(
    root: *mut pg_sys::PlannerInfo,
    pathkey: &PathKey,
    index: *mut IndexOptInfo,
    outer: pg_sys::Relids,
    metric: Metric,
) -> Option<Ordering> {
    // SAFETY: the planner's structures are live during the hook.
    unsafe {
        let class = pathkey.pk_eclass;
        if (*class).ec_has_volatile || !is_number_family(pathkey.pk_opfamily) {
            return None;
        }
        let relids = pg_sys::bms_union((*(*index).rel).relids, outer);
        let is_query =
            |operand| pg_sys::bms_is_subset(pg_sys::pull_varnos(root, operand), outer) && !is_above_scan(operand);
        let descending = is_descending(pathkey);
        members(class, relids)
            .filter(|&member| pg_sys::bms_equal((*member).em_relids, relids))
            .filter_map(|member| {
                Curve::parse((*member).em_expr.cast(), metric, |call| {
                    let direct = indexed_distance(call, index, is_query).map(|distance| (distance, false));
                    direct.or_else(|| Some((indexed_distance(negation(call, index, metric)?, index, is_query)?, true)))
                })
            })
            .find(|(curve, (_, negated))| (curve.decreases() != *negated) == descending && !curve.declines_index())
            .map(|(_, (distance, _))| Ordering {
                distance,
                nulls_first: pathkey.pk_nulls_first,
                // NaN is greater than every number, on whichever side the curve puts the nearest.
                nans_first: descending,
            })
    }
}

pub fn is_number_family(family: Oid) -> bool {
    NUMBER_FAMILIES.contains(&family.to_u32())
}

pub fn is_descending(pathkey: &PathKey) -> bool {
    #[cfg(not(feature = "pg18"))]
    return pathkey.pk_strategy == pg_sys::BTGreaterStrategyNumber as i32;
    #[cfg(feature = "pg18")]
    return pathkey.pk_cmptype == pg_sys::CompareType::COMPARE_GT;
}

#[cfg(not(feature = "pg18"))]
unsafe fn members(
    class: *mut pg_sys::EquivalenceClass,
    _child: pg_sys::Relids,
) -> impl Iterator<Item = *mut pg_sys::EquivalenceMember> {
    // SAFETY: the list holds the members, those of child relations included.
    unsafe { items((*class).ec_members) }
}

#[cfg(feature = "pg18")]
unsafe fn members(
    class: *mut pg_sys::EquivalenceClass,
    child: pg_sys::Relids,
) -> impl Iterator<Item = *mut pg_sys::EquivalenceMember> {
    let mut iterator = pg_sys::EquivalenceMemberIterator::default();
    // SAFETY: the iterator is set up before its first use.
    unsafe {
        pg_sys::setup_eclass_member_iterator(&mut iterator, class, child);
        std::iter::from_fn(move || {
            Some(pg_sys::eclass_member_iterator_next(&mut iterator)).filter(|next| !next.is_null())
        })
    }
}

unsafe fn indexed_distance(
    call: Call,
    index: *mut IndexOptInfo,
    is_query: impl Fn(*mut Node) -> bool + Copy,
) -> Option<Distance> {
    // SAFETY: an acorn index has one key column, and the call is a live expression.
    unsafe {
        let is_key = |operand| pg_sys::match_index_to_operand(operand, 0, index);
        let (family, input) = (*(*index).opfamily, *(*index).opcintype);
        if let Some(distance) = Distance::split(call, is_key, is_query) {
            let in_family = |operator| pg_sys::get_op_opfamily_sortfamily(operator, family);
            let served = call.operator.is_some_and(|operator| in_family(operator) != Oid::INVALID)
                || call.function == pg_sys::get_opcode(own_operator(index));
            return served.then_some(distance);
        }
        // Where pgvector's operators are out of reach, `vector_column <-> $1::real[]` casts the column to real[].
        let distance = Distance::split(
            call,
            |operand| {
                Call::of(operand)
                    .is_some_and(|cast| cast.argument(0).is_some_and(is_key) && cast.function == cast_to_array(input))
            },
            is_query,
        )?;
        let operator = call.operator?;
        let name = |operator| CStr::from_ptr(pg_sys::get_opname(operator));
        (orders_for(operator, (*index).relam) && name(operator) == name(own_operator(index))).then_some(distance)
    }
}

unsafe fn own_operator(index: *mut IndexOptInfo) -> Oid {
    // SAFETY: an acorn index has one key column, whose class has one operator.
    unsafe { pg_sys::get_opfamily_member(*(*index).opfamily, *(*index).opcintype, *(*index).opcintype, 1) }
}

/// Turns a call of pgvector's `inner_product` into one of the function behind `<#>`, which is its negative.
unsafe fn negation(call: Call, index: *mut IndexOptInfo, metric: Metric) -> Option<Call> {
    if metric != Metric::InnerProduct || call.operator.is_some() {
        return None;
    }
    // SAFETY: catalog lookups of functions that exist. A call that is no operator is a `FuncExpr`.
    unsafe {
        let negative = pg_sys::get_opcode(own_operator(index));
        let is_twin = CStr::from_ptr(pg_sys::get_func_name(call.function)) == c"inner_product"
            && pg_sys::get_func_namespace(call.function) == pg_sys::get_func_namespace(negative)
            && call.operands()?.into_iter().all(|operand| pg_sys::exprType(operand) == *(*index).opcintype);
        is_twin.then(|| Call::of(allocate(pg_sys::FuncExpr { funcid: negative, ..*call.node.cast() }).cast()))?
    }
}

unsafe fn cast_to_array(from: Oid) -> Oid {
    let mut function = Oid::INVALID;
    let context = pg_sys::CoercionContext::COERCION_EXPLICIT;
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::find_coercion_pathway(pg_sys::FLOAT4ARRAYOID, from, context, &mut function) };
    function
}

/// Whether some operator class of the access method has the operator.
unsafe fn orders_for(operator: Oid, access_method: Oid) -> bool {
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
