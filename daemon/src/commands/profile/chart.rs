//! Draws a line chart as SVG.

use anyhow::Result;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

use super::table::si_number;

// Sizes are in pixels.
const CHART_SIZE: (u32, u32) = (520, 320);
const MARGIN: u32 = 10;
const RIGHT_MARGIN: u32 = 30;
const X_LABEL_AREA_HEIGHT: u32 = 48;
const Y_LABEL_AREA_WIDTH: u32 = 56;
const LEGEND_LINE_LENGTH: i32 = 20;
const MARKER_SIZE: u32 = 3;
const FONT: (&str, u32) = ("sans-serif", 19);

const LABELS_PER_AXIS: usize = 6;
const GRID_OPACITY: f64 = 0.1;
/// The y axis ends at this multiple of the highest value, which leaves room for the legend.
const Y_HEADROOM: f64 = 1.3;
/// A curve with more points than this has no markers.
const MAX_MARKED_POINTS: usize = 19;
/// The colour and width of each curve. The colours are from the Okabe-Ito palette, which
/// colour-blind readers can tell apart.
const LINE_STYLES: [(RGBColor, u32); 2] = [(RGBColor(0, 114, 178), 3), (RGBColor(213, 94, 0), 2)];

/// One line of a chart.
pub(super) struct Curve {
    pub name: &'static str,
    pub points: Vec<(f64, f64)>,
}

/// The horizontal axis of a chart.
pub(super) struct XAxis<R> {
    pub name: &'static str,
    pub range: R,
    pub format_label: fn(f64) -> String,
}

/// Returns an HTML `figure` with the chart inside it.
pub(super) fn figure<R>(title: &str, x_axis: XAxis<R>, curves: &[Curve]) -> Result<String>
where
    R: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
{
    let mut svg = String::new();
    draw(x_axis, curves, &mut svg)?;
    Ok(format!("<figure><figcaption>{title}</figcaption>{svg}</figure>\n"))
}

fn draw<R>(x_axis: XAxis<R>, curves: &[Curve], svg: &mut String) -> Result<()>
where
    R: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
{
    let XAxis { name, range, format_label } = x_axis;
    let highest =
        curves.iter().flat_map(|curve| &curve.points).map(|(_, y)| *y).fold(0.0, f64::max);
    let y_end = if highest > 0.0 { Y_HEADROOM * highest } else { 1.0 };
    let area = SVGBackend::with_string(svg, CHART_SIZE).into_drawing_area();
    let mut chart = ChartBuilder::on(&area)
        .margin(MARGIN)
        .margin_right(RIGHT_MARGIN)
        .x_label_area_size(X_LABEL_AREA_HEIGHT)
        .y_label_area_size(Y_LABEL_AREA_WIDTH)
        .build_cartesian_2d(range, 0.0..y_end)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(GRID_OPACITY))
        .x_labels(LABELS_PER_AXIS)
        .y_labels(LABELS_PER_AXIS)
        .x_desc(name)
        .x_label_formatter(&|x| format_label(*x))
        .y_label_formatter(&|y| si_number(*y))
        .label_style(FONT)
        .draw()?;
    for (curve, (colour, width)) in curves.iter().zip(LINE_STYLES) {
        let style = colour.stroke_width(width);
        let marker_size = if curve.points.len() <= MAX_MARKED_POINTS { MARKER_SIZE } else { 0 };
        let line = LineSeries::new(curve.points.clone(), style).point_size(marker_size);
        let legend_line =
            move |(x, y)| PathElement::new([(x, y), (x + LEGEND_LINE_LENGTH, y)], style);
        chart.draw_series(line)?.label(curve.name).legend(legend_line);
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::UpperRight).label_font(FONT).draw()?;
    Ok(area.present()?)
}
