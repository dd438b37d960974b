//! Keys of the types that fit a lane.

use pgrx::pg_sys::{self, Datum};

use super::numeric::Decimal;

pub const MICROS_PER_DAY: i128 = 86_400_000_000;

/// A type with one key for each value. Keys sort as the values do, but for `Oid` and `Enum`.
///
/// `Numeric` and `Interval` have more values than there are keys: an even key stands for one value, and an odd key
/// for all the values between its neighbors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    Bool,
    Int2,
    Int4,
    Int8,
    Oid,
    /// The label's OID, which `pg_upgrade` keeps and which, unlike its rank, new labels do not change.
    Enum,
    Float4,
    Float8,
    Numeric,
    Money,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
}

impl Scalar {
    /// # Safety
    /// The datum has this type.
    pub unsafe fn key(self, datum: Datum) -> i64 {
        let bits = datum.value() as u64;
        match self {
            Self::Bool => (bits as u8 != 0).into(),
            Self::Int2 => (bits as i16).into(),
            Self::Int4 | Self::Oid | Self::Enum | Self::Date => (bits as i32).into(),
            Self::Int8 | Self::Money | Self::Time | Self::Timestamp | Self::TimestampTz => bits as i64,
            Self::Float4 => float4_key(f32::from_bits(bits as u32)),
            Self::Float8 => float8_key(f64::from_bits(bits)),
            // SAFETY: the datum is a numeric.
            Self::Numeric => unsafe { Decimal::of(datum) }.key(),
            // SAFETY: the datum points to an interval.
            Self::Interval => interval_key(unsafe { &*datum.cast_mut_ptr() }),
        }
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Self::Int2 | Self::Int4 | Self::Int8)
    }

    /// Whether odd keys stand for several values.
    pub fn is_lossy(self) -> bool {
        matches!(self, Self::Numeric | Self::Interval)
    }

    /// Whether the key is the datum, so that equal values also have equal bytes.
    pub fn key_is_datum(self) -> bool {
        !self.is_lossy() && !matches!(self, Self::Float4 | Self::Float8)
    }

    /// A datum that equals the values with this key, unless the type is lossy.
    pub fn datum(self, key: i64) -> Datum {
        match self {
            Self::Float4 => Datum::from(key.unsigned_abs() as u32 | u32::from(key < 0) << 31),
            Self::Float8 => Datum::from(key.unsigned_abs() | u64::from(key < 0) << 63),
            Self::Oid | Self::Enum => Datum::from(key as u32),
            _ => Datum::from(key),
        }
    }
}

/// The magnitude's bits with the sign, which makes -0 equal 0. Every NaN is the greatest key, as in SQL.
pub fn float4_key(value: f32) -> i64 {
    let magnitude = value.abs().to_bits().into();
    if value.is_nan() { i32::MAX.into() } else { signed(value < 0.0, magnitude) }
}

pub fn float8_key(value: f64) -> i64 {
    let magnitude = value.abs().to_bits() as i64;
    if value.is_nan() { i64::MAX } else { signed(value < 0.0, magnitude) }
}

pub(super) fn signed(negative: bool, magnitude: i64) -> i64 {
    if negative { -magnitude } else { magnitude }
}

/// Twice the microseconds, with the 30-day months that SQL compares intervals by.
fn interval_key(interval: &pg_sys::Interval) -> i64 {
    let days = i128::from(interval.month) * 30 + i128::from(interval.day);
    let limit = i128::from(i64::MAX);
    (2 * (days * MICROS_PER_DAY + i128::from(interval.time))).clamp(-limit, limit) as i64
}

/// The halves, as signed keys that sort as the bytes do.
///
/// # Safety
/// The datum is a uuid.
pub unsafe fn uuid_keys(datum: Datum) -> [i64; 2] {
    // SAFETY: a uuid is a pointer to 16 bytes.
    let halves = unsafe { datum.cast_mut_ptr::<[[u8; 8]; 2]>().read() };
    halves.map(|half| i64::from_be_bytes(half) ^ i64::MIN)
}
