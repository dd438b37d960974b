//! A query prepared for comparison with sign records.
//!
//! The query's own offset is rotated too, and kept to four bits a coordinate. One weighted Hamming distance then
//! estimates the cosine between the two offsets, and the rest of the distance is known exactly.

use super::code::{HEADER, Header, LONGEST, SLACK_CLASSES, Signer, VACANT, slack_share};
use crate::Metric;
use crate::distance::{PLANES, Planes, exact, multiversion};

/// A true value lies this many deviations below its estimate with Gaussian odds of 1.3 in 10^12.
pub const CERTAIN_DEVIATIONS: f64 = 7.0;

/// The step of 16 even levels that has the least error on a Gaussian (Max, 1960), in its deviations.
const STEP: f32 = 0.3352;
const MIDDLE_LEVEL: f32 = 7.5;
/// What rounding the stored alignment adds to the deviation of a cosine: its worst case over `CERTAIN_DEVIATIONS`.
const ROUNDING: f32 = 0.0004;

/// A guess at a [`Score`](crate::quantize::Score)'s value.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub value: f64,
    /// The standard deviation of the guess. Infinite if the record says nothing certain.
    pub deviation: f32,
}

/// Lets through the records whose value, less some deviations, is at most a cutoff.
#[derive(Clone, Copy, Debug)]
pub struct Screen {
    pub deviations: f32,
    pub cutoff: f32,
}

const BATCH: usize = 128;

/// The Hamming distances and the headers of some records, in columns. A walk or a narrow filter takes few records from
/// each page, so a caller keeps one of these for many pages: clearing it for each would take a twelfth of a search.
pub struct Batch {
    /// The origin whose view the distances were measured in.
    origin: usize,
    distances: [u32; BATCH],
    lengths: [f32; BATCH],
    details: [u32; BATCH],
    /// What the screen made of each.
    bounds: [f32; BATCH],
    passes: [u8; BATCH],
}

impl Default for Batch {
    fn default() -> Self {
        let (words, reals) = ([0; BATCH], [0.0; BATCH]);
        Self { origin: 0, distances: words, lengths: reals, details: words, bounds: reals, passes: [0; BATCH] }
    }
}

/// The query as the records of one origin see it. A row at distance `r` from the origin has the value
/// `base + r * (r * per_square + per_along * along_origin + per_cosine * cosine)`.
#[derive(Clone)]
struct View {
    planes: Planes,
    /// The Hamming distance that stands for a right angle.
    middle: f32,
    /// The cosine with a record's signs, for each unit of Hamming distance under `middle`.
    per_bit: f32,
    /// The squared error of the query's own levels, over the number of coordinates.
    level_variance: f32,
    base: f64,
    per_square: f64,
    per_along: f64,
    per_cosine: f64,
    /// How far the value moves with the row, for each unit of distance.
    sensitivity: f64,
    /// What the operator's own rounding adds to the deviation.
    least_deviation: f64,
}

#[derive(Clone)]
pub struct SignProbe {
    views: Vec<View>,
    per_coordinate: f32,
    /// For each class of slack, its share of a deviation.
    slack: [f64; 16],
}

impl SignProbe {
    pub fn new(signer: &Signer, metric: Metric, point: &[f32]) -> Self {
        let views: Vec<View> = signer.origins().iter().map(|origin| View::new(signer, metric, point, origin)).collect();
        let share = |class: u8| if SLACK_CLASSES.contains(&class) { slack_share(class) } else { f64::INFINITY };
        let slack = std::array::from_fn(|class| share(class as u8) / CERTAIN_DEVIATIONS);
        Self { per_coordinate: MIDDLE_LEVEL / views[0].middle, views, slack }
    }

    /// Makes no estimate certain.
    pub fn distrust(&mut self) {
        self.slack = [f64::INFINITY; 16];
    }

    /// Estimates the record at each offset, and hands over its position in `offsets`. Vacant records are left out.
    #[inline]
    pub fn estimate_each(
        &self,
        batch: &mut Batch,
        bytes: &[u8],
        offsets: &[u32],
        mut sink: impl FnMut(usize, Estimate),
    ) {
        for (number, offsets) in offsets.chunks(BATCH).enumerate() {
            self.measure(batch, bytes, offsets);
            for (position, &offset) in offsets.iter().enumerate() {
                if let Some(estimate) = self.conclude(batch, position, &bytes[offset as usize..]) {
                    sink(number * BATCH + position, estimate);
                }
            }
        }
    }

    /// As `estimate_each`, for the records that a screen lets through. The others cost a third as much, and `bounds`
    /// gets the least likely value of each. It gets infinity for all that are vacant or handed over.
    #[inline]
    pub fn estimate_near(
        &self,
        batch: &mut Batch,
        bytes: &[u8],
        offsets: &[u32],
        screen: Screen,
        bounds: &mut [f32],
        mut sink: impl FnMut(usize, Estimate),
    ) {
        for (number, (offsets, bounds)) in offsets.chunks(BATCH).zip(bounds.chunks_mut(BATCH)).enumerate() {
            self.measure(batch, bytes, offsets);
            let mut passed = screen_batch(self, batch, screen, &mut bounds[..offsets.len()]);
            while passed != 0 {
                let position = passed.trailing_zeros() as usize;
                passed &= passed - 1;
                bounds[position] = f32::INFINITY;
                if let Some(estimate) = self.conclude(batch, position, &bytes[offsets[position] as usize..]) {
                    sink(number * BATCH + position, estimate);
                }
            }
        }
    }

    #[inline]
    fn measure(&self, batch: &mut Batch, bytes: &[u8], offsets: &[u32]) {
        // Rows that stand together nearly always share an origin.
        batch.origin = Header::of(&bytes[offsets[0] as usize..]).origin().min(self.views.len() - 1);
        self.views[batch.origin].planes.distances(&bytes[HEADER..], offsets, &mut batch.distances);
        for ((&offset, length), details) in offsets.iter().zip(&mut batch.lengths).zip(&mut batch.details) {
            let header = Header::of(&bytes[offset as usize..]);
            (*length, *details) = (header.length, header.details());
        }
    }

    #[inline(always)]
    fn conclude(&self, batch: &Batch, position: usize, record: &[u8]) -> Option<Estimate> {
        let header = Header::of(record);
        (header.slack_class() != VACANT).then(|| match header.origin() == batch.origin {
            true => self.combine(&self.views[batch.origin], &header, batch.distances[position]),
            false => self.estimate(record),
        })
    }

    fn estimate(&self, record: &[u8]) -> Estimate {
        let header = Header::of(record);
        // A row can be signed anew, from an origin that is newer than the probe.
        let Some(view) = self.views.get(header.origin()) else {
            return Estimate { value: f64::MAX, deviation: f32::INFINITY };
        };
        let mut distance = [0];
        view.planes.distances(&record[HEADER..], &[0], &mut distance);
        self.combine(view, &header, distance[0])
    }

    #[inline(always)]
    fn combine(&self, view: &View, header: &Header, distance: u32) -> Estimate {
        let stretch = 255.0 / f32::from(header.alignment);
        let cosine = (view.middle - distance as f32) * view.per_bit * stretch;
        // The signs' error is at right angles to the row, so less of it lies along a query that is near the row.
        let sine_squared = 1.0 - cosine.clamp(0.0, 1.0).powi(2);
        let from_signs = (stretch * stretch - 1.0) * sine_squared * self.per_coordinate;
        let spread = (from_signs + view.level_variance * stretch * stretch).sqrt() + ROUNDING;

        let length = f64::from(header.length);
        let slope = length * view.per_square
            + view.per_along * f64::from(header.along_origin)
            + view.per_cosine * f64::from(cosine);
        let from_slack =
            self.slack[usize::from(header.slack_class())] * (view.sensitivity + 2.5 * length * view.per_square);
        let deviation = length * (from_slack - view.per_cosine * f64::from(spread)) + view.least_deviation;
        // A NaN becomes the bound.
        let at_most = |x: f64, most: f64| if x < most { x } else { most };
        Estimate {
            value: at_most(view.base + length * slope, f64::MAX),
            deviation: at_most(deviation, f64::INFINITY) as f32,
        }
    }
}

multiversion! {
    /// Writes the bound of each record, and returns a bit for each that must be estimated in full.
    fn screen_batch(probe: &SignProbe, batch: &mut Batch, screen: Screen, bounds: &mut [f32]) -> u128 = screen_columns
}

/// `combine` in `f32` and without branches, so that it runs on vectors. A record of another origin, or with much
/// slack, always passes.
#[inline(always)]
fn screen_columns(probe: &SignProbe, batch: &mut Batch, screen: Screen, bounds: &mut [f32]) -> u128 {
    /// Slack of this class adds under a tenth to a deviation.
    const MOST_SLACK: u32 = 6;
    let view = &probe.views[batch.origin];
    let [per_square, per_along, per_cosine] = [view.per_square, view.per_along, view.per_cosine].map(|x| x as f32);
    let is_trusted = probe.slack[1].is_finite();
    let base =
        if is_trusted { (view.base - f64::from(screen.deviations) * view.least_deviation) as f32 } else { f32::NAN };
    let (all, passes, end) = (&mut batch.bounds, &mut batch.passes, bounds.len().next_multiple_of(8).min(BATCH));
    for at in 0..end {
        let (length, details) = (batch.lengths[at], batch.details[at]);
        let stretch = 255.0 / (details >> 16 & 255) as i32 as f32;
        let cosine = (view.middle - batch.distances[at] as i32 as f32) * view.per_bit * stretch;
        let spread =
            ((stretch * stretch - 1.0) * probe.per_coordinate + view.level_variance * stretch * stretch).sqrt();
        let along = ((details << 16) as i32 >> 16) as f32;
        all[at] = base
            + length * (length * per_square + along * per_along + per_cosine * (cosine + screen.deviations * spread));
        let is_usual = (details >> 24).wrapping_sub((batch.origin as u32) << 4 | 1) < MOST_SLACK;
        passes[at] = u8::from(!(is_usual & (all[at] > screen.cutoff) & (all[at] < f32::INFINITY)));
    }
    bounds.copy_from_slice(&all[..bounds.len()]);
    let bytes = passes[..end].as_chunks::<8>().0.iter().map(|&eight| low_bits(u64::from_le_bytes(eight)));
    let passed = (0..).zip(bytes).fold(0, |passed, (at, byte): (u32, u8)| passed | u128::from(byte) << (8 * at));
    passed & !u128::MAX.unbounded_shl(bounds.len() as u32)
}

/// Gathers the lowest bit of each of eight bytes, with one multiplication.
#[inline(always)]
fn low_bits(eight: u64) -> u8 {
    ((eight & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}

impl View {
    fn new(signer: &Signer, metric: Metric, point: &[f32], origin: &[f32]) -> Self {
        let product = |a: &[f32], b: &[f32]| -exact(Metric::InnerProduct, a, b);
        let by_product = metric == Metric::InnerProduct;
        // The part of an inner product that lies along the origin is stored, so only the rest is estimated.
        let (with_origin, origin_length) =
            if by_product { (product(point, origin), product(origin, origin).sqrt()) } else { (0.0, 0.0) };
        let along = if origin_length > 0.0 { with_origin / origin_length } else { 0.0 };
        let scale = if !by_product { 1.0 } else { along / origin_length.max(f64::MIN_POSITIVE) };
        let (direction, length) = signer.rotation.direction(point, origin, scale);

        let coordinates = direction.len() as f32;
        let (planes, agreement, squares) = to_levels(&direction);
        // Scaled so that the levels have no bias along the query itself.
        let per_level = if agreement > 0.0 { 1.0 / agreement } else { 0.0 };
        let query_length = if by_product { along.hypot(length) } else { length };
        let rounding = f64::from(coordinates * f32::EPSILON) * query_length * origin_length / CERTAIN_DEVIATIONS;
        Self {
            planes: Planes::new(planes),
            middle: MIDDLE_LEVEL * coordinates,
            per_bit: per_level / coordinates.sqrt(),
            level_variance: (squares * per_level * per_level - 1.0).max(0.0) / coordinates,
            base: if by_product { -with_origin } else { length * length },
            per_square: if by_product { 0.0 } else { 1.0 },
            per_along: -along / f64::from(i16::MAX),
            per_cosine: if by_product { -length } else { -2.0 * length },
            sensitivity: if by_product { query_length } else { 2.0 * length },
            least_deviation: if query_length < LONGEST {
                rounding + f64::from(f32::MIN_POSITIVE)
            } else {
                f64::INFINITY
            },
        }
    }
}

/// The bit planes of a unit vector's levels. Then, with the levels counted from their middle, their product with
/// the vector and with themselves.
fn to_levels(direction: &[f32]) -> ([Vec<u8>; PLANES], f32, f32) {
    let levels_per_unit = (direction.len() as f32).sqrt() / STEP;
    let mut planes: [Vec<u8>; PLANES] = std::array::from_fn(|_| Vec::with_capacity(direction.len() / 8));
    let (mut agreement, mut squares) = ([0.0; 8], [0.0; 8]);
    for eight in direction.as_chunks::<8>().0 {
        let levels = eight.map(|x| ((x * levels_per_unit + 8.0) as u8).min(15));
        for lane in 0..8 {
            let level = f32::from(levels[lane]) - MIDDLE_LEVEL;
            agreement[lane] += level * eight[lane];
            squares[lane] += level * level;
        }
        for (bit, plane) in planes.iter_mut().enumerate() {
            plane.push(low_bits(u64::from_le_bytes(levels) >> bit));
        }
    }
    (planes, agreement.iter().sum(), squares.iter().sum())
}
