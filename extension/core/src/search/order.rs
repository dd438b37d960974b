//! Floats as integers in the same order, for heaps and for keys that hold a position too.

/// In the order of `f64::total_cmp`. A negative number has all its bits flipped, and any other only its sign.
#[inline]
pub fn to_ordered(value: f64) -> u64 {
    let bits = value.to_bits();
    if value.is_sign_negative() { !bits } else { bits | 1 << 63 }
}

#[inline]
pub fn from_ordered(key: u64) -> f64 {
    f64::from_bits(if key >> 63 == 0 { !key } else { key & !(1 << 63) })
}
