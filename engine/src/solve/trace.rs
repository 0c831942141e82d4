//! Tracing for the profiler: builds the activation tree of Lee's chapter 5, which says where on his
//! machine each step of a goal would run.
//!
//! An activation is one query message that arrives at a vertex. Following an edge sends a message
//! to its far end, whether or not that end will match. An edge back to a vertex on the current path
//! is checked locally.

use knomes_rules::{Goal, PredicateId, Rule, Term};

use super::{Clause, Solver};

/// The search for a vertex on the current path goes back at most this many activations.
const MAX_PATH_LENGTH: usize = 64;

/// A fact is an edge between the vertices in this many leading columns.
const EDGE_COLUMNS: usize = 2;

/// An index into [`Trace::activations`].
pub(crate) type ActivationId = u32;

/// The activation that asks the query. It has no vertex, and is its own parent.
pub(super) const ROOT_ACTIVATION: ActivationId = 0;

/// One query message at a vertex, and the work that it causes there.
pub(crate) struct Activation {
    /// This is `None` only for the root.
    pub vertex: Option<Term>,
    /// The activation that sent the message.
    pub parent: ActivationId,
    /// How many running clauses the message carries, including the query.
    pub frames: u32,
    pub matches: u32,
    pub invocations: u32,
    /// Whether an answer of the query passes through it.
    pub succeeds: bool,
}

/// The activation tree of one goal.
pub(crate) struct Trace {
    /// Each activation comes after its parent.
    pub activations: Vec<Activation>,
    /// Tabled evaluation has no call stack, so this stands for its depth: one more for each call.
    min_frames: u32,
}

/// How the messages of one call reach its facts.
#[derive(Clone, Copy)]
pub(super) enum FactAccess {
    /// No message is sent.
    Local,
    /// A message goes from the vertex in column `near` to the vertex in column `far`.
    AlongEdge { near: usize, far: usize },
    /// The call has no vertex to start from, so a message goes to the vertex of each fact.
    Broadcast,
}

impl Trace {
    /// A tree that has only the root.
    pub(crate) fn new() -> Trace {
        let mut trace = Trace { activations: Vec::new(), min_frames: 0 };
        trace.send(ROOT_ACTIVATION, None, 0);
        trace
    }

    /// Adds the activation for a message from `parent` to `vertex`.
    fn send(&mut self, parent: ActivationId, vertex: Option<&Term>, frames: usize) -> ActivationId {
        self.activations.push(Activation {
            vertex: vertex.cloned(),
            parent,
            frames: self.min_frames.max(frames as u32).max(1),
            matches: 0,
            invocations: 0,
            succeeds: false,
        });
        self.last()
    }

    fn last(&self) -> ActivationId {
        self.activations.len() as ActivationId - 1
    }

    fn at(&mut self, id: ActivationId) -> &mut Activation {
        &mut self.activations[id as usize]
    }

    /// The vertices on the path from an activation back to the root.
    fn path_to_root(&self, id: ActivationId) -> impl Iterator<Item = &Term> {
        let parent = |child: &&Activation| Some(&self.activations[child.parent as usize]);
        let path = std::iter::successors(Some(&self.activations[id as usize]), parent);
        path.map_while(|activation| activation.vertex.as_ref()).take(MAX_PATH_LENGTH)
    }
}

impl<'a> Solver<'a> {
    /// The body of a rule. With a trace, this is the form that branches as Lee's machine does.
    pub(super) fn goals_of<'r>(&self, rule: &'r Rule) -> &'r [Goal] {
        match &rule.branching {
            Some(branching) if self.trace.is_some() => branching,
            Some(_) | None => &rule.body,
        }
    }

    /// Sends a message to the vertex, unless the current activation is there already.
    pub(super) fn move_to(&mut self, vertex: &Term) {
        if let Some(trace) = &mut self.trace
            && vertex.is_ground()
            && trace.at(self.activation).vertex.as_ref() != Some(vertex)
        {
            self.activation = trace.send(self.activation, Some(vertex), self.depth);
        }
    }

    /// Counts one match in the current activation.
    pub(super) fn trace_match(&mut self) {
        if let Some(trace) = &mut self.trace {
            trace.at(self.activation).matches += 1;
        }
    }

    /// Counts the start of a rule's body, in the total and in the current activation.
    pub(super) fn count_invocation(&mut self) {
        self.invocations += 1;
        if let Some(trace) = &mut self.trace {
            trace.at(self.activation).invocations += 1;
        }
    }

    /// Marks the path from the current activation to the root as one that carries an answer.
    pub(super) fn trace_answer(&mut self) {
        let Some(trace) = &mut self.trace else { return };
        let mut activation = trace.at(self.activation);
        while !activation.succeeds {
            activation.succeeds = true;
            let parent = activation.parent;
            activation = trace.at(parent);
        }
    }

    /// Continues a tabled evaluation from an earlier activation.
    pub(super) fn resume_tabled_at(&mut self, id: ActivationId) {
        self.activation = id;
        if let Some(trace) = &mut self.trace {
            trace.min_frames = trace.at(id).frames + 1;
        }
    }

    /// Ends a tabled evaluation, so that frames follow the call stack again.
    pub(super) fn leave_tabled(&mut self) {
        if let Some(trace) = &mut self.trace {
            trace.min_frames = 0;
        }
    }

    /// Runs `work`, which must end before anything else goes on, as a negation must.
    /// The trace then continues from the last activation that `work` added.
    pub(super) fn barrier<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let last_before = self.trace.as_ref().map(Trace::last);
        let result = work(self);
        if let Some(trace) = &self.trace
            && Some(trace.last()) != last_before
        {
            self.activation = trace.last();
        }
        result
    }

    /// The clauses to try for a call, and how its facts are reached. With a trace, the clauses
    /// include edges whose far end will not match, because Lee's machine sends along those too.
    pub(super) fn select_clauses(
        &mut self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
    ) -> (Vec<Clause<'a>>, FactAccess) {
        let access = self.choose_access(id, pattern);
        let FactAccess::AlongEdge { near, .. } = access else {
            return (self.program.clauses(id, pattern, order), access);
        };
        let mut near_end_only = vec![Term::Var(0); pattern.len()];
        near_end_only[near] = pattern[near].clone();
        let mut clauses = self.program.clauses(id, &near_end_only, order);
        clauses.retain(|clause| match clause {
            Clause::Fact(row) => row[near] == pattern[near],
            Clause::Rule(_) => true,
        });
        (clauses, access)
    }

    /// Decides how a call reaches its facts, and moves to the vertex that it starts from.
    fn choose_access(&mut self, id: PredicateId, pattern: &[Term]) -> FactAccess {
        let Some(trace) = &self.trace else { return FactAccess::Local };
        let has_facts = !self.program.logic.predicates[id].facts.is_empty();
        let current_vertex = trace.path_to_root(self.activation).next();
        // Start at the current vertex if the call names it, and otherwise at its first constant.
        let near = pattern
            .iter()
            .position(|arg| Some(arg) == current_vertex)
            .or_else(|| pattern.iter().position(Term::is_ground));
        let Some(near) = near else {
            let needs_search = has_facts && !pattern.is_empty();
            return if needs_search { FactAccess::Broadcast } else { FactAccess::Local };
        };
        let far = if near == 0 { 1 } else { 0 };
        let is_on_path =
            |end: &Term| trace.path_to_root(self.activation).any(|vertex| vertex == end);
        let follows_edge = has_facts && pattern.get(far).is_some_and(|end| !is_on_path(end));
        if has_facts || current_vertex.is_none() {
            self.move_to(&pattern[near]);
        }
        if follows_edge { FactAccess::AlongEdge { near, far } } else { FactAccess::Local }
    }

    /// Records the messages that reach a fact, and returns the activation that matches it.
    pub(super) fn trace_fact(&mut self, access: FactAccess, fact: &[Term]) -> ActivationId {
        self.trace_match();
        let Some(trace) = &mut self.trace else { return ROOT_ACTIVATION };
        match access {
            FactAccess::Local => self.activation,
            FactAccess::AlongEdge { far, .. } => {
                trace.send(self.activation, fact.get(far), self.depth)
            }
            FactAccess::Broadcast => {
                let mut activation = self.activation;
                for end in fact.iter().take(EDGE_COLUMNS) {
                    activation = trace.send(activation, Some(end), self.depth);
                }
                activation
            }
        }
    }
}
