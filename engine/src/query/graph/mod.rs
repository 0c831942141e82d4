//! The assertion graph: the user's facts, partitioned over shards by vertex.

mod anneal;
mod cell;
mod placement;
mod relation;
mod topology;

use std::num::NonZeroUsize;
use std::sync::Arc;

pub(crate) use anneal::{Network, anneal};
use cell::Dictionary;
pub(crate) use cell::{Cell, Terms};
use knomes_rules::Predicate;
pub(crate) use placement::Placement;
pub use placement::{Quality, Strategy};
pub(crate) use relation::{Fragment, Relation};
pub use topology::Topology;
pub(crate) use topology::Wiring;

use crate::compile::Rulebook;

/// Made once for a rulebook, and shared by all queries on it.
pub struct Graph {
    pub(crate) rulebook: Arc<Rulebook>,
    pub(crate) dictionary: Dictionary,
    /// By predicate.
    pub(crate) relations: Vec<Arc<Relation>>,
    pub(crate) placement: Placement,
}

impl Graph {
    pub fn new(
        rulebook: Arc<Rulebook>,
        shards: NonZeroUsize,
        strategy: Strategy,
        seed: u64,
    ) -> Graph {
        Graph::wired(rulebook, Wiring::new(Topology::SharedMemory, shards.get()), strategy, seed)
    }

    pub(crate) fn wired(
        rulebook: Arc<Rulebook>,
        wiring: Wiring,
        strategy: Strategy,
        seed: u64,
    ) -> Graph {
        let mut dictionary = Dictionary::default();
        let relation = |predicate: &Predicate| {
            let cells = match predicate.arity() {
                // A fact with no argument lies at the vertex of its name.
                0 => predicate.facts.iter().map(|_| dictionary.add(&predicate.name)).collect(),
                _ => predicate.facts.iter().flatten().map(|term| dictionary.add(term)).collect(),
            };
            Arc::new(Relation::new(predicate.arity().max(1), cells, wiring.pes))
        };
        let relations = rulebook.program.user.predicates.iter().map(relation).collect();
        let mut graph =
            Graph { rulebook, dictionary, relations, placement: Placement::hashed(wiring.pes) };
        graph.placement = Placement::new(&graph.edges(), wiring, strategy, seed);
        graph
    }

    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.rulebook
    }

    pub fn is_annealed(&self) -> bool {
        self.placement.is_annealed
    }

    pub fn quality(&self) -> Quality {
        self.placement.quality(&self.edges())
    }

    /// What another strategy would give.
    pub fn quality_with(&self, strategy: Strategy, seed: u64) -> Quality {
        let edges = self.edges();
        let wiring = Wiring::new(Topology::SharedMemory, self.placement.shards);
        Placement::new(&edges, wiring, strategy, seed).quality(&edges)
    }

    /// An attribute follows its vertex, so it has no say in the placement.
    fn edges(&self) -> Vec<&Relation> {
        let predicates = self.rulebook.program.user.predicates.iter().zip(&self.relations);
        predicates
            .filter(|(predicate, _)| !predicate.is_attribute)
            .map(|(_, relation)| &**relation)
            .collect()
    }
}
