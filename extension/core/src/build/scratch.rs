//! Temporary files, and sequences of records in them.

use super::Host;
use crate::Result;
use crate::quantize::Codes;
use std::fs::File;
use std::os::unix::fs::FileExt;

/// Any thread may read it.
pub struct Scratch {
    file: File,
    len: u64,
}

impl Scratch {
    pub fn new(host: &impl Host) -> Result<Self> {
        Ok(Self { file: host.temporary_file()?, len: 0 })
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<u64> {
        self.write(self.len, bytes)?;
        self.len += bytes.len() as u64;
        Ok(self.len - bytes.len() as u64)
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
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
        if self.buffer.len() + len > BLOCK {
            self.flush(scratch)?;
        }
        self.buffer.extend_from_slice(&(len as u32).to_ne_bytes());
        pieces.iter().for_each(|piece| self.buffer.extend_from_slice(piece));
        self.rows += 1;
        self.bytes += 4 + len as u64;
        Ok(())
    }

    pub fn flush(&mut self, scratch: &mut Scratch) -> Result<()> {
        if !self.buffer.is_empty() {
            self.blocks.push((scratch.append(&self.buffer)?, self.buffer.len()));
            self.buffer = Vec::new();
        }
        Ok(())
    }

    /// Replaces `batch` with about `bytes` of records, from block `*next` on. False at the end.
    pub fn read(&self, scratch: &Scratch, next: &mut usize, bytes: usize, batch: &mut Codes) -> Result<bool> {
        debug_assert!(self.buffer.is_empty());
        batch.clear();
        batch.bytes.reserve_exact((bytes as u64).min(self.bytes) as usize + BLOCK);
        while let Some(&(offset, len)) = self.blocks.get(*next).filter(|_| batch.bytes.len() < bytes) {
            let mut at = batch.bytes.len();
            batch.bytes.resize(at + len, 0);
            scratch.read(offset, &mut batch.bytes[at..])?;
            while at < batch.bytes.len() {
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
pub fn gather(bytes: &[u8], offsets: &[u32]) -> (Vec<u8>, Vec<u32>) {
    let mut copy = Vec::with_capacity(offsets.iter().map(|&offset| 4 + record(bytes, offset).len()).sum());
    let place = |&offset: &u32| {
        let start = copy.len() as u32 + 4;
        copy.extend_from_slice(&bytes[offset as usize - 4..][..4 + record(bytes, offset).len()]);
        start
    };
    let offsets = offsets.iter().map(place).collect();
    (copy, offsets)
}
