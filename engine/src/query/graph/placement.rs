//! Placement: decides which shard owns each vertex, by hashing or by simulated annealing.

use foldhash::HashMap;
use indexmap::IndexSet;

use super::anneal::{LoadGraph, anneal};
use super::{Cell, Interconnect, Relation};
use crate::types::shard_for_hash;

/// With more edges than this, annealing takes more time than it saves most queries.
const MAX_AUTO_ANNEAL_EDGES: usize = 100_000;
/// In `Placement::by_index`, marks a term that is placed by its hash.
const UNLISTED: u32 = u32::MAX;

/// How vertices are placed on shards.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Strategy {
    /// Annealing for a small graph, and hashing for a large one.
    #[default]
    Auto,
    /// Simulated annealing, which keeps neighbours together and the load even.
    Anneal,
    /// Each vertex is placed by its hash.
    Hash,
}

/// How good a placement is.
#[derive(Debug, Clone, Copy)]
pub struct Quality {
    /// The number of edges in the graph.
    pub edges: usize,
    /// Edges whose ends are on different shards.
    pub cut_edges: usize,
    /// The number of edge ends on the fullest shard, divided by the mean. An even load gives 1.
    pub imbalance: f64,
}

/// Maps each vertex to its shard. A vertex that is not listed is placed by its hash.
pub(crate) struct Placement {
    pub shards: usize,
    pub is_annealed: bool,
    /// The shard of each vertex that has a dictionary index.
    by_index: Vec<u32>,
    /// The shard of each vertex that is an inline number.
    numbers: HashMap<Cell, u32>,
}

/// The two ends of each edge. A fact with more than two arguments joins its first argument to each
/// of the others.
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
        interconnect: Interconnect,
        strategy: Strategy,
        seed: u64,
    ) -> Placement {
        let should_anneal = match strategy {
            Strategy::Auto => edges(relations).nth(MAX_AUTO_ANNEAL_EDGES).is_none(),
            Strategy::Anneal => true,
            Strategy::Hash => false,
        };
        let mut placement = Placement::hashed(interconnect.pes);
        if !should_anneal || interconnect.pes == 1 {
            return placement;
        }
        let mut vertices = IndexSet::<Cell, foldhash::fast::RandomState>::default();
        let mut ends = Vec::new();
        for (from, to) in edges(relations) {
            let (from, _) = vertices.insert_full(from);
            let (to, _) = vertices.insert_full(to);
            ends.push([from as u32, to as u32]);
        }
        let shards = anneal(&LoadGraph::new(vertices.len(), &ends), interconnect, seed);
        let last_index = vertices.iter().filter_map(|vertex| vertex.index()).max();
        placement.by_index = vec![UNLISTED; last_index.map_or(0, |last| last + 1)];
        for (vertex, shard) in vertices.iter().zip(shards) {
            if let Some(index) = vertex.index() {
                placement.by_index[index] = shard;
            } else {
                placement.numbers.insert(*vertex, shard);
            }
        }
        placement.is_annealed = true;
        placement
    }

    #[inline]
    pub(crate) fn shard_of(&self, vertex: Cell) -> usize {
        if self.is_annealed {
            let listed = match vertex.index() {
                Some(index) => self.by_index.get(index),
                None => self.numbers.get(&vertex),
            };
            if let Some(&shard) = listed
                && shard != UNLISTED
            {
                return shard as usize;
            }
        }
        shard_for_hash(vertex.hash(), self.shards)
    }

    pub(super) fn quality(&self, relations: &[&Relation]) -> Quality {
        let mut loads = vec![0; self.shards];
        let mut count = 0;
        let mut cut_edges = 0;
        for (from, to) in edges(relations) {
            let from = self.shard_of(from);
            let to = self.shard_of(to);
            loads[from] += 1;
            loads[to] += 1;
            count += 1;
            if from != to {
                cut_edges += 1;
            }
        }
        let fullest = loads.into_iter().max().unwrap_or(0) * self.shards;
        Quality {
            edges: count,
            cut_edges,
            imbalance: if count == 0 { 1.0 } else { fullest as f64 / (2 * count) as f64 },
        }
    }
}
