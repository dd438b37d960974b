//! The centres of a build's cells or groups. Their number grows with the table, so those that do not fit a budget
//! stay in a temporary file.

use super::Host;
use super::scratch::Scratch;
use crate::quantize::Codes;
use crate::{Result, memory};
use std::ops::Range;

/// Bytes of centres that `scan` hands over at once: few enough to be scored while they are in cache.
const BATCH_BYTES: usize = 128 << 10;

/// Records of one size, by number. Any thread may read them.
pub struct Centres {
    size: usize,
    len: usize,
    /// The first `held_limit` records.
    held: Vec<u8>,
    held_limit: usize,
    rest: Scratch,
    /// Where the records of a full batch start.
    offsets: Vec<u32>,
}

impl Centres {
    pub fn new(host: &impl Host, size: usize, memory: usize) -> Result<Self> {
        let offsets = (0..BATCH_BYTES.div_ceil(size)).map(|position| (position * size) as u32).collect();
        // The vector that holds them grows by doubling.
        let held_limit = memory / 2 / size;
        Ok(Self { size, len: 0, held: Vec::new(), held_limit, rest: Scratch::new(host)?, offsets })
    }

    pub fn push(&mut self, record: &[u8]) -> Result<()> {
        assert_eq!(record.len(), self.size);
        if self.len < self.held_limit {
            memory::reserve(&mut self.held, self.size)?;
            self.held.extend_from_slice(record);
        } else {
            self.rest.append(record)?;
        }
        self.len += 1;
        Ok(())
    }

    /// Visits a range in batches. `visit` gets the number of a batch's first record, its bytes and its records'
    /// offsets. `buffer` is workspace.
    pub fn scan(
        &self,
        mut range: Range<usize>,
        buffer: &mut Vec<u8>,
        mut visit: impl FnMut(usize, &[u8], &[u32]),
    ) -> Result<()> {
        while !range.is_empty() {
            let first = range.start;
            let mut count = range.len().min(self.offsets.len());
            let bytes = if first < self.held_limit {
                count = count.min(self.held_limit - first);
                &self.held[first * self.size..][..count * self.size]
            } else {
                buffer.resize(count * self.size, 0);
                self.rest.read((first - self.held_limit) as u64 * self.size as u64, buffer)?;
                &buffer[..]
            };
            visit(first, bytes, &self.offsets[..count]);
            range.start += count;
        }
        Ok(())
    }

    /// Appends one record to `codes`.
    pub fn copy(&self, number: usize, codes: &mut Codes) -> Result<()> {
        memory::reserve(&mut codes.bytes, self.size)?;
        self.scan(number..number + 1, &mut Vec::new(), |_, record, _| codes.push(record))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Files;

    impl Host for Files {
        fn memory(&self) -> usize {
            0
        }

        fn threads(&self) -> usize {
            1
        }

        fn temporary_file(&self) -> std::io::Result<std::fs::File> {
            tempfile::tempfile()
        }
    }

    #[test]
    fn records_read_the_same_wherever_the_budget_ends() {
        const SIZE: usize = 5000;
        let record = |number: usize| [number as u8; SIZE];
        for budget in [0, 7 * SIZE, 70 * SIZE, usize::MAX] {
            let mut centres = Centres::new(&Files, SIZE, budget).unwrap();
            (0..100).for_each(|number| centres.push(&record(number)).unwrap());
            assert!(centres.held.capacity() <= budget);

            let mut seen = Vec::new();
            let visit = |first: usize, bytes: &[u8], offsets: &[u32]| {
                for (number, &offset) in (first..).zip(offsets) {
                    assert_eq!(bytes[offset as usize..][..SIZE], record(number));
                    seen.push(number);
                }
            };
            centres.scan(2..100, &mut Vec::new(), visit).unwrap();
            assert_eq!(seen, Vec::from_iter(2..100));

            let mut codes = Codes::default();
            [99, 0].into_iter().for_each(|number| centres.copy(number, &mut codes).unwrap());
            assert_eq!(codes.bytes, [record(99), record(0)].concat());
        }
    }
}
