//! The constant part of an alert, which the library gives as a term.

use knomes_rules::Term;

use super::{Layout, Slot};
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
    pub summary: Summary,
    /// What the alert's `values` show, by name.
    pub readings: Vec<(Name, ReadingSource)>,
}

/// How the summary of an alert is made.
#[derive(Debug)]
pub(crate) enum Summary {
    /// This text follows the name of the instance.
    Standard(String),
    /// The pieces of a `say` template.
    Template(Vec<Piece>),
}

/// One piece of a `say` template.
#[derive(Debug)]
pub(crate) enum Piece {
    Text(String),
    Key,
    Unit,
    /// An attribute, and the number of decimals to print if the template gives one.
    Value(Slot, Option<usize>),
}

/// Where one entry of an alert's `values` is read from.
#[derive(Debug)]
pub(crate) enum ReadingSource {
    Value(Slot),
    /// The fields of a signal on a topic, by name.
    Fields(Vec<(Name, Slot)>),
}

impl AlertDescription {
    /// Parses `alert(Vertex, Kind, Name, Signal, Severity, Note, Summary, Readings)`.
    pub(super) fn parse(alert: &Term, layout: &Layout) -> Option<AlertDescription> {
        let [vertex, kind, name, signal, severity, note, summary, readings] = alert.args() else {
            return None;
        };
        let readings = readings.as_list()?.iter().map(|reading| parse_reading(reading, layout));
        Some(AlertDescription {
            vertex: vertex.clone(),
            kind: name_of(kind),
            name: name_of(name),
            signal: name_of(signal),
            severity: name_of(severity),
            note: note.as_str().map(str::to_owned),
            summary: parse_summary(summary, layout)?,
            readings: readings.collect::<Option<_>>()?,
        })
    }
}

/// Parses a list of texts, or `say(Pieces)`.
fn parse_summary(summary: &Term, layout: &Layout) -> Option<Summary> {
    if let Some(texts) = summary.as_list() {
        return Some(Summary::Standard(texts.iter().map(Term::to_plain_string).collect()));
    }
    let pieces = summary.args().first()?.as_list()?.iter().map(|piece| parse_piece(piece, layout));
    pieces.collect::<Option<_>>().map(Summary::Template)
}

fn parse_piece(piece: &Term, layout: &Layout) -> Option<Piece> {
    Some(match piece.as_goal()? {
        ("text", [text]) => Piece::Text(text.to_plain_string()),
        ("key", []) => Piece::Key,
        ("unit", []) => Piece::Unit,
        ("value", [vertex]) => Piece::Value(layout.value_slot(vertex)?, None),
        ("value", [vertex, Term::Int(decimals)]) => {
            Piece::Value(layout.value_slot(vertex)?, usize::try_from(*decimals).ok())
        }
        _ => return None,
    })
}

/// Parses `value(Name, Vertex)`, or `fields(Name, Vertices)`, whose vertices are each
/// `field(Signal, FieldName)`.
fn parse_reading(reading: &Term, layout: &Layout) -> Option<(Name, ReadingSource)> {
    match reading.as_goal()? {
        ("value", [name, vertex]) => {
            Some((name_of(name), ReadingSource::Value(layout.value_slot(vertex)?)))
        }
        ("fields", [name, vertices]) => {
            let mut fields = Vec::new();
            for vertex in vertices.as_list()? {
                fields.push((name_of(vertex.args().last()?), layout.value_slot(vertex)?));
            }
            Some((name_of(name), ReadingSource::Fields(fields)))
        }
        _ => None,
    }
}
