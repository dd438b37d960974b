//! What a bound expression reads of its JSON column.
//!
//! A chain of accessors with literal keys leads to a place in the document. A few functions are known to look at
//! only some of what is there. Any other use of a place reads all of it, which is always safe.

use acorn_core::filter::json::{Binary, Depth, Read, path};
use pgrx::pg_sys::{self, Datum, NodeTag};

use super::allowlist::{SqlJson, is_structure};
use super::comparand::{self, value_of};
use super::shortcut::{bytes, is_column};
use crate::pg::nodes::{Call, Expr, Form, List};

/// The keys that lead from the top of the document. An array's subscript counts as a key.
pub type Keys = Vec<Vec<u8>>;

#[rustfmt::skip]
const ACCESSORS: [u32; 6] = [
    pg_sys::F_JSONB_OBJECT_FIELD, pg_sys::F_JSONB_ARRAY_ELEMENT, pg_sys::F_JSONB_EXTRACT_PATH,
    pg_sys::F_JSON_OBJECT_FIELD, pg_sys::F_JSON_ARRAY_ELEMENT, pg_sys::F_JSON_EXTRACT_PATH,
];

#[rustfmt::skip]
const TEXT_ACCESSORS: [u32; 6] = [
    pg_sys::F_JSONB_OBJECT_FIELD_TEXT, pg_sys::F_JSONB_ARRAY_ELEMENT_TEXT, pg_sys::F_JSONB_EXTRACT_PATH_TEXT,
    pg_sys::F_JSON_OBJECT_FIELD_TEXT, pg_sys::F_JSON_ARRAY_ELEMENT_TEXT, pg_sys::F_JSON_EXTRACT_PATH_TEXT,
];

pub const PATH_EXISTS: [u32; 3] =
    [pg_sys::F_JSONB_PATH_EXISTS, pg_sys::F_JSONB_PATH_EXISTS_OPR, pg_sys::F_JSONB_PATH_EXISTS_TZ];
pub const PATH_MATCHES: [u32; 3] =
    [pg_sys::F_JSONB_PATH_MATCH, pg_sys::F_JSONB_PATH_MATCH_OPR, pg_sys::F_JSONB_PATH_MATCH_TZ];
const PATH_QUERIES: [u32; 2] = [pg_sys::F_JSONB_PATH_QUERY_FIRST, pg_sys::F_JSONB_PATH_QUERY_ARRAY];

/// The place whose `json` or `jsonb` the expression is.
pub fn place_of(expr: Expr) -> Option<Keys> {
    follow(expr, false)
}

/// The place whose text the expression is.
pub fn place_of_text(expr: Expr) -> Option<Keys> {
    access(&expr.plain_call()?, &TEXT_ACCESSORS, false)
}

/// With `or_default`, the expression may also give a literal where the place is empty.
fn follow(expr: Expr, or_default: bool) -> Option<Keys> {
    let expr = expr.unlabelled();
    let is_json = |expr: Expr| matches!(expr.type_oid(), pg_sys::JSONOID | pg_sys::JSONBOID);
    if is_column(expr) {
        Some(Keys::new())
    } else if expr.tag() == NodeTag::T_CoerceViaIO {
        follow(expr.operands()[0], or_default).filter(|_| is_json(expr))
    } else if expr.tag() == NodeTag::T_CoalesceExpr {
        let [first, default] = expr.operands().try_into().ok()?;
        follow(first, or_default).filter(|_| or_default && value_of(default).is_some())
    } else if let Some(node) = expr.get::<pg_sys::SubscriptingRef>() {
        // SAFETY: the node's container and subscripts are expressions. Only a slice, which jsonb has not, omits one.
        let (container, subscripts) = unsafe { (Expr::new(node.refexpr), List::<Expr>::new(node.refupperindexpr)) };
        let mut keys = follow(container, or_default)?;
        subscripts.iter().try_for_each(|subscript| keys_in(subscript).map(|more| keys.extend(more)))?;
        Some(keys)
    } else {
        access(&expr.plain_call()?, &ACCESSORS, or_default)
    }
}

fn access(call: &Call, functions: &[u32], or_default: bool) -> Option<Keys> {
    let [document, keys] = call.operands().filter(|_| functions.contains(&call.function))?;
    Some([follow(document, or_default)?, keys_in(keys)?].concat())
}

/// The keys in a literal text, integer or array of texts, unless one is NULL.
fn keys_in(literal: Expr) -> Option<Keys> {
    let value = value_of(literal)??;
    // SAFETY: each use below has checked the type.
    let text = |value: Datum| Vec::from(unsafe { bytes(value) });
    // SAFETY: a catalog look-up.
    match unsafe { pg_sys::getBaseType(literal.type_oid()) } {
        pg_sys::INT4OID => Some(vec![(value.value() as i32).to_string().into_bytes()]),
        pg_sys::TEXTOID => Some(vec![text(value)]),
        // SAFETY: the value is an array.
        pg_sys::TEXTARRAYOID => unsafe { comparand::elements(value) }.into_iter().map(|key| key.map(text)).collect(),
        _ => None,
    }
}

pub fn reads(template: Expr) -> Vec<Read> {
    let mut reads = Vec::new();
    template.rewrite(|node| {
        reads.extend((!is_structure(node)).then(|| reads_of(node))??);
        Some(node)
    });
    reads
}

/// `None` to ask the node's operands instead.
fn reads_of(node: Expr) -> Option<Vec<Read>> {
    if let Some(keys) = follow(node, true) {
        return Some(vec![Read::new(&keys, Depth::All)]);
    }
    if node.tag() == NodeTag::T_NullTest {
        return Some(vec![Read::new(&follow(node.operands()[0], true)?, Depth::Presence)]);
    }
    if let Some(json) = SqlJson::of(node) {
        let keys = follow(json.document, true).filter(|_| json.others.iter().all(|&it| value_of(it).is_some()))?;
        // SAFETY: the path is a jsonpath.
        let mut reads = path::reads(&unsafe { bytes(value_of(json.path)??) }, &keys, Depth::All);
        reads.push(Read::new(&keys, Depth::Presence));
        return Some(reads);
    }
    let call = node.call().filter(|call| call.form != Form::Distinct)?;
    let has_null = call.arguments().iter().any(|&argument| value_of(argument) == Some(None));
    // SAFETY: a catalog look-up.
    if has_null && call.form == Form::Plain && unsafe { pg_sys::func_strict(call.function.into()) } {
        return Some(Vec::new());
    }
    if let Some(keys) = access(&call, &TEXT_ACCESSORS, true) {
        return Some(vec![Read::new(&keys, Depth::All)]);
    }

    let subject = usize::from(call.function == pg_sys::F_JSONB_CONTAINED);
    let keys = follow(call.argument(subject)?, true)?;
    let mut others = call.arguments().iter().enumerate().filter(|&(position, _)| position != subject);
    others.all(|(_, &argument)| value_of(argument).is_some()).then_some(())?;
    let mut reads = Vec::new();
    let below = |more: &[Vec<u8>], depth| Read::new(&[&keys, more].concat(), depth);
    match call.function {
        pg_sys::F_JSONB_TYPEOF | pg_sys::F_JSON_TYPEOF => reads.push(below(&[], Depth::Surface)),
        pg_sys::F_JSONB_EXISTS | pg_sys::F_JSONB_EXISTS_ANY | pg_sys::F_JSONB_EXISTS_ALL => {
            reads.push(below(&[], Depth::Surface));
            reads.extend(keys_in(call.argument(1)?)?.chunks(1).map(|key| below(key, Depth::Presence)));
        }
        pg_sys::F_JSONB_CONTAINS | pg_sys::F_JSONB_CONTAINED => {
            reads.push(below(&[], Depth::Surface));
            for contained in literals(&call, 1 - subject)? {
                Binary::for_each_path(&contained, &mut Vec::new(), &mut |path| {
                    reads.push(below(&path.iter().map(|key| key.to_vec()).collect::<Keys>(), Depth::Surface));
                });
            }
        }
        function if [&PATH_EXISTS[..], &PATH_MATCHES, &PATH_QUERIES].concat().contains(&function) => {
            let results = if PATH_EXISTS.contains(&function) { Depth::Presence } else { Depth::All };
            // Whether there is a document at all decides between NULL and an answer.
            reads.push(below(&[], Depth::Presence));
            reads.extend(literals(&call, 1)?.iter().flat_map(|it| path::reads(it, &keys, results)));
        }
        _ => return None,
    }
    Some(reads)
}

/// The bytes of a literal argument of variable length, or under ANY and ALL those of its elements.
fn literals(call: &Call, position: usize) -> Option<Vec<Box<[u8]>>> {
    let value = value_of(call.argument(position)?)??;
    // SAFETY: the callers' functions take such arguments, and with these forms the second is an array of them.
    unsafe {
        let is_list = call.form != Form::Plain && position == 1;
        let values = if is_list { comparand::elements(value) } else { vec![Some(value)] };
        Some(values.into_iter().flatten().map(|value| bytes(value)).collect())
    }
}
