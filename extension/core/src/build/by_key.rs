//! Putting the rows of each partition key together. Large partitions get cells, and small ones a loose range each.

use super::Host;
use super::partition::Partitioner;
use super::scratch::{BATCH_BYTES, Scratch, Spool, record};
use crate::format::partitions::{LooseRange, scatter};
use crate::quantize::Codes;
use crate::{Index, Pages, Result};
use zerocopy::{FromBytes, IntoBytes};

/// Rows that do not fit in memory are dealt out by this many bits of their keys at a time.
const BITS_PER_PASS: u32 = 4;

/// The loose ranges of a build, which are entered in the index once it has their nodes.
pub struct LooseRanges {
    scratch: Scratch,
    ranges: Spool,
}

/// A record ends with its payload, and that with the key in its last lane.
fn key_of(record: &[u8]) -> u64 {
    u64::from_ne_bytes(*record.last_chunk().expect("a payload ends with its key"))
}

/// Gives node ids to all rows of a spool. A partition of at most `most_loose` rows stays loose.
pub fn arrange<H: Host, F: FnMut(&[u8]) -> Result<()>>(
    partitioner: &mut Partitioner<H, F>,
    mut spool: Spool,
    most_loose: u32,
) -> Result<LooseRanges> {
    spool.flush(&mut partitioner.scratch)?;
    let mut sorter = Sorter { partitioner, most_loose: most_loose.into(), loose: Spool::default() };
    sorter.sort(spool, 0)?;
    sorter.add_loose_rows()
}

struct Sorter<'a, 'b, H, F> {
    partitioner: &'a mut Partitioner<'b, H, F>,
    most_loose: u64,
    /// The rows of small partitions, those of each key together.
    loose: Spool,
}

impl<H: Host, F: FnMut(&[u8]) -> Result<()>> Sorter<'_, '_, H, F> {
    /// The scattered keys of the spool's rows agree in their first `bits`.
    fn sort(&mut self, spool: Spool, bits: u32) -> Result<()> {
        if spool.bytes <= self.partitioner.memory as u64 {
            return self.sort_in_memory(&spool);
        }
        // Each part comes with its one key, for as long as it has only one.
        let mut parts: Vec<(Spool, Option<u64>)> = (0..1 << BITS_PER_PASS).map(|_| Default::default()).collect();
        let (mut batch, mut next) = (Codes::default(), 0);
        while spool.read(&self.partitioner.scratch, &mut next, BATCH_BYTES, &mut batch)? {
            self.partitioner.host.check_interrupts();
            for row in batch.offsets.iter().map(|&offset| record(&batch.bytes, offset)) {
                let key = key_of(row);
                let (part, only_key) = &mut parts[(scatter(key) << bits >> (64 - BITS_PER_PASS)) as usize];
                *only_key = Some(key).filter(|_| part.rows == 0 || *only_key == Some(key));
                part.push(&mut self.partitioner.scratch, &[row])?;
            }
        }
        parts.iter_mut().try_for_each(|(part, _)| part.flush(&mut self.partitioner.scratch))?;
        parts.into_iter().try_for_each(|(part, only_key)| match only_key {
            Some(key) if part.rows > self.most_loose => self.partitioner.add_spool(key, part),
            Some(_) => self.keep_loose(&part),
            None => self.sort(part, bits + BITS_PER_PASS),
        })
    }

    fn sort_in_memory(&mut self, spool: &Spool) -> Result<()> {
        let mut batch = Codes::default();
        spool.read(&self.partitioner.scratch, &mut 0, usize::MAX, &mut batch)?;
        let key_at = |offset: &u32| key_of(record(&batch.bytes, *offset));
        let mut offsets = std::mem::take(&mut batch.offsets);
        offsets.sort_unstable_by_key(|offset| (key_at(offset), *offset));
        let mut large = Vec::new();
        for rows in offsets.chunk_by(|a, b| key_at(a) == key_at(b)) {
            self.partitioner.host.check_interrupts();
            if rows.len() as u64 > self.most_loose {
                let (mut own, scratch) = (Spool::default(), &mut self.partitioner.scratch);
                rows.iter().try_for_each(|&offset| own.push(scratch, &[record(&batch.bytes, offset)]))?;
                own.flush(scratch).map(|()| large.push((key_at(&rows[0]), own)))?;
            } else {
                self.push_loose(&batch.bytes, rows)?;
            }
        }
        drop((batch, offsets));
        large.into_iter().try_for_each(|(key, own)| self.partitioner.add_spool(key, own))
    }

    fn keep_loose(&mut self, spool: &Spool) -> Result<()> {
        let (mut batch, mut next) = (Codes::default(), 0);
        while spool.read(&self.partitioner.scratch, &mut next, BATCH_BYTES, &mut batch)? {
            self.push_loose(&batch.bytes, &batch.offsets)?;
        }
        Ok(())
    }

    fn push_loose(&mut self, bytes: &[u8], rows: &[u32]) -> Result<()> {
        rows.iter().try_for_each(|&offset| self.loose.push(&mut self.partitioner.scratch, &[record(bytes, offset)]))
    }

    fn add_loose_rows(mut self) -> Result<LooseRanges> {
        let partitioner = self.partitioner;
        self.loose.flush(&mut partitioner.scratch)?;
        let mut found = LooseRanges { scratch: Scratch::new(partitioner.host)?, ranges: Spool::default() };
        let (mut batch, mut next, mut range) = (Codes::default(), 0, LooseRange::default());
        while self.loose.read(&partitioner.scratch, &mut next, BATCH_BYTES, &mut batch)? {
            partitioner.host.check_interrupts();
            for (node, &offset) in (partitioner.layout.nodes..).zip(&batch.offsets) {
                let row = record(&batch.bytes, offset);
                if range.is_vacant() || range.key != key_of(row) {
                    found.push(range)?;
                    range = LooseRange { key: key_of(row), start: node, end: node };
                }
                range.end = node + 1;
                (partitioner.emit)(&row[partitioner.quantizer.code_size()..])?;
            }
            partitioner.layout.add_loose(partitioner.quantizer, &batch.bytes, &batch.offsets)?;
            partitioner.report();
        }
        found.push(range)?;
        found.ranges.flush(&mut found.scratch).map(|()| found)
    }
}

impl LooseRanges {
    fn push(&mut self, range: LooseRange) -> Result<()> {
        if range.is_vacant() { Ok(()) } else { self.ranges.push(&mut self.scratch, &[range.as_bytes()]) }
    }

    pub fn store<P: Pages>(&self, index: &mut Index<P>) -> Result<()> {
        let (mut batch, mut next) = (Codes::default(), 0);
        while self.ranges.read(&self.scratch, &mut next, BATCH_BYTES, &mut batch)? {
            for position in 0..batch.len() {
                index.pages.check_interrupts();
                index.add_loose_range(LooseRange::read_from_prefix(batch.at(position)).expect("a whole range").0)?;
            }
        }
        Ok(())
    }
}
