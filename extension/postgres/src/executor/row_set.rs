//! A superset of the heap rows that pass some clauses, made for quick tests in any order.

use crate::pg::bitmaps::Pointers;
use crate::plan::cost::MOST_LISTED;
use acorn_core::Tid;

/// Beyond this size the bits wrap around, which lets more rows through and loses none.
const MOST_BITS: u64 = 1 << 28;

/// Starts as a list, and turns into one bit a line pointer when it grows or is to be tested.
pub struct RowSet {
    list: Option<Vec<Tid>>,
    words: Vec<u64>,
    /// A page has `1 << page_shift` bits, and higher offsets wrap around.
    page_shift: u32,
    bit_mask: u64,
    rows_per_page: f64,
    rows: f64,
    most: f64,
}

impl RowSet {
    pub fn new(pages: u32, rows_per_page: f64) -> Self {
        let page_bits = ((rows_per_page * 1.25) as u64).clamp(16, 512).next_power_of_two();
        let bits = (u64::from(pages) * page_bits).clamp(512, MOST_BITS).next_power_of_two();
        Self {
            list: Some(Vec::new()),
            words: Vec::new(),
            page_shift: page_bits.ilog2(),
            bit_mask: bits - 1,
            rows_per_page,
            rows: 0.0,
            most: f64::INFINITY,
        }
    }

    /// Asks whoever fills the set to give up past so many rows.
    pub fn up_to(self, most: f64) -> Self {
        Self { most, ..self }
    }

    /// About how many rows the set holds.
    pub fn rows(&self) -> f64 {
        self.rows
    }

    /// The rows, each once, if they are few and all known by name.
    pub fn list(&mut self) -> Option<&[Tid]> {
        let list = self.list.as_mut()?;
        list.sort_unstable();
        list.dedup();
        Some(list)
    }

    /// Must be called between the last insertion and the first test.
    pub fn prepare_tests(&mut self) {
        if self.words.is_empty() {
            self.words = vec![0; (self.bit_mask / 64 + 1) as usize];
            let list = self.list.take();
            list.iter().flatten().for_each(|&tid| self.set(tid));
            self.list = list;
        }
    }

    #[inline]
    pub fn may_contain(&self, tid: Tid) -> bool {
        let bit = self.bit(tid);
        self.words[bit / 64] >> (bit % 64) & 1 == 1
    }

    fn drop_list(&mut self) {
        self.prepare_tests();
        self.list = None;
    }

    #[inline]
    fn set(&mut self, tid: Tid) {
        let bit = self.bit(tid);
        self.words[bit / 64] |= 1 << (bit % 64);
    }

    #[inline]
    fn bit(&self, tid: Tid) -> usize {
        let offset = u64::from(tid.offset) & ((1 << self.page_shift) - 1);
        ((u64::from(tid.block) << self.page_shift | offset) & self.bit_mask) as usize
    }
}

impl Pointers for RowSet {
    #[inline]
    fn row(&mut self, tid: Tid) -> bool {
        self.rows += 1.0;
        match &mut self.list {
            Some(list) if list.len() < MOST_LISTED => list.push(tid),
            Some(_) => {
                self.drop_list();
                self.set(tid);
            }
            None => self.set(tid),
        }
        self.rows <= self.most
    }

    fn page(&mut self, block: u32) {
        self.drop_list();
        self.rows += self.rows_per_page;
        for offset in 0..1 << self.page_shift {
            self.set(Tid { block, offset });
        }
    }
}
