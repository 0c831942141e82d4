//! An alert as one line of JSON, the same on every output.

use knomes_engine::{Alert, Time};
use serde::Serialize;

#[derive(Serialize)]
struct Record<'a> {
    id: String,
    time: String,
    status: &'a str,
    kind: &'a str,
    name: &'a str,
    unit: Option<&'a str>,
    key: Option<&'a str>,
    signal: Option<&'a str>,
    severity: &'a str,
    suspects: &'a [String],
    summary: &'a str,
    note: Option<&'a str>,
    evidence: Vec<Evidence<'a>>,
}

#[derive(Serialize)]
struct Evidence<'a> {
    time: String,
    signal: &'a str,
    topic: Option<&'a str>,
}

pub(crate) fn to_json(alert: &Alert) -> String {
    let evidence = alert.evidence.iter().map(|evidence| Evidence {
        time: iso_8601(evidence.time),
        signal: &evidence.signal,
        topic: evidence.topic.as_deref(),
    });
    let record = Record {
        id: format!("{:032x}", alert.id),
        time: iso_8601(alert.time),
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
    // Only a map with keys that are not text could fail, and there is none.
    serde_json::to_string(&record).unwrap_or_default()
}

/// UTC, to the millisecond.
fn iso_8601(time: Time) -> String {
    format!("{:.3}", jiff::Timestamp::from_microsecond(time.0).unwrap_or(jiff::Timestamp::MAX))
}
