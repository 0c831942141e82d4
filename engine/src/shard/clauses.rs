//! Runs the users' clauses in the reference interpreter, and applies their effects to the shards.
//!
//! Unlike the library's clauses, these are never compiled to bytecode.

use knomes_rules::{Action, MonitorView, PredicateId, Term};

use super::ShardSet;
use super::attributes::attribute_rows;
use super::goal_alerts::GoalAlerts;
use super::query_view::sort_view_rows;
use crate::compile::Rulebook;
use crate::order::{LogicalTime, OrderKey, ShardOutput, Timer};
use crate::solve::{Solver, Tuple, World, arithmetic};
use crate::types::{EvalError, EvalErrorKind, Time, vertex_hash};

/// What one goal can read and change while it runs.
struct ClauseContext<'a, 's> {
    rulebook: &'a Rulebook,
    shard_set: &'a mut ShardSet<'s>,
    time: Time,
    logical_time: LogicalTime,
    /// How many timers the goal has set so far.
    timer_count: u32,
    alerts: GoalAlerts,
}

impl ShardSet<'_> {
    /// Runs `work` as one goal, at the time of `order`. Returns its alerts, followed by the error
    /// that ended it, if there was one.
    pub(crate) fn run_clauses(
        &mut self,
        rulebook: &Rulebook,
        order: &OrderKey,
        logical_time: LogicalTime,
        max_steps: u64,
        work: impl FnOnce(&mut Solver<'_>) -> Result<(), EvalError>,
    ) -> ShardOutput {
        let mut context = ClauseContext {
            rulebook,
            shard_set: self,
            time: order.time,
            logical_time,
            timer_count: 0,
            alerts: GoalAlerts::new(order.time),
        };
        let outcome = work(&mut Solver::new(rulebook.user(), &mut context, max_steps));

        let mut results = ShardOutput::new();
        for record in context.alerts.finish(context.shard_set) {
            results.push((order.clone(), Ok(record)));
        }
        if let Err(error) = outcome {
            results.push((order.clone(), Err(error)));
        }
        results
    }
}

impl ClauseContext<'_, '_> {
    fn set_timer(&mut self, delay_seconds: &Term, goal: &Term) -> Result<(), EvalError> {
        let start = self.shard_set.timer_pause().timer_clock(self.time);
        let due = start.plus_micros(arithmetic::delay_micros(delay_seconds)?);
        self.timer_count += 1;
        let timer =
            Timer { due, set_at: self.logical_time, index: self.timer_count, goal: goal.clone() };
        self.shard_set.timer_queue_for(self.rulebook, goal)?.set(timer)
    }
}

impl World for ClauseContext<'_, '_> {
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple> {
        let program = self.rulebook.user();
        let shards = self.shard_set.shards.iter();
        let changes = shards.flat_map(|shard| shard.attributes.changes(attribute));
        let assigned = changes.map(|(vertex, _)| vertex);
        attribute_rows(program, attribute, vertex, assigned, |vertex| {
            let owner = self.shard_set.owner(vertex_hash(vertex))?;
            owner.attributes.get(program, attribute, vertex)
        })
    }

    fn view(&mut self, view: MonitorView, key: Option<&Term>) -> Vec<Tuple> {
        let mut rows = Vec::new();
        for (position, shard) in self.shard_set.shards.iter_mut().enumerate() {
            // Every shard has a copy of the global instance, so only one of them lists it.
            let with_global = position == 0;
            rows.extend(shard.monitor.view_rows(self.rulebook, view, key, with_global).rows(view));
        }
        sort_view_rows(&mut rows);
        rows
    }

    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError> {
        let Some(shard) = self.shard_set.owner_mut(vertex_hash(&vertex)) else {
            return Err(EvalErrorKind::NotInNetwork(vertex).into());
        };
        shard.attributes.set(self.rulebook.user(), attribute, vertex, value)
    }

    fn act(&mut self, action: Action, args: Tuple) -> Result<(), EvalError> {
        match (action, args.as_slice()) {
            (Action::Alert, [name, part]) => {
                self.alerts.report(name, part);
                Ok(())
            }
            (Action::Raise, [name, severity, part]) => {
                self.alerts.raise(self.shard_set, name, severity, part)
            }
            (Action::Resolve, [name]) => self.alerts.clear(self.shard_set, name),
            (Action::After, [delay_seconds, goal]) => self.set_timer(delay_seconds, goal),
            (Action::Cancel, [goal]) => {
                self.shard_set.timer_queue_for(self.rulebook, goal)?.cancel(goal);
                Ok(())
            }
            // The compiler checks the number of arguments, and allows the other actions only in
            // the library.
            (
                Action::Alert
                | Action::After
                | Action::Cancel
                | Action::Later
                | Action::Mark
                | Action::Suspect
                | Action::Evidence
                | Action::Raise
                | Action::Report
                | Action::Resolve
                | Action::Forget
                | Action::Show
                | Action::Tally,
                _,
            ) => Err(EvalErrorKind::NotInNetwork(Term::list(args)).into()),
        }
    }
}
