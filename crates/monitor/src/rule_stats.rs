//! How often each declaration has taken effect.

use std::collections::HashMap;

use knomes_decode::Statistics;
use knomes_engine::{Tallies, Tally};
use knomes_rules::Program;
use knomes_rules::outline::Outline;

pub struct Usage<'a> {
    pub outline: &'a Outline,
    pub unit: Option<String>,
    /// For one that reads messages.
    pub reading: Option<Statistics>,
    pub tally: Tally,
}

/// `statistics` are those of the inputs, and then those of the triggers.
pub fn of<'a>(
    program: &'a Program,
    statistics: Vec<Statistics>,
    tallies: &Tallies,
) -> Vec<Usage<'a>> {
    let mut statistics = statistics.into_iter();
    let vertices = program.inputs.iter().map(|input| &input.vertex);
    let mut of_inputs = HashMap::<_, _>::from_iter(vertices.zip(&mut statistics));
    let usage = |outline: &'a Outline| Usage {
        outline,
        unit: program.unit_name(outline.unit).map(String::from),
        reading: match &outline.vertex {
            Some(vertex) => of_inputs.remove(vertex),
            None if outline.keyword == "on" => statistics.next(),
            None => None,
        },
        tally: outline.vertex.as_ref().and_then(|it| tallies.get(it)).copied().unwrap_or_default(),
    };
    program.outline.iter().map(usage).collect()
}

impl Usage<'_> {
    /// `script startup of pump`
    pub fn title(&self) -> String {
        let of = self.unit.as_ref().map(|unit| format!(" of {unit}")).unwrap_or_default();
        format!("{} {}{of}", self.outline.keyword, self.outline.name)
    }

    /// A script's runs, an anomaly's alerts, or the times that a signal held. `None` for parts.
    pub fn matched(&self) -> Option<u64> {
        match (self.outline.keyword, &self.reading) {
            ("chain" | "covers", _) => None,
            ("anomaly", _) => Some(self.tally.alerts),
            (_, Some(reading)) => Some(reading.matched),
            (_, None) => Some(self.tally.starts),
        }
    }
}
