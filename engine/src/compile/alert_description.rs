//! The constant part of an alert, which the library gives as a term.

use knomes_rules::Term;

use crate::types::{Name, name_of};

/// The part of an alert that is the same for every instance.
#[derive(Debug)]
pub(crate) struct AlertDescription {
    /// The vertex of the script or the anomaly.
    pub vertex: Term,
    pub kind: Name,
    pub name: Name,
    pub signal: Name,
    pub severity: Name,
    pub note: Option<String>,
    pub summary: String,
}

impl AlertDescription {
    /// Parses `alert(Vertex, Kind, Name, Signal, Severity, Note, SummaryPieces)`.
    pub(super) fn parse(alert: &Term) -> Option<AlertDescription> {
        let [vertex, kind, name, signal, severity, note, summary] = alert.args() else {
            return None;
        };
        Some(AlertDescription {
            vertex: vertex.clone(),
            kind: name_of(kind),
            name: name_of(name),
            signal: name_of(signal),
            severity: name_of(severity),
            note: note.as_str().map(str::to_owned),
            summary: summary.as_list()?.iter().map(Term::to_plain_string).collect(),
        })
    }
}
