//! What the catalog says of operators and of the types that they compare.

use super::nodes::{Expr, Ref};
use pgrx::pg_sys::{self, EquivalenceClass, Oid};

fn valid(oid: Oid) -> Option<Oid> {
    (oid != Oid::INVALID).then_some(oid)
}

/// Whether it is a strict equality that joins can hash or merge by. `left` is the type of its first operand.
pub fn is_equality(operator: Oid, left: Oid) -> bool {
    // SAFETY: catalog look-ups.
    unsafe {
        pg_sys::op_strict(operator)
            && (pg_sys::op_hashjoinable(operator, left) || pg_sys::op_mergejoinable(operator, left))
    }
}

pub fn negator(operator: Oid) -> Option<Oid> {
    // SAFETY: a catalog look-up.
    valid(unsafe { pg_sys::get_negator(operator) })
}

pub fn commutator(operator: Oid) -> Option<Oid> {
    // SAFETY: a catalog look-up.
    valid(unsafe { pg_sys::get_commutator(operator) })
}

/// The equality by which a class's members of these two types are equal.
pub fn equality_in(class: Ref<EquivalenceClass>, left: Oid, right: Oid) -> Option<Oid> {
    // SAFETY: the list holds B-tree families, and the rest is a catalog look-up.
    let equality = |family: &pg_sys::ListCell| unsafe {
        valid(pg_sys::get_opfamily_member(family.oid_value, left, right, pg_sys::BTEqualStrategyNumber as _))
    };
    // SAFETY: the list is live.
    unsafe { super::nodes::raw::cells(class.ec_opfamilies) }.iter().find_map(equality)
}

/// `None` for a type that has no arrays, or whose arrays need more than the catalog to be read.
pub fn array_type(element: Oid) -> Option<Oid> {
    // SAFETY: a catalog look-up.
    valid(unsafe { pg_sys::get_array_type(element) }).filter(|_| element != pg_sys::RECORDOID)
}

pub fn element_type(array: Oid) -> Option<Oid> {
    // SAFETY: a catalog look-up.
    valid(unsafe { pg_sys::get_element_type(array) })
}

/// Whether no error or other effect of the expression can depend on a column's value.
pub fn is_leakproof(expr: Expr) -> bool {
    // SAFETY: it only walks the tree.
    !unsafe { pg_sys::contain_leaked_vars(expr.as_ptr()) }
}

/// The type under any domains.
pub fn base_type(type_oid: Oid) -> Oid {
    // SAFETY: a catalog look-up.
    unsafe { pg_sys::getBaseType(type_oid) }
}

/// `=` on two values of type `bigint`, or `<>`. These operators' OIDs are fixed.
pub fn bigint_equality(equal: bool) -> Oid {
    Oid::from(if equal { 410 } else { 411 })
}
