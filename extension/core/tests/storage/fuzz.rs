//! Damaged pages may give errors and wrong answers. They must not give a panic, a hang or a huge allocation.

use crate::heap::{Row, Snapshot};
use crate::memory::{BeyondEnd, Memory};
use crate::oracle::{Cursor, Query};
use crate::table::{Table, partitioned, small_meta};
use acorn_core::format::page::{BODY_START, PAGE_SIZE};
use acorn_core::{Index, Meta, Metric, Page, Pages, Result, Tid, check::check, insert::insert};
use acorn_core::{maintain::maintain, summary::summarize, vacuum::vacuum};
use fastrand::Rng;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use zerocopy::IntoBytes;

const LARGEST_ALLOCATION: usize = 4 << 20;
const MOST_ACCESSES: u64 = 3_000_000;

thread_local! {
    static LARGEST: Cell<usize> = const { Cell::new(0) };
}

struct Watched;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST.set(LARGEST.get().max(layout.size()));
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watched = Watched;

/// An index that has every kind of run in use.
fn specimen(meta: &Meta, random: &mut Rng) -> Table {
    let dimensions = meta.dimensions as usize;
    let table = Table::build(meta, random, 300, dimensions);
    table.fill(random, 400, dimensions);
    table.heap().delete(|row| row.vector.as_ref().is_some_and(|vector| vector[0] > 0.2 && vector[0] < 10.0));
    table.vacuum();
    table.fill(random, 20, dimensions);
    table
}

/// The blocks that hold anything, by run, so that a small run is damaged as often as a large one.
fn blocks_by_run(pages: &Memory) -> Vec<Vec<u32>> {
    let mut runs = BTreeMap::<u8, Vec<u32>>::new();
    for block in (0..pages.block_count()).filter(|&block| pages.read(block, Page::used) > BODY_START) {
        runs.entry(pages.read(block, |page| page.identity.as_bytes()[0])).or_default().push(block);
    }
    runs.into_values().collect()
}

fn awkward_word(random: &mut Rng) -> u32 {
    let floats = [f32::NAN, -f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, f32::MIN, -1.0, 1e-44];
    match random.u8(..5) {
        0 => random.choice(floats).unwrap().to_bits(),
        1 => u32::MAX - random.u32(..300),
        2 => random.u32(..1200),
        3 => 1 << random.u8(..32),
        _ => random.u32(..),
    }
}

fn mutate(page: &mut Page, other: &Page, random: &mut Rng) {
    let used = page.used().max(BODY_START + 4);
    let (start, bytes) = (random.usize(BODY_START - 8..used) & !3, page.as_mut_bytes());
    let end = (start + (4 << random.u8(..12))).min(PAGE_SIZE);
    match random.u8(..6) {
        0 => (0..random.u8(1..40)).for_each(|_| bytes[random.usize(BODY_START..used)] ^= 1 << random.u8(..8)),
        1 => bytes[start..end].fill(random.choice([0, 0xff, 0x7f]).unwrap()),
        2 => bytes[start..end].copy_from_slice(&other.as_bytes()[start..end]),
        3 => random.fill(&mut bytes[BODY_START..]),
        4 => bytes[BODY_START..].as_chunks_mut().0.fill_with(|| awkward_word(random).to_ne_bytes()),
        _ => {
            for _ in 0..random.u8(1..30) {
                bytes[random.usize(BODY_START..used) & !3..][..4].copy_from_slice(&awkward_word(random).to_ne_bytes());
            }
        }
    }
}

/// Changes one field and mends the checksum, which would otherwise hide the decoders behind it.
fn forge_meta(page: &mut Page, random: &mut Rng) {
    let (mut meta, word) = (Meta::decode(page).unwrap(), awkward_word(random));
    let (options, nulls, zeros) = (&mut meta.options, &mut meta.nulls, &mut meta.zeros);
    let mut fields = vec![&mut options.m, &mut options.gamma, &mut options.m_beta, &mut options.backbone];
    fields.extend([&mut nulls.chunks, &mut nulls.first_open, &mut zeros.chunks, &mut zeros.first_open]);
    fields.extend([&mut meta.dimensions, &mut meta.nodes, &mut meta.cells, &mut meta.groups, &mut meta.anchors]);
    fields.extend([&mut meta.free_ranges, &mut meta.value_pages, &mut meta.first_open_values, &mut meta.extents]);
    fields.extend([&mut meta.origins, &mut meta.partition_levels, &mut meta.reshapes, &mut meta.calibration.nodes]);
    *random.choice(fields).unwrap() = if random.bool() { word } else { word % 12 };
    meta.encode(page);
}

/// Runs every reader and writer on its own copy of the pages, and says whether the checker complained.
fn exercise(damaged: &Memory, snapshot: &Snapshot, dimensions: usize, random: &mut Rng, case: &str) -> bool {
    let mut attempt = |name: &str, work: &dyn Fn(Index<Memory>, &mut Rng) -> Result<()>| {
        let pages = damaged.fork();
        pages.limit_accesses(MOST_ACCESSES);
        LARGEST.set(0);
        let outcome = catch_unwind(AssertUnwindSafe(|| work(Index::open(pages)?, random)));
        assert!(LARGEST.get() <= LARGEST_ALLOCATION, "{case}: {name} allocated {} bytes", LARGEST.get());
        outcome
            .map_or_else(|panic| panic.is::<BeyondEnd>() || panic!("{case}: {name} panicked"), |result| result.is_err())
    };
    attempt("summarize", &|index, _| summarize(&index).map(drop));
    for _ in 0..3 {
        attempt("search", &|index, random| {
            let mut cursor = Cursor::open(&index.pages, snapshot.clone(), Query::random(random, dimensions))?;
            cursor.fetch(usize::MAX).map(drop)
        });
    }
    attempt("insert", &|mut index, random| {
        (1..40).try_for_each(|offset| {
            let row = Row::random(random, dimensions);
            let lanes = row.lanes(&index.meta);
            insert(&mut index, Tid { block: 1, offset }, row.vector.as_deref(), &lanes, |_| false)
        })
    });
    attempt("vacuum", &|mut index, _| vacuum(&mut index, |tid| tid.offset % 16 == 0).map(drop));
    attempt("maintain", &|mut index, _| maintain(&mut index, 1 << 20).map(drop));
    attempt("check", &|index, _| {
        let (entries, quantizer) = (check(&index)?, index.quantizer()?);
        let mut rows = entries.iter().filter_map(|entry| Some((entry, snapshot.get(&entry.tid)?)));
        rows.try_for_each(|(entry, row)| {
            entry.compare(&index, &quantizer, row.vector.as_deref(), &row.lanes(&index.meta))
        })
    })
}

/// `ACORN_FUZZ_CASES` asks for a longer run.
fn fuzz(meta: Meta) {
    let (metric, dimensions) = (meta.metric, meta.dimensions as usize);
    let meta = Meta { declared: false, ..meta };
    let cases = std::env::var("ACORN_FUZZ_CASES").map_or(400, |cases| cases.parse().expect("a number of cases"));
    let table = specimen(&meta, &mut Rng::with_seed(metric as u64));
    let (runs, snapshot, mut noticed) = (blocks_by_run(&table.pages), table.snapshot(), 0);
    assert!(!exercise(&table.pages, &snapshot, dimensions, &mut Rng::with_seed(0), "no damage"));
    for seed in 0..cases {
        let (random, pages) = (&mut Rng::with_seed(seed * 4 + metric as u64), table.pages.fork());
        if seed % 5 == 0 {
            pages.write(0, |page| forge_meta(page, random));
        } else {
            for _ in 0..random.u8(1..=2) {
                let run = random.choice(&runs).unwrap();
                let other = pages.read(random.u32(..pages.block_count()), Page::clone);
                pages.write(*random.choice(run).unwrap(), |page| mutate(page, &other, random));
            }
        }
        noticed += u64::from(exercise(&pages, &snapshot, dimensions, random, &format!("case {seed}")));
    }
    // The rest fell on hints or on unused bytes.
    assert!(noticed * 2 > cases, "the checker noticed only {noticed} of {cases} cases");
}

#[test]
fn damaged_euclidean_index() {
    fuzz(small_meta(Metric::L2, Some(6)));
}

#[test]
fn damaged_inner_product_index() {
    fuzz(small_meta(Metric::InnerProduct, Some(6)));
}

#[test]
fn damaged_cosine_index() {
    fuzz(small_meta(Metric::Cosine, Some(6)));
}

#[test]
fn damaged_taxicab_index() {
    fuzz(small_meta(Metric::L1, Some(6)));
}

#[test]
fn damaged_index_with_signs() {
    fuzz(small_meta(Metric::L2, Some(256)));
}

#[test]
fn damaged_partitioned_index() {
    fuzz(partitioned(small_meta(Metric::L2, Some(6))));
}
