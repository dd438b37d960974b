//! The lanes that hold INCLUDE columns.

use super::{Index, Pages};
use crate::format::lane;
use crate::format::rows::chunk_of_number;
use crate::format::run::Run;
use crate::{ASK_HEAP, LaneChunk, LaneValue, MAX_VALUE_BYTES, Result, bits};
use std::ops::Range;

impl<P: Pages> Index<P> {
    /// Reads a chunk of a lane, by the number that [`Judge::matches`](crate::search::Judge::matches) gets.
    #[inline]
    pub fn read_lane<R>(&self, lane: usize, chunk: u32, read: impl FnOnce(LaneChunk) -> R) -> Result<R> {
        self.lanes_read.set(self.lanes_read.get() | 1 << lane);
        let (rows, chunk) = chunk_of_number(chunk);
        self.read_record(rows.lane_of_rows(lane), chunk, |record| {
            read(LaneChunk::decode(self.meta.lanes[lane], record))
        })
    }

    /// Prefetches a chunk of each lane that has been read through this handle.
    #[inline]
    pub(crate) fn prefetch_lanes(&self, chunk: u32, only_bounds: bool) {
        for lane in bits::slots([self.lanes_read.get(), 0, 0, 0]) {
            self.prefetch_record(Run::lane(lane), chunk, if only_bounds { 24 } else { usize::MAX });
        }
    }

    /// Reads ahead some chunks of each lane that has been read through this handle.
    pub(crate) fn read_lanes_ahead(&self, chunks: impl Iterator<Item = u32> + Clone) {
        for lane in bits::slots([self.lanes_read.get(), 0, 0, 0]) {
            self.read_ahead(Run::lane(lane), chunks.clone());
        }
    }

    /// The lane among `lanes` that has this tag, or else the first that has none, which gets it. Needs version 2.
    pub fn claim_lane(&self, mut lanes: Range<usize>, tag: u32) -> Result<Option<usize>> {
        let mut claimed = None;
        self.update_meta(|meta| {
            // Lanes are tagged in order, so a tagged one never follows a free one.
            claimed = lanes.find(|&lane| [tag, 0].contains(&meta.lane_tags[lane]));
            claimed.inspect(|&lane| meta.lane_tags[lane] = tag);
        })?;
        Ok(claimed)
    }

    pub(crate) fn write_lanes(&self, rows: Run, row: u32, values: &[LaneValue]) -> Result<()> {
        let (chunk, slot) = bits::split(row);
        for (number, (&kind, value)) in self.meta.lanes.iter().zip(values).enumerate() {
            let store = |key| {
                self.update_record(rows.lane_of_rows(number), chunk, |record| lane::store(kind, record, slot, key))
            };
            match *value {
                LaneValue::Null => store(None)?,
                LaneValue::Key(key) => store(Some(key))?,
                LaneValue::Bytes(bytes) if bytes.len() <= MAX_VALUE_BYTES => loop {
                    let reference = self.intern(number, bytes)?;
                    store(Some(reference.into()))?;
                    if reference == ASK_HEAP || self.secure_value(number, reference, bytes)? {
                        break;
                    }
                },
                LaneValue::Bytes(_) | LaneValue::Unknown => store(Some(ASK_HEAP.into()))?,
            }
        }
        Ok(())
    }
}
