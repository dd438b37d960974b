//! The runs that describe rows rather than vectors: heap pointers, lanes and the dictionary.

use super::writer::RunWriter;
use crate::format::lane;
use crate::format::page::BODY;
use crate::format::run::Run;
use crate::format::values::{self, BUCKETS, Bucket};
use crate::{ASK_HEAP, CHUNK, Index, LaneValue, MAX_VALUE_BYTES, Pages, Result, RowChunk, Tid};
use rustc_hash::FxHashMap;
use zerocopy::{FromBytes, IntoBytes};

/// In a payload, each lane's value starts with one of these or else with the length of its bytes.
const NULL: u16 = u16::MAX;
const KEY: u16 = u16::MAX - 1;

/// What travels with a row's code until the row has its node id.
pub fn payload(tid: Tid, lanes: &[LaneValue]) -> Vec<u8> {
    let mut bytes = [tid.block.as_bytes(), tid.offset.as_bytes()].concat();
    let mut put = |tag: u16, value: &[u8]| bytes.extend(tag.as_bytes().iter().chain(value));
    for value in lanes {
        match *value {
            LaneValue::Null => put(NULL, &[]),
            LaneValue::Key(key) => put(KEY, key.as_bytes()),
            LaneValue::Bytes(value) if value.len() <= MAX_VALUE_BYTES => put(value.len() as u16, value),
            LaneValue::Bytes(_) | LaneValue::Unknown => put(KEY, i64::from(ASK_HEAP).as_bytes()),
        }
    }
    bytes
}

fn take<T: FromBytes>(bytes: &mut &[u8]) -> T {
    let Ok((value, rest)) = T::read_from_prefix(bytes) else { unreachable!("the build wrote this payload") };
    *bytes = rest;
    value
}

struct RowWriter {
    writer: RunWriter,
    chunk: RowChunk,
    filled: usize,
}

impl RowWriter {
    fn new<P: Pages>(index: &Index<P>, run: Run, memory: usize) -> Self {
        Self { writer: RunWriter::new(index, run, memory), chunk: RowChunk::EMPTY, filled: 0 }
    }

    fn push<P: Pages>(&mut self, index: &Index<P>, tid: Tid) -> Result<()> {
        self.chunk.publish(self.filled, tid);
        self.filled = (self.filled + 1) % CHUNK;
        if self.filled > 0 {
            return Ok(());
        }
        self.writer.push(index, std::mem::replace(&mut self.chunk, RowChunk::EMPTY).as_bytes())
    }

    /// Returns the number of chunks.
    fn finish<P: Pages>(mut self, index: &Index<P>) -> Result<u32> {
        if self.filled > 0 {
            self.writer.push(index, self.chunk.as_bytes())?;
        }
        self.writer.finish(index)
    }
}

/// Takes the payloads of one run of row records in order, and then those of the next.
pub struct Table<'a, P> {
    index: &'a Index<P>,
    /// Bytes of pages that each writer may hold back.
    share: usize,
    rows: RowWriter,
    lanes: Vec<RunWriter>,
    dictionary: Dictionary,
    /// For each row of the current chunk, its lanes' values.
    chunk: Vec<Vec<u8>>,
}

impl<'a, P: Pages> Table<'a, P> {
    /// Starts with the nodes' rows.
    pub fn new(index: &'a Index<P>, nodes: u32, memory: usize) -> Self {
        let share = memory / 2 / (index.meta.lanes.len() + 2);
        let dictionary = Dictionary {
            writer: RunWriter::new(index, Run::VALUES, share),
            page: vec![0; BODY],
            nodes,
            known: vec![FxHashMap::default(); index.meta.lanes.len()],
            known_bytes: 0,
            memory: (memory / 2).max(1 << 20),
        };
        let (rows, lanes) = Self::writers(index, Run::ROWS, share);
        Self { index, share, rows, lanes, dictionary, chunk: Vec::new() }
    }

    fn writers(index: &Index<P>, run: Run, share: usize) -> (RowWriter, Vec<RunWriter>) {
        let lanes = (0..index.meta.lanes.len()).filter(|_| index.meta.has_lanes(run));
        let lanes = lanes.map(|lane| RunWriter::new(index, run.lane_of_rows(lane), share)).collect();
        (RowWriter::new(index, run, share), lanes)
    }

    /// Ends the current run of row records, and starts another.
    pub fn start(&mut self, run: Run) -> Result<()> {
        if !self.chunk.is_empty() {
            self.write_chunk()?;
        }
        let (rows, lanes) = Self::writers(self.index, run, self.share);
        std::mem::replace(&mut self.rows, rows).finish(self.index)?;
        std::mem::replace(&mut self.lanes, lanes).into_iter().try_for_each(|lane| lane.finish(self.index).map(drop))
    }

    pub fn push(&mut self, mut payload: &[u8]) -> Result<()> {
        self.rows.push(self.index, Tid { block: take(&mut payload), offset: take(&mut payload) })?;
        self.chunk.push(payload.to_vec());
        if self.chunk.len() == CHUNK { self.write_chunk() } else { Ok(()) }
    }

    /// A lane at a time, so that the values of one lane's chunk stand together in the dictionary.
    fn write_chunk(&mut self) -> Result<()> {
        let mut rows: Vec<&[u8]> = self.chunk.iter().map(Vec::as_slice).collect();
        for (number, (&kind, writer)) in self.index.meta.lanes.iter().zip(&mut self.lanes).enumerate() {
            let mut record = vec![0u64; lane::record_size(kind) / 8];
            for (slot, row) in rows.iter_mut().enumerate() {
                let key = match take::<u16>(row) {
                    NULL => None,
                    KEY => Some(take(row)),
                    len => {
                        let value = row.split_off(..usize::from(len)).expect("the build wrote this payload");
                        Some(self.dictionary.intern(self.index, number, value)?.into())
                    }
                };
                lane::store(kind, record.as_mut_bytes(), slot, key);
            }
            writer.push(self.index, record.as_bytes())?;
        }
        self.chunk.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        // Nothing is written to the run that this starts.
        self.start(Run::ROWS)?;
        self.dictionary.finish(self.index)
    }
}

struct Dictionary {
    writer: RunWriter,
    page: Vec<u8>,
    nodes: u32,
    /// For each lane, the references of values, and whether each has come more than once.
    known: Vec<FxHashMap<Vec<u8>, (u32, bool)>>,
    known_bytes: usize,
    memory: usize,
}

impl Dictionary {
    const ENTRY_BYTES: usize = 96;

    fn intern<P: Pages>(&mut self, index: &Index<P>, lane: usize, value: &[u8]) -> Result<u32> {
        if let Some((reference, repeated)) = self.known[lane].get_mut(value) {
            *repeated = true;
            return Ok(*reference);
        }
        let page_limit = values::page_limit(index.meta.version, self.nodes, value.len());
        if self.writer.records() >= page_limit {
            return Ok(ASK_HEAP);
        }
        let reference = loop {
            if let Some(slot) = values::put(&mut self.page, lane, value).expect("the build wrote this page") {
                break self.writer.records() * values::SLOTS + slot;
            }
            if self.writer.records() + 1 >= page_limit {
                return Ok(ASK_HEAP);
            }
            self.writer.push(index, &self.page)?;
            self.page.fill(0);
        };
        if self.known_bytes > self.memory {
            self.known.iter_mut().for_each(|known| known.retain(|_, (_, repeated)| std::mem::take(repeated)));
            self.known_bytes = self.known.iter().flatten().map(|(value, _)| value.len() + Self::ENTRY_BYTES).sum();
        }
        crate::memory::attempt(self.known_bytes, || self.known[lane].try_reserve(1))?;
        self.known[lane].insert(value.to_vec(), (reference, false));
        self.known_bytes += value.len() + Self::ENTRY_BYTES;
        Ok(reference)
    }

    fn finish<P: Pages>(mut self, index: &Index<P>) -> Result<()> {
        if self.known_bytes == 0 {
            return Ok(());
        }
        self.writer.push(index, &self.page)?;
        let pages = self.writer.finish(index)?;
        let mut buckets = vec![Bucket::default(); BUCKETS as usize];
        // Repeated values go in last, so that they stay.
        for repeated in [false, true] {
            for (lane, known) in self.known.iter().enumerate() {
                for (value, entry) in known.iter().filter(|(_, entry)| entry.1 == repeated) {
                    let hash = values::hash(lane, value);
                    buckets[(hash % BUCKETS) as usize].remember(hash, entry.0);
                }
            }
        }
        let mut writer = RunWriter::sole(index, Run::VALUE_HASH);
        buckets.iter().try_for_each(|bucket| writer.push(index, bucket.as_bytes()))?;
        writer.finish(index)?;
        index.update_meta(|meta| (meta.value_pages, meta.first_open_values) = (pages, pages - 1))
    }
}
