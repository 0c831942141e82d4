//! The JSON format of an alert, which is the same on every output.

use knomes_engine::{Alert, Member, Name, Reason, Time};
use serde::{Serialize, Serializer};

/// Most alerts fit in this, so that the buffer need not grow.
const USUAL_BYTES: usize = 640;

#[derive(Serialize)]
struct AlertJson<'a> {
    id: HexId,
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
    evidence: Vec<EvidenceJson<'a>>,
    cause: &'a [Name],
    cleared: &'a [Name],
    reasons: &'a [Reason],
    contradictions: &'a [String],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    members: &'a [Member],
}

#[derive(Serialize)]
struct EvidenceJson<'a> {
    time: Iso8601,
    signal: &'a str,
    topic: Option<&'a str>,
}

/// Returns a value that serialises as the alert's JSON, to be a part of a larger document.
pub fn record(alert: &Alert) -> impl Serialize {
    let diagnosis = alert.diagnosis.as_deref();
    let evidence = alert.evidence.iter().map(|evidence| EvidenceJson {
        time: Iso8601(evidence.time),
        signal: &evidence.signal,
        topic: evidence.topic.as_deref(),
    });
    AlertJson {
        id: HexId(alert.id),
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

/// Returns the alert's JSON on one line, without a line end.
pub fn to_json(alert: &Alert) -> String {
    let mut line = Vec::with_capacity(USUAL_BYTES);
    // Only a map with keys that are not text could fail, and there is none.
    let _ = serde_json::to_writer(&mut line, &record(alert));
    String::from_utf8(line).unwrap_or_default()
}

/// An id as 32 hexadecimal digits.
struct HexId(u128);

impl Serialize for HexId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        const DIGITS: &[u8; 16] = b"0123456789abcdef";
        let mut digits = [0; 32];
        for (position, digit) in digits.iter_mut().rev().enumerate() {
            *digit = DIGITS[(self.0 >> (4 * position)) as usize & 0xf];
        }
        serializer.serialize_str(str::from_utf8(&digits).unwrap_or_default())
    }
}

/// A time that serialises as ISO 8601 text in UTC, to the millisecond.
pub struct Iso8601(pub Time);

impl Serialize for Iso8601 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let time = jiff::Timestamp::from_microsecond(self.0.0).unwrap_or(jiff::Timestamp::MAX);
        serializer.collect_str(&format_args!("{time:.3}"))
    }
}
