//! Rule statistics: how often each declaration has taken effect.

use std::collections::HashMap;

use knomes_decode::Statistics;
use knomes_engine::{RuleCounterMap, RuleCounters};
use knomes_rules::outline::Outline;
use knomes_rules::{Program, Term};

/// The statistics of one declaration, from the decoder and from the engine.
pub struct RuleStats<'a> {
    /// The declaration.
    pub outline: &'a Outline,
    /// The name of its unit, or `None` if it is global.
    pub unit: Option<String>,
    /// What the decoder counted, if the declaration reads messages.
    pub decoder_stats: Option<Statistics>,
    /// What the engine counted.
    pub counters: RuleCounters,
}

/// Joins the decoder's statistics and the engine's counters, for each declaration in order.
///
/// `decoder_stats` has those of the program's inputs, and then those of its triggers.
pub fn collect<'a>(
    program: &'a Program,
    decoder_stats: Vec<Statistics>,
    counters: &RuleCounterMap,
) -> Vec<RuleStats<'a>> {
    let mut remaining = decoder_stats.into_iter();
    let input_vertices = program
        .tables()
        .listeners
        .iter()
        .map(|listener| declared_vertex(program, &listener.vertex));
    let mut by_input: HashMap<_, _> = input_vertices.zip(&mut remaining).collect();
    let mut all = Vec::new();
    for outline in &program.outline {
        let decoder_stats = match &outline.vertex {
            Some(vertex) => by_input.remove(vertex),
            None if outline.keyword == "on" => remaining.next(),
            None => None,
        };
        let counters = outline.vertex.as_ref().and_then(|vertex| counters.get(vertex));
        all.push(RuleStats {
            outline,
            unit: program.unit_name(outline.unit).map(String::from),
            decoder_stats,
            counters: counters.copied().unwrap_or_default(),
        });
    }
    all
}

/// The vertex of a listener's declaration. That of an anomaly's own condition is the anomaly.
fn declared_vertex<'a>(program: &Program, vertex: &'a Term) -> &'a Term {
    match vertex.args().first() {
        Some(declared) if !program.declarations.contains_key(vertex) => declared,
        Some(_) | None => vertex,
    }
}

impl RuleStats<'_> {
    /// Names the declaration, as in `script startup of pump`.
    pub fn title(&self) -> String {
        let Outline { keyword, name, .. } = self.outline;
        match &self.unit {
            Some(unit) => format!("{keyword} {name} of {unit}"),
            None => format!("{keyword} {name}"),
        }
    }

    /// The number of a script's runs, of an anomaly's alerts, of a value's samples, or of the times
    /// that a signal was true. It is `None` for a declaration of parts or a derived value, which
    /// never match anything.
    pub fn matched(&self) -> Option<u64> {
        match (self.outline.keyword, &self.decoder_stats) {
            ("chain" | "covers", _) => None,
            ("anomaly", _) => Some(self.counters.alerts),
            (_, Some(decoder_stats)) => Some(decoder_stats.matched),
            ("value", None) => None,
            (_, None) => Some(self.counters.starts),
        }
    }
}
