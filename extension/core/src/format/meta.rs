//! Block 0: the format version, the options and how much of each run is in use.

use super::lane::{LaneKind, LaneValue, MAX_LANES};
use super::page::{Identity, Page};
use super::run::Run;
use super::values;
use crate::quantize::MAX_ANCHORS;
use crate::{CHUNK, Error, MAX_DIMENSIONS, Metric, Options, Result};
use xxhash_rust::xxh32::xxh32;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

/// The version of new indexes. Those of version 1 keep theirs until they are rebuilt.
pub const FORMAT_VERSION: u32 = 2;
/// Node ids stay clear of `u32` overflow.
pub const MAX_NODES: u32 = 4_000_000_000;

/// Each origin of sign codes costs a search one rotation of the query.
pub const MAX_ORIGINS: u32 = 15;
/// Room for 8 billion entries.
pub const MAX_PARTITION_LEVELS: u32 = 24;

const MAGIC: [u8; 4] = *b"ACRN";

/// A list of rows that have no place in the graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct SideList {
    pub chunks: u32,
    /// Chunks before this one were full when last seen.
    pub first_open: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Meta {
    pub version: u32,
    pub metric: Metric,
    pub options: Options,
    /// 0 until the first vector, unless declared.
    pub dimensions: u32,
    /// Whether the column's type or an option fixed the dimensions.
    pub declared: bool,
    pub lanes: Vec<LaneKind>,
    /// One more than the greatest node id that has pages.
    pub nodes: u32,
    /// Limits the small cells that inserts open. A crash can leave it off until the next vacuum.
    pub cells: u32,
    pub groups: u32,
    /// Stored anchors; the origin is not one.
    pub anchors: u32,
    pub free_ranges: u32,
    pub value_pages: u32,
    /// Dictionary pages before this one were full when last seen.
    pub first_open_values: u32,
    pub extents: u32,
    pub nulls: SideList,
    pub zeros: SideList,
    /// Whether the last lane, a wide one, holds a partition key, and the rows of each key are stored together.
    /// This and the fields below are zero in version 1.
    pub partitioned: bool,
    /// Levels of the partition table.
    pub partition_levels: u32,
    /// Stored origins of sign codes; the zero vector is not one.
    pub origins: u32,
    /// Raised before and after cells leave a group or ranges lose their owner, so it is odd meanwhile.
    pub reshapes: u32,
    pub calibration: Calibration,
    /// What the host keeps in each lane that it assigns as values come, or 0. A tag never changes once it is set.
    pub lane_tags: [u32; MAX_LANES],
}

/// What searches for sample rows have shown of this index. `search::stopping` gives the meaning.
#[derive(Clone, Copy, Debug, Default, PartialEq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Calibration {
    /// The count of nodes at the time, or 0 if the index has never been calibrated.
    pub nodes: u32,
    pub tolerances: [f32; 4],
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Record {
    /// These two keep their place in every version.
    magic: [u8; 4],
    version: u32,
    /// Of the rest of the record.
    checksum: u32,
    metric: u32,
    options: [u32; 5],
    dimensions: u32,
    declared: u32,
    counts: [u32; 8],
    sides: [SideList; 2],
    /// A kind for each lane, then zeros.
    lanes: [u8; MAX_LANES],
    added: Added,
}

/// The fields that version 2 added. In version 1 their place holds zeros and the extent list.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Added {
    partitioned: u32,
    partition_levels: u32,
    origins: u32,
    reshapes: u32,
    calibration: Calibration,
    lane_tags: [u32; MAX_LANES],
}

impl Record {
    /// The bytes that the record's version has.
    fn bytes(&self) -> &[u8] {
        &self.as_bytes()[..size_of::<Self>() - if self.version == 1 { size_of::<Added>() } else { 0 }]
    }

    fn checksum(&self) -> u32 {
        xxh32(&self.bytes()[12..], 0)
    }
}

impl Meta {
    pub fn new(metric: Metric, options: Options, dimensions: Option<u32>, lanes: Vec<LaneKind>) -> Self {
        Self {
            version: FORMAT_VERSION,
            metric,
            options,
            dimensions: dimensions.unwrap_or(0),
            declared: dimensions.is_some(),
            lanes,
            nodes: 0,
            cells: 0,
            groups: 0,
            anchors: 0,
            free_ranges: 0,
            value_pages: 0,
            first_open_values: 0,
            extents: 0,
            nulls: SideList::default(),
            zeros: SideList::default(),
            partitioned: false,
            partition_levels: 0,
            origins: 0,
            reshapes: 0,
            calibration: Calibration::default(),
            lane_tags: [0; MAX_LANES],
        }
    }

    pub fn has_signs(&self) -> bool {
        self.version > 1 && self.metric != Metric::L1 && self.dimensions >= crate::signs::MIN_DIMENSIONS
    }

    /// Whether inserts leave a row's edges to maintenance. Version 1 cannot record which rows await them.
    pub fn defers_linking(&self) -> bool {
        self.version > 1
    }

    /// Whether the rows of this run of row records have lanes.
    pub fn has_lanes(&self, rows: Run) -> bool {
        self.version > 1 || rows == Run::ROWS
    }

    /// The partition key among a row's lanes, if the index has partitions.
    pub fn partition_key(&self, lanes: &[LaneValue]) -> Option<u64> {
        self.partitioned.then(|| match lanes.last() {
            Some(&LaneValue::Key(key)) => key as u64,
            _ => unreachable!("the last lane of a partitioned index always has a key"),
        })
    }

    pub fn chunks(&self) -> u32 {
        self.nodes.div_ceil(CHUNK as u32)
    }

    /// The runs of row records, each with its number of chunks.
    pub fn row_runs(&self) -> [(Run, u32); 3] {
        [(Run::ROWS, self.chunks()), (Run::ZEROS, self.zeros.chunks), (Run::NULLS, self.nulls.chunks)]
    }

    pub fn side_list(&mut self, run: Run) -> &mut SideList {
        if run == Run::NULLS { &mut self.nulls } else { &mut self.zeros }
    }

    pub fn decode(page: &Page) -> Result<Self> {
        let record = Record::read_from_prefix(&page.body).expect("the record fits a page").0;
        let broken = |invariant: &str| Error::corrupt(0, invariant);
        if record.magic != MAGIC {
            return Err(broken("not the meta page of an acorn index"));
        }
        if !(1..=FORMAT_VERSION).contains(&record.version) {
            return Err(Error::Version { found: record.version });
        }
        if page.identity != Identity::new(Run::META, 0) || record.checksum != record.checksum() {
            return Err(broken("the meta page does not match its checksum"));
        }
        let [m, gamma, m_beta, ef_construction, backbone] = record.options;
        let options = Options { m, gamma, m_beta, ef_construction, backbone };
        options.validate().map_err(|error| broken(&error.to_string()))?;
        let metric = Metric::ALL.into_iter().find(|metric| *metric as u32 == record.metric);
        let lane_count = record.lanes.iter().take_while(|&&kind| kind != 0).count();
        let lanes = record.lanes[..lane_count].iter().map(|&kind| LaneKind::decode(kind));
        let [nodes, cells, groups, anchors, free_ranges, value_pages, first_open_values, extents] = record.counts;
        let in_range = record.dimensions <= MAX_DIMENSIONS && nodes <= MAX_NODES && (anchors as usize) < MAX_ANCHORS;
        let sides_in_range =
            record.sides.iter().all(|side| side.first_open <= side.chunks && side.chunks <= MAX_NODES / CHUNK as u32);
        let values_in_range = first_open_values <= value_pages && value_pages <= values::MAX_PAGES;
        let added = if record.version == 1 { Added::new_zeroed() } else { record.added };
        let added_in_range = added.origins <= MAX_ORIGINS
            && added.partition_levels <= MAX_PARTITION_LEVELS
            && match added.partitioned {
                0 => added.partition_levels == 0,
                _ => lanes.clone().next_back() == Some(Some(LaneKind::Wide)),
            };
        if !in_range || !added_in_range || !sides_in_range || !values_in_range || record.dimensions == 0 && nodes > 0 {
            return Err(broken("a count is out of range"));
        }
        Ok(Self {
            version: record.version,
            metric: metric.ok_or_else(|| broken("unknown metric"))?,
            options,
            dimensions: record.dimensions,
            declared: record.declared != 0,
            lanes: lanes.collect::<Option<_>>().ok_or_else(|| broken("unknown kind of lane"))?,
            nodes,
            cells,
            groups,
            anchors,
            free_ranges,
            value_pages,
            first_open_values,
            extents,
            nulls: record.sides[0],
            zeros: record.sides[1],
            partitioned: added.partitioned != 0,
            partition_levels: added.partition_levels,
            origins: added.origins,
            reshapes: added.reshapes,
            calibration: added.calibration,
            lane_tags: added.lane_tags,
        })
    }

    pub fn encode(&self, page: &mut Page) {
        let Options { m, gamma, m_beta, ef_construction, backbone } = self.options;
        let mut record = Record {
            magic: MAGIC,
            version: self.version,
            checksum: 0,
            metric: self.metric as u32,
            options: [m, gamma, m_beta, ef_construction, backbone],
            dimensions: self.dimensions,
            declared: self.declared.into(),
            counts: [
                self.nodes,
                self.cells,
                self.groups,
                self.anchors,
                self.free_ranges,
                self.value_pages,
                self.first_open_values,
                self.extents,
            ],
            sides: [self.nulls, self.zeros],
            lanes: std::array::from_fn(|lane| self.lanes.get(lane).map_or(0, |&kind| kind as u8)),
            added: Added {
                partitioned: self.partitioned.into(),
                partition_levels: self.partition_levels,
                origins: self.origins,
                reshapes: self.reshapes,
                calibration: self.calibration,
                lane_tags: self.lane_tags,
            },
        };
        record.checksum = record.checksum();
        page.identity = Identity::new(Run::META, 0);
        page.body[..record.bytes().len()].copy_from_slice(record.bytes());
    }
}
