//! `WITH (...)`. Only a build reads the options, so changing them need not wait for searches.

use crate::columns::{Columns, check_definition, key_of};
use crate::pg::errors::raise;
use crate::types::VectorType;
use acorn_core::{MAX_DIMENSIONS, Meta, Options};
use pgrx::PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE;
use pgrx::{pg_guard, pg_sys};
use std::ffi::CStr;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

const UNSET: i32 = -1;

const OPTIONS: [(&CStr, &CStr, RangeInclusive<u32>); 6] = [
    (c"m", c"Neighbors that a search takes from each list", Options::M),
    (c"gamma", c"Candidates for each list, as a multiple of m", Options::GAMMA),
    (c"m_beta", c"Nearest candidates that are kept uncompressed", Options::M_BETA),
    (c"ef_construction", c"Effort spent on finding candidates", Options::EF_CONSTRUCTION),
    (c"backbone", c"Most entries in the diverse prefix of a list", Options::BACKBONE),
    (c"dimensions", c"Dimensions of every vector", 1..=MAX_DIMENSIONS),
];

#[repr(C)]
struct Stored {
    varlena_header: i32,
    /// In the order of `OPTIONS`.
    values: [i32; OPTIONS.len()],
}

static KIND: OnceLock<pg_sys::relopt_kind::Type> = OnceLock::new();

pub fn define_options() {
    // SAFETY: called once, when the library is loaded; PostgreSQL copies the strings.
    unsafe {
        let kind = *KIND.get_or_init(|| pg_sys::add_reloption_kind());
        for (name, description, range) in OPTIONS {
            let (min, max, lock) =
                (*range.start() as i32, *range.end() as i32, pg_sys::ShareUpdateExclusiveLock as i32);
            pg_sys::add_int_reloption(kind, name.as_ptr(), description.as_ptr(), UNSET, min, max, lock);
        }
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amoptions(options: pg_sys::Datum, validate: bool) -> *mut pg_sys::bytea {
    let table: [_; OPTIONS.len()] = std::array::from_fn(|position| {
        #[allow(clippy::needless_update, reason = "PostgreSQL 18 has one more field")]
        pg_sys::relopt_parse_elt {
            optname: OPTIONS[position].0.as_ptr(),
            opttype: pg_sys::relopt_type::RELOPT_TYPE_INT,
            offset: (std::mem::offset_of!(Stored, values) + position * size_of::<i32>()) as i32,
            ..Default::default()
        }
    });
    let kind = *KIND.get().expect("the library has been initialized");
    // SAFETY: the table describes `Stored`, and the result is null or a `Stored`.
    unsafe {
        let stored =
            pg_sys::build_reloptions(options, validate, kind, size_of::<Stored>(), table.as_ptr(), table.len() as i32);
        if validate {
            resolve(stored.cast::<Stored>().as_ref());
        }
        stored.cast()
    }
}

/// The options with their defaults filled in, and the dimensions if they were given.
fn resolve(stored: Option<&Stored>) -> (Options, Option<u32>) {
    let values = stored.map_or([UNSET; OPTIONS.len()], |stored| stored.values);
    let [m, gamma, m_beta, ef_construction, backbone, dimensions] = values.map(|value| u32::try_from(value).ok());
    let base = Options::new(m.unwrap_or(Options::default().m), gamma.unwrap_or(Options::default().gamma));
    let options = Options {
        m_beta: m_beta.unwrap_or(base.m_beta),
        ef_construction: ef_construction.unwrap_or(base.ef_construction),
        backbone: backbone.unwrap_or(base.backbone),
        ..base
    };
    if let Err(error) = options.validate() {
        raise(ERRCODE_INVALID_PARAMETER_VALUE, error.to_string(), "", "");
    }
    (options, dimensions)
}

/// The meta record of an empty index.
///
/// # Safety
/// `index` is an open acorn index.
pub unsafe fn initial_meta(index: pg_sys::Relation) -> Meta {
    // SAFETY: `rd_options` came from `amoptions`, and the index has an attribute for its vector.
    let (key, (options, given), lanes, modifier) = unsafe {
        check_definition(index);
        let (key, descriptor) = (key_of(index), pgrx::PgTupleDesc::from_pg_unchecked((*index).rd_att));
        let attribute = descriptor.get(key.position).expect("an index has a key");
        let mut modifier = attribute.atttypmod;
        pg_sys::getBaseTypeAndTypmod(attribute.atttypid, &mut modifier);
        (key, resolve((*index).rd_options.cast::<Stored>().as_ref()), Columns::new(index).lanes(), modifier)
    };
    let typed = u32::try_from(modifier).ok().filter(|_| key.vector_type != VectorType::RealArray);
    if let (Some(given), Some(typed)) = (given, typed)
        && given != typed
    {
        let message = format!("dimensions is {given}, but the column's type has {typed}");
        raise(ERRCODE_INVALID_PARAMETER_VALUE, message, "", "Leave the option out.");
    }
    Meta { partitioned: key.position > 0, ..Meta::new(key.metric, options, given.or(typed), lanes) }
}
