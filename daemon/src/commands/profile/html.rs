//! `profile --report`: a prediction as one self-contained HTML page.

use anyhow::Result;
use knomes_engine::profile::Sample;
use knomes_text::{count, duration};
use plotters::prelude::IntoLogRange;

use super::chart::{self, Curve, XAxis};
use super::prediction::{Prediction, SimulationResult, SweepPoint};
use super::table::{self, ResultTable, si_number};

/// An axis needs a length, even for a simulation that took no time or had only one PE.
const MIN_AXIS_SECONDS: f64 = 1e-9;
const MIN_AXIS_PES: usize = 2;

pub(super) fn page(prediction: &Prediction) -> Result<String> {
    let mut body = format!("<h1>Timing on {}</h1>\n", escape(&prediction.machine));
    body += &format!("<p>{}.</p>\n", escape(&prediction.subject));
    for remark in table::remarks(prediction) {
        body += &format!("<p>{}</p>\n", escape(&remark));
    }
    body += &format!("<div class=charts>{}</div>\n", scaling_charts(&prediction.points)?);
    for table in table::tables(prediction) {
        body += &html_table(&table);
    }
    for point in &prediction.points {
        body += &format!("<h2>{}</h2>\n", count(point.primary.pes(), "PE"));
        body += &format!("<div class=charts>{}</div>\n", time_charts(point)?);
    }
    Ok(include_str!("report.html").replace("<!-- body -->", &body))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn html_table(ResultTable { title, rows }: &ResultTable) -> String {
    let mut html = format!("<h2>{title}</h2>\n<div class=wide><table>\n");
    for (index, cells) in rows.iter().enumerate() {
        let tag = if index == 0 { "th" } else { "td" };
        html += "<tr>";
        for cell in cells {
            html += &format!("<{tag}>{}</{tag}>", escape(cell));
        }
        html += "</tr>\n";
    }
    html + "</table></div>\n"
}

/// Charts against the number of PEs, with a curve for each placement.
fn scaling_charts(points: &[SweepPoint]) -> Result<String> {
    let max_pes = points.iter().map(|point| point.primary.pes()).fold(MIN_AXIS_PES, usize::max);
    let draw = |title, value: fn(&SimulationResult) -> f64| {
        let range = (1.0..max_pes as f64).log_scale().base(2.0);
        let mut curves = Vec::new();
        curves.extend(scaling_curve(points.iter().map(|point| &point.primary), value));
        curves.extend(scaling_curve(points.iter().map(|point| &point.alternative), value));
        chart::figure(title, XAxis { name: "PEs", range, format_label: si_number }, &curves)
    };
    let mut html = draw("Speed-up over one PE", |result| result.speed_up)?;
    html += &draw("Utilisation, %", |result| 100.0 * result.timing.utilisation())?;
    Ok(html)
}

/// The results must all be for one placement. Returns `None` if there are none.
fn scaling_curve<'a>(
    results: impl Iterator<Item = &'a SimulationResult>,
    value: fn(&SimulationResult) -> f64,
) -> Option<Curve> {
    let mut results: Vec<&SimulationResult> = results.collect();
    results.sort_by_key(|result| result.pes());
    Some(Curve {
        name: results.first()?.placement_name(),
        points: results.iter().map(|result| (result.pes() as f64, value(result))).collect(),
    })
}

/// Charts against simulated time for one number of PEs, with a curve for each placement.
fn time_charts(point: &SweepPoint) -> Result<String> {
    let last_samples = point.both().into_iter().filter_map(|result| result.timing.curve.last());
    let end = last_samples.map(|sample| sample.seconds).fold(MIN_AXIS_SECONDS, f64::max);
    let draw = |title, value: fn(&Sample) -> f64| {
        let mut curves = Vec::new();
        for result in point.both() {
            let samples = result.timing.curve.iter();
            let points = samples.map(|sample| (sample.seconds, value(sample))).collect();
            curves.push(Curve { name: result.placement_name(), points });
        }
        chart::figure(
            title,
            XAxis { name: "time", range: 0.0..end, format_label: duration },
            &curves,
        )
    };
    let mut html = draw("Active PEs", |sample| sample.active_pes)?;
    html += &draw("Mean queue", |sample| sample.mean_queue)?;
    html += &draw("Longest queue", |sample| sample.longest_queue as f64)?;
    Ok(html)
}
