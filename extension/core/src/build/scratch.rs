//! Temporary files, and sequences of records in them.

use super::Host;
use crate::quantize::Codes;
use crate::{Error, Result, memory};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Bytes of records to read or write at once: a quarter of the least `maintenance_work_mem` that a build assumes.
pub const BATCH_BYTES: usize = 256 << 10;

/// A limit on the sum of the sizes of a build's open files. Clones share the sum.
#[derive(Clone)]
pub struct FileQuota {
    limit: u64,
    used: Arc<AtomicU64>,
}

impl FileQuota {
    pub fn new(limit: u64) -> Self {
        Self { limit, used: Arc::default() }
    }
}

/// Any thread may read it.
pub struct Scratch {
    file: File,
    len: u64,
    /// The end of the farthest write, which is what the quota is charged.
    size: AtomicU64,
    quota: FileQuota,
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.quota.used.fetch_sub(*self.size.get_mut(), Relaxed);
    }
}

impl Scratch {
    pub fn new(host: &impl Host) -> Result<Self> {
        Ok(Self { file: host.temporary_file()?, len: 0, size: AtomicU64::new(0), quota: host.file_quota() })
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<u64> {
        self.write(self.len, bytes)?;
        self.len += bytes.len() as u64;
        Ok(self.len - bytes.len() as u64)
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let end = offset + bytes.len() as u64;
        let growth = end.saturating_sub(self.size.fetch_max(end, Relaxed));
        if self.quota.used.fetch_add(growth, Relaxed) + growth > self.quota.limit {
            return Err(Error::FileQuota { bytes: self.quota.limit });
        }
        Ok(self.file.write_all_at(bytes, offset)?)
    }

    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        Ok(self.file.read_exact_at(bytes, offset)?)
    }
}

const BLOCK: usize = 32 << 10;

/// Records of any length, in blocks of a file that several spools may share.
#[derive(Default)]
pub struct Spool {
    blocks: Vec<(u64, usize)>,
    buffer: Vec<u8>,
    pub rows: u64,
    pub bytes: u64,
}

impl Spool {
    /// Adds one record, given in pieces.
    pub fn push(&mut self, scratch: &mut Scratch, pieces: &[&[u8]]) -> Result<()> {
        let len: usize = pieces.iter().map(|piece| piece.len()).sum();
        if self.buffer.len() + 4 + len > BLOCK {
            self.flush(scratch)?;
        }
        // One pass can fill a buffer in each of hundreds of spools.
        memory::reserve(&mut self.buffer, 4 + len)?;
        self.buffer.extend_from_slice(&(len as u32).to_ne_bytes());
        pieces.iter().for_each(|piece| self.buffer.extend_from_slice(piece));
        self.rows += 1;
        self.bytes += 4 + len as u64;
        Ok(())
    }

    pub fn flush(&mut self, scratch: &mut Scratch) -> Result<()> {
        if !self.buffer.is_empty() {
            memory::reserve(&mut self.blocks, 1)?;
            self.blocks.push((scratch.append(&self.buffer)?, self.buffer.len()));
            self.buffer = Vec::new();
        }
        Ok(())
    }

    /// Replaces `batch` with about `bytes` of records, from block `*next` on. False at the end.
    pub fn read(&self, scratch: &Scratch, next: &mut usize, bytes: usize, batch: &mut Codes) -> Result<bool> {
        debug_assert!(self.buffer.is_empty());
        batch.clear();
        memory::reserve_exact(&mut batch.bytes, (bytes as u64).min(self.bytes) as usize + BLOCK)?;
        while let Some(&(offset, len)) = self.blocks.get(*next).filter(|_| batch.bytes.len() < bytes) {
            let mut at = batch.bytes.len();
            memory::resize(&mut batch.bytes, at + len, 0)?;
            scratch.read(offset, &mut batch.bytes[at..])?;
            while at < batch.bytes.len() {
                memory::reserve(&mut batch.offsets, 1)?;
                batch.offsets.push(at as u32 + 4);
                at += 4 + record(&batch.bytes, at as u32 + 4).len();
            }
            *next += 1;
        }
        Ok(!batch.is_empty())
    }
}

/// The record at an offset of a batch.
pub fn record(bytes: &[u8], offset: u32) -> &[u8] {
    let (before, rest) = bytes.split_at(offset as usize);
    &rest[..u32::from_ne_bytes(*before.last_chunk().expect("a length precedes each record")) as usize]
}

/// A batch of only these records: its bytes and their offsets.
pub fn gather(bytes: &[u8], offsets: &[u32]) -> Result<(Vec<u8>, Vec<u32>)> {
    let mut copy = memory::with_capacity(offsets.iter().map(|&offset| 4 + record(bytes, offset).len()).sum())?;
    let place = |&offset: &u32| {
        let start = copy.len() as u32 + 4;
        copy.extend_from_slice(&bytes[offset as usize - 4..][..4 + record(bytes, offset).len()]);
        start
    };
    let offsets = offsets.iter().map(place).collect();
    Ok((copy, offsets))
}
