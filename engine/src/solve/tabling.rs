//! Tabling (SLG resolution): evaluates recursion without effects as a fixed point.
//!
//! Each distinct call runs once, and each of its answers reaches each consumer once. So cycles and
//! left recursion terminate.

use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use indexmap::map::Entry;
use knomes_rules::{Goal, Predicate, PredicateId, Rule, Term};

use super::bindings::matches;
use super::solver::Answers;
use super::{ActivationId, Bindings, Clause, Control, Solver, Tuple};
use crate::types::EvalError;

/// An index into [`TableSpace::tables`].
type TableId = usize;

/// The tables of one evaluation, and the work that is left to do.
#[derive(Default)]
struct TableSpace<'a> {
    /// One for each distinct call.
    tables: IndexMap<(PredicateId, Tuple), AnswerTable<'a>, RandomState>,
    agenda: VecDeque<AgendaItem<'a>>,
}

#[derive(Default)]
struct AnswerTable<'a> {
    answers: Answers,
    consumers: Vec<Rc<Consumer<'a>>>,
}

/// The part of a rule that has not run yet.
#[derive(Clone, Copy)]
struct Continuation<'a> {
    predicate: &'a Predicate,
    rule: &'a Rule,
    remaining: &'a [Goal],
    /// The table that gets the rule's answers.
    table: TableId,
}

/// A rule that is suspended at a recursive call, and continues once for each answer of that call.
struct Consumer<'a> {
    continuation: Continuation<'a>,
    /// The arguments of the call.
    args: &'a [Term],
    bindings: Bindings,
}

/// A call of a predicate in the same recursive group.
#[derive(Clone, Copy)]
struct RecursiveCall<'a> {
    /// Its index among the remaining goals.
    position: usize,
    predicate: PredicateId,
    args: &'a [Term],
}

enum AgendaItem<'a> {
    /// Try the clauses of a new table's call.
    Generate { table: TableId, activation: ActivationId },
    /// Give the answer with this index to a consumer.
    Consume { table: TableId, answer: usize, consumer: Rc<Consumer<'a>> },
}

impl<'a> TableSpace<'a> {
    /// The table of a call. If it is new, its evaluation is added to the agenda.
    fn table_for(
        &mut self,
        predicate: PredicateId,
        pattern: Tuple,
        activation: ActivationId,
    ) -> TableId {
        let entry = self.tables.entry((predicate, pattern));
        let table = entry.index();
        if let Entry::Vacant(entry) = entry {
            entry.insert(AnswerTable::default());
            self.agenda.push_back(AgendaItem::Generate { table, activation });
        }
        table
    }

    /// Adds an answer if it is new. Returns how many items this adds to the agenda.
    fn add_answer(&mut self, table: TableId, tuple: Tuple, activation: ActivationId) -> usize {
        let AnswerTable { answers, consumers } = &mut self.tables[table];
        let Entry::Vacant(entry) = answers.entry(tuple) else { return 0 };
        let answer = entry.insert_entry(activation).index();
        for consumer in consumers.iter() {
            self.agenda.push_back(AgendaItem::Consume {
                table,
                answer,
                consumer: consumer.clone(),
            });
        }
        consumers.len()
    }

    /// Adds a consumer. Returns how many items this adds to the agenda.
    fn add_consumer(&mut self, table: TableId, consumer: Rc<Consumer<'a>>) -> usize {
        let AnswerTable { answers, consumers } = &mut self.tables[table];
        for answer in 0..answers.len() {
            self.agenda.push_back(AgendaItem::Consume {
                table,
                answer,
                consumer: consumer.clone(),
            });
        }
        consumers.push(consumer);
        answers.len()
    }
}

impl<'a> Solver<'a> {
    /// All answers of a call of a tabled predicate.
    pub(super) fn call_tabled(
        &mut self,
        predicate: PredicateId,
        pattern: &[Term],
    ) -> Result<Answers, EvalError> {
        let mut space = TableSpace::default();
        let root = space.table_for(predicate, pattern.to_vec(), self.activation);
        while let Some(item) = space.agenda.pop_front() {
            match item {
                AgendaItem::Generate { table, activation } => {
                    self.resume_tabled_at(activation);
                    self.generate(table, &mut space)?;
                }
                AgendaItem::Consume { table, answer, consumer } => {
                    self.consume(table, answer, &consumer, &mut space)?;
                }
            }
        }
        self.leave_tabled();
        Ok(std::mem::take(&mut space.tables[root].answers))
    }

    fn generate(&mut self, table: TableId, space: &mut TableSpace<'a>) -> Result<(), EvalError> {
        let Some((call, _)) = space.tables.get_index(table) else { return Ok(()) };
        let (id, pattern) = call.clone();
        let predicate = &self.program.logic.predicates[id];
        let (clauses, access) = self.select_clauses(id, &pattern, &[]);
        for clause in clauses {
            match clause {
                Clause::Fact(args) => {
                    let activation = self.trace_fact(access, args);
                    let mut steps = 1;
                    if matches(&pattern, args)? {
                        steps += space.add_answer(table, args.to_vec(), activation);
                    }
                    self.spend(steps)?;
                }
                Clause::Rule(rule) => {
                    self.count_invocation();
                    let whole_body = Continuation { predicate, rule, remaining: &rule.body, table };
                    let bindings = Bindings::new(rule.variables.len());
                    self.unify_and_continue(&rule.head, &pattern, whole_body, bindings, space)?;
                }
            }
        }
        Ok(())
    }

    fn consume(
        &mut self,
        table: TableId,
        answer: usize,
        consumer: &Consumer<'a>,
        space: &mut TableSpace<'a>,
    ) -> Result<(), EvalError> {
        let Some((tuple, activation)) = space.tables[table].answers.get_index(answer) else {
            return Ok(());
        };
        let tuple = tuple.clone();
        self.resume_tabled_at(*activation);
        let bindings = consumer.bindings.clone();
        self.unify_and_continue(consumer.args, &tuple, consumer.continuation, bindings, space)
    }

    /// Runs the continuation if the rule's `terms` unify with `tuple`.
    fn unify_and_continue(
        &mut self,
        terms: &[Term],
        tuple: &[Term],
        continuation: Continuation<'a>,
        mut bindings: Bindings,
        space: &mut TableSpace<'a>,
    ) -> Result<(), EvalError> {
        let in_clause =
            |error: EvalError| error.in_clause(continuation.predicate, continuation.rule);
        if bindings.accept(terms, tuple).map_err(in_clause)? {
            self.run_continuation(continuation, &mut bindings, space).map_err(in_clause)?;
        }
        Ok(())
    }

    /// Runs a rule up to its next recursive call, where it becomes a consumer, or to its end, where
    /// it gives answers.
    fn run_continuation(
        &mut self,
        continuation: Continuation<'a>,
        bindings: &mut Bindings,
        space: &mut TableSpace<'a>,
    ) -> Result<(), EvalError> {
        let Continuation { rule, remaining, table, .. } = continuation;
        let next_call = self.next_recursive_call(continuation);
        let end = next_call.map_or(remaining.len(), |call| call.position);
        self.run_body(&remaining[..end], bindings, &mut |solver, bindings| {
            let added = match next_call {
                None => {
                    let answer = solver.export(bindings, &rule.head)?;
                    space.add_answer(table, answer, solver.activation)
                }
                Some(RecursiveCall { position, predicate, args }) => {
                    let pattern = solver.export(bindings, args)?;
                    let called = space.table_for(predicate, pattern, solver.activation);
                    let continuation =
                        Continuation { remaining: &remaining[position + 1..], ..continuation };
                    let consumer = Consumer { continuation, args, bindings: bindings.clone() };
                    space.add_consumer(called, Rc::new(consumer))
                }
            };
            solver.spend(1 + added)?;
            Ok(Control::Next)
        })?;
        Ok(())
    }

    fn next_recursive_call(&self, continuation: Continuation<'a>) -> Option<RecursiveCall<'a>> {
        let predicates = &self.program.logic.predicates;
        for (position, goal) in continuation.remaining.iter().enumerate() {
            if let Goal::Call { predicate, args, .. } = goal
                && predicates[*predicate].recursion == continuation.predicate.recursion
            {
                return Some(RecursiveCall { position, predicate: *predicate, args });
            }
        }
        None
    }
}
