//! A query prepared for comparison with codes.
//!
//! Each side is split into its mean coordinate and a remainder that sums to zero. The remainders meet in
//! one integer dot product and the rest is `f64`, so a large mean cancels without loss.

use super::Quantizer;
use super::code::{self, HEADER, Header};
use crate::Metric;
use crate::distance::{dots, exact, taxicab};
use crate::signs::SignProbe;

/// A distance estimated from a code.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    /// Grows with the distance: for L2 and cosine, the squared Euclidean distance. Never NaN.
    pub value: f64,
    /// How far quantization can have moved the distance.
    pub error: f32,
}

/// The query as the codes of one anchor see it.
#[derive(Clone, Default)]
pub(super) struct View {
    /// The query's bytes, less 128.
    pub bytes: Vec<i8>,
    pub mean_byte: f64,
    pub mean: f64,
    pub scale: f64,
    /// The squared length of the remainder.
    pub spread: f64,
    error: f32,
    /// Inner product: the query times the anchor.
    offset: f64,
    /// Inner product: the anchor's length.
    anchor_length: f64,
    /// L1: the query minus the anchor.
    residual: Vec<f32>,
}

#[derive(Clone)]
pub struct Probe {
    metric: Metric,
    dimensions: f64,
    per_dimension: f64,
    /// Inner product: the query's length.
    norm: f64,
    pub(super) views: Vec<View>,
    /// The query as sign codes see it, if the index has them and the probe was made from a point.
    pub signs: Option<SignProbe>,
}

impl Probe {
    /// A Euclidean probe that has yet to be aimed.
    pub fn euclidean(quantizer: &Quantizer) -> Self {
        let dimensions = quantizer.dimensions() as f64;
        let views = vec![View::default(); quantizer.anchors().len()];
        Self { metric: Metric::L2, dimensions, per_dimension: 1.0 / dimensions, norm: 0.0, views, signs: None }
    }

    pub fn new(quantizer: &Quantizer, metric: Metric, point: &[f32]) -> Self {
        let mut probe = Self { metric, ..Self::euclidean(quantizer) };
        probe.signs = quantizer.signer.as_ref().map(|signer| SignProbe::new(signer, metric, point));
        let anchors = quantizer.anchors();
        if metric == Metric::InnerProduct {
            probe.norm = (-exact(metric, point, point)).sqrt();
        }
        for (view, anchor) in probe.views.iter_mut().zip(anchors) {
            match metric {
                Metric::L1 => view.residual = point.iter().zip(anchor).map(|(x, origin)| x - origin).collect(),
                Metric::InnerProduct => {
                    view.look_from(point, &anchors[0]);
                    view.offset = -exact(metric, point, anchor);
                    view.anchor_length = (-exact(metric, anchor, anchor)).sqrt();
                }
                Metric::L2 | Metric::Cosine => view.look_from(point, anchor),
            }
        }
        probe
    }

    /// A Euclidean probe, with signs, from the vector that a code stands for.
    pub fn from_code(quantizer: &Quantizer, code: &[u8]) -> Self {
        let mut probe = Self::euclidean(quantizer);
        probe.aim(quantizer, code);
        probe.signs =
            quantizer.signer.as_ref().map(|signer| SignProbe::new(signer, Metric::L2, &quantizer.decode(code)));
        probe
    }

    /// Makes the probe rule out no distance, so that every row is put to the operator.
    pub fn distrust(&mut self) {
        self.views.iter_mut().for_each(|view| view.error = f32::INFINITY);
        self.signs.iter_mut().for_each(SignProbe::distrust);
    }

    /// Makes a Euclidean probe measure from the vector that a code stands for.
    pub fn aim(&mut self, quantizer: &Quantizer, code: &[u8]) {
        let own = Header::of(code).anchor();
        let mut decoded = None;
        self.signs = None;
        for (number, (view, anchor)) in self.views.iter_mut().zip(quantizer.anchors()).enumerate() {
            if number == own {
                view.load(code, anchor.len());
            } else {
                view.look_from(decoded.get_or_insert_with(|| quantizer.decode(code)), anchor);
            }
        }
    }

    pub fn score(&self, code: &[u8]) -> Score {
        let header = Header::of(code);
        // An anchor newer than the probe belongs to a row that the probe's snapshot cannot see.
        let Some(view) = self.views.get(header.anchor()) else { return Score { value: f64::MAX, error: 0.0 } };
        if self.metric == Metric::L1 {
            return self.taxicab(view, &header, &code[HEADER..][..view.residual.len()]);
        }
        let mut dot = [0];
        dots(&view.bytes, &code[HEADER..], &[0], &mut dot);
        self.combine(view, &header, dot[0])
    }

    /// Scores the code at each offset, and hands over its position in `offsets` with the score.
    #[inline]
    pub fn score_each(&self, bytes: &[u8], offsets: &[u32], mut sink: impl FnMut(usize, Score)) {
        let Some(&first) = offsets.first() else { return };
        let anchor = Header::of(&bytes[first as usize..]).anchor().min(self.views.len() - 1);
        let (view, batched) = (&self.views[anchor], self.metric != Metric::L1);
        let mut products = [0; 64];
        for (batch, offsets) in offsets.chunks(64).enumerate() {
            if batched {
                dots(&view.bytes, &bytes[HEADER..], offsets, &mut products);
            }
            for (position, (&offset, &dot)) in offsets.iter().zip(&products).enumerate() {
                let code = &bytes[offset as usize..];
                let header = Header::of(code);
                let usual = batched && header.anchor() == anchor;
                sink(batch * 64 + position, if usual { self.combine(view, &header, dot) } else { self.score(code) });
            }
        }
    }

    #[inline(always)]
    fn combine(&self, view: &View, header: &Header, dot: i32) -> Score {
        let (scale, sum) = (f64::from(header.scale), f64::from(header.sum()));
        let mean_byte = sum * self.per_dimension;
        let mean = f64::from(header.low) + scale * mean_byte;
        let spread = scale * scale * (f64::from(header.squares) - sum * mean_byte);
        let cross = view.scale * scale * (f64::from(dot) - view.mean_byte * sum);
        if self.metric == Metric::InnerProduct {
            let length = (self.dimensions * mean * mean + spread).sqrt();
            // An operator that sums in `f32` rounds at the size of its terms, and gives NaN once they overflow.
            let terms = self.norm * (length + view.anchor_length);
            let rounding = if terms < 1e38 { terms * self.rounding() } else { f64::INFINITY };
            let error = self.norm * f64::from(header.error) + f64::from(view.error) * length + rounding;
            let value = -(view.offset + self.dimensions * view.mean * mean + cross);
            return Score { value: value.min(f64::MAX), error: (error as f32).next_up() };
        }
        let value = self.dimensions * (view.mean - mean).powi(2) + view.spread + spread - 2.0 * cross;
        Score { value: if value > 0.0 { value } else { 0.0 }, error: view.error + header.error }
    }

    fn taxicab(&self, view: &View, header: &Header, bytes: &[u8]) -> Score {
        let (low, scale) = (f64::from(header.low), f64::from(header.scale));
        let mut value = f64::from(taxicab(&view.residual, bytes, header.low, header.scale));
        if !value.is_finite() {
            let term = |(&x, &byte): (&f32, &u8)| (f64::from(x) - low - scale * f64::from(byte)).abs();
            value = view.residual.iter().zip(bytes).map(term).sum();
        }
        // The kernel works in `f32`, at the size of the code's coordinates.
        let rounding = (low.abs() + 255.0 * scale) * f64::from(f32::EPSILON) * self.dimensions.sqrt();
        match value.is_finite() {
            true => Score { value, error: header.error + rounding as f32 },
            false => Score { value: f64::MAX, error: f32::INFINITY },
        }
    }

    /// The relative error of a sum over all dimensions in `f32`.
    #[inline]
    fn rounding(&self) -> f64 {
        (self.dimensions + 8.0) * f64::from(f32::EPSILON)
    }

    /// A value that the operator's result is never below, even if the operator sums in `f32`. It is minus
    /// infinity for a row whose result may be NaN.
    #[inline]
    pub fn lower_bound(&self, score: Score) -> f64 {
        let (error, rounding) = (f64::from(score.error) * 1.000_001, self.rounding());
        // The least square that an `f32` keeps, for each dimension.
        let underflow = self.dimensions * 1.5e-45;
        let bound = match self.metric {
            _ if score.error == f32::INFINITY => f64::NEG_INFINITY,
            Metric::L2 => (score.value.sqrt() * (1.0 - rounding) - error - underflow.sqrt()).max(0.0),
            Metric::Cosine => ((score.value.sqrt() - error).max(0.0).powi(2) / 2.0 - rounding).max(0.0),
            Metric::L1 => (score.value * (1.0 - rounding) - error * self.dimensions.sqrt()).max(0.0),
            Metric::InnerProduct => score.value - error - underflow,
        };
        bound.max(f64::NEG_INFINITY)
    }

    /// A value that the true score is very rarely below. Rounding errors point in no particular direction,
    /// so little of them lies along the line between two vectors.
    #[inline]
    pub fn likely_value(&self, score: Score) -> f64 {
        /// Standard deviations of the error along one direction. The Gaussian tail beyond is 0.6%.
        const DEVIATIONS: f64 = 2.5;
        /// Under L1 the errors add up with random signs, to a deviation of about one `error`.
        const L1_DEVIATIONS: f64 = 4.0;
        let error = f64::from(score.error);
        let along = error * (DEVIATIONS * self.per_dimension.sqrt()).min(1.0);
        match self.metric {
            _ if score.error == f32::INFINITY => f64::NEG_INFINITY,
            Metric::L2 | Metric::Cosine => ((score.value - error * error).max(0.0).sqrt() - along).max(0.0).powi(2),
            Metric::L1 => (score.value - L1_DEVIATIONS * error).max(0.0),
            Metric::InnerProduct => (score.value - along).max(f64::NEG_INFINITY),
        }
    }

    /// The value of a score at this distance.
    #[inline]
    pub fn value_at(&self, distance: f64) -> f64 {
        match self.metric {
            Metric::L2 => distance * distance.abs(),
            Metric::Cosine => 2.0 * distance,
            Metric::L1 | Metric::InnerProduct => distance,
        }
    }

    /// How early to visit a set of points, given its centre's value and its radius. The greatest inner product
    /// lies at the rim of a set, so there a wide set comes sooner.
    #[inline]
    pub fn priority(&self, centre: f64, radius: f32) -> f64 {
        if self.metric != Metric::InnerProduct {
            return centre;
        }
        (centre - self.norm * f64::from(radius) * (2.0 * self.per_dimension.sqrt()).min(1.0)).max(f64::MIN)
    }
}

impl View {
    fn look_from(&mut self, point: &[f32], anchor: &[f32]) {
        let mut code = Vec::new();
        code::encode(point, anchor, 0, &mut code);
        self.load(&code, point.len());
    }

    #[inline]
    fn load(&mut self, code: &[u8], dimensions: usize) {
        let header = Header::of(code);
        let sum = f64::from(header.sum());
        let mean_byte = sum * (1.0 / dimensions as f64);
        self.bytes.clear();
        self.bytes.extend(code[HEADER..][..dimensions].iter().map(|&byte| (byte ^ 0x80) as i8));
        self.scale = header.scale.into();
        self.mean_byte = mean_byte - 128.0;
        self.mean = f64::from(header.low) + self.scale * mean_byte;
        self.spread = self.scale * self.scale * (f64::from(header.squares) - sum * mean_byte);
        self.error = header.error;
    }
}
