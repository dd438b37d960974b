//! Where a comparand, perhaps of another type, falls among the keys of a column.

use pgrx::pg_sys::{self, Datum, Oid};

use crate::columns::numeric::Decimal;
use crate::columns::{MICROS_PER_DAY, Scalar, float4_key, float8_key};

/// Keys below `low` are less than the comparand and keys above `high` are greater. There may be none in between.
#[derive(Clone, Copy)]
pub struct Place {
    pub low: i128,
    pub high: i128,
    /// Whether the keys in between equal the comparand. If not, only the heap can tell.
    pub is_sure: bool,
}

/// Timestamps this near the year 2000, about 6,300 years, convert between time zones without overflow.
const CONVERTIBLE: u64 = 200_000_000_000_000_000;

impl Place {
    const ANYWHERE: Self = Self { low: i128::MIN, high: i128::MAX, is_sure: false };

    fn at(key: impl Into<i128> + Copy) -> Self {
        Self::between(key, key)
    }

    /// At a key if the two are equal, else between two neighbors.
    fn between<Key: Into<i128>>(floor: Key, ceiling: Key) -> Self {
        Self { low: ceiling.into(), high: floor.into(), is_sure: true }
    }

    /// # Safety
    /// The datum has the type `given`.
    pub unsafe fn of(column: Scalar, given: Scalar, datum: Datum) -> Self {
        use Scalar::*;
        // SAFETY: as required.
        let key = unsafe { given.key(datum) };
        let float = || match given {
            Float4 => f32::from_bits(datum.value() as u32).into(),
            _ => f64::from_bits(datum.value() as u64),
        };
        let place = match (column, given) {
            _ if column == given => Some(Self { is_sure: !column.is_lossy() || key % 2 == 0, ..Self::at(key) }),
            (Int2 | Int4 | Int8, Int2 | Int4 | Int8) => Some(Self::at(key)),
            (Int2 | Int4 | Int8, Numeric) => {
                // SAFETY: the datum is a numeric.
                unsafe { Decimal::of(datum) }.floor_and_ceiling().map(|(floor, ceiling)| Self::between(floor, ceiling))
            }
            (Int2 | Int4 | Int8, Float4 | Float8) => Self::among_integers(float()),
            (Float4, Float8) => Some(Self::among_float4(float())),
            (Float8, Float4) => Some(Self::at(float8_key(float()))),
            (Numeric, Float4 | Float8) => Self::among_rounded_numerics(float()),
            (Date | Timestamp | TimestampTz, Date | Timestamp | TimestampTz) => Self::in_time(column, given, key),
            _ => None,
        };
        place.unwrap_or(Self::ANYWHERE)
    }

    /// Below 2^53, casting the column to a float cannot carry it across the comparand.
    fn among_integers(value: f64) -> Option<Self> {
        (value.abs() < 2f64.powi(53)).then(|| Self::between(value.floor() as i64, value.ceil() as i64))
    }

    fn among_float4(value: f64) -> Self {
        let nearest = value as f32;
        let key = float4_key(nearest);
        Self::between(key - i64::from(f64::from(nearest) > value), key + i64::from(f64::from(nearest) < value))
    }

    /// The column is cast to a float. The margin covers that rounding, and the 15 digits of the cast back.
    fn among_rounded_numerics(value: f64) -> Option<Self> {
        let margin = value.abs() * 1e-13 + f64::MIN_POSITIVE;
        value.is_finite().then(|| {
            let [low, high] = [value - margin, value + margin].map(|bound| {
                // SAFETY: the cast takes any float and returns a numeric.
                unsafe { Scalar::Numeric.key(convert(pg_sys::F_NUMERIC_FLOAT8, bound.to_bits() as i64)) }.into()
            });
            Self { low, high, is_sure: false }
        })
    }

    /// SQL compares a date as its midnight, and a time without a zone as one in the session's zone.
    fn in_time(column: Scalar, given: Scalar, key: i64) -> Option<Self> {
        let infinity = |scalar, negative| match (scalar, negative) {
            (Scalar::Date, true) => i32::MIN.into(),
            (Scalar::Date, false) => i32::MAX.into(),
            (_, true) => i64::MIN,
            (_, false) => i64::MAX,
        };
        if key == infinity(given, key < 0) {
            return Some(Self::at(infinity(column, key < 0)));
        }
        let micros = if given == Scalar::Date { key.checked_mul(MICROS_PER_DAY as i64)? } else { key };
        if micros.unsigned_abs() > CONVERTIBLE {
            return None;
        }
        let place = match (column, given) {
            (Scalar::TimestampTz, _) => Self::at(convert(pg_sys::F_TIMESTAMPTZ_TIMESTAMP, micros).value() as i64),
            (_, Scalar::TimestampTz) => Self::among_local_times(micros),
            _ => Self::at(micros),
        };
        Some(if column == Scalar::Date { place.in_days() } else { place })
    }

    /// Near a change of the clocks, local times are not in the order of their instants.
    fn among_local_times(instant: i64) -> Self {
        let locals = [-2, -1, 0, 1, 2].map(|days| {
            let shift = days * MICROS_PER_DAY as i64;
            i128::from(convert(pg_sys::F_TIMESTAMP_TIMESTAMPTZ, instant + shift).value() as i64 - shift)
        });
        let (low, high) = (locals.into_iter().fold(i128::MAX, Ord::min), locals.into_iter().fold(i128::MIN, Ord::max));
        Self { low, high, is_sure: low == high }
    }

    fn in_days(self) -> Self {
        Self { low: -(-self.low).div_euclid(MICROS_PER_DAY), high: self.high.div_euclid(MICROS_PER_DAY), ..self }
    }
}

/// Applies a built-in cast from a type of eight bytes.
fn convert(function: u32, value: i64) -> Datum {
    // SAFETY: the argument is passed by value, and is in the cast's range.
    unsafe { pg_sys::OidFunctionCall1Coll(function.into(), Oid::INVALID, value.into()) }
}
