//! Recursive k-means, down to groups and then to cells. A part too large for memory is split on disk.

use super::kmeans::{KMeans, SAMPLE_PER_CENTRE};
use super::layout::Layout;
use super::reassign::{Dealer, reassign};
use super::scratch::{BATCH_BYTES, Scratch, Spool, gather, record};
use super::{Host, Phase};
use crate::quantize::{Codes, Quantizer};
use crate::{CHUNK, Result, memory};
use std::ops::Range;
use zerocopy::IntoBytes;

/// Cells that a group is meant to have, which leaves room for inserts to add some.
const CELLS_PER_GROUP: usize = 40;
/// With fewer groups than this, about 30,000 rows, a search takes too little time for better cells to show.
const FEWEST_GROUPS_REASSIGNED: usize = 16;
const MAX_PARTS: usize = 128;
/// k-means cannot split identical vectors, and peels outliers off one at a time. This deep, it gives up.
const MAX_DEPTH: u32 = 8;

/// Cells whose rows have yet to be reassigned.
struct Draft {
    layout: Layout,
    /// With no signs.
    quantizer: Quantizer,
    /// In node order.
    payloads: Spool,
}

pub struct Partitioner<'a, H, F> {
    pub host: &'a H,
    pub quantizer: &'a Quantizer,
    kmeans: KMeans<'a, H>,
    pub scratch: Scratch,
    pub layout: Layout,
    /// Rows that a cell of the current partition is meant to have.
    cell: usize,
    /// Bytes of rows to hold at once.
    pub memory: usize,
    /// Rows in all, if progress is to be reported.
    total: Option<u64>,
    /// Gets the payload of each row, in node order.
    pub emit: F,
    /// While there is one, cells go to it and not to the layout.
    draft: Option<Draft>,
}

/// The rows that a cell is meant to have, among this many.
pub fn rows_per_cell(rows: f64, code_size: usize) -> usize {
    /// With this many cells for each root of the rows, ranking centres and scoring rows cost about the same.
    const CELLS_PER_ROOT: f64 = 4.0;
    /// Below this, centres would add over 2% to the codes. The upper limit is a chunk, so a cell touches at most two.
    const FEWEST: usize = 48;
    /// The codes of a cell of very wide vectors stay within this, down to half of `FEWEST`.
    const MOST_BYTES: usize = 256 << 10;
    ((rows.sqrt() / CELLS_PER_ROOT) as usize).clamp(FEWEST, CHUNK).min((MOST_BYTES / code_size).max(FEWEST / 2))
}

impl<'a, H: Host, F: FnMut(&[u8]) -> Result<()>> Partitioner<'a, H, F> {
    /// For records in `scratch` that are each a code and a payload.
    pub fn new(host: &'a H, quantizer: &'a Quantizer, scratch: Scratch, total: Option<u64>, emit: F) -> Result<Self> {
        let (kmeans, layout) = (KMeans::new(host, quantizer), Layout::new(host, quantizer)?);
        let memory = (host.memory() / 3).clamp(1 << 20, 1 << 30);
        let partitioner = Self { host, quantizer, kmeans, scratch, layout, cell: 0, memory, total, emit, draft: None };
        partitioner.report();
        Ok(partitioner)
    }

    /// Puts the rows of one partition in cells.
    pub fn add_spool(&mut self, key: u64, mut spool: Spool) -> Result<()> {
        spool.flush(&mut self.scratch)?;
        self.cell = rows_per_cell(spool.rows as f64, self.quantizer.code_size());
        // The upper levels, which report no progress, serve only the descent.
        if self.groups_for(spool.rows as usize) >= FEWEST_GROUPS_REASSIGNED && self.total.is_some() {
            let mut quantizer = self.quantizer.clone();
            quantizer.signer = None;
            self.draft =
                Some(Draft { layout: Layout::new(self.host, &quantizer)?, quantizer, payloads: Spool::default() });
        }
        self.split_spool(spool, 0)?;
        if let Some(draft) = self.draft.take() {
            self.improve(draft)?;
        }
        self.layout.end_partition(key);
        Ok(())
    }

    /// Reassigns the rows of a draft, and adds the cells that result.
    fn improve(&mut self, Draft { mut layout, quantizer, mut payloads }: Draft) -> Result<()> {
        layout.end_partition(0);
        let cells = reassign(self.host, &quantizer, &layout)?;
        payloads.flush(&mut self.scratch)?;
        let (mut scratch, size) = (Scratch::new(self.host)?, quantizer.code_size());
        let mut dealer = Dealer::new(&layout, 0..layout.groups.len());
        let (mut batch, mut next, mut node) = (Codes::default(), 0, 0);
        let (mut code, mut cell) = (vec![0; size], Vec::<u32>::new());
        while payloads.read(&self.scratch, &mut next, 32 << 10, &mut batch)? {
            for offsets in batch.offsets.chunks((BATCH_BYTES / size).max(1)) {
                self.host.check_interrupts();
                code.resize(offsets.len() * size, 0);
                cell.resize(offsets.len(), 0);
                layout.codes.read(node * size as u64, &mut code)?;
                cells.read(node * 4, cell.as_mut_bytes())?;
                for ((&offset, code), cell) in offsets.iter().zip(code.chunks(size)).zip(&cell) {
                    dealer.push(&mut scratch, *cell, &[code, record(&batch.bytes, offset), cell.as_bytes()])?;
                }
                node += offsets.len() as u64;
            }
        }
        dealer
            .finish(&mut scratch)?
            .into_iter()
            .try_for_each(|(groups, spool)| self.add_dealt(&layout, &mut scratch, groups, spool))
    }

    /// Adds the rows of some groups of a draft. Each record ends with the number of its cell.
    fn add_dealt(&mut self, draft: &Layout, scratch: &mut Scratch, groups: Range<usize>, spool: Spool) -> Result<()> {
        let cell_of = |row: &[u8]| u32::from_ne_bytes(*row.last_chunk().expect("a row ends with its cell"));
        let (mut batch, mut next) = (Codes::default(), 0);
        if spool.bytes > self.memory as u64 && groups.len() > 1 {
            let mut dealer = Dealer::new(draft, groups);
            while spool.read(scratch, &mut next, BATCH_BYTES, &mut batch)? {
                self.host.check_interrupts();
                let mut rows = batch.offsets.iter().map(|&offset| record(&batch.bytes, offset));
                rows.try_for_each(|row| dealer.push(scratch, cell_of(row), &[row]))?;
            }
            return dealer
                .finish(scratch)?
                .into_iter()
                .try_for_each(|(groups, spool)| self.add_dealt(draft, scratch, groups, spool));
        }
        while spool.read(scratch, &mut next, self.memory, &mut batch)? {
            let cell_at = |offset: &u32| cell_of(record(&batch.bytes, *offset)) as usize;
            let mut rows = std::mem::take(&mut batch.offsets);
            rows.sort_unstable_by_key(|offset| (cell_at(offset), *offset));
            for group in rows.chunk_by(|a, b| draft.group_of(cell_at(a)) == draft.group_of(cell_at(b))) {
                let mut cells = Vec::new();
                for cell in group.chunk_by(|a, b| cell_at(a) == cell_at(b)) {
                    self.split_cells(&batch.bytes, cell.to_vec(), 0, &mut cells)?;
                }
                self.add_group(&batch.bytes, &cells, size_of::<u32>())?;
            }
        }
        Ok(())
    }

    /// Adds cells that lie near one another. Each record has `trailer` bytes after its payload.
    fn add_group(&mut self, bytes: &[u8], cells: &[Vec<u32>], trailer: usize) -> Result<()> {
        let size = self.quantizer.code_size();
        let rows = cells.iter().flatten().map(|&offset| record(bytes, offset));
        let mut payloads = rows.map(|row| &row[size..row.len() - trailer]);
        if let Some(draft) = &mut self.draft {
            draft.layout.add_cells(self.host, &draft.quantizer, bytes, cells)?;
            return payloads.try_for_each(|payload| draft.payloads.push(&mut self.scratch, &[payload]));
        }
        self.layout.add_cells(self.host, self.quantizer, bytes, cells)?;
        payloads.try_for_each(&mut self.emit)?;
        self.report();
        Ok(())
    }

    pub fn report(&self) {
        self.total.inspect(|&total| self.host.progress(Phase::Partition, self.layout.nodes.into(), total));
    }

    fn groups_for(&self, rows: usize) -> usize {
        (rows as f64 / (self.cell * CELLS_PER_GROUP) as f64).round() as usize
    }

    fn split_spool(&mut self, spool: Spool, depth: u32) -> Result<()> {
        let mut batch = Codes::default();
        if spool.bytes <= self.memory as u64 || depth >= MAX_DEPTH {
            let mut next = 0;
            while spool.read(&self.scratch, &mut next, self.memory, &mut batch)? {
                self.split_rows(&batch.bytes, memory::copied(&batch.offsets)?, 0)?;
            }
            return Ok(());
        }

        let to_fit = 2 * spool.bytes.div_ceil(self.memory as u64) as usize;
        let k = self.groups_for(spool.rows as usize).max(to_fit).min(MAX_PARTS).min(self.memory / (64 << 10));
        let centres = self.train_on(&spool, k)?;
        let mut parts: Vec<Spool> = (0..centres.len()).map(|_| Spool::default()).collect();
        let mut next = 0;
        while spool.read(&self.scratch, &mut next, (self.memory / 4).min(4 << 20), &mut batch)? {
            for (&offset, part) in
                batch.offsets.iter().zip(self.kmeans.assign(&batch.bytes, &batch.offsets, &centres)?)
            {
                parts[part as usize].push(&mut self.scratch, &[record(&batch.bytes, offset)])?;
            }
        }
        drop(batch);
        parts.iter_mut().try_for_each(|part| part.flush(&mut self.scratch))?;
        for part in parts {
            let depth = if part.rows == spool.rows { MAX_DEPTH } else { depth + 1 };
            self.split_spool(part, depth)?;
        }
        Ok(())
    }

    fn train_on(&mut self, spool: &Spool, k: usize) -> Result<Codes> {
        let size = self.quantizer.code_size();
        let mut wanted = (k * SAMPLE_PER_CENTRE).min(self.memory / size).max(k) as u64;
        let (mut sample, mut batch, mut next, mut left) = (Codes::default(), Codes::default(), 0, spool.rows);
        memory::reserve_exact(&mut sample.bytes, wanted as usize * size)?;
        while spool.read(&self.scratch, &mut next, BATCH_BYTES, &mut batch)? {
            self.host.check_interrupts();
            for row in 0..batch.len() {
                if self.kmeans.random.u64(..left) < wanted {
                    sample.push(&batch.at(row)[..size]);
                    wanted -= 1;
                }
                left -= 1;
            }
        }
        self.kmeans.train(&sample.bytes, &sample.offsets, k)
    }

    fn split_rows(&mut self, bytes: &[u8], rows: Vec<u32>, depth: u32) -> Result<()> {
        let groups = self.groups_for(rows.len());
        if groups > 1 {
            let parts = self.split(bytes, &rows, groups.min(MAX_PARTS), depth)?;
            return parts.into_iter().try_for_each(|part| self.split_rows(bytes, part, depth + 1));
        }
        // The many passes over a group run in cache once its rows stand together.
        let (bytes, rows) = gather(bytes, &rows)?;
        let (bytes, mut cells) = (&bytes[..], Vec::new());
        self.split_cells(bytes, rows, 0, &mut cells)?;
        self.add_group(bytes, &cells, 0)
    }

    fn split_cells(&mut self, bytes: &[u8], rows: Vec<u32>, depth: u32, cells: &mut Vec<Vec<u32>>) -> Result<()> {
        if rows.len() <= 2 * self.cell {
            cells.push(rows);
            return Ok(());
        }
        let parts = self.split(bytes, &rows, rows.len() / self.cell, depth)?;
        parts.into_iter().try_for_each(|part| self.split_cells(bytes, part, depth + 1, cells))
    }

    /// From two to `k` parts, none empty.
    fn split(&mut self, bytes: &[u8], rows: &[u32], k: usize, depth: u32) -> Result<Vec<Vec<u32>>> {
        let mut parts = Vec::new();
        if depth < MAX_DEPTH {
            let centres = self.kmeans.train(bytes, rows, k)?;
            parts.resize(centres.len(), Vec::new());
            for (&row, part) in rows.iter().zip(self.kmeans.assign(bytes, rows, &centres)?) {
                memory::reserve(&mut parts[part as usize], 1)?;
                parts[part as usize].push(row);
            }
            parts.retain(|part| !part.is_empty());
        }
        if parts.len() > 1 { Ok(parts) } else { rows.chunks(rows.len().div_ceil(k)).map(memory::copied).collect() }
    }
}
