use super::code::{HEADER, Header};
use super::{MAX_ANCHORS, Quantizer};

crate::distance::multiversion! {
    fn accumulate(sums: &mut [f64], bytes: &[u8], scale: f64) -> () = add_scaled
}

#[inline(always)]
fn add_scaled(sums: &mut [f64], bytes: &[u8], scale: f64) {
    sums.iter_mut().zip(bytes).for_each(|(sum, &byte)| *sum += scale * f64::from(byte));
}

/// The mean of the vectors that some codes stand for.
#[derive(Clone)]
pub struct Mean {
    sums: Vec<f64>,
    lows: f64,
    by_anchor: [u32; MAX_ANCHORS],
}

impl Mean {
    pub fn new(quantizer: &Quantizer) -> Self {
        Self { sums: vec![0.0; quantizer.dimensions()], lows: 0.0, by_anchor: [0; MAX_ANCHORS] }
    }

    pub fn add(&mut self, code: &[u8]) {
        let header = Header::of(code);
        accumulate(&mut self.sums, &code[HEADER..], header.scale.into());
        self.lows += f64::from(header.low);
        self.by_anchor[header.anchor() % MAX_ANCHORS] += 1;
    }

    pub fn count(&self) -> u32 {
        self.by_anchor.iter().sum()
    }

    pub fn code(&self, quantizer: &Quantizer) -> Vec<u8> {
        let count = f64::from(self.count().max(1));
        let coordinate = |(dimension, sum): (usize, &f64)| {
            let anchors = quantizer.anchors().iter().zip(self.by_anchor);
            let offset: f64 = anchors.map(|(anchor, uses)| f64::from(anchor[dimension]) * f64::from(uses)).sum();
            (((sum + self.lows + offset) / count) as f32).clamp(f32::MIN, f32::MAX)
        };
        quantizer.encode(&self.sums.iter().enumerate().map(coordinate).collect::<Vec<_>>())
    }
}
