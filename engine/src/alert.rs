//! What the engine has to say, and the order in which it says it.

use foldhash::HashMap;
use knomes_rules::{Term, UnitId};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::clauses::Appointment;
use crate::diagnosis::Diagnosis;
use crate::fault::Fault;
use crate::meter::Job;
use crate::sharing::{Grouped, Member};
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
    pub diagnosis: Option<Box<Diagnosis>>,
    /// For the kind `shared`.
    pub members: Vec<Member>,
}

impl Alert {
    /// A warning that is of no instance, and has no id yet.
    pub fn plain(time: Time, status: Status, kind: &str, name: &str, summary: String) -> Alert {
        Alert {
            id: 0,
            time,
            status,
            kind: kind.into(),
            name: name.into(),
            unit: None,
            key: None,
            signal: None,
            severity: "warning".into(),
            suspects: Vec::new(),
            summary,
            note: None,
            evidence: Vec::new(),
            diagnosis: None,
            members: Vec::new(),
        }
    }

    /// The same for all records of one alert, and when it comes again. Part of a stored format.
    pub fn identity(&self) -> u64 {
        // Two steps of one script can wait for the same signal, and then differ in their evidence.
        let mut bytes = (self.evidence.len() as u64).to_le_bytes().to_vec();
        let parts = self.suspects.iter().filter(|_| self.kind == "rule");
        append(&mut bytes, self.names().chain(parts.map(Name::as_str)));
        xxh3_64(&bytes)
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        let optional =
            [&self.unit, &self.key, &self.signal].map(|field| field.as_deref().unwrap_or_default());
        [self.kind.as_str(), &self.name].into_iter().chain(optional)
    }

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
    pub grouped: Vec<Grouped>,
    pub faults: Vec<Fault>,
    /// Only from an engine that is metered.
    pub jobs: Vec<Job>,
}

/// Where a query stands in the order of a batch. Nothing in it depends on the number of shards.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Turn {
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
    pub(crate) fn merge(
        &mut self,
        mut findings: Findings,
    ) -> impl Iterator<Item = Result<Alert, Fault>> {
        findings.sort_by(|(a, _), (b, _)| a.cmp(b));
        findings
            .into_iter()
            .map(|(_, finding)| finding.map(|alert| Alert { id: self.id(&alert), ..alert }))
    }

    fn id(&mut self, alert: &Alert) -> u128 {
        if alert.time != self.time {
            self.time = alert.time;
            self.twins.clear();
            self.twins.shrink_to(USUAL_TWINS);
        }
        let mut bytes = Vec::with_capacity(128);
        bytes.extend(alert.time.0.to_le_bytes());
        append(&mut bytes, [alert.status.as_str()].into_iter().chain(alert.names()));
        let count = self.twins.entry(xxh3_128(&bytes)).or_default();
        *count += 1;
        bytes.extend(count.to_le_bytes());
        xxh3_128(&bytes)
    }
}

fn append<'a>(bytes: &mut Vec<u8>, fields: impl Iterator<Item = &'a str>) {
    for field in fields {
        bytes.extend(field.as_bytes());
        // This byte occurs in no text, so fields cannot run together.
        bytes.push(0xff);
    }
}
