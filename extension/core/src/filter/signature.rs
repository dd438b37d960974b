//! 64-bit summaries of texts and collections, which rule out most rows without reading their values.
//!
//! Signatures are stored in lanes: none of these functions may ever change its result.

use xxhash_rust::xxh32::xxh32;

use super::Predicate;

/// Set in the signature of a text that is not [plain](is_plain).
const NOT_PLAIN: i64 = i64::MIN;

/// Stands before and after a text, so trailing spaces do not change a signature.
pub(super) const BOUNDARY: u8 = b' ';

/// Whether the text is ASCII without the four separator controls, which some locales count as white space.
/// On such text all locales agree on letters, digits and spaces.
pub fn is_plain(text: &[u8]) -> bool {
    text.iter().fold(true, |plain, &byte| plain & (byte < 0x80) & (byte & 0xfc != 0x1c))
}

/// One of 63 bits for each pair of adjacent bytes, and the sign bit unless the text is plain.
pub fn of_text(text: &[u8]) -> i64 {
    let start = if is_plain(text) { 0 } else { NOT_PLAIN };
    let bytes = text.iter().chain(&[BOUNDARY]);
    bytes.fold((start, BOUNDARY), |(bits, previous), &byte| (bits | of_pair(previous, byte), byte)).0
}

/// ASCII case is ignored. Two boundaries in a row set no bit.
pub(super) fn of_pair(first: u8, second: u8) -> i64 {
    if first == BOUNDARY && second == BOUNDARY {
        return 0;
    }
    let pair = u32::from(first.to_ascii_lowercase()) << 8 | u32::from(second.to_ascii_lowercase());
    let mixed = pair.wrapping_mul(0x9e37_79b1);
    let mixed = (mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b);
    1 << ((u64::from(mixed) * 63) >> 32)
}

/// Up to three bits for one member of a collection. `scope` tells apart equal members under different names.
pub fn of_member(scope: &[u8], member: &[u8]) -> i64 {
    let hash = xxh32(member, xxh32(scope, 0));
    [0, 6, 12].into_iter().fold(0, |bits, shift| bits | 1 << (hash >> shift & 63))
}

/// A number as a signature has it, so that equal numbers have equal text.
pub fn without_trailing_zeros(mut number: &[u8]) -> &[u8] {
    if number.contains(&b'.') {
        while let Some(shorter) = number.strip_suffix(b"0") {
            number = shorter;
        }
    }
    number.strip_suffix(b".").unwrap_or(number)
}

/// True for the signatures that have all of `bits`.
pub fn has_all(lane: usize, bits: i64) -> Predicate {
    Predicate::Masked { lane, mask: bits, value: bits }
}

/// True for the signatures that have none of `bits`.
pub fn has_none(lane: usize, bits: i64) -> Predicate {
    Predicate::Masked { lane, mask: bits, value: 0 }
}

/// Widens a guard that holds only for plain texts into one that holds for all.
pub fn or_not_plain(lane: usize, guard: Predicate) -> Predicate {
    Predicate::Or(vec![guard, has_all(lane, NOT_PLAIN)])
}
