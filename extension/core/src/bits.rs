//! Sets of nodes, a chunk at a time.

use std::ops::Range;

/// Nodes whose row records, column values and filter bits are handled together.
pub const CHUNK: usize = 256;

/// One bit for each node of a chunk.
pub type Bits = [u64; 4];

pub const NONE: Bits = [0; 4];
pub const ALL: Bits = [u64::MAX; 4];

/// The chunk of a node and its slot there.
#[inline]
pub fn split(node: u32) -> (u32, usize) {
    (node / CHUNK as u32, node as usize % CHUNK)
}

#[inline]
pub fn get(bits: &Bits, slot: usize) -> bool {
    bits[slot / 64] >> (slot % 64) & 1 != 0
}

#[inline]
pub fn put(bits: &mut Bits, slot: usize, value: bool) {
    bits[slot / 64] = bits[slot / 64] & !(1 << (slot % 64)) | u64::from(value) << (slot % 64);
}

#[inline]
pub fn and(a: &Bits, b: &Bits) -> Bits {
    std::array::from_fn(|word| a[word] & b[word])
}

#[inline]
pub fn or(a: &Bits, b: &Bits) -> Bits {
    std::array::from_fn(|word| a[word] | b[word])
}

#[inline]
pub fn minus(a: &Bits, b: &Bits) -> Bits {
    std::array::from_fn(|word| a[word] & !b[word])
}

#[inline]
pub fn count(bits: &Bits) -> u32 {
    bits.iter().map(|word| word.count_ones()).sum()
}

/// The set slots, in order.
#[inline]
pub fn slots(mut bits: Bits) -> impl Iterator<Item = usize> {
    let mut word = 0;
    std::iter::from_fn(move || {
        while *bits.get(word)? == 0 {
            word += 1;
        }
        let slot = word * 64 + bits[word].trailing_zeros() as usize;
        bits[word] &= bits[word] - 1;
        Some(slot)
    })
}

/// The nodes that `bits` names in `chunk`.
#[inline]
pub fn nodes(chunk: u32, bits: Bits) -> impl Iterator<Item = u32> {
    slots(bits).map(move |slot| chunk * CHUNK as u32 + slot as u32)
}

/// Appends what [`nodes`] lists, a run of consecutive slots at a time.
#[inline]
pub fn push_nodes(chunk: u32, bits: Bits, out: &mut Vec<u32>) {
    for (first, mut word) in (chunk * CHUNK as u32..).step_by(64).zip(bits) {
        while word != 0 {
            let start = word.trailing_zeros();
            let end = start + (word >> start).trailing_ones();
            if end == start + 1 {
                out.push(first + start)
            } else {
                out.extend(first + start..first + end)
            }
            word &= u64::MAX.unbounded_shl(end);
        }
    }
}

/// Each chunk that a range of nodes touches, with the slots that it covers there.
#[inline]
pub fn cover(range: Range<u32>) -> impl Iterator<Item = (u32, Bits)> + use<> {
    let chunks = if range.is_empty() { 0..0 } else { split(range.start).0..split(range.end - 1).0 + 1 };
    chunks.map(move |chunk| {
        let mask = std::array::from_fn(|word| {
            let first = chunk * CHUNK as u32 + word as u32 * 64;
            let below = |node: u32| !u64::MAX.unbounded_shl(node.saturating_sub(first));
            below(range.end) & !below(range.start)
        });
        (chunk, mask)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn cover_lists_exactly_the_range() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let range = random.u32(..700)..random.u32(..900);
            let listed: Vec<u32> = super::cover(range.clone()).flat_map(|(c, bits)| super::nodes(c, bits)).collect();
            let mut pushed = Vec::new();
            super::cover(range.clone()).for_each(|(chunk, bits)| super::push_nodes(chunk, bits, &mut pushed));
            assert_eq!(listed, pushed);
            assert_eq!(listed, range.collect::<Vec<_>>());
        }
    }
}
