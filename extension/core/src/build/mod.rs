//! The bulk build. Rows stream through temporary files, so memory is bounded whatever the table's size.
//!
//! 1. Encode each row and spool it.
//! 2. Put the rows of each partition key together, and divide them into cells by k-means. That order gives the
//!    node ids.
//! 3. Compare each row with the rows of its nearest cells, for its candidates.
//! 4. Add reverse edges and compress, for its list.
//!
//! Each upper level repeats steps 2 to 4 on its own nodes. Last, the stopping rule is fitted to the index.

mod by_key;
mod centres;
mod host;
mod kmeans;
mod layout;
mod lists;
mod partition;
mod reassign;
mod scratch;
mod table;
mod vicinity;
mod writer;

pub use host::{Host, Phase};
pub(crate) use partition::rows_per_cell;
pub use scratch::FileQuota;

use crate::format::list::{self, List};
use crate::format::meta::MAX_NODES;
use crate::format::partitions::most_loose_rows;
use crate::format::run::Run;
use crate::quantize::{Codes, Header, Quantizer};
use crate::search::calibrate;
use crate::signs::Signer;
use crate::{CHUNK, Error, Index, LaneValue, Meta, Pages, Result, Tid, memory};
use layout::Layout;
use partition::Partitioner;
use scratch::{BATCH_BYTES, Scratch, Spool};
use table::Table;
use writer::RunWriter;
use zerocopy::IntoBytes;

/// Rows from which an anchor may be drawn before they are encoded.
const ANCHOR_BATCH: usize = 512;
const ANCHOR_SAMPLE: usize = 15;

/// A row that has yet to be encoded.
struct Pending {
    point: Vec<f32>,
    is_erratic: bool,
    payload: Vec<u8>,
}

/// A spool with a file of its own, which is opened for the first record.
#[derive(Default)]
struct Spooled(Option<(Scratch, Spool)>);

impl Spooled {
    fn push(&mut self, host: &impl Host, pieces: &[&[u8]]) -> Result<()> {
        let (scratch, spool) = match &mut self.0 {
            Some(open) => open,
            none => none.insert((Scratch::new(host)?, Spool::default())),
        };
        match spool.rows < MAX_NODES.into() {
            true => spool.push(scratch, pieces),
            false => Err(Error::Limit("an index holds at most 4 billion vectors")),
        }
    }

    fn rows(&self) -> u32 {
        self.0.as_ref().map_or(0, |(_, spool)| spool.rows as u32)
    }
}

pub struct Builder<'a, P, H> {
    index: Index<P>,
    host: &'a H,
    quantizer: Quantizer,
    pending: Vec<Pending>,
    /// Codes, each with its payload.
    nodes: Spooled,
    /// Payloads.
    nulls: Spooled,
    zeros: Spooled,
    /// A uniform sample of the codes, for the origin of the signs.
    sample: Vec<Vec<u8>>,
    random: fastrand::Rng,
}

impl<'a, P: Pages, H: Host> Builder<'a, P, H> {
    pub fn new(pages: P, meta: &Meta, host: &'a H) -> Result<Self> {
        let (index, quantizer) = (Index::create(pages, meta)?, Quantizer::new(meta.dimensions as usize));
        let (pending, nodes, nulls, zeros, sample) = Default::default();
        Ok(Self {
            index,
            host,
            quantizer,
            pending,
            nodes,
            nulls,
            zeros,
            sample,
            random: fastrand::Rng::with_seed(0xAC07),
        })
    }

    /// The index that is being built, for [`Index::claim_lane`].
    pub fn index(&self) -> &Index<P> {
        &self.index
    }

    /// `vector` is `None` for NULL.
    pub fn add(&mut self, tid: Tid, vector: Option<&[f32]>, lanes: &[LaneValue]) -> Result<()> {
        let payload = table::payload(tid, lanes);
        let Some(vector) = vector else { return self.nulls.push(self.host, &[&payload]) };
        if self.index.meta.dimensions == 0 {
            self.index.update_meta(|meta| meta.dimensions = vector.len() as u32)?;
            self.index.refresh()?;
            self.quantizer = Quantizer::new(vector.len());
        }
        if vector.len() != self.quantizer.dimensions() {
            return Err(Error::Dimensions { expected: self.index.meta.dimensions, found: vector.len() });
        }
        let metric = self.index.meta.metric;
        let Some(point) = metric.point(vector) else { return self.zeros.push(self.host, &[&payload]) };
        self.pending.push(Pending { point, is_erratic: metric.is_erratic(vector), payload });
        if self.pending.len() >= (self.host.memory() / 16 / vector.len()).clamp(ANCHOR_SAMPLE, ANCHOR_BATCH) {
            self.spool_pending()?;
        }
        Ok(())
    }

    fn spool_pending(&mut self) -> Result<()> {
        let step = (self.pending.len() / ANCHOR_SAMPLE).max(1);
        self.quantizer.adapt_to(&self.pending.iter().step_by(step).map(|row| &row.point[..]).collect::<Vec<_>>());
        for row in self.pending.drain(..) {
            let mut code = self.quantizer.encode(&row.point);
            if row.is_erratic {
                Header::distrust(&mut code);
            }
            self.nodes.push(self.host, &[&code, &row.payload])?;
            if self.sample.len() < self.quantizer.origin_sample() {
                self.sample.push(code);
            } else if let Some(replaced) = self.sample.get_mut(self.random.usize(..self.nodes.rows() as usize)) {
                *replaced = code;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.spool_pending()?;
        let Self { mut index, host, mut quantizer, nodes, nulls, zeros, sample, .. } = self;
        if index.meta.has_signs() {
            quantizer.signer = Some(Signer::new(quantizer.dimensions()));
            let mut codes = Codes::default();
            sample.into_iter().for_each(|code| codes.push(&code));
            if let Some((origin, signer)) = quantizer.better_origin(&codes).zip(quantizer.signer.as_mut()) {
                signer.add_origin(origin);
            }
        }

        let chunks = [&nulls, &zeros].map(|rows| rows.rows().div_ceil(CHUNK as u32));
        let mut table = Table::new(&index, nodes.rows(), host.memory() / 4);
        let mut placed = None;
        if let Some((scratch, spool)) = nodes.0 {
            let mut partitioner =
                Partitioner::new(host, &quantizer, scratch, Some(spool.rows), |row: &[u8]| table.push(row))?;
            let loose = match index.meta.partitioned {
                true => Some(by_key::arrange(&mut partitioner, spool, most_loose_rows(&index.meta))?),
                false => partitioner.add_spool(0, spool).map(|()| None)?,
            };
            placed = Some((partitioner.layout, loose));
        }
        for (run, rows) in [(Run::NULLS, nulls), (Run::ZEROS, zeros)] {
            table.start(run)?;
            write_rows(&mut table, rows)?;
        }
        table.finish()?;
        index.update_meta(|meta| [meta.nulls.chunks, meta.zeros.chunks] = chunks)?;

        let Some((layout, loose)) = placed else { return Ok(()) };
        layout.store(&index, host, &quantizer)?;
        build_level_zero(&index, host, &quantizer, &layout)?;
        build_upper_levels(&index, host, &quantizer, &layout)?;
        drop(layout);
        index.refresh()?;
        loose.map_or(Ok(()), |loose| loose.store(&mut index))?;
        calibrate(&index, 0)
    }
}

fn write_rows<P: Pages>(table: &mut Table<P>, rows: Spooled) -> Result<()> {
    let Some((mut scratch, mut spool)) = rows.0 else { return Ok(()) };
    spool.flush(&mut scratch)?;
    let (mut batch, mut next) = (Codes::default(), 0);
    while spool.read(&scratch, &mut next, BATCH_BYTES, &mut batch)? {
        batch.offsets.iter().try_for_each(|&offset| table.push(scratch::record(&batch.bytes, offset)))?;
    }
    Ok(())
}

fn build_level_zero<P: Pages>(
    index: &Index<P>,
    host: &impl Host,
    quantizer: &Quantizer,
    layout: &Layout,
) -> Result<()> {
    let mut lists = RunWriter::sole(index, Run::LISTS);
    let mut record = vec![0; index.shape(Run::LISTS).size];
    lists::link(host, quantizer, &index.meta.options, 0, layout, |_, list| {
        List { linked: index.meta.defers_linking(), ..list }.encode(&mut record);
        lists.push(index, &record)
    })?;
    // Loose rows have no edges.
    (layout.nodes_in_cells()..layout.nodes).try_for_each(|_| lists.push(index, &[]))?;
    lists.finish(index).map(drop)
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
        let mut nodes = memory::with_capacity(spool.rows as usize)?;
        let mut partitioner = Partitioner::new(host, quantizer, scratch, None, |payload: &[u8]| {
            nodes.push(u32::from_ne_bytes(payload.try_into().expect("the payload is a node id")));
            Ok(())
        })?;
        partitioner.add_spool(0, spool)?;
        let layout = partitioner.layout;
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
