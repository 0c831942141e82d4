//! The causal graph: which part drives which, as people who know the machine have drawn it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use anyhow::{Result, ensure};
use knomes_logging::warn;

use crate::edge_file::{EdgeFile, NamedEdge};
use crate::topics::TopicModel;

/// Of the parts upstream that send nothing, a rule names this many of the nearest.
const MAX_UNOBSERVED_CAUSES: usize = 8;
const MAX_WARNING_CHARS: usize = 300;

/// A directed graph of parts. A node that is a channel has the name of the channel's part.
#[derive(Default)]
pub(crate) struct CausalGraph {
    /// The direct causes of each node.
    causes: BTreeMap<String, BTreeSet<String>>,
    /// The parts that send messages.
    observed: BTreeSet<String>,
}

impl CausalGraph {
    /// It fails if the file names no signal, and warns about nodes that lead to none.
    pub(crate) fn new(file: &EdgeFile, model: &TopicModel) -> Result<CausalGraph> {
        let observed: BTreeSet<String> = model.channels.iter().map(|it| it.part.clone()).collect();

        // The file may name a signal by its part, by the last level of that, or by its topic.
        let mut parts_by_name: BTreeMap<&str, &str> = BTreeMap::new();
        for part in &observed {
            parts_by_name.insert(part.rsplit('/').next().unwrap_or(part), part);
        }
        for part in &observed {
            parts_by_name.insert(part, part);
        }
        let part_named = |name: &str| match parts_by_name.get(name) {
            Some(part) => Some(*part),
            None => model.route(name).map(|route| model.channels[route.channel].part.as_str()),
        };

        let mut causes: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        for NamedEdge { cause, effect } in file.edges(&|name| part_named(name).is_some()) {
            let cause = part_named(cause).unwrap_or(cause);
            let effect = part_named(effect).unwrap_or(effect);
            causes.entry(effect.into()).or_default().insert(cause.into());
        }
        let mut nodes = causes.keys().chain(causes.values().flatten());
        ensure!(
            nodes.any(|node| observed.contains(node)),
            "{} names no signal of the recordings; a row is a cause and an effect, each spelt as its topic is, in the same letter case",
            file.name
        );
        let graph = CausalGraph { causes, observed };
        graph.warn_about_dead_ends(&file.name);
        Ok(graph)
    }

    /// The nodes from the cause to the effect, without the effect. It is empty if there is no path.
    pub(crate) fn path<'a>(&'a self, cause: &str, effect: &'a str) -> Vec<&'a str> {
        let edges = self.upstream(effect, |_| true);
        let next_node: BTreeMap<&str, &str> =
            edges.iter().map(|it| (it.cause, it.effect)).collect();
        let mut path = Vec::new();
        let mut current = cause;
        while let Some((&node, &next)) = next_node.get_key_value(current) {
            path.push(node);
            current = next;
        }
        path
    }

    /// The parts that drive this one and send nothing, so that only it can show their failure.
    /// The nearest is last.
    pub(crate) fn unobserved_causes<'a>(&'a self, part: &'a str) -> impl Iterator<Item = &'a str> {
        let edges = self.unobserved_upstream(part);
        edges.into_iter().take(MAX_UNOBSERVED_CAUSES).rev().map(|edge| edge.cause)
    }

    fn unobserved_upstream<'a>(&'a self, part: &'a str) -> Vec<NamedEdge<'a>> {
        self.upstream(part, |node| !self.observed.contains(node))
    }

    /// A breadth-first search against the direction of the edges, through the nodes that
    /// `can_visit` accepts. Returns the edge by which each node was found, the nearest first.
    fn upstream<'a>(
        &'a self,
        start: &'a str,
        can_visit: impl Fn(&str) -> bool,
    ) -> Vec<NamedEdge<'a>> {
        let mut found = Vec::new();
        let mut seen = BTreeSet::from([start]);
        let mut queue = VecDeque::from([start]);
        while let Some(effect) = queue.pop_front() {
            for cause in self.causes.get(effect).into_iter().flatten() {
                if can_visit(cause) && seen.insert(cause) {
                    found.push(NamedEdge { cause, effect });
                    queue.push_back(cause);
                }
            }
        }
        found
    }

    /// An effect that leads to no signal is most likely misspelt.
    fn warn_about_dead_ends(&self, file_name: &str) {
        let mut useful = BTreeSet::new();
        for part in &self.observed {
            useful.insert(part.as_str());
            useful.extend(self.unobserved_upstream(part).iter().map(|edge| edge.cause));
        }
        let dead_ends: Vec<&str> =
            self.causes.keys().map(String::as_str).filter(|node| !useful.contains(node)).collect();
        if !dead_ends.is_empty() {
            let names = knomes_text::truncate(&dead_ends.join(", "), MAX_WARNING_CHARS);
            warn(format_args!("{file_name}: these lead to no signal of the recordings: {names}"));
        }
    }
}
