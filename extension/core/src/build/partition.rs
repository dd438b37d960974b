//! Recursive k-means, down to groups and then to cells. A part too large for memory is split on disk.

use super::kmeans::{KMeans, SAMPLE_PER_CENTRE};
use super::layout::Layout;
use super::scratch::{Scratch, Spool, gather, record};
use super::{Host, Phase};
use crate::Result;
use crate::quantize::{Codes, Quantizer};

/// Cells that a group is meant to have, which leaves room for inserts to add some.
const CELLS_PER_GROUP: usize = 40;
const MAX_PARTS: usize = 128;
/// k-means cannot split identical vectors, and peels outliers off one at a time. This deep, it gives up.
const MAX_DEPTH: u32 = 8;

struct Partitioner<'a, H, F> {
    host: &'a H,
    quantizer: &'a Quantizer,
    kmeans: KMeans<'a, H>,
    scratch: Scratch,
    layout: Layout,
    /// Rows that a cell is meant to have.
    cell: usize,
    /// Bytes of rows to hold at once.
    memory: usize,
    /// Rows in all, if progress is to be reported.
    total: Option<u64>,
    emit: F,
}

/// Orders the records of a spool, each a code and a payload, by cell. `emit` gets the payloads in that order.
pub fn partition(
    host: &impl Host,
    quantizer: &Quantizer,
    mut scratch: Scratch,
    mut spool: Spool,
    report: bool,
    emit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<Layout> {
    spool.flush(&mut scratch)?;
    let cell = ((spool.rows as f64).sqrt() / 4.0) as usize;
    let mut partitioner = Partitioner {
        host,
        quantizer,
        kmeans: KMeans::new(host, quantizer),
        scratch,
        layout: Layout::new(host)?,
        cell: cell.clamp(48, 256).min(((256 << 10) / quantizer.code_size()).max(24)),
        memory: (host.memory() / 3).clamp(1 << 20, 1 << 30),
        total: report.then_some(spool.rows),
        emit,
    };
    partitioner.report();
    partitioner.split_spool(spool, 0)?;
    Ok(partitioner.layout)
}

impl<H: Host, F: FnMut(&[u8]) -> Result<()>> Partitioner<'_, H, F> {
    fn report(&self) {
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
                self.split_rows(&batch.bytes, batch.offsets.clone(), 0)?;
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
        while spool.read(&self.scratch, &mut next, 256 << 10, &mut batch)? {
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
        self.layout.add_cells(self.quantizer, bytes, &cells)?;
        let size = self.quantizer.code_size();
        cells.iter().flatten().try_for_each(|&offset| (self.emit)(&record(bytes, offset)[size..]))?;
        self.report();
        Ok(())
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
            rows.iter()
                .zip(self.kmeans.assign(bytes, rows, &centres)?)
                .for_each(|(&row, part)| parts[part as usize].push(row));
            parts.retain(|part| !part.is_empty());
        }
        Ok(if parts.len() > 1 { parts } else { rows.chunks(rows.len().div_ceil(k)).map(<[u32]>::to_vec).collect() })
    }
}
