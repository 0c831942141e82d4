//! The JSON format of an alert, which is the same on every output.

use knomes_engine::{
    Alert, AlertDetails, DetailedAlert, Member, Name, Reason, ResolveReason, Status, Time,
};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize, Serializer};

use crate::values_json::ValuesJson;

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
    values: ValuesJson<'a>,
    reason: Option<&'static str>,
}

#[derive(Serialize)]
struct EvidenceJson<'a> {
    time: Iso8601,
    signal: &'a str,
    topic: Option<&'a str>,
}

/// Returns a value that serialises as the alert's JSON, to be a part of a larger document.
pub fn record<'a>(alert: &'a Alert, details: &'a AlertDetails) -> impl Serialize {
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
        values: ValuesJson(&details.values),
        reason: details.reason.map(ResolveReason::as_str),
    }
}

/// Returns the alert's JSON on one line, without a line end.
pub fn to_json(DetailedAlert { alert, details }: &DetailedAlert) -> String {
    let mut line = Vec::with_capacity(USUAL_BYTES);
    // Only a map with keys that are not text could fail, and there is none.
    let _ = serde_json::to_writer(&mut line, &record(alert, details));
    String::from_utf8(line).unwrap_or_default()
}

/// Adds the later fields to JSON that was stored in format 1. Returns `None` if it has them.
pub(crate) fn upgrade(json: &str) -> Option<String> {
    #[derive(Deserialize)]
    struct StoredFields<'a> {
        status: &'a str,
        values: Option<IgnoredAny>,
    }

    let StoredFields { status, values } = serde_json::from_str(json).ok()?;
    if values.is_some() {
        return None;
    }
    let reason = if status == Status::Resolved.as_str() {
        format!("\"{}\"", ResolveReason::Recovered.as_str())
    } else {
        "null".into()
    };
    Some(format!(r#"{},"values":{{}},"reason":{reason}}}"#, json.strip_suffix('}')?))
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
