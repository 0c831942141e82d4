//! Recursion without effects, as a fixed point. Each distinct call is run once and each of its
//! answers reaches each caller once, so cycles and left recursion end.

use std::collections::VecDeque;
use std::rc::Rc;

use indexmap::IndexMap;
use indexmap::map::Entry;
use knomes_rules::{Goal, Predicate, PredicateId, Rule, Term};

use super::{ActivationId, Answers, Bindings, Clause, Control, Solver, Tuple, matches};
use crate::types::EvalError;

#[derive(Default)]
struct Tables<'a> {
    by_call: IndexMap<(PredicateId, Tuple), Table<'a>, foldhash::fast::RandomState>,
    work: VecDeque<Work<'a>>,
}

#[derive(Default)]
struct Table<'a> {
    answers: Answers,
    callers: Vec<Rc<Caller<'a>>>,
}

/// A clause, part of the way through its body.
#[derive(Clone, Copy)]
struct Progress<'a> {
    predicate: &'a Predicate,
    rule: &'a Rule,
    remaining: &'a [Goal],
    /// Where its answers go.
    table: usize,
}

/// A clause that waits for the answers of a recursive call.
struct Caller<'a> {
    progress: Progress<'a>,
    args: &'a [Term],
    bindings: Bindings,
}

enum Work<'a> {
    Begin { table: usize, place: ActivationId },
    Deliver { table: usize, answer: usize, caller: Rc<Caller<'a>> },
}

impl<'a> Tables<'a> {
    fn table_for(&mut self, predicate: PredicateId, pattern: Tuple, place: ActivationId) -> usize {
        let entry = self.by_call.entry((predicate, pattern));
        let table = entry.index();
        entry.or_insert_with(|| {
            self.work.push_back(Work::Begin { table, place });
            Table::default()
        });
        table
    }

    /// Returns how much work this adds.
    fn add_answer(&mut self, table: usize, tuple: Tuple, place: ActivationId) -> usize {
        let Table { answers, callers } = &mut self.by_call[table];
        let Entry::Vacant(entry) = answers.entry(tuple) else { return 0 };
        let answer = entry.insert_entry(place).index();
        self.work.extend(callers.iter().map(|caller| Work::Deliver {
            table,
            answer,
            caller: caller.clone(),
        }));
        callers.len()
    }

    /// Returns how much work this adds.
    fn add_caller(&mut self, table: usize, caller: Rc<Caller<'a>>) -> usize {
        let Table { answers, callers } = &mut self.by_call[table];
        self.work.extend((0..answers.len()).map(|answer| Work::Deliver {
            table,
            answer,
            caller: caller.clone(),
        }));
        callers.push(caller);
        answers.len()
    }
}

impl<'a> Solver<'a> {
    pub(super) fn fixed_point(
        &mut self,
        predicate: PredicateId,
        pattern: &[Term],
    ) -> Result<Answers, EvalError> {
        let mut tables = Tables::default();
        let root = tables.table_for(predicate, pattern.to_vec(), self.here);
        while let Some(work) = tables.work.pop_front() {
            match work {
                Work::Begin { table, place } => {
                    self.resume_at(place);
                    self.begin(table, &mut tables)?;
                }
                Work::Deliver { table, answer, caller } => {
                    let Some((answer, place)) = tables.by_call[table].answers.get_index(answer)
                    else {
                        continue;
                    };
                    let answer = answer.clone();
                    self.resume_at(*place);
                    self.proceed(
                        caller.progress,
                        caller.bindings.clone(),
                        caller.args,
                        &answer,
                        &mut tables,
                    )?;
                }
            }
        }
        self.trace.iter_mut().for_each(|trace| trace.least_frames = 0);
        Ok(std::mem::take(&mut tables.by_call[root].answers))
    }

    fn begin(&mut self, table: usize, tables: &mut Tables<'a>) -> Result<(), EvalError> {
        let Some((id, pattern)) = tables.by_call.get_index(table).map(|(call, _)| call.clone())
        else {
            return Ok(());
        };
        let predicate = &self.knowledge.logic.predicates[id];
        let (clauses, way) = self.approach(id, &pattern, &[]);
        for clause in clauses {
            match clause {
                Clause::Fact(args) => {
                    let place = self.reach(way, args);
                    let added = matches(&pattern, args)?
                        .then(|| tables.add_answer(table, args.to_vec(), place));
                    self.spend(1 + added.unwrap_or(0))?;
                }
                Clause::Rule(rule) => {
                    self.note_invocation();
                    let progress = Progress { predicate, rule, remaining: &rule.body, table };
                    self.proceed(
                        progress,
                        Bindings::new(rule.variables.len()),
                        &rule.head,
                        &pattern,
                        tables,
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Unifies `terms` with `tuple`, and runs on to the next recursive call or the clause's end.
    fn proceed(
        &mut self,
        progress: Progress<'a>,
        mut bindings: Bindings,
        terms: &[Term],
        tuple: &[Term],
        tables: &mut Tables<'a>,
    ) -> Result<(), EvalError> {
        let Progress { predicate, rule, remaining, table } = progress;
        let predicates = &self.knowledge.logic.predicates;
        let recursive = remaining.iter().enumerate().find_map(|(position, goal)| match goal {
            Goal::Call { predicate: callee, args, .. }
                if predicates[*callee].recursion == predicate.recursion =>
            {
                Some((position, *callee, args.as_slice()))
            }
            _ => None,
        });
        let mut at_stop = |solver: &mut Self, bindings: &mut Bindings| {
            let added = match recursive {
                None => tables.add_answer(table, solver.export(bindings, &rule.head)?, solver.here),
                Some((position, callee, args)) => {
                    let called =
                        tables.table_for(callee, solver.export(bindings, args)?, solver.here);
                    let progress = Progress { remaining: &remaining[position + 1..], ..progress };
                    tables.add_caller(
                        called,
                        Rc::new(Caller { progress, args, bindings: bindings.clone() }),
                    )
                }
            };
            solver.spend(1 + added).map(|()| Control::Next)
        };
        let before = &remaining[..recursive.map_or(remaining.len(), |(position, ..)| position)];
        let ran = bindings.accept(terms, tuple).and_then(|unified| match unified {
            true => self.body(before, &mut bindings, &mut at_stop).map(drop),
            false => Ok(()),
        });
        ran.map_err(|fault| fault.in_clause(predicate, rule))
    }
}
