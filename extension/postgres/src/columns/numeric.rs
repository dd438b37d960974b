//! The leading digits of a numeric, read from PostgreSQL's stored form.

use pgrx::pg_sys::Datum;

use super::Detoasted;
use super::scalar::signed;

/// PostgreSQL stores a numeric in digits of this base.
const BASE: i64 = 10_000;
const KEPT_DIGITS: usize = 4;
const MAX_WEIGHT: i16 = 127;
/// The key's bits below its exponent: 54 for the digits, and one that says that more follow.
const EXPONENT_SHIFT: u32 = 55;
const BEYOND_EXPONENTS: i64 = 255 << EXPONENT_SHIFT;

#[derive(Clone, Copy, Debug)]
pub enum Decimal {
    Zero,
    Finite {
        negative: bool,
        /// The power of the base that the first digit counts.
        weight: i16,
        /// The first digits, as one number.
        digits: i64,
        has_more: bool,
    },
    Infinite {
        negative: bool,
    },
    NaN,
}

impl Decimal {
    /// # Safety
    /// The datum is a numeric.
    pub unsafe fn of(datum: Datum) -> Self {
        // SAFETY: a numeric is a varlena.
        let value = unsafe { Detoasted::of(datum) };
        let decimal = Self::parse(value.bytes().as_chunks().0.iter().map(|&word| u16::from_ne_bytes(word)));
        value.free();
        decimal
    }

    /// PostgreSQL strips zero digits from both ends.
    fn parse(mut words: impl ExactSizeIterator<Item = u16>) -> Self {
        let (negative, weight) = match words.next().unwrap_or(0) {
            0xd000 => return Self::Infinite { negative: false },
            0xf000 => return Self::Infinite { negative: true },
            0xc000.. => return Self::NaN,
            // The short header holds the weight in its low seven bits, with a sign.
            short @ 0x8000.. => (short & 0x2000 != 0, (short << 9) as i16 >> 9),
            long => (long & 0x4000 != 0, words.next().unwrap_or(0) as i16),
        };
        if words.len() == 0 {
            return Self::Zero;
        }
        let digits = (0..KEPT_DIGITS).fold(0, |digits, _| digits * BASE + i64::from(words.next().unwrap_or(0)));
        Self::Finite { negative, weight, digits, has_more: words.len() > 0 }
    }

    /// Even, and so exact, for every value of up to 13 significant digits from 1e-508 to below 1e512.
    pub fn key(self) -> i64 {
        match self {
            Self::Zero => 0,
            Self::Finite { negative, weight, .. } if weight < -MAX_WEIGHT => signed(negative, 1),
            Self::Finite { negative, weight, .. } if weight > MAX_WEIGHT => signed(negative, BEYOND_EXPONENTS + 1),
            Self::Finite { negative, weight, digits, has_more } => {
                signed(negative, i64::from(weight + MAX_WEIGHT) << EXPONENT_SHIFT | digits << 1 | i64::from(has_more))
            }
            Self::Infinite { negative } => signed(negative, BEYOND_EXPONENTS + 2),
            Self::NaN => BEYOND_EXPONENTS + 4,
        }
    }

    /// The integers next below and above, which are equal for an integer. `None` from 1e16 on.
    pub fn floor_and_ceiling(self) -> Option<(i64, i64)> {
        let Self::Finite { negative, weight, digits, has_more } = self else {
            return matches!(self, Self::Zero).then_some((0, 0));
        };
        let fraction_digits = u32::try_from(KEPT_DIGITS as i32 - 1 - i32::from(weight)).ok()?;
        let unit = BASE.pow(fraction_digits.min(KEPT_DIGITS as u32));
        let floor = digits / unit;
        let ceiling = floor + i64::from(has_more || digits % unit != 0);
        Some(if negative { (-ceiling, -floor) } else { (floor, ceiling) })
    }
}
