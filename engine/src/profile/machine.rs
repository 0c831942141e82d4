//! A machine's profile. Its fields are the keys of a profile file.

use std::num::NonZeroU16;

use serde::{Deserialize, Serialize};

use crate::query::graph::Topology;
use crate::types::WorkCounts;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Machine {
    #[serde(default)]
    pub topology: Topology,
    #[serde(default)]
    pub routing: Routing,
    #[serde(default)]
    pub protocol: Protocol,
    /// For each PE's queue.
    #[serde(default = "one")]
    pub servers: NonZeroU16,
    /// A server also takes from its neighbours' queues, the longest first.
    #[serde(default)]
    pub variable_service: bool,
    /// The intake takes its turn on the PEs' processors, of which there are at least this many.
    pub shared_cores: Option<NonZeroU16>,
    pub costs: Costs,
    #[serde(default)]
    pub intake: IntakeCosts,
}

fn one() -> NonZeroU16 {
    NonZeroU16::MIN
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Routing {
    /// Each PE on the way takes the message from its queue and sends it on.
    Software,
    #[default]
    Routers,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    /// As knomes runs: queries are planned, and the monitor's clauses are specialised.
    #[default]
    Planned,
    /// As Lee's machine runs: clauses as they are written, and a reply for each query message.
    Written,
}

/// A cost in microseconds: finite, and not negative.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Micros(pub f64);

impl TryFrom<f64> for Micros {
    type Error = &'static str;

    fn try_from(micros: f64) -> Result<Micros, Self::Error> {
        let is_sane = (0.0..=1e9).contains(&micros);
        is_sane.then_some(Micros(micros.abs())).ok_or("a cost is from 0 to 1e9 microseconds")
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Costs {
    /// Taking one from the queue.
    pub message: Micros,
    #[serde(rename = "match")]
    pub matching: Micros,
    pub invocation: Micros,
    /// On each hop.
    pub byte: Micros,
    /// A relay in software, or the delay in a router.
    #[serde(default)]
    pub hop: Micros,
    /// More for a message from elsewhere, where there are several PEs.
    #[serde(default)]
    pub remote: Micros,
    /// Of specialised code. A match, unless it is given.
    pub operation: Option<Micros>,
    /// Through one step of a plan. A match, unless it is given.
    pub row: Option<Micros>,
    #[serde(default)]
    pub alert: Micros,
}

/// What happens before and after the PEs, for a recording.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IntakeCosts {
    pub start: Micros,
    /// For each of the library's goals that the rules need.
    pub load: Micros,
    pub json_line: Micros,
    pub csv_value: Micros,
    pub read_byte: Micros,
    pub decode: Micros,
    pub scan_byte: Micros,
    pub condition: Micros,
    pub print: Micros,
}

impl Costs {
    /// The microseconds of one job, its message included.
    pub(super) fn of(&self, effort: WorkCounts) -> f64 {
        self.message.0
            + self.operation.unwrap_or(self.matching).0 * f64::from(effort.operations)
            + self.matching.0 * f64::from(effort.matches)
            + self.invocation.0 * f64::from(effort.invocations)
            + self.alert.0 * f64::from(effort.alerts)
    }
}
