//! What the engine has to say, and the order in which it says it.

use foldhash::HashMap;
use knomes_rules::{Term, UnitId};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::clauses::Appointment;
use crate::fault::Fault;
use crate::meter::Job;
use crate::time::Time;

/// Text that is held in place when it is short, as most of an alert's is.
pub type Name = compact_str::CompactString;

pub(crate) fn name_of(term: &Term) -> Name {
    term.as_str().map_or_else(|| term.to_plain_string().into(), Name::new)
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// Unique to this record, and the same whenever the same input makes it.
    pub id: u128,
    pub time: Time,
    pub status: Status,
    pub kind: Name,
    pub name: Name,
    pub unit: Option<Name>,
    pub key: Option<Name>,
    pub signal: Option<Name>,
    pub severity: Name,
    /// The likeliest first.
    pub suspects: Vec<Name>,
    pub summary: String,
    pub note: Option<String>,
    pub evidence: Vec<Evidence>,
}

impl Alert {
    pub(crate) fn resolved_at(self, time: Time) -> Alert {
        Alert { time, status: Status::Resolved, ..self }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    Firing,
    Resolved,
    Once,
}

impl Status {
    pub fn as_str(self) -> &'static str {
        match self {
            Status::Firing => "firing",
            Status::Resolved => "resolved",
            Status::Once => "once",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    pub time: Time,
    pub signal: Name,
    /// `None` for a signal that no message gives by itself, such as a context.
    pub topic: Option<Name>,
}

/// Alerts and faults, each in the order that they arose.
#[derive(Debug, Default)]
pub struct Output {
    pub alerts: Vec<Alert>,
    pub faults: Vec<Fault>,
    /// Only from an engine that is metered.
    pub jobs: Vec<Job>,
}

/// Where a query stands in the order of a batch. Nothing in it depends on the number of shards.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Turn {
    pub input: usize,
    pub time: Time,
    pub phase: Phase,
    pub unit: UnitId,
    pub key: Option<Name>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    /// The monitor's timer of this rank.
    Timer(u32),
    After(Appointment),
    /// Listed instances are born, or a reload ends old alerts.
    Start,
    Message,
    /// The message's `on … call` goal of this number.
    Call(usize),
}

/// What one shard's queries gave, before it is merged with the others'.
pub(crate) type Findings = Vec<(Turn, Result<Alert, Fault>)>;

const USUAL_TWINS: usize = 16;

/// Puts findings in order and gives each alert its id.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Merger {
    time: Time,
    /// How often each record has been made at `time`. Twins differ only in this count.
    twins: HashMap<u128, u64>,
}

impl Merger {
    pub(crate) fn merge(&mut self, mut findings: Findings, output: &mut Output) {
        findings.sort_by(|(a, _), (b, _)| a.cmp(b));
        output.alerts.reserve(findings.len());
        for (_, finding) in findings {
            match finding {
                Ok(alert) => output.alerts.push(Alert { id: self.id(&alert), ..alert }),
                Err(fault) => output.faults.push(fault),
            }
        }
    }

    fn id(&mut self, alert: &Alert) -> u128 {
        if alert.time != self.time {
            self.time = alert.time;
            self.twins.clear();
            self.twins.shrink_to(USUAL_TWINS);
        }
        let mut bytes = Vec::with_capacity(128);
        bytes.extend(alert.time.0.to_le_bytes());
        let optional = [&alert.unit, &alert.key, &alert.signal]
            .map(|field| field.as_deref().unwrap_or_default());
        for field in [alert.status.as_str(), &alert.kind, &alert.name].into_iter().chain(optional) {
            bytes.extend(field.as_bytes());
            // This byte occurs in no text, so fields cannot run together.
            bytes.push(0xff);
        }
        let count = self.twins.entry(xxh3_128(&bytes)).or_default();
        *count += 1;
        bytes.extend(count.to_le_bytes());
        xxh3_128(&bytes)
    }
}
