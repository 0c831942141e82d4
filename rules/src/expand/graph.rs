//! The dependency graph: which values, states and windows each derived vertex reads.

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexSet;

use crate::term::Term;

/// Vertices in a fixed order, without repeats.
pub(super) type Vertices = IndexSet<Term, RandomState>;

/// What is known of the vertices that conditions can read.
#[derive(Default)]
pub(super) struct DependencyGraph {
    reads: HashMap<Term, Vec<Term>>,
    /// The name of each value, window and `previous(V)` in an alert.
    names: HashMap<Term, String>,
    /// The position among the program's listeners of each vertex that reads a topic.
    listeners: HashMap<Term, usize>,
    /// The values that `previous` is applied to.
    pub has_previous: Vertices,
}

impl DependencyGraph {
    pub(super) fn add_read(&mut self, reader: &Term, vertex: &Term) {
        self.reads.entry(reader.clone()).or_default().push(vertex.clone());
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
        self.search(roots, limit, |_| true)
    }

    /// The values and windows that a vertex is computed from, without looking through any state.
    pub(super) fn values_behind(&self, vertex: &Term) -> Vertices {
        self.search(self.reads(vertex), usize::MAX, |vertex| self.names.contains_key(vertex))
    }

    /// A breadth-first search through the vertices that are wanted.
    fn search(&self, roots: &[Term], limit: usize, is_wanted: impl Fn(&Term) -> bool) -> Vertices {
        let mut found = Vertices::default();
        let mut next = roots;
        for position in 0.. {
            let room = limit.saturating_sub(found.len());
            found.extend(next.iter().filter(|vertex| is_wanted(vertex)).take(room).cloned());
            let Some(vertex) = found.get_index(position) else { break };
            next = self.reads(vertex);
        }
        found
    }
}
