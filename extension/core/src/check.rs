//! The checker. It needs an index that nobody is writing, and accepts every state that a crash can leave.

use crate::format::cell::{GROUP, Tier};
use crate::format::list::List;
use crate::format::partitions::page_of;
use crate::format::rows::chunk_number;
use crate::format::run::Run;
use crate::format::values;
use crate::quantize::{Header, Quantizer};
use crate::{
    ASK_HEAP, CHUNK, Error, Index, LaneKind, LaneValue, Metric, Pages, Result, RowChunk, Tid, bits, memory, signs,
};
use std::ops::Range;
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
    let (quantizer, owners) = (index.quantizer()?, check_directory(index)?);
    let (mut entries, mut marked) = (Vec::new(), Vec::new());
    for (run, chunks) in index.meta.row_runs() {
        for chunk in 0..chunks {
            index.pages.check_interrupts();
            let rows = index.read_rows_of(run, chunk, RowChunk::clone)?;
            check_rows(index, run, chunk, &rows)?;
            let entry = |row: u32| Entry { tid: rows.tid(bits::split(row).1), run: run.0, row };
            memory::reserve(&mut entries, CHUNK)?;
            entries.extend(bits::nodes(chunk, rows.live).map(entry));
            if !index.pages.is_writable() {
                // A snapshot on a standby can still see a row that the primary has marked dead.
                memory::reserve(&mut marked, CHUNK)?;
                let hidden = bits::nodes(chunk, bits::minus(&rows.used, &rows.live)).map(entry);
                marked.extend(hidden.filter(|entry| entry.tid.is_valid()));
            }
            if run == Run::ROWS {
                for node in bits::nodes(chunk, rows.live) {
                    check_node(index, &quantizer, node)?;
                    check_owner(index, &owners, node)?;
                }
            }
            if index.meta.has_lanes(run) {
                (0..index.meta.lanes.len()).try_for_each(|lane| check_lane(index, run, lane, chunk, &rows))?;
            }
        }
    }
    entries.sort_unstable();
    if let Some(pair) = entries.windows(2).find(|pair| pair[0].tid == pair[1].tid) {
        return Err(pair[1].broken(index, "appears twice"));
    }
    if !marked.is_empty() {
        memory::reserve(&mut entries, marked.len())?;
        entries.append(&mut marked);
        entries.sort_unstable();
    }
    Ok(entries)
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
            (Run::NULLS, None) | (Run::ZEROS, Some(None)) => return self.compare_keys(index, lanes),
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
        self.compare_keys(index, lanes)
    }

    fn compare_keys<P: Pages>(&self, index: &Index<P>, lanes: &[LaneValue]) -> Result<()> {
        let (run, (chunk, slot)) = (Run(self.run), bits::split(self.row));
        for (lane, value) in lanes.iter().enumerate().filter(|_| index.meta.has_lanes(run)) {
            let is_narrow = index.meta.lanes[lane] != LaneKind::Wide;
            let agrees = match (index.read_lane(lane, chunk_number(run, chunk), |keys| keys.key(slot))?, *value) {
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
                return Err(index.broken(run.lane_of_rows(lane), chunk, fault));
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

/// The cells and loose ranges in order, each with its partition key.
type Owners = Vec<(Range<u32>, Option<u64>)>;

fn check_directory<P: Pages>(index: &Index<P>) -> Result<Owners> {
    let (meta, quantizer) = (&index.meta, index.quantizer()?);
    let origins = quantizer.signer.as_ref().map_or(&[][..], |signer| signer.origins());
    for (run, points) in [(Run::ANCHORS, quantizer.anchors()), (Run::ORIGINS, origins)] {
        if points.iter().flatten().any(|x| !x.is_finite()) {
            return Err(index.broken(run, 0, "an anchor or an origin is not finite"));
        }
    }
    let mut owners = Owners::new();
    for group in 0..meta.groups {
        index.pages.check_interrupts();
        let key = index.group_key(group)?;
        memory::reserve(&mut owners, GROUP as usize)?;
        for (record, head) in index.cells_of(group)? {
            let nodes = head.nodes();
            if nodes.is_empty()
                || nodes.end > meta.nodes
                || !Header::describes(&index.read_centre(Tier::Cells, record)?)
            {
                return Err(index.broken(Run::CELLS, record, "a cell lies outside the nodes or has a damaged centre"));
            }
            owners.push((nodes, key));
        }
    }
    index.loose_ranges(None, |position, range| {
        let is_on_its_page = page_of(range.key, (position.page + 1).ilog2()) == position.page;
        if !is_on_its_page || range.nodes().is_empty() || range.end > meta.nodes {
            return Err(index.broken(
                Run::PARTITIONS,
                position.page,
                "a loose range is misplaced or lies outside the nodes",
            ));
        }
        memory::reserve(&mut owners, 1).map(|()| owners.push((range.nodes(), Some(range.key))))
    })?;
    owners.sort_unstable_by_key(|owner| owner.0.start);
    for record in 0..meta.free_ranges {
        let range = index.read_record(Run::FREE_RANGES, record, |bytes| <[u32; 2]>::read_from_bytes(bytes).ok())?;
        if !range.is_some_and(|[start, end]| start < end && end <= meta.nodes) {
            return Err(index.broken(Run::FREE_RANGES, record, "a free range lies outside the nodes"));
        }
    }
    Ok(owners)
}

/// A search of one partition reads only the ranges of its key, so there they are more than hints.
fn check_owner<P: Pages>(index: &Index<P>, owners: &Owners, node: u32) -> Result<()> {
    let Some(key) = index.partition_key(node)? else { return Ok(()) };
    match owners[..owners.partition_point(|owner| owner.0.start <= node)].last() {
        Some((nodes, owner)) if nodes.contains(&node) && *owner == Some(key) => Ok(()),
        _ => {
            Err(index.broken(Run::ROWS, bits::split(node).0, format!("node {node} lies in no range of its partition")))
        }
    }
}

fn check_rows<P: Pages>(index: &Index<P>, run: Run, chunk: u32, rows: &RowChunk) -> Result<()> {
    for slot in 0..CHUNK {
        let row = chunk * CHUNK as u32 + slot as u32;
        let fault = match (bits::get(&rows.used, slot), bits::get(&rows.live, slot), rows.tid(slot)) {
            (true, _, _) if run == Run::ROWS && row >= index.meta.nodes => "is in use beyond the last node",
            (false, true, _) => "is live but not in use",
            (false, false, tid) if tid != Tid::NONE => "is free but has a heap pointer",
            (true, true, tid) if !tid.is_valid() => "is live but has no heap pointer",
            (true, false, tid) if run != Run::ROWS && !(index.meta.has_lanes(run) && tid.is_valid()) => {
                "is in use but not live"
            }
            _ => continue,
        };
        return Err(index.broken(run, chunk, format!("row {row} {fault}")));
    }
    Ok(())
}

/// An edge to a node that is not live is no fault: an insert can race with vacuum, and a search ignores it.
fn check_node<P: Pages>(index: &Index<P>, quantizer: &Quantizer, node: u32) -> Result<()> {
    let code = index.read_record(Run::CODES, node, <[u8]>::to_vec)?;
    if !Header::describes(&code) || Header::of(&code).anchor() > index.meta.anchors as usize {
        return Err(index.broken(Run::CODES, node, format!("the code of node {node} does not match its header")));
    }
    if let Some(signer) = &quantizer.signer {
        let stored = index.read_record(Run::SIGNS, node, <[u8]>::to_vec)?;
        let origin = signs::Header::of(&stored).origin();
        let expected = || signer.encode_from(origin, &quantizer.decode(&code), Header::of(&code).error);
        if origin >= signer.origins().len() || stored != expected() {
            return Err(index.broken(Run::SIGNS, node, format!("the signs of node {node} are not those of its code")));
        }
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

fn check_lane<P: Pages>(index: &Index<P>, run: Run, lane: usize, chunk: u32, rows: &RowChunk) -> Result<()> {
    let (keys, bounds) = index.read_lane(lane, chunk_number(run, chunk), |keys| {
        (bits::slots(rows.live).filter_map(|slot| keys.key(slot)).collect::<Vec<i64>>(), keys.min..=keys.max)
    })?;
    if !keys.iter().all(|key| bounds.contains(key)) {
        return Err(index.broken(run.lane_of_rows(lane), chunk, "a key lies outside the bounds of its chunk"));
    }
    if index.meta.lanes[lane] != LaneKind::Dictionary {
        return Ok(());
    }
    let references: Vec<u32> = keys.iter().map(|&key| key as u32).filter(|&key| key != ASK_HEAP).collect();
    if references.iter().any(|&reference| values::page_of(reference) >= index.meta.value_pages) {
        return Err(index.broken(run.lane_of_rows(lane), chunk, "a key refers beyond the dictionary"));
    }
    let mut all_there = true;
    index.read_values(lane, &references, |value| all_there &= value.is_some())?;
    if all_there {
        Ok(())
    } else {
        Err(index.broken(run.lane_of_rows(lane), chunk, "a key leads to no value of its lane"))
    }
}
