//! Sets of keys, as ranges.

/// Inclusive ranges in ascending order that neither overlap nor touch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeySet(Vec<(i64, i64)>);

impl KeySet {
    /// The union of inclusive ranges, given in any order. A range that ends before it starts is empty.
    pub fn of_ranges(ranges: impl IntoIterator<Item = (i64, i64)>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|(low, high)| low <= high).collect();
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let joins = next.0 <= kept.1.saturating_add(1);
            if joins {
                kept.1 = kept.1.max(next.1);
            }
            joins
        });
        Self(ranges)
    }

    pub fn of_keys(keys: impl IntoIterator<Item = i64>) -> Self {
        Self::of_ranges(keys.into_iter().map(|key| (key, key)))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.0 == [(i64::MIN, i64::MAX)]
    }

    pub(super) fn ranges(&self) -> &[(i64, i64)] {
        &self.0
    }

    /// The ranges that hold a key from `min` to `max`.
    pub(super) fn ranges_within(&self, min: i64, max: i64) -> &[(i64, i64)] {
        let rest = &self.0[self.0.partition_point(|range| range.1 < min)..];
        &rest[..rest.partition_point(|range| range.0 <= max)]
    }

    pub(super) fn complement(&self) -> Self {
        let mut gaps = Vec::with_capacity(self.0.len() + 1);
        let mut start = Some(i64::MIN);
        for &(low, high) in &self.0 {
            gaps.extend(start.zip(low.checked_sub(1)));
            start = high.checked_add(1);
        }
        gaps.extend(start.map(|start| (start, i64::MAX)));
        Self(gaps)
    }

    pub(super) fn union(sets: impl IntoIterator<Item = Self>) -> Self {
        Self::of_ranges(sets.into_iter().flat_map(|set| set.0))
    }

    pub(super) fn intersection(sets: impl IntoIterator<Item = Self>) -> Self {
        Self::union(sets.into_iter().map(|set| set.complement())).complement()
    }
}
