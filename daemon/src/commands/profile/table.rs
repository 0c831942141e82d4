//! A prediction as tables and sentences, for the terminal and for the HTML page.

use std::io::Write;

use knomes_text::{align_columns, count, duration, truncate};

use super::prediction::{Prediction, SimulationResult, Sizing, SweepPoint, Throughput};
use crate::settings::MAX_PES;

const MAX_BUSIEST_SHOWN: usize = 2;
const MAX_VERTEX_CHARS_SHOWN: usize = 40;

/// A table of text, with a row for each simulation.
pub(super) struct ResultTable {
    pub title: String,
    /// The first row has the headings.
    pub rows: Vec<Vec<String>>,
}

/// A heading, and the function that fills the cells below it.
type TimingColumn = (&'static str, fn(&SimulationResult) -> String);

const TIMING_COLUMNS: [TimingColumn; 10] = [
    ("PEs", |result| result.pes().to_string()),
    ("placement", |result| result.placement_name().into()),
    ("time", |result| duration(result.seconds)),
    ("inferences/s", |result| si_number(result.inferences_per_second())),
    ("speed-up", |result| format!("{:.2}", result.speed_up)),
    ("busy", |result| percent(result.timing.utilisation())),
    ("hops", |result| format!("{:.2}", result.timing.hops_per_message())),
    ("mean queue", |result| format!("{:.1}", result.timing.mean_queue)),
    ("longest", |result| result.timing.longest_queue.to_string()),
    ("hottest", busiest),
];
const LATENCY_HEADINGS: [&str; 7] =
    ["PEs", "placement", "highest rate", "median", "p90", "p99", "longest"];

/// Writes the prediction for a terminal.
pub(super) fn write(prediction: &Prediction, out: &mut dyn Write) -> std::io::Result<()> {
    writeln!(out, "{}, on {}", prediction.subject, prediction.machine)?;
    for ResultTable { title, rows } in tables(prediction) {
        writeln!(out, "\n{title}\n{}", align_columns(&rows).trim_end())?;
    }
    for remark in remarks(prediction) {
        writeln!(out, "\n{remark}")?;
    }
    Ok(())
}

/// The tables that have more than their headings.
pub(super) fn tables(prediction: &Prediction) -> Vec<ResultTable> {
    let mut tables = vec![timing_table(prediction), latency_table(prediction)];
    tables.retain(|table| table.rows.len() > 1);
    tables
}

fn timing_table(prediction: &Prediction) -> ResultTable {
    let mut rows = vec![TIMING_COLUMNS.iter().map(|(heading, _)| heading.to_string()).collect()];
    for result in prediction.points.iter().flat_map(SweepPoint::both) {
        rows.push(TIMING_COLUMNS.iter().map(|(_, cell)| cell(result)).collect());
    }
    ResultTable { title: "As fast as it will go".into(), rows }
}

fn latency_table(prediction: &Prediction) -> ResultTable {
    let mut rows = vec![LATENCY_HEADINGS.iter().map(|heading| heading.to_string()).collect()];
    for result in prediction.points.iter().flat_map(SweepPoint::both) {
        let Some(Throughput { highest_rate, latency, .. }) = result.throughput else { continue };
        rows.push(vec![
            result.pes().to_string(),
            result.placement_name().into(),
            format!("{}/s", si_number(highest_rate)),
            duration(latency.median),
            duration(latency.p90),
            duration(latency.p99),
            duration(latency.max),
        ]);
    }
    let title = match prediction.sizing.as_ref().and_then(|sizing| sizing.rate) {
        Some(rate) => format!("Latency at {} messages a second", si_number(rate)),
        None => "Latency at the recorded pace".into(),
    };
    ResultTable { title, rows }
}

/// The sentences that go with the tables.
pub(super) fn remarks(prediction: &Prediction) -> Vec<String> {
    let mut remarks = Vec::new();
    if let Some(point) = prediction.points.last() {
        let mut vertices = Vec::new();
        for hot in &point.primary.timing.hottest_vertices {
            let name = truncate(&hot.vertex, MAX_VERTEX_CHARS_SHOWN);
            vertices.push(format!("{name} ({})", hot.messages));
        }
        if !vertices.is_empty() {
            remarks.push(format!("Most messages go to {}.", vertices.join(", ")));
        }
    }
    if let Some(sizing) = &prediction.sizing {
        remarks.push(sizing_remark(sizing));
    }
    remarks
}

fn sizing_remark(sizing: &Sizing) -> String {
    let mut target = match sizing.rate {
        Some(rate) => format!("{} messages a second", si_number(rate)),
        None => "the recorded pace".into(),
    };
    if let Some(limit) = sizing.latency {
        target += &format!(" with a 99th percentile of at most {}", duration(limit));
    }
    match sizing.fewest_pes {
        Some(pes) => format!("It takes {} to keep up with {target}.", count(pes, "PE")),
        None => {
            format!("No number of PEs that was tried, up to {MAX_PES}, keeps up with {target}.")
        }
    }
}

/// The parts of the machine with the highest utilisation. They need not be PEs.
fn busiest(result: &SimulationResult) -> String {
    let mut parts = Vec::new();
    for (pe, utilisation) in result.timing.hottest_pes() {
        parts.push((format!("PE {pe}"), utilisation));
    }
    for (name, utilisation) in &result.timing.others {
        parts.push((name.to_string(), *utilisation));
    }
    parts.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    parts.truncate(MAX_BUSIEST_SHOWN);
    let phrases: Vec<String> = parts
        .iter()
        .map(|(name, utilisation)| format!("{name} {}", percent(*utilisation)))
        .collect();
    phrases.join(", ")
}

/// A rounded number, with an SI prefix if it is large: `12.3 k`.
pub(super) fn si_number(number: f64) -> String {
    match number {
        1e9.. => format!("{:.2} G", number / 1e9),
        1e6.. => format!("{:.2} M", number / 1e6),
        1e4.. => format!("{:.1} k", number / 1e3),
        100.0.. => format!("{number:.0}"),
        _ => format!("{}", (number * 100.0).round() / 100.0),
    }
}

fn percent(fraction: f64) -> String {
    format!("{:.0}%", 100.0 * fraction)
}
