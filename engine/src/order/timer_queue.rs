//! The timers that `after/2` sets in users' clauses.

use std::collections::BTreeSet;

use foldhash::HashMap;
use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use crate::types::{EvalError, EvalErrorKind, Time};

const MAX_TIMERS: usize = 10_000_000;

/// Timers that are due together fire in the order that they were set.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Timer {
    pub due: Time,
    pub set_at: LogicalTime,
    /// Among those that its query set.
    pub index: u32,
    pub goal: Term,
}

/// When a query ran, in a way that every shard counts alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct LogicalTime {
    /// The number of the input that it belongs to, or that it came before.
    pub sequence: u64,
    pub source: GoalSource,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum GoalSource {
    /// A timer, with the number of timers in a row that led to it since the last input.
    Timer(u32),
    /// The message's `on … call` goal of this number.
    Call(u32),
}

#[derive(Default)]
pub(crate) struct TimerQueue {
    in_order: BTreeSet<Timer>,
    by_goal: HashMap<Term, Timer>,
}

impl TimerQueue {
    /// A goal that already has a time is moved.
    pub(crate) fn set(&mut self, appointment: Timer) -> Result<(), EvalError> {
        self.cancel(&appointment.goal);
        if self.by_goal.len() >= MAX_TIMERS {
            return Err(EvalErrorKind::Full(MAX_TIMERS, "timers on a shard").into());
        }
        self.by_goal.insert(appointment.goal.clone(), appointment.clone());
        self.in_order.insert(appointment);
        Ok(())
    }

    pub(crate) fn cancel(&mut self, goal: &Term) {
        if let Some(appointment) = self.by_goal.remove(goal) {
            self.in_order.remove(&appointment);
        }
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&Timer> {
        self.in_order.first()
    }

    pub(crate) fn next_due(&self) -> Time {
        self.first().map_or(Time::NEVER, |appointment| appointment.due)
    }

    pub(crate) fn appointments(&self) -> impl Iterator<Item = &Timer> {
        self.in_order.iter()
    }

    pub(crate) fn postpone(&mut self, micros: i64) {
        self.by_goal
            .values_mut()
            .for_each(|appointment| appointment.due = appointment.due.plus_micros(micros));
        self.in_order = self.by_goal.values().cloned().collect();
    }

    pub(crate) fn into_appointments(self) -> impl Iterator<Item = Timer> {
        self.in_order.into_iter()
    }
}
