//! The bulk build. Rows stream through temporary files, so memory is bounded whatever the table's size.
//!
//! 1. Encode each row and spool it.
//! 2. Partition the rows into cells by k-means. Their order gives the node ids.
//! 3. Compare each row with the rows of its nearest cells, for its candidates.
//! 4. Add reverse edges and compress, for its list.
//!
//! Each upper level repeats steps 2 to 4 on its own nodes.

mod candidates;
#[allow(dead_code)]
mod centres;
mod host;
mod kmeans;
mod layout;
mod lists;
mod partition;
mod scratch;
mod table;
mod writer;

pub use host::{Host, Phase};
pub(crate) use layout::group_record;
pub use scratch::FileQuota;

use crate::format::list::{self, List};
use crate::format::meta::MAX_NODES;
use crate::format::run::Run;
use crate::quantize::Quantizer;
use crate::{Error, Index, LaneValue, Meta, Pages, Result, Tid};
use layout::Layout;
use scratch::{Scratch, Spool};
use table::{RowWriter, Table};
use writer::RunWriter;
use zerocopy::IntoBytes;

/// Rows from which an anchor may be drawn before they are encoded.
const ANCHOR_BATCH: usize = 512;
const ANCHOR_SAMPLE: usize = 15;

pub struct Builder<'a, P, H> {
    index: Index<P>,
    host: &'a H,
    quantizer: Quantizer,
    /// Points, each with its heap pointer and column values.
    pending: Vec<(Vec<f32>, Vec<u8>)>,
    scratch: Option<Scratch>,
    spool: Spool,
    nulls: RowWriter,
    zeros: RowWriter,
}

impl<'a, P: Pages, H: Host> Builder<'a, P, H> {
    pub fn new(pages: P, meta: &Meta, host: &'a H) -> Result<Self> {
        let index = Index::create(pages, meta)?;
        let [nulls, zeros] = [Run::NULLS, Run::ZEROS].map(|run| RowWriter::new(&index, run, host.memory() / 16));
        let quantizer = Quantizer::new(meta.dimensions as usize);
        Ok(Self { index, host, quantizer, pending: Vec::new(), scratch: None, spool: Spool::default(), nulls, zeros })
    }

    /// The index that is being built, for [`Index::claim_lane`].
    pub fn index(&self) -> &Index<P> {
        &self.index
    }

    /// `vector` is `None` for NULL.
    pub fn add(&mut self, tid: Tid, vector: Option<&[f32]>, lanes: &[LaneValue]) -> Result<()> {
        let Some(vector) = vector else { return self.nulls.push(&self.index, tid) };
        if self.index.meta.dimensions == 0 {
            self.index.update_meta(|meta| meta.dimensions = vector.len() as u32)?;
            self.index.refresh()?;
            self.quantizer = Quantizer::new(vector.len());
        }
        if vector.len() != self.quantizer.dimensions() {
            return Err(Error::Dimensions { expected: self.index.meta.dimensions, found: vector.len() });
        }
        let Some(point) = self.index.meta.metric.point(vector) else { return self.zeros.push(&self.index, tid) };
        self.pending.push((point, table::payload(tid, lanes)));
        if self.pending.len() >= (self.host.memory() / 16 / vector.len()).clamp(ANCHOR_SAMPLE, ANCHOR_BATCH) {
            self.spool_pending()?;
        }
        Ok(())
    }

    fn spool_pending(&mut self) -> Result<()> {
        let step = (self.pending.len() / ANCHOR_SAMPLE).max(1);
        self.quantizer.adapt_to(&self.pending.iter().step_by(step).map(|row| &row.0[..]).collect::<Vec<_>>());
        for (point, payload) in self.pending.drain(..) {
            let scratch = match &mut self.scratch {
                Some(scratch) => scratch,
                none => none.insert(Scratch::new(self.host)?),
            };
            self.spool.push(scratch, &[&self.quantizer.encode(&point), &payload])?;
        }
        match self.spool.rows > MAX_NODES.into() {
            true => Err(Error::Limit("an index holds at most 4 billion vectors")),
            false => Ok(()),
        }
    }

    pub fn finish(mut self) -> Result<()> {
        self.spool_pending()?;
        let Self { index, host, quantizer, scratch, spool, nulls, zeros, .. } = self;
        let (nulls, zeros) = (nulls.finish(&index)?, zeros.finish(&index)?);
        index.update_meta(|meta| (meta.nulls.chunks, meta.zeros.chunks) = (nulls, zeros))?;
        let Some(scratch) = scratch else { return Ok(()) };

        let mut table = Table::new(&index, spool.rows as u32, host.memory() / 4);
        let layout = partition::partition(host, &quantizer, scratch, spool, true, |payload| table.push(payload))?;
        table.finish()?;
        layout.store(&index, host, &quantizer)?;

        let mut lists = RunWriter::sole(&index, Run::LISTS);
        let mut record = vec![0; index.shape(Run::LISTS).size];
        lists::link(host, &quantizer, &index.meta.options, 0, &layout, |_, list| {
            list.encode(&mut record);
            lists.push(&index, &record)
        })?;
        lists.finish(&index)?;
        build_upper_levels(&index, host, &quantizer, &layout)
    }
}

fn build_upper_levels<P: Pages>(
    index: &Index<P>,
    host: &impl Host,
    quantizer: &Quantizer,
    base: &Layout,
) -> Result<()> {
    let (levels, options) = (index.levels(), &index.meta.options);
    let (records, size) = (levels.records(base.nodes), list::record_size(options.capacity(1)));
    let (lists, mut record, mut done) = (Scratch::new(host)?, vec![0; size], 0);
    let mut code = vec![0; quantizer.code_size()];
    for level in 1..=levels.top(base.nodes) {
        let (mut scratch, mut spool) = (Scratch::new(host)?, Spool::default());
        for node in levels.members(level, base.nodes) {
            host.check_interrupts();
            base.codes.read(u64::from(node) * code.len() as u64, &mut code)?;
            spool.push(&mut scratch, &[&code, node.as_bytes()])?;
        }
        let mut nodes = Vec::new();
        let layout = partition::partition(host, quantizer, scratch, spool, false, |payload| {
            nodes.push(u32::from_ne_bytes(payload.try_into().expect("the payload is a node id")));
            Ok(())
        })?;
        lists::link(host, quantizer, options, level, &layout, |position, mut list: List| {
            list.nodes.iter_mut().for_each(|neighbor| *neighbor = nodes[*neighbor as usize]);
            list.encode(&mut record);
            done += 1;
            host.progress(Phase::UpperLevels, done, records.into());
            lists.write(u64::from(levels.record(nodes[position as usize], level)) * size as u64, &record)
        })?;
    }
    RunWriter::copy(index, Run::UPPER_LISTS, &lists, records)
}
