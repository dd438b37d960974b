//! The nodes whose signs put them so far out that they were not made candidates. That is nearly all of them, and
//! keeping only a bound for each is what makes signs cheap. They are scored again if the search has to look that far.

use crate::{Result, memory};

#[derive(Default)]
pub struct Shelf {
    /// The least likely value of each node, or infinity for a place that holds none.
    bounds: Vec<f32>,
    nodes: Vec<u32>,
    /// Where each round's places end, with the round.
    rounds: Vec<(usize, u32)>,
    len: usize,
}

impl Shelf {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Adds nodes, whose bounds `screen` is to write.
    pub fn add(&mut self, nodes: &[u32], round: u32, screen: impl FnOnce(&mut [f32]) -> Result<()>) -> Result<()> {
        let start = self.nodes.len();
        memory::reserve(&mut self.nodes, nodes.len())?;
        memory::reserve(&mut self.bounds, nodes.len())?;
        self.nodes.extend_from_slice(nodes);
        self.bounds.resize(self.nodes.len(), f32::INFINITY);
        self.rounds.pop_if(|last| last.1 == round);
        self.rounds.push((self.nodes.len(), round));
        screen(&mut self.bounds[start..])?;
        self.len += self.bounds[start..].iter().map(|&bound| u32::from(bound < f32::INFINITY)).sum::<u32>() as usize;
        Ok(())
    }

    /// Removes the nodes whose values may be at most `limit`, and returns them by the round that found them.
    pub fn take(&mut self, limit: f64) -> Result<Vec<(u32, Vec<u32>)>> {
        const BLOCK: usize = 32;
        let (limit, mut taken, mut start) = ((limit as f32).min(f32::MAX), Vec::new(), 0);
        for &(end, round) in &self.rounds {
            let mut nodes = Vec::new();
            for (bounds, all) in self.bounds[start..end].chunks_mut(BLOCK).zip(self.nodes[start..end].chunks(BLOCK)) {
                // Without an early exit, this runs on vectors.
                if bounds.iter().fold(false, |any, &bound| any | (bound <= limit)) {
                    memory::reserve(&mut nodes, BLOCK)?;
                    for (bound, &node) in bounds.iter_mut().zip(all).filter(|(bound, _)| **bound <= limit) {
                        *bound = f32::INFINITY;
                        nodes.push(node);
                    }
                }
            }
            self.len -= nodes.len();
            taken.extend((!nodes.is_empty()).then_some((round, nodes)));
            start = end;
        }
        Ok(taken)
    }

    pub fn retain(&mut self, mut keep: impl FnMut(u32) -> Result<bool>) -> Result<()> {
        for (bound, &node) in self.bounds.iter_mut().zip(&self.nodes).filter(|(bound, _)| **bound < f32::INFINITY) {
            if !keep(node)? {
                *bound = f32::INFINITY;
                self.len -= 1;
            }
        }
        Ok(())
    }
}
