//! Resolution of one call: chooses how a predicate is evaluated, and tries its clauses.

use std::collections::BTreeMap;

use foldhash::fast::RandomState;
use indexmap::{IndexMap, IndexSet};
use knomes_rules::{PredicateId, Recursion, Rule, Term};

use super::bindings::matches;
use super::trace::ROOT_ACTIVATION;
use super::{
    ActivationId, Bindings, Clause, Control, IndexedProgram, Marking, Trace, Tuple, World,
};
use crate::types::{EvalError, EvalErrorKind, Sink, WorkCounts};

/// How deeply calls may nest.
const MAX_DEPTH: usize = 10_000;

/// Copying this many parts of a term costs one step. So the step limit also limits memory.
const TERM_PARTS_PER_STEP: usize = 16;

/// The distinct answers of a goal, in order, each with the activation that first found it.
pub(super) type Answers = IndexMap<Tuple, ActivationId, RandomState>;

/// Distinct tuples, in the order that they were added.
pub(super) type TupleSet = IndexSet<Tuple, RandomState>;

/// How many answers the caller needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Demand {
    All,
    /// No further clause has to be tried once there is an answer.
    First,
}

/// The state of the interpreter while it runs one goal.
pub(crate) struct Solver<'a> {
    pub(super) program: IndexedProgram<'a>,
    pub(super) world: &'a mut dyn World,
    step_limit: u64,
    steps: u64,
    /// How many rule bodies have been started.
    pub(super) invocations: u64,
    /// The profiler sets this, to record where on Lee's machine each step would run.
    pub trace: Option<Trace>,
    /// Where in the trace the current step runs. Without a trace, this is always the root.
    pub(super) activation: ActivationId,
    /// The marking of each Petri net that has run. An assignment clears them all.
    pub markings: BTreeMap<usize, Marking>,
    /// How many calls are nested now.
    pub(super) depth: usize,
    /// The running calls of recursive predicates that have a cut and no effects.
    active_calls: IndexSet<(PredicateId, Tuple), RandomState>,
}

impl<'a> Solver<'a> {
    pub(crate) fn new(
        program: IndexedProgram<'a>,
        world: &'a mut dyn World,
        step_limit: u64,
    ) -> Self {
        Self {
            program,
            world,
            step_limit,
            steps: 0,
            invocations: 0,
            trace: None,
            activation: ROOT_ACTIVATION,
            markings: BTreeMap::new(),
            depth: 0,
            active_calls: IndexSet::default(),
        }
    }

    /// The work that it has done so far.
    pub(crate) fn work_counts(&self) -> WorkCounts {
        WorkCounts {
            matches: self.steps as u32,
            invocations: self.invocations as u32,
            ..WorkCounts::default()
        }
    }

    /// Runs one call to its end, and returns its distinct answers.
    pub(crate) fn solve(
        &mut self,
        predicate: PredicateId,
        pattern: &[Term],
    ) -> Result<Vec<Tuple>, EvalError> {
        Ok(self.call(predicate, pattern, &[], Demand::All)?.into_keys().collect())
    }

    /// Runs a query, and gives each distinct answer to `sink` until that wants no more.
    pub(crate) fn ask(&mut self, query: &Rule, sink: Sink<'_>) -> Result<(), EvalError> {
        let mut seen = TupleSet::default();
        let mut bindings = Bindings::new(query.variables.len());
        let mut on_solution = |solver: &mut Self, bindings: &mut Bindings| {
            solver.trace_answer();
            let (index, is_new) = seen.insert_full(solver.export(bindings, &query.head)?);
            if is_new && sink(&seen[index]).is_break() {
                return Ok(Control::Cut);
            }
            Ok(Control::Next)
        };
        self.run_body(self.goals_of(query), &mut bindings, &mut on_solution)
            .map_err(|error| error.with_names_of(query))?;
        Ok(())
    }

    /// The answers of a call whose predicate is a variable: the facts of every predicate that fits.
    ///
    /// The last term of the pattern, and of each answer, is the name of the predicate.
    pub(super) fn call_relation(&mut self, pattern: &[Term]) -> Result<Answers, EvalError> {
        let mut answers = Answers::default();
        let Some((name, args)) = pattern.split_last() else { return Ok(answers) };
        for (id, predicate) in self.program.logic.relations(args.len()) {
            if name.is_ground() && predicate.name != *name {
                continue;
            }
            let rows: Vec<Tuple> = if predicate.is_attribute {
                self.solve(id, args)?
            } else {
                let clauses = self.program.clauses(id, args, &[]);
                clauses.into_iter().filter_map(Clause::as_fact).map(<[Term]>::to_vec).collect()
            };
            self.spend(1 + rows.len())?;
            for mut row in rows {
                row.push(predicate.name.clone());
                answers.insert(row, self.activation);
            }
        }
        Ok(answers)
    }

    /// The answers of a call. Some may not match the pattern, so the caller unifies with each.
    ///
    /// `order` is as for [`IndexedProgram::clauses`].
    pub(super) fn call(
        &mut self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
        demand: Demand,
    ) -> Result<Answers, EvalError> {
        let predicate = &self.program.logic.predicates[id];
        if predicate.is_attribute || self.program.logic.view(id).is_some() {
            return self.read_state(id, &pattern[0]);
        }
        if let Some(place) = predicate.place {
            return self.call_place(place.net, id, pattern);
        }
        if self.depth >= MAX_DEPTH {
            return Err(EvalErrorKind::Depth(MAX_DEPTH).into());
        }
        // Loop check: without effects, a call that is already running can find nothing new.
        let may_cycle = predicate.recursion == Recursion::Ordered && !predicate.has_effects;
        if may_cycle && !self.active_calls.insert((id, pattern.to_vec())) {
            return Ok(Answers::default());
        }
        self.depth += 1;
        let answers = match predicate.recursion {
            Recursion::Tabled(_) if order.is_empty() => self.call_tabled(id, pattern),
            Recursion::Tabled(_) | Recursion::Ordered | Recursion::None => {
                self.try_clauses(id, pattern, order, demand)
            }
        };
        self.depth -= 1;
        if may_cycle {
            self.active_calls.pop();
        }
        answers
    }

    /// The rows of an attribute or a view: those of `vertex` if it is ground, and otherwise all.
    fn read_state(&mut self, id: PredicateId, vertex: &Term) -> Result<Answers, EvalError> {
        let known_vertex = if vertex.is_ground() { Some(vertex) } else { None };
        let rows = match self.program.logic.view(id) {
            Some(view) => self.world.view(view, known_vertex),
            None => self.world.attribute(id, known_vertex),
        };
        self.spend(rows.len())?;
        self.move_to(vertex);
        self.trace_match();
        Ok(rows.into_iter().map(|row| (row, self.activation)).collect())
    }

    fn try_clauses(
        &mut self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
        demand: Demand,
    ) -> Result<Answers, EvalError> {
        let predicate = &self.program.logic.predicates[id];
        // Lee's machine tries all clauses and edges in parallel, so a trace must include them all.
        let stops_early =
            demand == Demand::First && (self.trace.is_none() || predicate.has_effects);
        // A rule with effects runs to its end even if one answer is enough.
        let after_answer =
            if stops_early && !predicate.has_effects { Control::Cut } else { Control::Next };

        let mut answers = Answers::default();
        let (clauses, access) = self.select_clauses(id, pattern, order);
        for clause in clauses {
            self.spend(1)?;
            let control = match clause {
                Clause::Fact(args) => {
                    let activation = self.trace_fact(access, args);
                    if matches(pattern, args)? {
                        answers.entry(args.to_vec()).or_insert(activation);
                    }
                    Control::Next
                }
                Clause::Rule(rule) => self
                    .try_rule(rule, pattern, after_answer, &mut answers)
                    .map_err(|error| error.in_clause(predicate, rule))?,
            };
            if control == Control::Cut || (stops_early && !answers.is_empty()) {
                break;
            }
        }
        Ok(answers)
    }

    /// Adds the answers of one rule. After each, `after_answer` says whether to look for more.
    fn try_rule(
        &mut self,
        rule: &Rule,
        pattern: &[Term],
        after_answer: Control,
        answers: &mut Answers,
    ) -> Result<Control, EvalError> {
        let mut bindings = Bindings::new(rule.variables.len());
        if !bindings.accept(&rule.head, pattern)? {
            return Ok(Control::Next);
        }
        self.count_invocation();
        self.run_body(self.goals_of(rule), &mut bindings, &mut |solver, bindings| {
            let answer = solver.export(bindings, &rule.head)?;
            answers.entry(answer).or_insert(solver.activation);
            Ok(after_answer)
        })
    }

    /// Does [`Bindings::export`], and counts steps for the size of the copy.
    pub(super) fn export(
        &mut self,
        bindings: &Bindings,
        terms: &[Term],
    ) -> Result<Tuple, EvalError> {
        let tuple = bindings.export(terms)?;
        let parts: usize = tuple.iter().map(|term| term.size() as usize).sum();
        self.spend(parts / TERM_PARTS_PER_STEP)?;
        Ok(tuple)
    }

    /// Counts steps, and fails if that passes the limit.
    pub(super) fn spend(&mut self, steps: usize) -> Result<(), EvalError> {
        self.steps += steps as u64;
        if self.steps > self.step_limit {
            return Err(EvalErrorKind::Steps(self.step_limit).into());
        }
        Ok(())
    }
}
