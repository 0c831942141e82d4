//! Notes where on Lee's machine each step of a goal would be taken: his activation tree (chapter 5).
//!
//! An activation is one query message arriving at a vertex. Following an edge sends one to its far
//! end, whether or not that will match. An edge back to a vertex on the way here is checked in place.

use knomes_rules::{Goal, PredicateId, Rule, Term};

use super::{Clause, Solver};

/// An index into the activations. The first is the asker, and it is the only one without a trace.
pub(crate) type ActivationId = u32;

pub(crate) struct Activation {
    /// `None` for the asker.
    pub vertex: Option<Term>,
    pub parent: ActivationId,
    /// The clauses that its message says are under way, the query included.
    pub frames: u32,
    pub matches: u32,
    pub invocations: u32,
    /// An answer passes through it.
    pub succeeds: bool,
}

pub(crate) struct Trace {
    /// Each comes after its parent.
    pub activations: Vec<Activation>,
    /// Tables keep no stack, so there it is taken to grow by one with each call.
    pub(super) least_frames: u32,
}

/// How the facts of one call are reached.
#[derive(Clone, Copy)]
pub(super) enum Way {
    InPlace,
    /// From the vertex in one column to that in the other.
    Along(usize, usize),
    /// With no vertex to start from, each fact's own is tried.
    Everywhere,
}

impl Trace {
    pub(crate) fn new() -> Trace {
        let mut trace = Trace { activations: Vec::new(), least_frames: 0 };
        trace.send(0, None, 0);
        trace
    }

    fn send(&mut self, parent: ActivationId, vertex: Option<&Term>, frames: usize) -> ActivationId {
        self.activations.push(Activation {
            vertex: vertex.cloned(),
            parent,
            frames: self.least_frames.max(frames as u32).max(1),
            matches: 0,
            invocations: 0,
            succeeds: false,
        });
        self.activations.len() as ActivationId - 1
    }

    fn at(&mut self, place: ActivationId) -> &mut Activation {
        &mut self.activations[place as usize]
    }

    /// The vertices from a place back to the asker, as far as a clause is likely to look.
    fn way_back(&self, place: ActivationId) -> impl Iterator<Item = &Term> {
        const FARTHEST: usize = 64;
        let parent = |it: &&Activation| Some(&self.activations[it.parent as usize]);
        let activations = std::iter::successors(Some(&self.activations[place as usize]), parent);
        activations.map_while(|it| it.vertex.as_ref()).take(FARTHEST)
    }
}

impl<'a> Solver<'a> {
    pub(super) fn goals_of<'r>(&self, rule: &'r Rule) -> &'r [Goal] {
        rule.branching.as_ref().filter(|_| self.trace.is_some()).unwrap_or(&rule.body)
    }

    pub(super) fn move_to(&mut self, vertex: &Term) {
        if let Some(trace) = &mut self.trace
            && vertex.is_ground()
            && trace.at(self.here).vertex.as_ref() != Some(vertex)
        {
            self.here = trace.send(self.here, Some(vertex), self.depth);
        }
    }

    pub(super) fn note_match(&mut self) {
        self.trace.iter_mut().for_each(|trace| trace.at(self.here).matches += 1);
    }

    pub(super) fn note_invocation(&mut self) {
        self.invocations += 1;
        self.trace.iter_mut().for_each(|trace| trace.at(self.here).invocations += 1);
    }

    pub(super) fn note_answer(&mut self) {
        let Some(trace) = &mut self.trace else { return };
        let mut place = self.here;
        while !std::mem::replace(&mut trace.at(place).succeeds, true) {
            place = trace.at(place).parent;
        }
    }

    /// Goes on from a place in a tabled recursion.
    pub(super) fn resume_at(&mut self, place: ActivationId) {
        self.here = place;
        self.trace.iter_mut().for_each(|trace| trace.least_frames = trace.at(place).frames + 1);
    }

    /// Runs `work`, which has to end before anything goes on. That is then from its last activation.
    pub(super) fn waiting_for<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let last = |solver: &Self| solver.trace.as_ref().map(|trace| trace.activations.len() - 1);
        let (before, result) = (last(self), work(self));
        self.here =
            last(self).filter(|_| last(self) != before).map_or(self.here, |at| at as ActivationId);
        result
    }

    /// The clauses to try for a call. With a trace, they include edges whose far end will not match.
    pub(super) fn approach(
        &mut self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
    ) -> (Vec<Clause<'a>>, Way) {
        let way = self.way(id, pattern);
        let Way::Along(near, _) = way else {
            return (self.knowledge.clauses(id, pattern, order), way);
        };
        let mut at_vertex = vec![Term::Var(0); pattern.len()];
        at_vertex[near] = pattern[near].clone();
        let mut clauses = self.knowledge.clauses(id, &at_vertex, order);
        clauses.retain(|clause| !matches!(clause, Clause::Fact(row) if row[near] != pattern[near]));
        (clauses, way)
    }

    fn way(&mut self, id: PredicateId, pattern: &[Term]) -> Way {
        let Some(trace) = &self.trace else { return Way::InPlace };
        let has_facts = !self.knowledge.logic.predicates[id].facts.is_empty();
        let vertex = trace.way_back(self.here).next();
        let near = pattern.iter().position(|arg| Some(arg) == vertex);
        let Some(near) = near.or_else(|| pattern.iter().position(Term::is_ground)) else {
            return if has_facts && !pattern.is_empty() { Way::Everywhere } else { Way::InPlace };
        };
        let far = usize::from(near == 0);
        let is_back = |end: &Term| trace.way_back(self.here).any(|vertex| vertex == end);
        let leads_on = has_facts && pattern.get(far).is_some_and(|end| !is_back(end));
        if has_facts || vertex.is_none() {
            self.move_to(&pattern[near]);
        }
        if leads_on { Way::Along(near, far) } else { Way::InPlace }
    }

    /// Where a fact is matched.
    pub(super) fn reach(&mut self, way: Way, fact: &[Term]) -> ActivationId {
        self.note_match();
        let (Some(trace), here, frames) = (&mut self.trace, self.here, self.depth) else {
            return 0;
        };
        match way {
            Way::InPlace => here,
            Way::Along(_, far) => trace.send(here, fact.get(far), frames),
            Way::Everywhere => {
                fact.iter().take(2).fold(here, |place, end| trace.send(place, Some(end), frames))
            }
        }
    }
}
