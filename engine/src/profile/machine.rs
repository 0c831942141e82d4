//! The cost model of a simulated machine. Its fields are the keys of a machine profile file.

use std::num::NonZeroU16;

use serde::{Deserialize, Serialize};

use crate::query::graph::Topology;
use crate::types::WorkCounts;

pub(super) const MICROS_PER_SECOND: f64 = 1e6;
const MAX_COST_MICROS: f64 = 1e9;

/// A model of a parallel computer, with any number of processing elements (PEs).
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Machine {
    /// How the PEs are connected.
    #[serde(default)]
    pub topology: Topology,
    /// How a message crosses more than one hop.
    #[serde(default)]
    pub routing: Routing,
    /// How the machine runs the rules.
    #[serde(default)]
    pub protocol: Protocol,
    /// The number of servers for each PE's queue.
    #[serde(default = "default_servers")]
    pub servers: NonZeroU16,
    /// Whether a free server also takes from its neighbours' queues, starting with the longest.
    #[serde(default)]
    pub variable_service: bool,
    /// If this is set, the work before and after the PEs runs on the same processors as they do,
    /// and the machine has at least this many processors.
    pub shared_cores: Option<NonZeroU16>,
    /// The costs of the work on the PEs and in the network.
    pub costs: Costs,
    /// The costs of the work before and after the PEs.
    #[serde(default)]
    pub intake: IntakeCosts,
}

fn default_servers() -> NonZeroU16 {
    NonZeroU16::MIN
}

/// How a message crosses more than one hop.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Routing {
    /// Each PE on the way takes the message from its queue and sends it on.
    Software,
    /// Hardware routers pass the message on, and the PEs on the way do no work.
    #[default]
    Routers,
}

/// How a machine runs the rules.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    /// As in knomes: queries are planned, and the monitor's clauses are specialised.
    #[default]
    Planned,
    /// As on Lee's machine: clauses run as they are written, and each query message gets a reply.
    Written,
}

/// A cost in microseconds. It is finite and not negative.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Micros(pub f64);

impl TryFrom<f64> for Micros {
    type Error = &'static str;

    fn try_from(micros: f64) -> Result<Micros, Self::Error> {
        if !(0.0..=MAX_COST_MICROS).contains(&micros) {
            return Err("a cost is from 0 to 1e9 microseconds");
        }
        // This turns -0.0 into 0.0.
        Ok(Micros(micros.abs()))
    }
}

/// The costs of the work on the PEs and in the network.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Costs {
    /// Taking one message from the queue.
    pub message: Micros,
    /// Matching an edge, an attribute or a test, or one step of the reference interpreter.
    #[serde(rename = "match")]
    pub matching: Micros,
    /// Invoking one clause.
    pub invocation: Micros,
    /// Sending one byte over one hop.
    pub byte: Micros,
    /// Relaying a message in software, or the delay in one router.
    #[serde(default)]
    pub hop: Micros,
    /// The extra cost of a message from another station, if there are several PEs.
    #[serde(default)]
    pub remote: Micros,
    /// One bytecode operation. The default is the cost of a match.
    pub operation: Option<Micros>,
    /// Passing one row through one step of a plan. The default is the cost of a match.
    pub row: Option<Micros>,
    /// Making one alert.
    #[serde(default)]
    pub alert: Micros,
}

/// The costs of the work before and after the PEs, when a recording is replayed.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IntakeCosts {
    /// Starting the process.
    pub start: Micros,
    /// Loading one goal of the clause library.
    pub load: Micros,
    /// Reading one line of JSON.
    pub json_line: Micros,
    /// Reading one value of a CSV file.
    pub csv_value: Micros,
    /// Reading one byte of the recording.
    pub read_byte: Micros,
    /// Decoding one message.
    pub decode: Micros,
    /// Scanning one byte of a payload.
    pub scan_byte: Micros,
    /// Evaluating one condition.
    pub condition: Micros,
    /// Printing one alert.
    pub print: Micros,
}

impl Costs {
    /// The time that one job takes, including its message.
    pub(super) fn job_micros(&self, work: WorkCounts) -> f64 {
        self.message.0
            + self.operation.unwrap_or(self.matching).0 * f64::from(work.operations)
            + self.matching.0 * f64::from(work.matches)
            + self.invocation.0 * f64::from(work.invocations)
            + self.alert.0 * f64::from(work.alerts)
    }
}
