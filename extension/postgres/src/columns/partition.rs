//! The keys by which rows are stored together: a hash of the column before the vector.
//!
//! The hash is the type's extended hash function, whose results PostgreSQL keeps across versions, since hash
//! partitions depend on them. A type with no such function gives all rows one key.

use pgrx::pg_sys::{self, Datum, Oid};

use super::Detoasted;
use crate::pg::nodes::Call;

/// The number of that function in a hash operator family.
const EXTENDED_HASH: i16 = 2;

#[derive(Clone, Copy, Debug)]
pub struct Partitioning {
    pub has_equality: bool,
    /// For the column's own values.
    hash: Option<Hash>,
    family: Oid,
    collation: Oid,
    is_varlena: bool,
}

/// Gives equal values equal keys.
#[derive(Clone, Copy, Debug)]
pub struct Hash {
    function: Oid,
    collation: Oid,
}

impl Hash {
    /// # Safety
    /// The value has the type that the hash was chosen for.
    pub unsafe fn key(self, value: Datum) -> u64 {
        // SAFETY: an extended hash function takes a value and a seed.
        unsafe { pg_sys::OidFunctionCall2Coll(self.function, self.collation, value, 0i64.into()) }.value() as u64
    }
}

impl Partitioning {
    pub const NULL_KEY: u64 = 0;

    /// # Safety
    /// `index` is an open index.
    pub unsafe fn of(index: pg_sys::Relation) -> Self {
        let wanted = pg_sys::TYPECACHE_EQ_OPR | pg_sys::TYPECACHE_HASH_OPFAMILY | pg_sys::TYPECACHE_HASH_EXTENDED_PROC;
        // SAFETY: an index has a first key column, and an entry of the type cache lasts as long as the backend.
        let (entry, collation) = unsafe {
            let descriptor = pgrx::PgTupleDesc::from_pg_unchecked((*index).rd_att);
            let base = pg_sys::getBaseType(descriptor.get(0).expect("an index has a key").atttypid);
            (&*pg_sys::lookup_type_cache(base, wanted as i32), *(*index).rd_indcollation)
        };
        let function = entry.hash_extended_proc;
        Self {
            has_equality: entry.eq_opr != Oid::INVALID,
            hash: (function != Oid::INVALID).then_some(Hash { function, collation }),
            family: entry.hash_opf,
            collation,
            is_varlena: entry.typlen == -1,
        }
    }

    /// Hashes the column's own type.
    pub fn hash(&self) -> Option<Hash> {
        self.hash
    }

    /// # Safety
    /// The value has the column's type.
    pub unsafe fn key(&self, value: Option<Datum>) -> u64 {
        let Some((hash, value)) = self.hash.zip(value) else { return Self::NULL_KEY };
        // SAFETY: the caller's promise. Some hash functions would leave their own detoasted copy behind.
        unsafe {
            let plain = self.is_varlena.then(|| Detoasted::of(value));
            let key = hash.key(plain.as_ref().map_or(value, Detoasted::datum));
            plain.into_iter().for_each(Detoasted::free);
            key
        }
    }

    /// If the call is an equality that keys agree with, the hash for its operand at `side`.
    pub fn hash_for(&self, call: &Call, side: usize) -> Option<Hash> {
        self.hash?;
        let mut types = [Oid::INVALID; 2];
        // SAFETY: catalog look-ups of an operator, a family and collations that exist.
        let (function, are_bytewise) = unsafe {
            (call.is_operator() && pg_sys::op_in_opfamily(call.operator, self.family)).then_some(())?;
            pg_sys::op_input_types(call.operator, &raw mut types[0], &raw mut types[1]);
            let is_bytewise = |collation| collation == Oid::INVALID || pg_sys::get_collation_isdeterministic(collation);
            (
                pg_sys::get_opfamily_proc(self.family, types[side], types[side], EXTENDED_HASH),
                is_bytewise(self.collation) && is_bytewise(call.collation),
            )
        };
        let agrees = are_bytewise || call.collation == self.collation && types[0] == types[1];
        (agrees && function != Oid::INVALID).then_some(Hash { function, collation: self.collation })
    }
}
