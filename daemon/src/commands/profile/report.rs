//! A study as one HTML page that needs nothing else.

use anyhow::Result;
use knomes_engine::profile::Sample;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

use super::figures::{Figures, Study};
use super::table::{self, Table, amount};
use knomes_text::{count, duration};

const SIZE: (u32, u32) = (520, 320);
/// Okabe and Ito's, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 2] = [RGBColor(0, 114, 178), RGBColor(213, 94, 0)];

/// A name and its points.
type Curve = (&'static str, Vec<(f64, f64)>);

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub(super) fn page(study: &Study) -> Result<String> {
    let mut body = format!("<h1>Timing on {}</h1>\n", escaped(&study.machine));
    for sentence in [format!("{}.", study.subject)].iter().chain(&table::remarks(study)) {
        body += &format!("<p>{}</p>\n", escaped(sentence));
    }
    body += &format!("<div class=charts>{}</div>\n", scaling(study)?.concat());
    body.extend(table::tables(study).iter().map(html_table));
    for pair in &study.rows {
        let charts = over_time(pair)?.concat();
        body +=
            &format!("<h2>{}</h2>\n<div class=charts>{charts}</div>\n", count(pair[0].pes(), "PE"));
    }
    Ok(include_str!("report.html").replace("<!-- body -->", &body))
}

fn html_table(Table { title, rows }: &Table) -> String {
    let row = |(index, cells): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        let cells = cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell)));
        format!("<tr>{}</tr>\n", String::from_iter(cells))
    };
    let rows = String::from_iter(rows.iter().enumerate().map(row));
    format!("<h2>{title}</h2>\n<div class=wide><table>\n{rows}</table></div>\n")
}

fn scaling(study: &Study) -> Result<[String; 2]> {
    let curves = |value: fn(&Figures) -> f64| {
        Vec::from_iter((0..2).filter_map(|side| {
            let points =
                study.rows.iter().map(|pair| (pair[side].pes() as f64, value(&pair[side])));
            let mut points = Vec::from_iter(points);
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            Some((study.rows.first()?[side].placement(), points))
        }))
    };
    let most = study.rows.iter().map(|[it, _]| it.pes()).max().unwrap_or(1).max(2) as f64;
    let axis = || (1.0..most).log_scale().base(2.0);
    Ok([
        chart("Speed-up over one PE", ("PEs", axis(), amount), &curves(|it| it.speed_up))?,
        chart(
            "Utilisation, %",
            ("PEs", axis(), amount),
            &curves(|it| 100.0 * it.timing.utilisation()),
        )?,
    ])
}

fn over_time(pair: &[Figures; 2]) -> Result<[String; 3]> {
    let end = pair.iter().map(|it| it.timing.curve.last().map_or(0.0, |last| last.seconds));
    let end = end.fold(1e-9, f64::max);
    let draw = |title, value: fn(&Sample) -> f64| {
        let points =
            |it: &Figures| it.timing.curve.iter().map(|at| (at.seconds, value(at))).collect();
        chart(
            title,
            ("time", 0.0..end, duration),
            &pair.each_ref().map(|it| (it.placement(), points(it))),
        )
    };
    Ok([
        draw("Active PEs", |sample| sample.active_pes)?,
        draw("Mean queue", |sample| sample.mean_queue)?,
        draw("Longest queue", |sample| sample.longest_queue as f64)?,
    ])
}

fn chart<X>(
    title: &str,
    (name, axis, label): (&str, X, fn(f64) -> String),
    curves: &[Curve],
) -> Result<String>
where
    X: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
{
    let highest = curves.iter().flat_map(|(_, points)| points).map(|(_, y)| *y).fold(0.0, f64::max);
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(10)
            .margin_right(30)
            .x_label_area_size(48)
            .y_label_area_size(56)
            .build_cartesian_2d(axis, 0.0..if highest > 0.0 { 1.3 * highest } else { 1.0 })?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .x_labels(6)
            .y_labels(6)
            .x_desc(name)
            .x_label_formatter(&|x| label(*x))
            .y_label_formatter(&|y| amount(*y))
            .label_style(("sans-serif", 19))
            .draw()?;
        for (((name, points), colour), width) in curves.iter().zip(COLOURS).zip([3, 2]) {
            let style = colour.stroke_width(width);
            let line = LineSeries::new(points.clone(), style).point_size(if points.len() < 20 {
                3
            } else {
                0
            });
            let key = move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
            chart.draw_series(line)?.label(*name).legend(key);
        }
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::UpperRight).label_font(("sans-serif", 19)).draw()?;
        area.present()?;
    }
    Ok(format!("<figure><figcaption>{title}</figcaption>{svg}</figure>\n"))
}
