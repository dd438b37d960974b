//! Adding an anchor or an origin. Both are only ever appended, so a stored code keeps its meaning.

use super::{Index, Lock, Pages};
use crate::Result;
use crate::format::run::Run;
use crate::quantize::{Codes, Quantizer};
use zerocopy::IntoBytes;

impl<P: Pages> Index<P> {
    /// Makes a point an anchor, unless another writer has added one that `known` lacks.
    pub(crate) fn add_anchor(&mut self, known: &Quantizer, point: &[f32]) -> Result<Quantizer> {
        self.add_point(Run::ANCHORS, point, known.anchors().len() as u32 - 1, |meta| &mut meta.anchors)
    }

    /// Adds an origin for sign codes, if rows like these gain much from one.
    pub(crate) fn adapt_origins(&mut self, sample: &[u32]) -> Result<Quantizer> {
        let (quantizer, mut codes) = (self.quantizer()?, Codes::default());
        self.copy_records(Run::CODES, sample, &mut codes)?;
        match quantizer.better_origin(&codes) {
            Some(origin) => self.add_point(Run::ORIGINS, &origin, self.meta.origins, |meta| &mut meta.origins),
            None => Ok(quantizer),
        }
    }

    /// `seen` is the count that the caller found to be under its limit.
    fn add_point(
        &mut self,
        run: Run,
        point: &[f32],
        seen: u32,
        count: fn(&mut crate::Meta) -> &mut u32,
    ) -> Result<Quantizer> {
        self.with_lock(Lock::Grow, |index| {
            if *count(&mut index.meta) == seen {
                index.reserve(&[(run, seen + 1)])?;
                index.write_record(run, seen, point.as_bytes())?;
                index.update_meta(|meta| *count(meta) = seen + 1)?;
                *count(&mut index.meta) = seen + 1;
            }
            index.quantizer()
        })
    }
}
