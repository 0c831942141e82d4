//! A priority queue for the timers that `after/2` sets in users' clauses.

use std::collections::BTreeSet;

use foldhash::HashMap;
use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use crate::types::{EvalError, EvalErrorKind, Time};

const MAX_TIMERS: usize = 10_000_000;

/// A goal that is to run later. This is part of a stored format.
///
/// Timers compare field by field, so those that are due together fire in the order that they were
/// set.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Timer {
    pub due: Time,
    /// When the goal that set this timer ran.
    pub set_at: LogicalTime,
    /// Its position among the timers that the same goal set.
    pub index: u32,
    pub goal: Term,
}

/// When a goal ran, counted in inputs. Every shard counts these in the same way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct LogicalTime {
    /// The sequence number of the goal's input. For a timer's goal, that is the next input.
    pub sequence: u64,
    pub source: GoalSource,
}

/// What started a goal of the users' clauses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum GoalSource {
    /// A timer. The number says how many timers in a row led to it since the last input.
    Timer(u32),
    /// The message's `on … call` goal with this number.
    Call(u32),
}

/// Timers in the order that they fire. A goal has at most one timer.
#[derive(Default)]
pub(crate) struct TimerQueue {
    in_order: BTreeSet<Timer>,
    by_goal: HashMap<Term, Timer>,
}

impl TimerQueue {
    /// Adds a timer, which replaces any earlier timer of the same goal.
    pub(crate) fn set(&mut self, timer: Timer) -> Result<(), EvalError> {
        self.cancel(&timer.goal);
        if self.by_goal.len() >= MAX_TIMERS {
            return Err(EvalErrorKind::Full(MAX_TIMERS, "timers on a shard").into());
        }
        self.by_goal.insert(timer.goal.clone(), timer.clone());
        self.in_order.insert(timer);
        Ok(())
    }

    /// Removes the goal's timer, if it has one.
    pub(crate) fn cancel(&mut self, goal: &Term) {
        if let Some(timer) = self.by_goal.remove(goal) {
            self.in_order.remove(&timer);
        }
    }

    /// The timer that fires next.
    #[inline]
    pub(crate) fn first(&self) -> Option<&Timer> {
        self.in_order.first()
    }

    /// Removes the timer that fires next.
    pub(crate) fn pop_first(&mut self) -> Option<Timer> {
        let timer = self.in_order.pop_first()?;
        self.by_goal.remove(&timer.goal);
        Some(timer)
    }

    /// When the first timer is due, or `NEVER` if the queue is empty.
    pub(crate) fn next_due(&self) -> Time {
        self.first().map_or(Time::NEVER, |timer| timer.due)
    }

    /// Makes every timer due that much later.
    pub(crate) fn postpone(&mut self, micros: i64) {
        for timer in self.by_goal.values_mut() {
            timer.due = timer.due.plus_micros(micros);
        }
        self.in_order = self.by_goal.values().cloned().collect();
    }

    /// The timers, in the order that they fire.
    pub(crate) fn timers(&self) -> impl Iterator<Item = &Timer> {
        self.in_order.iter()
    }

    /// The timers, in the order that they fire.
    pub(crate) fn into_timers(self) -> impl Iterator<Item = Timer> {
        self.in_order.into_iter()
    }
}
