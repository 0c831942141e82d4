//! Graph partitioning of the user's facts (Lee's assertion graph): each vertex belongs to one
//! shard, which holds the edges at that vertex.

mod anneal;
mod cell;
mod placement;
mod relation;
mod topology;

use std::num::NonZeroUsize;
use std::sync::Arc;

pub(crate) use anneal::{LoadGraph, anneal};
use cell::Dictionary;
pub(crate) use cell::{Cell, Terms};
pub(crate) use placement::Placement;
pub use placement::{Quality, Strategy};
pub(crate) use relation::{Relation, RelationFragment};
pub(crate) use topology::Interconnect;
pub use topology::Topology;

use crate::compile::Rulebook;

/// The user's facts, indexed and placed on shards. It is made once for a rulebook, and all queries
/// on that rulebook share it.
pub struct Graph {
    pub(crate) rulebook: Arc<Rulebook>,
    pub(crate) dictionary: Dictionary,
    /// The facts of each predicate, indexed by `PredicateId`.
    pub(crate) relations: Vec<Arc<Relation>>,
    pub(crate) placement: Placement,
}

impl Graph {
    /// Places the rulebook's facts on `shards` shards. The same `seed` gives the same placement.
    pub fn new(
        rulebook: Arc<Rulebook>,
        shards: NonZeroUsize,
        strategy: Strategy,
        seed: u64,
    ) -> Graph {
        Graph::on_interconnect(
            rulebook,
            Interconnect::new(Topology::SharedMemory, shards.get()),
            strategy,
            seed,
        )
    }

    /// Like [`Graph::new`], but for shards that can be several hops apart.
    pub(crate) fn on_interconnect(
        rulebook: Arc<Rulebook>,
        interconnect: Interconnect,
        strategy: Strategy,
        seed: u64,
    ) -> Graph {
        let mut dictionary = Dictionary::default();
        let mut relations = Vec::new();
        for predicate in &rulebook.program.user.predicates {
            let cells = if predicate.arity() == 0 {
                // A fact with no argument lies at the vertex of its name.
                predicate.facts.iter().map(|_| dictionary.add(&predicate.name)).collect()
            } else {
                predicate.facts.iter().flatten().map(|term| dictionary.add(term)).collect()
            };
            let arity = predicate.arity().max(1);
            relations.push(Arc::new(Relation::new(arity, cells, interconnect.pes)));
        }
        let mut graph = Graph {
            rulebook,
            dictionary,
            relations,
            placement: Placement::hashed(interconnect.pes),
        };
        graph.placement = Placement::new(&graph.edge_relations(), interconnect, strategy, seed);
        graph
    }

    /// The rulebook that the graph was made from.
    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.rulebook
    }

    /// Whether the vertices were placed by simulated annealing, and not by hashing.
    pub fn is_annealed(&self) -> bool {
        self.placement.is_annealed
    }

    /// Measures the graph's placement.
    pub fn quality(&self) -> Quality {
        self.placement.quality(&self.edge_relations())
    }

    /// Measures the placement that another strategy would give. The graph does not change.
    pub fn quality_with(&self, strategy: Strategy, seed: u64) -> Quality {
        let edges = self.edge_relations();
        let interconnect = Interconnect::new(Topology::SharedMemory, self.placement.shards);
        Placement::new(&edges, interconnect, strategy, seed).quality(&edges)
    }

    /// The relations that decide the placement. Attributes are left out, because an attribute is
    /// always stored with its vertex.
    fn edge_relations(&self) -> Vec<&Relation> {
        let predicates = self.rulebook.program.user.predicates.iter().zip(&self.relations);
        predicates
            .filter(|(predicate, _)| !predicate.is_attribute)
            .map(|(_, relation)| &**relation)
            .collect()
    }
}
