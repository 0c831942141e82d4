//! Runs the goals of one event in one instance, as bytecode or with the reference interpreter.

use super::EventContext;
use super::instances::{Instance, InstanceId, Instances};
use super::scratch::Scratch;
use crate::compile::{Fusion, GoalId, Rulebook, Slot};
use crate::order::ShardOutput;
use crate::solve::Solver;
use crate::types::{DetailedAlert, EvalError, WorkCounts};

/// All that a goal of the library can read or change while it runs in one instance.
pub(super) struct InstanceContext<'a> {
    pub rulebook: &'a Rulebook,
    pub event: &'a EventContext<'a>,
    pub instances: &'a mut Instances,
    pub scratch: &'a mut Scratch,
    /// `None` in a copy of the global instance whose alerts another shard reports.
    pub output: Option<&'a mut ShardOutput>,
    pub id: InstanceId,
    /// A copy of [`Instance::first_value`], which saves a lookup on each access.
    pub first_value: u32,
    /// If true, every goal is left to the reference interpreter.
    pub is_general: bool,
    /// Set by `forget/0`. The instance is removed when its goals have ended.
    pub is_forgotten: bool,
}

impl InstanceContext<'_> {
    /// Runs the goals, and then every stage that they wake.
    #[inline]
    pub(super) fn run(&mut self, goals: &[GoalId]) {
        if let Some((last, earlier)) = goals.split_last() {
            for goal in earlier {
                self.run_goal(*goal, Fusion::Forbidden);
            }
            let fusion = if self.scratch.is_clean() { Fusion::Allowed } else { Fusion::Forbidden };
            self.run_goal(*last, fusion);
        }
        while let Some(stage) = self.scratch.pop_stage() {
            self.run_goal(stage, Fusion::Forbidden);
        }
    }

    /// Runs one goal. If it ends with an error, the error is published.
    #[inline(always)]
    pub(super) fn run_goal(&mut self, goal: GoalId, fusion: Fusion) {
        let outcome = match self.rulebook.code(goal, fusion) {
            Some(code) if !self.is_general => self.execute(code),
            Some(_) | None => self.solve(goal),
        };
        if let Err(error) = outcome {
            self.publish(Err(error));
        }
    }

    /// Runs a goal with the reference interpreter. The library's clauses always end, so they need
    /// no limit on steps.
    #[cold]
    fn solve(&mut self, id: GoalId) -> Result<(), EvalError> {
        let rulebook = self.rulebook;
        let goal = rulebook.layout.goal(id);
        let mut solver = Solver::new(rulebook.library(), self, u64::MAX);
        let solved = solver.solve(goal.predicate, goal.term.args());
        let work = solver.work_counts();
        self.scratch.work += work;
        solved?;
        Ok(())
    }

    #[inline]
    pub(super) fn instance(&self) -> &Instance {
        self.instances.get(self.id)
    }

    /// The index of an attribute in [`Instances::values`].
    #[inline]
    pub(super) fn value_index(&self, slot: Slot) -> usize {
        slot.index(self.first_value)
    }

    /// The cell of a timer in the timer wheel.
    #[inline]
    pub(super) fn timer_cell(&self, slot: Slot) -> u32 {
        let row_start = if slot.is_global { 0 } else { self.instance().first_timer };
        row_start + slot.column
    }

    /// Adds an alert or an error to the shard's output.
    pub(super) fn publish(&mut self, result: Result<DetailedAlert, EvalError>) {
        let instance = self.instances.get(self.id);
        self.scratch.work += WorkCounts { alerts: 1, ..WorkCounts::default() };
        if let Some(output) = &mut self.output {
            output.push((self.event.order_key(instance.unit(), &instance.key), result));
        }
    }
}
