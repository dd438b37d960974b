//! Lloyd's algorithm on codes.

use super::Host;
use super::host::parallel;
use crate::quantize::{Block, Codes, Mean, Probe, Quantizer};
use crate::{Result, memory};

const ITERATIONS: usize = 8;
/// Rows that each centre is trained on, at most.
pub const SAMPLE_PER_CENTRE: usize = 200;
/// Bytes of codes to compare in one task.
const TASK_BYTES: usize = 8 << 20;

pub struct KMeans<'a, H> {
    host: &'a H,
    quantizer: &'a Quantizer,
    probes: Vec<Probe>,
    pub random: fastrand::Rng,
}

impl<'a, H: Host> KMeans<'a, H> {
    pub fn new(host: &'a H, quantizer: &'a Quantizer) -> Self {
        let probes = vec![Probe::euclidean(quantizer); host.threads()];
        Self { host, quantizer, probes, random: fastrand::Rng::with_seed(0xAC07) }
    }

    /// `k` centres for the codes at `offsets`.
    pub fn train(&mut self, bytes: &[u8], offsets: &[u32], k: usize) -> Result<Codes> {
        let mut sample = memory::copied(offsets)?;
        self.random.shuffle(&mut sample);
        sample.truncate(k * SAMPLE_PER_CENTRE);
        let code = |offset: u32| &bytes[offset as usize..][..self.quantizer.code_size()];
        let mut centres = Codes::default();
        sample.iter().take(k).for_each(|&offset| centres.push(code(offset)));
        sample.sort_unstable();

        let mut last = Vec::new();
        for iteration in 1..=ITERATIONS {
            let nearest = self.assign(bytes, &sample, &centres)?;
            if nearest == last {
                break;
            }
            let mut members = vec![Vec::new(); centres.len()];
            sample.iter().zip(&nearest).for_each(|(&offset, &centre)| members[centre as usize].push(offset));
            if iteration + 2 < ITERATIONS {
                rebalance(&mut members);
            }
            let means = parallel(self.host, &mut self.probes, members.len(), |_, centre| {
                let mut mean = Mean::new(self.quantizer);
                members[centre].iter().for_each(|&offset| mean.add(code(offset)));
                Ok((mean.count() > 0).then(|| mean.code(self.quantizer)))
            })?;
            centres.clear();
            means.iter().flatten().for_each(|mean| centres.push(mean));
            last = nearest;
        }
        Ok(centres)
    }

    /// The nearest centre of each code.
    pub fn assign(&mut self, bytes: &[u8], offsets: &[u32], centres: &Codes) -> Result<Vec<u32>> {
        let tasks: Vec<&[u32]> = offsets.chunks((TASK_BYTES / centres.bytes.len()).max(1)).collect();
        let block = Block::of(self.quantizer, centres.clone());
        let nearest = parallel(self.host, &mut self.probes, tasks.len(), |probe, task| {
            let mut keys = vec![0; centres.len()];
            let nearest = |&offset: &u32| {
                probe.aim(self.quantizer, &bytes[offset as usize..]);
                block.keys(probe, 0..keys.len(), &mut keys);
                keys.iter().min().map_or(0, |&key| Block::parts(key).1 as u32)
            };
            Ok(tasks[task].iter().map(nearest).collect::<Vec<u32>>())
        })?;
        let mut all = memory::with_capacity(offsets.len())?;
        all.extend(nearest.into_iter().flatten());
        Ok(all)
    }
}

/// Moves the centres of tiny clusters into the largest ones, each of which they halve.
fn rebalance(members: &mut [Vec<u32>]) {
    let mean = members.iter().map(Vec::len).sum::<usize>() / members.len();
    members.sort_by_key(Vec::len);
    let (small, large) = members.split_at_mut(members.len() / 2);
    for (small, large) in small.iter_mut().zip(large.iter_mut().rev()) {
        if small.len() * 4 < mean && large.len() * 2 > mean * 3 {
            *small = large.split_off(large.len() / 2);
        }
    }
}
