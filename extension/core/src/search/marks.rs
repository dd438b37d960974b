//! What a search knows about each node, kept only for the chunks that it has touched.

use crate::{Bits, Result, bits, memory};

#[derive(Clone, Default)]
pub struct ChunkMarks {
    /// The predicate's answer, once asked.
    pub matches: Option<Bits>,
    pub scored: Bits,
    /// Scored by signs, and then by bytes.
    pub refined: Bits,
    pub verified: Bits,
}

pub struct Marks {
    /// For each chunk, a position in `chunks`.
    positions: Vec<u32>,
    chunks: Vec<ChunkMarks>,
}

/// Two shared entries, so that a chunk with no match costs no memory.
const UNTOUCHED: u32 = 0;
const NO_MATCH: u32 = 1;

impl Marks {
    pub fn new(chunks: u32) -> Result<Self> {
        let mut marks =
            Self { positions: memory::filled(UNTOUCHED, chunks as usize)?, chunks: Vec::with_capacity(256) };
        marks.chunks.extend([ChunkMarks::default(), ChunkMarks { matches: Some(bits::NONE), ..Default::default() }]);
        Ok(marks)
    }

    /// Makes room for this many more chunks, if they are touched. Callers do so before each batch of nodes.
    pub fn reserve(&mut self, chunks: usize) -> Result<()> {
        memory::reserve(&mut self.chunks, chunks.min(self.positions.len()))
    }

    #[inline]
    pub fn get(&self, chunk: u32) -> &ChunkMarks {
        &self.chunks[self.positions[chunk as usize] as usize]
    }

    #[inline]
    pub fn get_mut(&mut self, chunk: u32) -> &mut ChunkMarks {
        let position = &mut self.positions[chunk as usize];
        if *position <= NO_MATCH {
            self.chunks.push(self.chunks[*position as usize].clone());
            *position = self.chunks.len() as u32 - 1;
        }
        &mut self.chunks[*position as usize]
    }

    #[inline]
    pub fn set_matches(&mut self, chunk: u32, matches: Bits) {
        match &mut self.positions[chunk as usize] {
            position @ &mut UNTOUCHED if matches == bits::NONE => *position = NO_MATCH,
            _ => self.get_mut(chunk).matches = Some(matches),
        }
    }

    /// The predicate has become tighter. A chunk with no match still has none.
    pub fn forget_matches(&mut self) {
        self.chunks[NO_MATCH as usize + 1..].iter_mut().for_each(|chunk| chunk.matches = None);
    }

    pub fn forget_scores(&mut self) {
        self.chunks.iter_mut().for_each(|chunk| chunk.scored = bits::NONE);
    }

    #[inline]
    pub fn is_refined(&self, node: u32) -> bool {
        let (chunk, slot) = bits::split(node);
        bits::get(&self.get(chunk).refined, slot)
    }

    #[inline]
    pub fn is_verified(&self, node: u32) -> bool {
        let (chunk, slot) = bits::split(node);
        bits::get(&self.get(chunk).verified, slot)
    }
}
