//! The total order of results, which is the same for any number of shards.

use knomes_rules::{GLOBAL, UnitId};
use serde::{Deserialize, Serialize};

use super::Timer;
use crate::types::{DetailedAlert, EvalError, Name, Time};

/// The position of a goal in the order of a batch. Keys compare field by field, and no field
/// depends on the number of shards. This is part of a stored format.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct OrderKey {
    /// The index of the input in its batch. A timer belongs to the input that made it fire.
    pub input: usize,
    pub time: Time,
    pub phase: Phase,
    pub unit: UnitId,
    /// The key of the instance, if there is one.
    pub key: Option<Name>,
}

impl OrderKey {
    /// The position of a goal of the users' clauses, which belongs to no instance.
    pub(crate) fn for_clause(input: usize, time: Time, phase: Phase) -> OrderKey {
        OrderKey { input, time, phase, unit: GLOBAL, key: None }
    }
}

/// What started a goal. Goals of the same input and time run in the order of these variants.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Phase {
    /// A timer of the monitor fired. The number is its rank in the library's order of timers.
    Timer(u32),
    /// A timer of `after/2` fired.
    After(Timer),
    /// The listed instances are created, or a reload resolves old alerts.
    Start,
    /// The message reached the monitor.
    Message,
    /// The message's `on … call` goal with this number ran.
    Call(usize),
}

/// The alerts and errors of some shards, before they are merged into one order.
pub(crate) type ShardOutput = Vec<(OrderKey, Result<DetailedAlert, EvalError>)>;
