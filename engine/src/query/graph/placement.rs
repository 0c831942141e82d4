//! Which shard owns which vertex.

use foldhash::HashMap;
use indexmap::IndexSet;

use super::anneal::{Network, anneal};
use super::{Cell, Relation, Wiring};
use crate::types::shard_for_hash;

/// Past this, annealing takes longer than most queries would gain.
const MOST_EDGES_TO_ANNEAL: usize = 100_000;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Strategy {
    /// Annealing for a small graph, and hashing for a large one.
    #[default]
    Auto,
    Anneal,
    Hash,
}

/// How good a placement is.
#[derive(Debug, Clone, Copy)]
pub struct Quality {
    pub edges: usize,
    /// Edges whose ends are on different shards.
    pub cut_edges: usize,
    /// The edge ends on the fullest shard, over the mean. 1 is even.
    pub imbalance: f64,
}

/// A vertex that is not listed is placed by its hash.
pub(crate) struct Placement {
    pub shards: usize,
    pub is_annealed: bool,
    by_index: Vec<u32>,
    numbers: HashMap<Cell, u32>,
}

/// A fact with more than two arguments joins its first to each of the others.
fn edges(relations: &[&Relation]) -> impl Iterator<Item = (Cell, Cell)> {
    let rows = relations.iter().flat_map(|relation| relation.rows());
    rows.flat_map(|row| row[1..].iter().map(|end| (row[0], *end)))
}

impl Placement {
    pub(super) fn hashed(shards: usize) -> Placement {
        Placement { shards, is_annealed: false, by_index: Vec::new(), numbers: HashMap::default() }
    }

    pub(super) fn new(
        relations: &[&Relation],
        wiring: Wiring,
        strategy: Strategy,
        seed: u64,
    ) -> Placement {
        let is_wanted = match strategy {
            Strategy::Auto => edges(relations).nth(MOST_EDGES_TO_ANNEAL).is_none(),
            _ => strategy == Strategy::Anneal,
        };
        let mut placement = Placement::hashed(wiring.pes);
        if !is_wanted || wiring.pes == 1 {
            return placement;
        }
        let mut vertices = IndexSet::<Cell, foldhash::fast::RandomState>::default();
        let ends: Vec<[u32; 2]> = edges(relations)
            .map(|(a, b)| [a, b].map(|end| vertices.insert_full(end).0 as u32))
            .collect();
        let indices = vertices.iter().filter_map(|vertex| vertex.index());
        placement.by_index = vec![u32::MAX; indices.max().map_or(0, |last| last + 1)];
        for (vertex, shard) in
            vertices.iter().zip(anneal(&Network::new(vertices.len(), &ends), wiring, seed))
        {
            match vertex.index() {
                Some(index) => placement.by_index[index] = shard,
                None => placement.numbers.extend([(*vertex, shard)]),
            }
        }
        Placement { is_annealed: true, ..placement }
    }

    #[inline]
    pub(crate) fn shard_of(&self, vertex: Cell) -> usize {
        if self.is_annealed {
            let listed = vertex
                .index()
                .map_or_else(|| self.numbers.get(&vertex), |index| self.by_index.get(index));
            if let Some(shard) = listed.filter(|shard| **shard != u32::MAX) {
                return *shard as usize;
            }
        }
        shard_for_hash(vertex.hash(), self.shards)
    }

    pub(super) fn quality(&self, relations: &[&Relation]) -> Quality {
        let (mut loads, mut count, mut cut_edges) = (vec![0; self.shards], 0, 0);
        for (a, b) in edges(relations) {
            let (a, b) = (self.shard_of(a), self.shard_of(b));
            loads[a] += 1;
            loads[b] += 1;
            count += 1;
            cut_edges += usize::from(a != b);
        }
        let fullest = loads.into_iter().max().unwrap_or(0) * self.shards;
        Quality {
            edges: count,
            cut_edges,
            imbalance: if count == 0 { 1.0 } else { fullest as f64 / (2 * count) as f64 },
        }
    }
}
