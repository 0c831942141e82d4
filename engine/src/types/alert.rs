//! The alert record, and the hash that identifies an alert across its records.

use knomes_rules::Term;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::{AlertKind, Diagnosis, Severity, Time};

/// Ends each field in the input of a hash. UTF-8 text never contains this byte, so two fields
/// cannot be confused with one.
const FIELD_TERMINATOR: u8 = 0xff;

/// A string that needs no allocation when it is short, as most names in an alert are.
pub type Name = compact_str::CompactString;

/// The term as it is shown in an alert, without quotes.
pub(crate) fn name_of(term: &Term) -> Name {
    match term.as_str() {
        Some(text) => Name::new(text),
        None => term.to_plain_string().into(),
    }
}

/// One record of an alert: it started firing, it was resolved, or it happened once.
///
/// This is part of a stored format, so the order and the types of the fields must not change.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// Unique to this record. The same inputs always give the same id.
    pub id: u128,
    /// When it happened. For a missed step, this is the deadline.
    pub time: Time,
    /// Whether the record starts the alert, ends it, or stands alone.
    pub status: Status,
    /// The text of an [`AlertKind`]. The method [`kind`](Self::kind()) parses it.
    pub kind: Name,
    /// The script, the anomaly, the shared part, or the name that a user's clause gave it.
    pub name: Name,
    /// The unit of the instance. It is `None` for the global instance, or if there is no instance.
    pub unit: Option<Name>,
    /// The key of the instance. It is `None` when `unit` is.
    pub key: Option<Name>,
    /// The signal that the alert is about, as it is written in the rules.
    pub signal: Option<Name>,
    /// The text of a [`Severity`]. The method [`severity`](Self::severity()) parses it.
    pub severity: Name,
    /// The parts that may be faulty, with the most likely first.
    pub suspects: Vec<Name>,
    /// One line for people to read.
    pub summary: String,
    /// The note of the declaration, if it has one.
    pub note: Option<String>,
    /// The steps that the run had taken, and the signal that caused the alert.
    pub evidence: Vec<Evidence>,
    /// What the diagnostic rules concluded, if anything.
    pub diagnosis: Option<Box<Diagnosis>>,
    /// The alerts that this one replaces, up to 1,000. Only an alert of the kind `shared` has any.
    pub members: Vec<Member>,
}

impl Alert {
    /// Creates a warning that belongs to no instance and has no id yet.
    pub fn new(time: Time, status: Status, kind: AlertKind, name: &str, summary: String) -> Alert {
        Alert::plain(time, status, kind.as_str(), name, summary)
    }

    /// Does the same as [`new`](Self::new), with the kind given as text.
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

    /// A fingerprint that is the same for every record of one alert, also when it fires again.
    ///
    /// This value is stored, so the way that it is computed must not change.
    pub fn identity(&self) -> u64 {
        // Two steps of one script can wait for the same signal. Their evidence differs in length.
        let mut bytes = (self.evidence.len() as u64).to_le_bytes().to_vec();
        self.append_names(&mut bytes);
        // An alert from `alert/2` has no instance, so its parts tell it from the others. One from
        // `raise/3` has only its name, so that it stays shelved when it fires with other parts.
        if self.status == Status::Once && self.kind() == Some(AlertKind::Rule) {
            for part in &self.suspects {
                append_field(&mut bytes, part);
            }
        }
        xxh3_64(&bytes)
    }

    /// Appends the fields that say what the alert is about to the input of a hash.
    pub(crate) fn append_names(&self, bytes: &mut Vec<u8>) {
        append_field(bytes, &self.kind);
        append_field(bytes, &self.name);
        append_field(bytes, self.unit.as_deref().unwrap_or_default());
        append_field(bytes, self.key.as_deref().unwrap_or_default());
        append_field(bytes, self.signal.as_deref().unwrap_or_default());
    }
}

/// Appends one field to the input of a hash.
pub(crate) fn append_field(bytes: &mut Vec<u8>, field: &str) {
    bytes.extend(field.as_bytes());
    bytes.push(FIELD_TERMINATOR);
}

/// What a record says about the life of its alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    /// The problem has started. A `Resolved` record follows when it ends.
    Firing,
    /// The problem has ended.
    Resolved,
    /// Something happened that has no duration. No other record follows.
    Once,
}

impl Status {
    /// The status as it is written in an alert.
    pub fn as_str(self) -> &'static str {
        match self {
            Status::Firing => "firing",
            Status::Resolved => "resolved",
            Status::Once => "once",
        }
    }
}

/// A signal that led to an alert.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    /// When the signal occurred.
    pub time: Time,
    /// The signal, as it is written in the rules.
    pub signal: Name,
    /// The topic of its message. It is `None` for a signal with no message, such as a context.
    pub topic: Option<Name>,
}

/// An alert that a `shared` alert replaces.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    /// The [`unit`](Alert::unit) of the replaced alert.
    pub unit: Option<Name>,
    /// The [`key`](Alert::key) of the replaced alert.
    pub key: Option<Name>,
    /// The [`name`](Alert::name) of the replaced alert.
    pub name: Name,
}
