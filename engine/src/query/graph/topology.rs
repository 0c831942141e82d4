//! Interconnection networks: distances and dimension-order routing between processing elements
//! (PEs), in a hypercube, a torus or shared memory.

use serde::{Deserialize, Serialize};

/// How the processing elements (PEs) of a machine are connected.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topology {
    /// A hypercube. If the number of PEs is not a power of two, the highest corners are missing.
    Hypercube,
    /// A two-dimensional torus, as near to a square as the number of PEs allows.
    Torus,
    /// Each PE is one hop from every other, as the engine's shards are.
    #[default]
    SharedMemory,
}

/// A topology with a number of PEs.
#[derive(Clone, Copy)]
pub(crate) struct Interconnect {
    pub topology: Topology,
    pub pes: usize,
    /// The width of the grid, if the topology is a torus.
    width: usize,
    height: usize,
}

/// The length of the shorter way round a ring.
fn ring_distance(from: usize, to: usize, size: usize) -> usize {
    let ahead = (to + size - from) % size;
    ahead.min(size - ahead)
}

/// The first position on the shorter way round a ring.
fn ring_next(from: usize, to: usize, size: usize) -> usize {
    let ahead = (to + size - from) % size;
    if 2 * ahead <= size { (from + 1) % size } else { (from + size - 1) % size }
}

impl Interconnect {
    pub(crate) fn new(topology: Topology, pes: usize) -> Interconnect {
        let width = (1..=pes.isqrt()).rfind(|width| pes.is_multiple_of(*width)).unwrap_or(1);
        Interconnect { topology, pes, width, height: pes / width }
    }

    /// The number of hops between two PEs.
    #[inline]
    pub(crate) fn distance(self, a: usize, b: usize) -> usize {
        let Interconnect { width, height, .. } = self;
        match self.topology {
            Topology::Hypercube => (a ^ b).count_ones() as usize,
            Topology::Torus => {
                ring_distance(a % width, b % width, width)
                    + ring_distance(a / width, b / width, height)
            }
            Topology::SharedMemory => usize::from(a != b),
        }
    }

    /// The largest distance between two PEs.
    pub(crate) fn diameter(self) -> usize {
        (0..self.pes).map(|pe| self.distance(0, pe)).max().unwrap_or(0)
    }

    /// The first PE on a shortest path between two different PEs.
    pub(crate) fn next_hop(self, from: usize, to: usize) -> usize {
        let Interconnect { width, height, .. } = self;
        match self.topology {
            // Flip the lowest bit that differs, unless that corner is missing. Clearing a bit
            // always leads to a corner that exists.
            Topology::Hypercube => {
                let differing =
                    (0..usize::BITS).map(|bit| 1 << bit).filter(|bit| (from ^ to) & bit != 0);
                differing.map(|bit| from ^ bit).find(|next| *next < self.pes).unwrap_or(to)
            }
            Topology::Torus if from % width != to % width => {
                from - from % width + ring_next(from % width, to % width, width)
            }
            Topology::Torus => from % width + width * ring_next(from / width, to / width, height),
            Topology::SharedMemory => to,
        }
    }

    /// The PEs that are one hop away. With shared memory, these are the four nearest in number.
    pub(crate) fn neighbours(self, pe: usize) -> Vec<usize> {
        let is_next = |other: &usize| match self.topology {
            Topology::SharedMemory => matches!(ring_distance(pe, *other, self.pes), 1 | 2),
            Topology::Hypercube | Topology::Torus => self.distance(pe, *other) == 1,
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
            for interconnect in (1..=21).map(|pes| Interconnect::new(topology, pes)) {
                let all = || 0..interconnect.pes;
                for (from, to) in all().flat_map(|a| all().map(move |b| (a, b))) {
                    if from != to {
                        let next = interconnect.next_hop(from, to);
                        assert!(next < interconnect.pes && interconnect.distance(from, next) == 1);
                        assert_eq!(
                            interconnect.distance(next, to) + 1,
                            interconnect.distance(from, to)
                        );
                    }
                }
            }
        }
        assert_eq!(Interconnect::new(Topology::Torus, 64).diameter(), 8);
        assert_eq!(Interconnect::new(Topology::Hypercube, 64).diameter(), 6);
    }
}
