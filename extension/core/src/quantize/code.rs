//! A code is a header, then one byte a dimension. It stands for `anchor + low + scale * byte`.

use zerocopy::{FromBytes, Immutable, IntoBytes};

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Header {
    pub low: f32,
    pub scale: f32,
    /// The Euclidean distance from the decoded vector to the real one, rounded up.
    pub error: f32,
    /// The sum of the squared bytes.
    pub squares: u32,
    /// The sum of the bytes in the low 24 bits, the anchor in the high 8.
    sum_and_anchor: u32,
}

pub(super) const HEADER: usize = size_of::<Header>();

pub fn code_size(dimensions: usize) -> usize {
    HEADER + dimensions.next_multiple_of(4)
}

impl Header {
    #[inline]
    pub fn of(code: &[u8]) -> Self {
        Self::read_from_prefix(code).expect("a code starts with its header").0
    }

    #[inline]
    pub fn sum(&self) -> u32 {
        self.sum_and_anchor & 0xff_ffff
    }

    #[inline]
    pub fn anchor(&self) -> usize {
        (self.sum_and_anchor >> 24) as usize
    }

    /// The header of a slot whose row has gone. No probe has its anchor, so it scores as farther than any row.
    pub const VACANT: Self = Self { low: 0.0, scale: 0.0, error: 0.0, squares: 0, sum_and_anchor: 0xff << 24 };

    /// Makes a code rule out no distance, so that its row is always put to the operator.
    pub fn distrust(code: &mut [u8]) {
        let header = Self { error: f32::INFINITY, ..Self::of(code) };
        code[..HEADER].copy_from_slice(header.as_bytes());
    }

    /// Whether this header could have been written for these bytes.
    pub fn describes(code: &[u8]) -> bool {
        let header = Self::of(code);
        let ranged = header.low.is_finite() && header.scale.is_finite() && header.scale >= 0.0;
        ranged && header.error >= 0.0 && (header.sum(), header.squares) == sums(&code[HEADER..])
    }
}

fn sums(bytes: &[u8]) -> (u32, u32) {
    bytes.iter().map(|&byte| u32::from(byte)).fold((0, 0), |(sum, squares), byte| (sum + byte, squares + byte * byte))
}

/// The least and greatest coordinate of `point - origin`.
pub(super) fn span(point: &[f32], origin: &[f32]) -> (f32, f32) {
    let residuals = point.iter().zip(origin).map(|(x, origin)| (x - origin).clamp(f32::MIN, f32::MAX));
    residuals
        .fold((f32::MAX, f32::MIN), |(low, high), x| (if x < low { x } else { low }, if x > high { x } else { high }))
}

/// Appends the code of `point` relative to `origin`, which is anchor number `anchor`.
pub(super) fn encode(point: &[f32], origin: &[f32], anchor: usize, out: &mut Vec<u8>) {
    let (low, high) = span(point, origin);
    let scale = ((f64::from(high) - f64::from(low)) / 255.0) as f32;
    let inverse = if scale > 0.0 { 1.0 / f64::from(scale) } else { 0.0 };
    let start = out.len();
    out.resize(start + code_size(point.len()), 0);
    let (head, bytes) = out[start..].split_at_mut(HEADER);
    let mut squared_error = 0.0;
    for ((&x, &origin), byte) in point.iter().zip(origin).zip(&mut *bytes) {
        let above = f64::from(x) - f64::from(origin) - f64::from(low);
        *byte = (above * inverse + 0.5) as u8;
        squared_error += (above - f64::from(scale) * f64::from(*byte)).powi(2);
    }
    let error = if squared_error == 0.0 { 0.0 } else { (squared_error.sqrt() as f32).next_up() };
    let (sum, squares) = sums(bytes);
    head.copy_from_slice(Header { low, scale, error, squares, sum_and_anchor: sum | (anchor as u32) << 24 }.as_bytes());
}

/// Codes in one buffer, with anything between them.
#[derive(Clone, Default)]
pub struct Codes {
    pub bytes: Vec<u8>,
    pub offsets: Vec<u32>,
}

impl Codes {
    pub fn len(&self) -> usize {
        self.offsets.len()
    }

    pub fn is_empty(&self) -> bool {
        self.offsets.is_empty()
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.offsets.clear();
    }

    pub fn push(&mut self, code: &[u8]) {
        self.offsets.push(self.bytes.len() as u32);
        self.bytes.extend_from_slice(code);
    }

    /// The buffer from the start of a code on.
    #[inline]
    pub fn at(&self, position: usize) -> &[u8] {
        &self.bytes[self.offsets[position] as usize..]
    }
}
