//! An alert as one line of JSON, the same on every output.

use knomes_engine::{Alert, Name, Time};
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
}

#[derive(Serialize)]
struct Evidence<'a> {
    time: Iso8601,
    signal: &'a str,
    topic: Option<&'a str>,
}

pub(crate) fn to_json(alert: &Alert) -> String {
    let evidence = alert.evidence.iter().map(|evidence| Evidence {
        time: Iso8601(evidence.time),
        signal: &evidence.signal,
        topic: evidence.topic.as_deref(),
    });
    let record = Record {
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
    };
    let mut line = Vec::with_capacity(USUAL_BYTES);
    // Only a map with keys that are not text could fail, and there is none.
    let _ = serde_json::to_writer(&mut line, &record);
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
pub(crate) struct Iso8601(pub Time);

impl Serialize for Iso8601 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let time = jiff::Timestamp::from_microsecond(self.0.0).unwrap_or(jiff::Timestamp::MAX);
        serializer.collect_str(&format_args!("{time:.3}"))
    }
}
