//! The built-in code that may see the values of dead and hidden rows.
//!
//! The catalog's leakproof flag is too strict: it rules out anything that can put a value into an error message.
//! All that is listed here reads only its arguments and has no effect, and [`attempt::pure`](crate::pg::errors::attempt::pure)
//! keeps its errors in.

use std::ffi::CStr;

use pgrx::pg_sys::{self, *};

use crate::columns::{Column, Layout, Scalar};
use crate::pg::nodes::{Call, Expr as Node};

/// What a comparison operator is true for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Order {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
}

impl Order {
    pub const EQUAL: Self = Self { less: false, equal: true, greater: false };

    /// `None` unless it is one of the six built-in comparisons.
    pub fn of(call: &Call) -> Option<Self> {
        if call.operator == Oid::INVALID || !is_built_in(call.operator) {
            return None;
        }
        // SAFETY: a built-in operator exists, so it has a name.
        let name = unsafe { CStr::from_ptr(get_opname(call.operator)) }.to_bytes();
        let [less, equal, greater] = [b'<', b'=', b'>'].map(|sign| name.contains(&sign));
        matches!(name, b"<" | b"<=" | b"=" | b"<>" | b">=" | b">").then_some(Self { less, equal, greater })
    }

    pub fn negated(self) -> Self {
        Self { less: !self.less, equal: !self.equal, greater: !self.greater }
    }

    pub fn swapped(self) -> Self {
        Self { less: self.greater, greater: self.less, ..self }
    }

    /// Whether it is `=` or `<>`.
    pub fn is_symmetric(self) -> bool {
        self.less == self.greater
    }
}

fn is_built_in(oid: Oid) -> bool {
    oid.to_u32() < FirstGenbkiObjectId
}

/// Whether the column's values can be had from its first lane, and are compared by built-in code alone.
pub fn allows_column(column: &Column) -> bool {
    match column.layout {
        Layout::Scalar(scalar) => !scalar.is_lossy(),
        Layout::Uuid => false,
        Layout::Text | Layout::Json | Layout::Jsonb => true,
        Layout::Array(element) => {
            is_built_in(element.base_type) || Layout::of(element.base_type) == Some(Layout::Scalar(Scalar::Enum))
        }
        // SAFETY: a catalog look-up. A range type that a user defines may compare with a user's function.
        Layout::Bytes => is_built_in(unsafe { getBaseType(column.type_oid) }),
    }
}

/// The types that a stored text may be read as. Some others would quote it in a notice.
#[rustfmt::skip]
const PARSED: [Oid; 16] = [
    BOOLOID, INT2OID, INT4OID, INT8OID, FLOAT4OID, FLOAT8OID, NUMERICOID, UUIDOID, DATEOID, TIMEOID, TIMESTAMPOID,
    TIMESTAMPTZOID, JSONOID, JSONBOID, TEXTOID, VARCHAROID,
];

/// Whether the node itself may run on a column's value. Its operands are judged apart.
pub fn allows(node: Node) -> bool {
    if let Some(call) = node.call() {
        allows_function(call.function) || Order::of(&call).is_some()
    } else if let Some(cast) = node.get::<pg_sys::CoerceViaIO>() {
        let operand = node.operands()[0];
        match (Layout::of(operand.type_oid()), cast.resulttype) {
            (Some(Layout::Text), result) => is_built_in(operand.type_oid()) && PARSED.contains(&result),
            (Some(Layout::Scalar(scalar)), TEXTOID | VARCHAROID) => scalar.is_integer() || scalar == Scalar::Enum,
            (Some(Layout::Json | Layout::Jsonb), result) => matches!(result, TEXTOID | VARCHAROID | JSONOID | JSONBOID),
            _ => false,
        }
    } else if let Some(subscripts) = node.get::<pg_sys::SubscriptingRef>() {
        subscripts.refassgnexpr.is_null() && subscripts.refcontainertype == JSONBOID
    } else if node.tag() == NodeTag::T_NullIfExpr {
        // SAFETY: the node has an operator's struct.
        is_built_in(unsafe { (*node.as_ptr::<pg_sys::OpExpr>()).opno })
    } else {
        node.get::<pg_sys::NullTest>().is_some_and(|test| !test.argisrow)
            || node.get::<pg_sys::RelabelType>().is_some()
            || matches!(
                node.tag(),
                NodeTag::T_CoalesceExpr | NodeTag::T_CaseExpr | NodeTag::T_BoolExpr | NodeTag::T_BooleanTest
            )
            || node.relabels_elements()
    }
}

/// Whether the node may run on what a JSON column gives, though not on other columns. On a number column the
/// evaluator would be no quicker than the heap, which need not detoast anything there.
pub fn allows_on_json(node: Node) -> bool {
    const NUMBERS: [Oid; 6] = [INT2OID, INT4OID, INT8OID, FLOAT4OID, FLOAT8OID, NUMERICOID];
    let Some(call) = node.call() else { return SqlJson::of(node).is_some() };
    let is_arithmetic = || {
        // SAFETY: a built-in operator exists, so it has a name.
        let name = unsafe { CStr::from_ptr(get_opname(call.operator)) }.to_bytes();
        matches!(name, b"+" | b"-" | b"*" | b"/" | b"%") && NUMBERS.contains(&node.type_oid())
    };
    JSON_FUNCTIONS.contains(&call.function) || call.is_operator() && is_built_in(call.operator) && is_arithmetic()
}

/// `JSON_EXISTS`, `JSON_VALUE` or `JSON_QUERY` with a result of a common type.
pub struct SqlJson {
    pub document: Node,
    pub path: Node,
    /// The values under PASSING, and those for an error or an empty result.
    pub others: Vec<Node>,
}

impl SqlJson {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    pub fn of(_node: Node) -> Option<Self> {
        None
    }

    #[cfg(not(any(feature = "pg15", feature = "pg16")))]
    pub fn of(node: Node) -> Option<Self> {
        (node.tag() == NodeTag::T_JsonExpr && PARSED.contains(&node.type_oid())).then_some(())?;
        // SAFETY: the tag says which struct the node is, and these fields hold expressions.
        unsafe {
            let json = &*node.as_ptr::<pg_sys::JsonExpr>();
            let defaults =
                [json.on_empty, json.on_error].into_iter().filter_map(|it| Some(Node::new(it.as_ref()?.expr)));
            let others = crate::pg::nodes::List::<Node>::new(json.passing_values).iter().chain(defaults).collect();
            Some(Self { document: Node::new(json.formatted_expr), path: Node::new(json.path_spec), others })
        }
    }
}

/// The operand of an SQL/JSON function as it is evaluated, if the node also keeps it as it was written.
pub fn formatted(node: Node) -> Option<Node> {
    #[cfg(not(feature = "pg15"))]
    if node.tag() == NodeTag::T_JsonValueExpr {
        // SAFETY: the tag says which struct the node is, and a planned one has this expression.
        return Some(unsafe { Node::new((*node.as_ptr::<pg_sys::JsonValueExpr>()).formatted_expr) });
    }
    _ = node;
    None
}

/// Whether the node only groups expressions, and has no value of its own.
pub fn is_structure(node: Node) -> bool {
    #[cfg(not(any(feature = "pg15", feature = "pg16")))]
    if node.tag() == NodeTag::T_JsonBehavior {
        return true;
    }
    matches!(node.tag(), NodeTag::T_List | NodeTag::T_CaseWhen)
}

/// Casts after which a value compares as it did before, apart from rounding to `double precision`.
pub fn is_widening(function: u32) -> bool {
    [F_INT4_INT2, F_INT8_INT2, F_INT8_INT4, F_NUMERIC_INT2, F_NUMERIC_INT4, F_NUMERIC_INT8].contains(&function)
        || [F_FLOAT8_INT2, F_FLOAT8_INT4, F_FLOAT8_INT8, F_FLOAT8_FLOAT4, F_FLOAT8_NUMERIC].contains(&function)
        || function == F_TIMESTAMP_DATE
}

fn allows_function(function: u32) -> bool {
    is_widening(function) || FUNCTIONS.contains(&function)
}

#[rustfmt::skip]
const JSON_FUNCTIONS: &[u32] = &[
    F_ABS_INT4, F_ABS_INT8, F_ABS_FLOAT8, F_ABS_NUMERIC, F_ROUND_FLOAT8, F_ROUND_NUMERIC, F_FLOOR_FLOAT8, F_FLOOR_NUMERIC,
    F_CEIL_FLOAT8, F_CEIL_NUMERIC, F_INT4_INT8, F_INT4_FLOAT8, F_FLOAT4_NUMERIC, F_NUMERIC_FLOAT8, F_TEXTCAT, F_TO_DATE,
    F_TO_TIMESTAMP_FLOAT8, F_TO_TIMESTAMP_TEXT_TEXT, F_TIMESTAMPTZ_DATE, F_TIMESTAMPTZ_TIMESTAMP,
];

#[rustfmt::skip]
const FUNCTIONS: &[u32] = &[
    // Patterns
    F_TEXTLIKE, F_TEXTNLIKE, F_TEXTICLIKE, F_TEXTICNLIKE, F_BPCHARLIKE, F_BPCHARNLIKE, F_BPCHARICLIKE, F_BPCHARICNLIKE,
    F_TEXTREGEXEQ, F_TEXTREGEXNE, F_TEXTICREGEXEQ, F_TEXTICREGEXNE, F_BPCHARREGEXEQ, F_BPCHARREGEXNE,
    F_BPCHARICREGEXEQ, F_BPCHARICREGEXNE, F_REGEXP_LIKE_TEXT_TEXT, F_REGEXP_LIKE_TEXT_TEXT_TEXT, F_STARTS_WITH,
    F_BYTEALIKE, F_BYTEANLIKE,
    // Text
    F_LOWER_TEXT, F_UPPER_TEXT, F_TEXT_BPCHAR, F_LENGTH_TEXT, F_LENGTH_BPCHAR, F_CHAR_LENGTH_TEXT, F_BTRIM_TEXT,
    F_LTRIM_TEXT, F_RTRIM_TEXT, F_LEFT, F_RIGHT, F_SUBSTR_TEXT_INT4, F_SUBSTR_TEXT_INT4_INT4, F_SUBSTRING_TEXT_INT4,
    F_SUBSTRING_TEXT_INT4_INT4, F_STRPOS, F_POSITION_TEXT_TEXT, F_SPLIT_PART, F_TS_MATCH_VQ, F_TS_MATCH_QV,
    // Arrays
    F_ARRAYOVERLAP, F_ARRAYCONTAINS, F_ARRAYCONTAINED, F_CARDINALITY, F_ARRAY_LENGTH,
    // JSON
    F_JSONB_OBJECT_FIELD, F_JSONB_OBJECT_FIELD_TEXT, F_JSONB_ARRAY_ELEMENT, F_JSONB_ARRAY_ELEMENT_TEXT,
    F_JSONB_EXTRACT_PATH, F_JSONB_EXTRACT_PATH_TEXT, F_JSONB_CONTAINS, F_JSONB_CONTAINED, F_JSONB_EXISTS,
    F_JSONB_EXISTS_ANY, F_JSONB_EXISTS_ALL, F_JSONB_TYPEOF, F_JSONB_PATH_EXISTS, F_JSONB_PATH_EXISTS_OPR,
    F_JSONB_PATH_MATCH, F_JSONB_PATH_MATCH_OPR, F_BOOL_JSONB, F_INT2_JSONB, F_INT4_JSONB, F_INT8_JSONB,
    F_FLOAT4_JSONB, F_FLOAT8_JSONB, F_NUMERIC_JSONB, F_JSON_OBJECT_FIELD, F_JSON_OBJECT_FIELD_TEXT,
    F_JSON_ARRAY_ELEMENT, F_JSON_ARRAY_ELEMENT_TEXT, F_JSON_EXTRACT_PATH, F_JSON_EXTRACT_PATH_TEXT, F_JSON_TYPEOF,
    F_JSON_ARRAY_LENGTH, F_JSONB_ARRAY_LENGTH, F_JSONB_PATH_EXISTS_TZ, F_JSONB_PATH_MATCH_TZ, F_JSONB_PATH_QUERY_FIRST,
    F_JSONB_PATH_QUERY_ARRAY,
    // Casts of what those give
    F_INT4_NUMERIC, F_INT8_NUMERIC, F_NUMERIC_NUMERIC_INT4, F_VARCHAR_VARCHAR_INT4_BOOL, F_TEXT_BOOL,
    // Ranges and networks
    F_RANGE_OVERLAPS, F_RANGE_CONTAINS, F_RANGE_CONTAINED_BY, F_RANGE_CONTAINS_ELEM, F_ELEM_CONTAINED_BY_RANGE,
    F_RANGE_BEFORE, F_RANGE_AFTER, F_NETWORK_SUB, F_NETWORK_SUBEQ, F_NETWORK_SUP, F_NETWORK_SUPEQ, F_NETWORK_OVERLAP,
    // Integers
    F_INT2MOD, F_INT4MOD, F_INT8MOD, F_MOD_INT2_INT2, F_MOD_INT4_INT4, F_MOD_INT8_INT8, F_INT2AND, F_INT4AND, F_INT8AND,
    // Dates
    F_DATE_TIMESTAMP, F_DATE_TIMESTAMPTZ, F_DATE_TRUNC_TEXT_TIMESTAMP, F_DATE_TRUNC_TEXT_TIMESTAMPTZ,
    F_EXTRACT_TEXT_DATE, F_EXTRACT_TEXT_TIMESTAMP, F_EXTRACT_TEXT_TIMESTAMPTZ, F_DATE_PART_TEXT_TIMESTAMP,
    F_DATE_PART_TEXT_TIMESTAMPTZ,
];
