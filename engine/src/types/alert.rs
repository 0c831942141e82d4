//! What the engine has to say, and the order in which it says it.

use knomes_rules::Term;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::{AlertKind, Diagnosis, Severity, Time};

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
    /// Creates a warning that belongs to no instance and has no id yet.
    pub fn new(time: Time, status: Status, kind: AlertKind, name: &str, summary: String) -> Alert {
        Alert::plain(time, status, kind.as_str(), name, summary)
    }

    /// Returns the alert with another severity.
    #[must_use]
    pub fn with_severity(self, severity: Severity) -> Alert {
        Alert { severity: severity.as_str().into(), ..self }
    }

    /// The `kind` field as an enum. It is `None` only for text that the engine did not write.
    pub fn kind(&self) -> Option<AlertKind> {
        self.kind.parse().ok()
    }

    /// The `severity` field as an enum. It is `None` only for text that the engine did not write.
    pub fn severity(&self) -> Option<Severity> {
        self.severity.parse().ok()
    }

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
            severity: Severity::Warning.as_str().into(),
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
        let parts = self.suspects.iter().filter(|_| self.kind() == Some(AlertKind::Rule));
        append_fields(&mut bytes, self.names().chain(parts.map(Name::as_str)));
        xxh3_64(&bytes)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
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

pub(crate) fn append_fields<'a>(bytes: &mut Vec<u8>, fields: impl Iterator<Item = &'a str>) {
    for field in fields {
        bytes.extend(field.as_bytes());
        // This byte occurs in no text, so fields cannot run together.
        bytes.push(0xff);
    }
}

/// An alert that a group stands for.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub unit: Option<Name>,
    pub key: Option<Name>,
    pub name: Name,
}
