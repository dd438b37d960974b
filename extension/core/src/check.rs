//! The checker. It needs an index that nobody is writing, and accepts every state that a crash can leave.

use crate::format::cell::Head;
use crate::format::list::List;
use crate::format::run::Run;
use crate::format::values;
use crate::quantize::{Header, Quantizer};
use crate::{ASK_HEAP, CHUNK, Error, Index, LaneKind, LaneValue, Metric, Pages, Result, RowChunk, Tid, bits};
use zerocopy::FromBytes;

/// Where the index keeps a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub tid: Tid,
    run: u16,
    row: u32,
}

/// Checks every invariant, and returns the published rows in order of their heap pointers.
pub fn check<P: Pages>(index: &Index<P>) -> Result<Vec<Entry>> {
    check_extents(index)?;
    check_directory(index)?;
    let mut entries = Vec::new();
    for (run, chunks) in index.meta.row_runs() {
        for chunk in 0..chunks {
            index.pages.check_interrupts();
            let rows = index.read_rows_of(run, chunk, RowChunk::clone)?;
            check_rows(index, run, chunk, &rows)?;
            let entry = |row: u32| Entry { tid: rows.tid(bits::split(row).1), run: run.0, row };
            entries.extend(bits::nodes(chunk, rows.live).map(entry));
            if run == Run::ROWS {
                bits::nodes(chunk, rows.live).try_for_each(|node| check_node(index, node))?;
                (0..index.meta.lanes.len()).try_for_each(|lane| check_lane(index, lane, chunk, &rows))?;
            }
        }
    }
    entries.sort_unstable();
    match entries.windows(2).find(|pair| pair[0].tid == pair[1].tid) {
        Some(pair) => Err(pair[1].broken(index, "appears twice")),
        None => Ok(entries),
    }
}

impl Entry {
    pub fn broken<P: Pages>(&self, index: &Index<P>, fault: &str) -> Error {
        let Tid { block, offset } = self.tid;
        index.broken(Run(self.run), bits::split(self.row).0, format!("heap row ({block},{offset}) {fault}"))
    }

    /// Checks that the index holds what it would store for these values.
    pub fn compare<P: Pages>(
        &self,
        index: &Index<P>,
        quantizer: &Quantizer,
        vector: Option<&[f32]>,
        lanes: &[LaneValue],
    ) -> Result<()> {
        let point = vector.map(|vector| index.meta.metric.point(vector));
        let point = match (Run(self.run), point) {
            (Run::NULLS, None) | (Run::ZEROS, Some(None)) => return Ok(()),
            (Run::ROWS, Some(Some(point))) if point.len() == quantizer.dimensions() => point,
            _ => return Err(self.broken(index, "is in the wrong run for its vector")),
        };
        let (header, decoded) =
            index.read_record(Run::CODES, self.row, |code| (Header::of(code), quantizer.decode(code)))?;
        let rounding = (-crate::distance::exact(Metric::InnerProduct, &point, &point)).sqrt() * 1e-6 + 1e-42;
        if crate::distance::exact(Metric::L2, &point, &decoded) > f64::from(header.error) * 1.001 + rounding {
            return Err(index.broken(
                Run::CODES,
                self.row,
                format!("the code of node {} is not its row's vector", self.row),
            ));
        }
        let (chunk, slot) = bits::split(self.row);
        for (lane, value) in lanes.iter().enumerate() {
            let is_narrow = index.meta.lanes[lane] != LaneKind::Wide;
            let agrees = match (index.read_lane(lane, chunk, |keys| keys.key(slot))?, *value) {
                (None, LaneValue::Null) => true,
                (Some(key), LaneValue::Key(expected)) if is_narrow => {
                    key == expected.clamp(i32::MIN.into(), i32::MAX.into())
                }
                (Some(key), LaneValue::Key(expected)) => key == expected,
                (Some(key), LaneValue::Bytes(_) | LaneValue::Unknown) if key == i64::from(ASK_HEAP) => true,
                (Some(key), LaneValue::Bytes(bytes)) => index.holds_value(lane, key as u32, bytes)?,
                _ => false,
            };
            if !agrees {
                let fault = format!("the key of node {} is not its row's value", self.row);
                return Err(index.broken(Run::lane(lane), chunk, fault));
            }
        }
        Ok(())
    }
}

/// Extents lie within the file and apart, and every page is what they say.
fn check_extents<P: Pages>(index: &Index<P>) -> Result<()> {
    let meta = &index.meta;
    let runs = || (0..Run::limit(meta)).map(|run| Run(run as u16));
    let mut extents: Vec<_> = runs().flat_map(|run| index.run_blocks(run)).collect();
    extents.push(index.pages.block_count()..u32::MAX);
    extents.sort_unstable_by_key(|blocks| blocks.start);
    if extents.windows(2).any(|pair| pair[0].end > pair[1].start) {
        return Err(Error::corrupt(0, "extents overlap, or lie beyond the end of the file"));
    }
    for (run, page) in runs().flat_map(|run| (0..index.run_pages(run)).map(move |page| (run, page))) {
        index.pages.check_interrupts();
        index.read_page(run, page, |_| ())?;
    }
    Ok(())
}

fn check_directory<P: Pages>(index: &Index<P>) -> Result<()> {
    let meta = &index.meta;
    if index.quantizer()?.anchors().iter().flatten().any(|x| !x.is_finite()) {
        return Err(index.broken(Run::ANCHORS, 0, "an anchor is not finite"));
    }
    for group in 0..meta.groups {
        index.pages.check_interrupts();
        for record in index.read_record(Run::GROUPS, group, Head::of)?.cells(group) {
            let (nodes, sound) = index.read_record(Run::CELLS, record, |record| {
                (Head::of(record).nodes(), Header::describes(&record[size_of::<Head>()..]))
            })?;
            if nodes.is_empty() || nodes.end > meta.nodes || !sound {
                return Err(index.broken(Run::CELLS, record, "a cell lies outside the nodes or has a damaged centre"));
            }
        }
    }
    for record in 0..meta.free_ranges {
        let range = index.read_record(Run::FREE_RANGES, record, |bytes| <[u32; 2]>::read_from_bytes(bytes).ok())?;
        if !range.is_some_and(|[start, end]| start < end && end <= meta.nodes) {
            return Err(index.broken(Run::FREE_RANGES, record, "a free range lies outside the nodes"));
        }
    }
    Ok(())
}

fn check_rows<P: Pages>(index: &Index<P>, run: Run, chunk: u32, rows: &RowChunk) -> Result<()> {
    for slot in 0..CHUNK {
        let row = chunk * CHUNK as u32 + slot as u32;
        let fault = match (bits::get(&rows.used, slot), bits::get(&rows.live, slot), rows.tid(slot)) {
            (true, _, _) if run == Run::ROWS && row >= index.meta.nodes => "is in use beyond the last node",
            (false, true, _) => "is live but not in use",
            (false, false, tid) if tid != Tid::NONE => "is free but has a heap pointer",
            (true, true, tid) if !tid.is_valid() => "is live but has no heap pointer",
            (true, false, _) if run != Run::ROWS => "is in use but not live",
            _ => continue,
        };
        return Err(index.broken(run, chunk, format!("row {row} {fault}")));
    }
    Ok(())
}

/// An edge to a node that is not live is no fault: an insert can race with vacuum, and a search ignores it.
fn check_node<P: Pages>(index: &Index<P>, node: u32) -> Result<()> {
    let sound = |code: &[u8]| Header::describes(code) && Header::of(code).anchor() <= index.meta.anchors as usize;
    if !index.read_record(Run::CODES, node, sound)? {
        return Err(index.broken(Run::CODES, node, format!("the code of node {node} does not match its header")));
    }
    let (levels, mut list) = (index.levels(), List::default());
    for level in 0..=levels.of(node) {
        index.read_list(level, node, &mut list)?;
        list.nodes.sort_unstable();
        let fault = match &list.nodes[..] {
            [.., last] if *last >= index.meta.nodes => "a node that does not exist",
            nodes if nodes.contains(&node) => "the node itself",
            nodes if nodes.windows(2).any(|pair| pair[0] == pair[1]) => "a node twice",
            nodes if level > 0 && nodes.iter().any(|&other| levels.of(other) < level) => "a node of a lower level",
            _ => continue,
        };
        let (run, record) = index.list_record(level, node);
        return Err(index.broken(run, record, format!("the list of node {node} on level {level} names {fault}")));
    }
    Ok(())
}

fn check_lane<P: Pages>(index: &Index<P>, lane: usize, chunk: u32, rows: &RowChunk) -> Result<()> {
    let (keys, bounds) = index.read_lane(lane, chunk, |keys| {
        (bits::slots(rows.live).filter_map(|slot| keys.key(slot)).collect::<Vec<i64>>(), keys.min..=keys.max)
    })?;
    if !keys.iter().all(|key| bounds.contains(key)) {
        return Err(index.broken(Run::lane(lane), chunk, "a key lies outside the bounds of its chunk"));
    }
    if index.meta.lanes[lane] != LaneKind::Dictionary {
        return Ok(());
    }
    let references: Vec<u32> = keys.iter().map(|&key| key as u32).filter(|&key| key != ASK_HEAP).collect();
    if references.iter().any(|&reference| values::page_of(reference) >= index.meta.value_pages) {
        return Err(index.broken(Run::lane(lane), chunk, "a key refers beyond the dictionary"));
    }
    let mut all_there = true;
    index.read_values(lane, &references, |value| all_there &= value.is_some())?;
    if all_there { Ok(()) } else { Err(index.broken(Run::lane(lane), chunk, "a key leads to no value of its lane")) }
}
