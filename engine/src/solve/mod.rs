//! The general evaluator: runs any clause, one step at a time, in written order.
//!
//! A goal finishes before the next begins. It gives a set of answers, and the rest of the body
//! then runs once for each.

pub(crate) mod arithmetic;
mod bindings;
mod body;
mod index;
mod net;
mod reasoning;
mod tabling;
mod total;
mod trace;

use std::collections::BTreeMap;

pub(crate) use bindings::{Bindings, Tuple};
pub(crate) use body::{Control, one_is_enough, with_stack_growth};
pub(crate) use index::FactIndex;
use indexmap::{IndexMap, IndexSet};
use knomes_rules::{Action, Logic, Predicate, PredicateId, Probe, Recursion, Rule, Term, View};
pub(crate) use net::{Given, Marking, Token, token_text};
pub use reasoning::{Conclusion, Reasoning};
pub(crate) use total::Accumulator;
pub(crate) use trace::{Activation, ActivationId, Trace};

use crate::types::{EvalError, EvalErrorKind, Sink, WorkCounts};

/// How deep calls may nest.
const MAX_DEPTH: usize = 10_000;

/// Each with the place where it was first found.
pub(crate) type Answers = IndexMap<Tuple, ActivationId, foldhash::fast::RandomState>;
type Seen = IndexSet<Tuple, foldhash::fast::RandomState>;

/// All that a query can read or change beyond its facts and clauses.
pub(crate) trait World {
    /// Each `[vertex, value]` of an attribute, or that of one vertex.
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple>;
    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError>;
    fn act(&mut self, action: Action, args: Tuple) -> Result<(), EvalError>;

    /// The rows of a view: those of one key, or all.
    fn view(&mut self, _: View, _key: Option<&Term>) -> Vec<Tuple> {
        Vec::new()
    }

    fn probe(&self, _: Probe, subject: &Term) -> Result<Term, EvalError> {
        Err(EvalErrorKind::NotInNetwork(subject.clone()).into())
    }
}

/// The world of goals that ask only about facts.
pub(crate) struct StatelessWorld;

impl World for StatelessWorld {
    fn attribute(&self, _: PredicateId, _: Option<&Term>) -> Vec<Tuple> {
        Vec::new()
    }

    fn assign(&mut self, _: PredicateId, vertex: Term, _: Option<Term>) -> Result<(), EvalError> {
        Err(EvalErrorKind::NotInNetwork(vertex).into())
    }

    fn act(&mut self, _: Action, args: Tuple) -> Result<(), EvalError> {
        Err(EvalErrorKind::NotInNetwork(Term::list(args)).into())
    }
}

/// Clauses with the index of their facts.
#[derive(Clone, Copy)]
pub(crate) struct IndexedProgram<'a> {
    pub logic: &'a Logic,
    pub index: &'a FactIndex,
}

/// A fact or a rule of a predicate.
#[derive(Clone, Copy)]
pub(crate) enum Clause<'a> {
    Fact(&'a [Term]),
    Rule(&'a Rule),
}

impl<'a> Clause<'a> {
    fn as_fact(self) -> Option<&'a [Term]> {
        match self {
            Clause::Fact(args) => Some(args),
            Clause::Rule(rule) => rule.body.is_empty().then_some(&rule.head),
        }
    }
}

impl<'a> IndexedProgram<'a> {
    /// The clauses that may match, in written order or in the order that the call asks for.
    pub(crate) fn clauses(
        self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
    ) -> Vec<Clause<'a>> {
        let predicate = &self.logic.predicates[id];
        if order.is_empty() {
            return interleaved(predicate, self.index.candidates(id, &predicate.facts, pattern));
        }
        let all = interleaved(predicate, 0..predicate.facts.len());
        order.iter().filter_map(|number| all.get(*number).copied()).collect()
    }
}

fn interleaved(predicate: &Predicate, rows: impl Iterator<Item = usize>) -> Vec<Clause<'_>> {
    let mut clauses = Vec::new();
    let mut rules = predicate.rules.iter().peekable();
    for row in rows {
        while let Some(rule) = rules.next_if(|rule| rule.facts_before <= row) {
            clauses.push(Clause::Rule(rule));
        }
        clauses.push(Clause::Fact(predicate.facts.row(row)));
    }
    clauses.extend(rules.map(Clause::Rule));
    clauses
}

pub(crate) struct Solver<'a> {
    knowledge: IndexedProgram<'a>,
    world: &'a mut dyn World,
    step_limit: u64,
    steps: u64,
    invocations: u64,
    pub trace: Option<Trace>,
    here: ActivationId,
    /// By net. An assignment can change any of them.
    pub markings: BTreeMap<usize, Marking>,
    depth: usize,
    /// The calls under way of recursive predicates that have a cut and no effects.
    under_way: IndexSet<(PredicateId, Tuple), foldhash::fast::RandomState>,
}

impl<'a> Solver<'a> {
    pub(crate) fn new(
        knowledge: IndexedProgram<'a>,
        world: &'a mut dyn World,
        step_limit: u64,
    ) -> Self {
        Self {
            knowledge,
            world,
            step_limit,
            steps: 0,
            invocations: 0,
            trace: None,
            here: 0,
            markings: BTreeMap::new(),
            depth: 0,
            under_way: IndexSet::default(),
        }
    }

    pub(crate) fn work_counts(&self) -> WorkCounts {
        WorkCounts {
            matches: self.steps as u32,
            invocations: self.invocations as u32,
            ..WorkCounts::default()
        }
    }

    /// Runs a goal to its end.
    pub(crate) fn solve(
        &mut self,
        predicate: PredicateId,
        pattern: &[Term],
    ) -> Result<Vec<Tuple>, EvalError> {
        Ok(self.call(predicate, pattern, &[], false)?.into_keys().collect())
    }

    /// Gives each distinct answer to `sink` as it is found, until that asks for no more.
    pub(crate) fn ask(&mut self, query: &Rule, sink: Sink<'_>) -> Result<(), EvalError> {
        let mut seen = Seen::default();
        let asked = self.body(
            self.goals_of(query),
            &mut Bindings::new(query.variables.len()),
            &mut |solver, bindings| {
                solver.note_answer();
                let (index, is_new) = seen.insert_full(solver.export(bindings, &query.head)?);
                Ok(if is_new && sink(&seen[index]).is_break() {
                    Control::Cut
                } else {
                    Control::Next
                })
            },
        );
        asked.map(drop).map_err(|fault| fault.with_names_of(query))
    }

    /// The facts of every predicate that fits, each with the predicate's name last.
    fn facts_of_any(&mut self, pattern: &[Term]) -> Result<Answers, EvalError> {
        let Some((name, args)) = pattern.split_last() else { return Ok(Answers::default()) };
        let mut answers = Answers::default();
        for (id, predicate) in self
            .knowledge
            .logic
            .relations(args.len())
            .filter(|(_, predicate)| !name.is_ground() || predicate.name == *name)
        {
            let rows: Vec<Tuple> = match predicate.is_attribute {
                true => self.call(id, args, &[], false)?.into_keys().collect(),
                false => self
                    .knowledge
                    .clauses(id, args, &[])
                    .into_iter()
                    .filter_map(Clause::as_fact)
                    .map(<[Term]>::to_vec)
                    .collect(),
            };
            self.spend(1 + rows.len())?;
            answers.extend(
                rows.into_iter()
                    .map(|row| ([row, vec![predicate.name.clone()]].concat(), self.here)),
            );
        }
        Ok(answers)
    }

    /// With `one_is_enough`, no further clause is tried once there is an answer. An attribute gives
    /// its values whether they match or not, so the caller unifies with each answer.
    fn call(
        &mut self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
        one_is_enough: bool,
    ) -> Result<Answers, EvalError> {
        let predicate = &self.knowledge.logic.predicates[id];
        if predicate.is_attribute || predicate.view.is_some() {
            let vertex = Some(&pattern[0]).filter(|vertex| vertex.is_ground());
            let values = match predicate.view {
                Some(view) => self.world.view(view, vertex),
                None => self.world.attribute(id, vertex),
            };
            self.spend(values.len())?;
            self.move_to(&pattern[0]);
            self.note_match();
            return Ok(values.into_iter().map(|value| (value, self.here)).collect());
        }
        if let Some(place) = predicate.place {
            return self.ask_place(place.net, id, pattern);
        }
        if self.depth >= MAX_DEPTH {
            return Err(EvalErrorKind::Depth(MAX_DEPTH).into());
        }
        // Without effects, a call that meets itself again has nothing new to find that way.
        let may_cycle = predicate.recursion == Recursion::Ordered && !predicate.has_effects;
        if may_cycle && !self.under_way.insert((id, pattern.to_vec())) {
            return Ok(Answers::default());
        }
        self.depth += 1;
        let answers = match predicate.recursion {
            Recursion::Tabled(_) if order.is_empty() => self.fixed_point(id, pattern),
            _ => self.each_clause(id, pattern, order, one_is_enough),
        };
        self.depth -= 1;
        if may_cycle {
            self.under_way.pop();
        }
        answers
    }

    fn each_clause(
        &mut self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
        one_is_enough: bool,
    ) -> Result<Answers, EvalError> {
        let predicate = &self.knowledge.logic.predicates[id];
        // On Lee's machine, all clauses and edges are tried side by side.
        let one_is_enough = one_is_enough && (self.trace.is_none() || predicate.has_effects);
        let after_answer =
            if one_is_enough && !predicate.has_effects { Control::Cut } else { Control::Next };
        let mut answers = Answers::default();
        let (clauses, way) = self.approach(id, pattern, order);
        for clause in clauses {
            self.spend(1)?;
            let flow = match clause {
                Clause::Fact(args) => {
                    let place = self.reach(way, args);
                    if matches(pattern, args)? {
                        answers.entry(args.to_vec()).or_insert(place);
                    }
                    Control::Next
                }
                Clause::Rule(rule) => {
                    let mut bindings = Bindings::new(rule.variables.len());
                    let mut run = || {
                        if !bindings.accept(&rule.head, pattern)? {
                            return Ok(Control::Next);
                        }
                        self.note_invocation();
                        self.body(self.goals_of(rule), &mut bindings, &mut |solver, bindings| {
                            answers
                                .entry(solver.export(bindings, &rule.head)?)
                                .or_insert(solver.here);
                            Ok(after_answer)
                        })
                    };
                    run().map_err(|fault| fault.in_clause(predicate, rule))?
                }
            };
            if flow == Control::Cut || (one_is_enough && !answers.is_empty()) {
                break;
            }
        }
        Ok(answers)
    }

    /// Copies terms out of a clause. Large ones cost more steps, so steps bound memory too.
    fn export(&mut self, bindings: &Bindings, terms: &[Term]) -> Result<Tuple, EvalError> {
        let tuple = bindings.export(terms)?;
        self.spend(tuple.iter().map(|term| term.size() as usize).sum::<usize>() / 16)?;
        Ok(tuple)
    }

    fn spend(&mut self, steps: usize) -> Result<(), EvalError> {
        self.steps += steps as u64;
        if self.steps > self.step_limit {
            Err(EvalErrorKind::Steps(self.step_limit).into())
        } else {
            Ok(())
        }
    }
}

/// Whether a ground row is an instance of the pattern.
fn matches(pattern: &[Term], row: &[Term]) -> Result<bool, EvalError> {
    let mut bindings = Bindings::default();
    let pattern = bindings.import(pattern);
    bindings.accept(&pattern, row)
}
