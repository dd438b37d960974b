//! A model of a table under MVCC, and the rows that fill it.

use acorn_core::{LaneKind, LaneValue, Meta, Tid};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub struct Row {
    pub vector: Option<Vec<f32>>,
    pub label: Option<i64>,
    pub text: Vec<u8>,
}

pub const LABELS: i64 = 10;

impl Row {
    /// One of twenty clusters; now and then NULL, zero, a copy of a centre, or far enough out to need an anchor.
    pub fn random(random: &mut Rng, dimensions: usize) -> Self {
        let mut centre = Rng::with_seed(random.u64(..20));
        let mut point = |offset: f32, spread: f32| {
            Some((0..dimensions).map(|_| offset + centre.f32() * 2.0 - 1.0 + spread * random.f32()).collect())
        };
        let choices = [None, Some(vec![0.0; dimensions]), point(0.0, 0.0), point(1000.0, 0.5), point(0.0, 0.5)];
        let text = match random.u8(..10) {
            0 => vec![random.u8(..); random.usize(..1100)],
            _ => random.u8(..30).to_string().into_bytes(),
        };
        let vector = choices.into_iter().nth(random.usize(..40).min(4)).flatten();
        Self { vector, label: (random.u8(..20) > 0).then(|| random.i64(0..LABELS)), text }
    }

    /// Like an embedding: a mix of a few of many fixed topics, around a common offset.
    pub fn embedding(random: &mut Rng, dimensions: usize, topics: std::ops::Range<u64>) -> Self {
        let mut vector = vec![0.1; dimensions];
        for weight in [1.0, 0.8, 0.6, 0.5] {
            let mut topic = Rng::with_seed(random.u64(topics.clone()));
            vector.iter_mut().for_each(|x| *x += weight * (topic.f32() - 0.5) + 0.2 * (random.f32() - 0.5));
        }
        Self { vector: Some(vector), label: Some(random.i64(0..LABELS)), text: Vec::new() }
    }

    /// The label stands for a partition's value.
    pub fn partition_key(&self) -> u64 {
        self.label.unwrap_or(-1) as u64
    }

    pub fn lanes(&self, meta: &Meta) -> Vec<LaneValue<'_>> {
        let value = |kind: &LaneKind| match (kind, self.label) {
            (_, None) => LaneValue::Null,
            (LaneKind::Narrow, Some(label)) => LaneValue::Key(label),
            (LaneKind::Wide, Some(label)) => LaneValue::Key((label - 5) << 40),
            (LaneKind::Dictionary, _) => LaneValue::Bytes(&self.text),
        };
        let mut lanes: Vec<_> = meta.lanes.iter().map(value).collect();
        if let Some(last) = lanes.last_mut().filter(|_| meta.partitioned) {
            *last = LaneValue::Key(self.partition_key() as i64);
        }
        lanes
    }
}

/// The rows that a reader sees. Vacuum spares them for as long as it is kept.
pub type Snapshot = BTreeMap<Tid, Arc<Row>>;

#[derive(Clone, Default)]
pub struct Heap {
    pub visible: Snapshot,
    /// Deleted or rolled back, and not yet vacuumed.
    pub invisible: Snapshot,
    free: Vec<Tid>,
    allocated: u32,
}

impl Heap {
    /// Reuses the pointers that vacuum has freed.
    pub fn allocate(&mut self) -> Tid {
        self.free.pop().unwrap_or_else(|| {
            self.allocated += 1;
            Tid { block: self.allocated / 50 * 1500, offset: (self.allocated % 50 + 1) as u16 }
        })
    }

    pub fn delete(&mut self, mut doomed: impl FnMut(&Row) -> bool) {
        self.invisible.extend(self.visible.extract_if(.., |_, row| doomed(row)));
    }

    /// The rows that no snapshot holds.
    pub fn dead(&self) -> BTreeSet<Tid> {
        self.invisible.iter().filter(|(_, row)| Arc::strong_count(row) == 1).map(|(tid, _)| *tid).collect()
    }

    pub fn reclaim(&mut self, dead: &BTreeSet<Tid>) {
        self.invisible.retain(|tid, _| !dead.contains(tid));
        self.free.extend(dead);
    }
}
