//! How processing elements are joined.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topology {
    /// If the count is no power of two, the highest corners are missing.
    Hypercube,
    /// As near to a square as the count allows.
    Torus,
    /// Each is one hop from every other, as shards are.
    #[default]
    SharedMemory,
}

/// A topology of a certain size.
#[derive(Clone, Copy)]
pub(crate) struct Wiring {
    pub topology: Topology,
    pub pes: usize,
    width: usize,
    height: usize,
}

/// The shorter way round a ring: its length, and the first place on it.
fn round(from: usize, to: usize, size: usize) -> (usize, usize) {
    match (to + size - from) % size {
        ahead if 2 * ahead <= size => (ahead, (from + 1) % size),
        ahead => (size - ahead, (from + size - 1) % size),
    }
}

impl Wiring {
    pub(crate) fn new(topology: Topology, pes: usize) -> Wiring {
        let width = (1..=pes.isqrt()).rfind(|width| pes.is_multiple_of(*width)).unwrap_or(1);
        Wiring { topology, pes, width, height: pes / width }
    }

    #[inline]
    pub(crate) fn distance(self, a: usize, b: usize) -> usize {
        let Wiring { width, height, .. } = self;
        match self.topology {
            Topology::Hypercube => (a ^ b).count_ones() as usize,
            Topology::Torus => {
                round(a % width, b % width, width).0 + round(a / width, b / width, height).0
            }
            Topology::SharedMemory => usize::from(a != b),
        }
    }

    pub(crate) fn diameter(self) -> usize {
        (0..self.pes).map(|pe| self.distance(0, pe)).max().unwrap_or(0)
    }

    /// The first hop on a shortest way between two that differ.
    pub(crate) fn towards(self, from: usize, to: usize) -> usize {
        let Wiring { width, height, .. } = self;
        match self.topology {
            // The lowest bit that differs, unless that corner is missing. Clearing a bit is always safe.
            Topology::Hypercube => {
                let differing =
                    (0..usize::BITS).map(|bit| 1 << bit).filter(|bit| (from ^ to) & bit != 0);
                differing.map(|bit| from ^ bit).find(|next| *next < self.pes).unwrap_or(to)
            }
            Topology::Torus if from % width != to % width => {
                from - from % width + round(from % width, to % width, width).1
            }
            Topology::Torus => from % width + width * round(from / width, to / width, height).1,
            Topology::SharedMemory => to,
        }
    }

    /// With shared memory, the four that are nearest in number.
    pub(crate) fn neighbours(self, pe: usize) -> Vec<usize> {
        let is_next = |other: &usize| match self.topology {
            Topology::SharedMemory => matches!(round(pe, *other, self.pes).0, 1 | 2),
            _ => self.distance(pe, *other) == 1,
        };
        (0..self.pes).filter(is_next).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_hop_exists_and_leads_one_nearer() {
        for topology in [Topology::Hypercube, Topology::Torus, Topology::SharedMemory] {
            for wiring in (1..=21).map(|pes| Wiring::new(topology, pes)) {
                let all = || 0..wiring.pes;
                for (from, to) in all().flat_map(|a| all().map(move |b| (a, b))) {
                    if from != to {
                        let next = wiring.towards(from, to);
                        assert!(next < wiring.pes && wiring.distance(from, next) == 1);
                        assert_eq!(wiring.distance(next, to) + 1, wiring.distance(from, to));
                    }
                }
            }
        }
        assert_eq!(Wiring::new(Topology::Torus, 64).diameter(), 8);
        assert_eq!(Wiring::new(Topology::Hypercube, 64).diameter(), 6);
    }
}
