//! The total order of results, which is the same for any number of shards.

use knomes_rules::UnitId;
use serde::{Deserialize, Serialize};

use super::Timer;
use crate::types::{Alert, EvalError, Name, Time};

/// Where a query stands in the order of a batch. Nothing in it depends on the number of shards.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct OrderKey {
    pub input: usize,
    pub time: Time,
    pub phase: Phase,
    pub unit: UnitId,
    pub key: Option<Name>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Phase {
    /// The monitor's timer of this rank.
    Timer(u32),
    After(Timer),
    /// Listed instances are born, or a reload ends old alerts.
    Start,
    Message,
    /// The message's `on … call` goal of this number.
    Call(usize),
}

/// What one shard's queries gave, before it is merged with the others'.
pub(crate) type ShardOutput = Vec<(OrderKey, Result<Alert, EvalError>)>;
