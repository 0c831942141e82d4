//! An alert as one line of JSON, the same on every output.

use knomes_engine::{Alert, Member, Name, Reason, Time};
use serde::{Serialize, Serializer};

const USUAL_BYTES: usize = 640;

#[derive(Serialize)]
struct Record<'a> {
    id: Id,
    time: Iso8601,
    status: &'a str,
    kind: &'a str,
    name: &'a str,
    unit: Option<&'a str>,
    key: Option<&'a str>,
    signal: Option<&'a str>,
    severity: &'a str,
    suspects: &'a [Name],
    summary: &'a str,
    note: Option<&'a str>,
    evidence: Vec<Evidence<'a>>,
    cause: &'a [Name],
    cleared: &'a [Name],
    reasons: &'a [Reason],
    contradictions: &'a [String],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    members: &'a [Member],
}

#[derive(Serialize)]
struct Evidence<'a> {
    time: Iso8601,
    signal: &'a str,
    topic: Option<&'a str>,
}

pub fn record(alert: &Alert) -> impl Serialize {
    let diagnosis = alert.diagnosis.as_deref();
    let evidence = alert.evidence.iter().map(|evidence| Evidence {
        time: Iso8601(evidence.time),
        signal: &evidence.signal,
        topic: evidence.topic.as_deref(),
    });
    Record {
        id: Id(alert.id),
        time: Iso8601(alert.time),
        status: alert.status.as_str(),
        kind: &alert.kind,
        name: &alert.name,
        unit: alert.unit.as_deref(),
        key: alert.key.as_deref(),
        signal: alert.signal.as_deref(),
        severity: &alert.severity,
        suspects: &alert.suspects,
        summary: &alert.summary,
        note: alert.note.as_deref(),
        evidence: evidence.collect(),
        cause: diagnosis.map_or(&[], |it| &it.cause),
        cleared: diagnosis.map_or(&[], |it| &it.cleared),
        reasons: diagnosis.map_or(&[], |it| &it.reasons),
        contradictions: diagnosis.map_or(&[], |it| &it.contradictions),
        members: &alert.members,
    }
}

pub fn to_json(alert: &Alert) -> String {
    let mut line = Vec::with_capacity(USUAL_BYTES);
    // Only a map with keys that are not text could fail, and there is none.
    let _ = serde_json::to_writer(&mut line, &record(alert));
    String::from_utf8(line).unwrap_or_default()
}

struct Id(u128);

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let digits: [u8; 32] = std::array::from_fn(|place| {
            b"0123456789abcdef"[(self.0 >> (124 - 4 * place)) as usize & 15]
        });
        serializer.serialize_str(str::from_utf8(&digits).unwrap_or_default())
    }
}

/// UTC, to the millisecond.
pub struct Iso8601(pub Time);

impl Serialize for Iso8601 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let time = jiff::Timestamp::from_microsecond(self.0.0).unwrap_or(jiff::Timestamp::MAX);
        serializer.collect_str(&format_args!("{time:.3}"))
    }
}
