//! The dependency graph: which values, states and windows each derived vertex reads.

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use indexmap::{IndexMap, IndexSet};

use crate::term::Term;

/// Vertices in a fixed order, without repeats.
pub(super) type Vertices = IndexSet<Term, RandomState>;

/// What is known of the vertices that conditions can read.
#[derive(Default)]
pub(super) struct DependencyGraph {
    reads: HashMap<Term, Vec<Term>>,
    /// The same as pairs of a reader and what it reads, to find a repeat quickly.
    edges: HashSet<(Term, Term)>,
    /// The name of each value, window and `previous(V)` in an alert.
    names: IndexMap<Term, String, RandomState>,
    /// The position among the program's listeners of each vertex that reads a topic.
    listeners: HashMap<Term, usize>,
    /// The values that `previous` is applied to.
    pub has_previous: Vertices,
}

impl DependencyGraph {
    /// Adds an edge, and returns whether it is new.
    pub(super) fn add_read(&mut self, reader: &Term, vertex: &Term) -> bool {
        let is_new = self.edges.insert((reader.clone(), vertex.clone()));
        if is_new {
            self.reads.entry(reader.clone()).or_default().push(vertex.clone());
        }
        is_new
    }

    pub(super) fn reads(&self, reader: &Term) -> &[Term] {
        self.reads.get(reader).map_or(&[], Vec::as_slice)
    }

    pub(super) fn name(&mut self, vertex: &Term, name: &str) {
        self.names.insert(vertex.clone(), name.into());
    }

    /// The name of a value, a window or `previous(V)`. A signal has none here.
    pub(super) fn name_of(&self, vertex: &Term) -> Option<&str> {
        self.names.get(vertex).map(String::as_str)
    }

    pub(super) fn add_listener(&mut self, vertex: &Term, position: usize) {
        self.listeners.insert(vertex.clone(), position);
    }

    pub(super) fn listener(&self, vertex: &Term) -> Option<usize> {
        self.listeners.get(vertex).copied()
    }

    /// The roots and all that they read, the nearest first. The search ends after `limit` vertices.
    pub(super) fn behind(&self, roots: &[Term], limit: usize) -> Vertices {
        search(roots, limit, |vertex| self.reads(vertex))
    }

    /// The values on topics that a vertex is computed from, without looking through any state.
    /// `known` has earlier answers, so that a long chain is not searched again.
    pub(super) fn sources_of(&self, vertex: &Term, known: &HashMap<Term, Vec<Term>>) -> Vec<Term> {
        let behind = search(self.reads(vertex), usize::MAX, |vertex| match known.get(vertex) {
            Some(sources) => sources,
            None if self.names.contains_key(vertex) => self.reads(vertex),
            None => &[],
        });
        let is_source =
            |vertex: &Term| self.names.contains_key(vertex) && self.listeners.contains_key(vertex);
        behind.into_iter().filter(is_source).collect()
    }

    /// The values, windows and each `previous(V)`, each after those of them that it reads.
    pub(super) fn in_dependency_order(&self) -> Vec<&Term> {
        let mut order = Vec::new();
        let mut seen = HashSet::default();
        // A chain can be too long for recursion. The flag says that the reads are done.
        let mut pending: Vec<_> = self.names.keys().rev().map(|vertex| (vertex, false)).collect();
        while let Some((vertex, is_done)) = pending.pop() {
            if is_done {
                order.push(vertex);
            } else if self.names.contains_key(vertex) && seen.insert(vertex) {
                pending.push((vertex, true));
                pending.extend(self.reads(vertex).iter().map(|read| (read, false)));
            }
        }
        order
    }
}

/// A breadth-first search that ends after `limit` vertices.
fn search<'a>(
    roots: &'a [Term],
    limit: usize,
    successors: impl Fn(&Term) -> &'a [Term],
) -> Vertices {
    let mut found = Vertices::default();
    let mut next = roots;
    for position in 0.. {
        let room = limit.saturating_sub(found.len());
        found.extend(next.iter().take(room).cloned());
        let Some(vertex) = found.get_index(position) else { break };
        next = successors(vertex);
    }
    found
}
