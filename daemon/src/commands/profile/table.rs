//! A study in words and tables, for the terminal and for the report.

use std::io::Write;

use super::MAX_PES;
use super::figures::{Figures, Study, Verdict};
use knomes_text::{self, count, duration};

pub(super) struct Table {
    pub title: String,
    /// The first row has the headings.
    pub rows: Vec<Vec<String>>,
}

type Column = (&'static str, fn(&Figures) -> String);

const WHICH: [Column; 2] =
    [("PEs", |it| it.pes().to_string()), ("placement", |it| it.placement().into())];
const TIMING: [Column; 8] = [
    ("time", |it| duration(it.seconds)),
    ("inferences/s", |it| amount(it.inferences_per_second())),
    ("speed-up", |it| format!("{:.2}", it.speed_up)),
    ("busy", |it| percent(it.timing.utilisation())),
    ("hops", |it| format!("{:.2}", it.timing.hops_per_message())),
    ("mean queue", |it| format!("{:.1}", it.timing.mean_queue)),
    ("longest", |it| it.timing.longest_queue.to_string()),
    ("hottest", hottest),
];

pub(super) fn amount(number: f64) -> String {
    match number {
        1e9.. => format!("{:.2} G", number / 1e9),
        1e6.. => format!("{:.2} M", number / 1e6),
        1e4.. => format!("{:.1} k", number / 1e3),
        100.0.. => format!("{number:.0}"),
        _ => format!("{}", (number * 100.0).round() / 100.0),
    }
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

/// The two busiest stations, be they PEs or not.
fn hottest(figures: &Figures) -> String {
    let pes = figures.timing.hottest_pes().into_iter().map(|(pe, busy)| (format!("PE {pe}"), busy));
    let others = figures.timing.others.iter().map(|(name, busy)| (name.to_string(), *busy));
    let mut all = Vec::from_iter(pes.chain(others));
    all.sort_by(|a, b| b.1.total_cmp(&a.1));
    Vec::from_iter(all.iter().take(2).map(|(name, busy)| format!("{name} {}", percent(*busy))))
        .join(", ")
}

pub(super) fn tables(study: &Study) -> Vec<Table> {
    let all = || study.rows.iter().flatten();
    let cells =
        |columns: &[Column], it: &Figures| Vec::from_iter(columns.iter().map(|(_, cell)| cell(it)));
    let columns = [&WHICH[..], &TIMING].concat();
    let mut rows = vec![Vec::from_iter(columns.iter().map(|(heading, _)| heading.to_string()))];
    rows.extend(all().map(|figures| cells(&columns, figures)));
    let timing = Table { title: "As fast as it will go".into(), rows };

    let mut rows = vec![
        ["PEs", "placement", "highest rate", "median", "p90", "p99", "longest"]
            .map(String::from)
            .to_vec(),
    ];
    rows.extend(all().filter_map(|figures| {
        let (pacing, mut row) = (figures.pacing?, cells(&WHICH, figures));
        row.push(format!("{}/s", amount(pacing.highest_rate)));
        let latency = pacing.latency;
        row.extend([latency.median, latency.p90, latency.p99, latency.max].map(duration));
        Some(row)
    }));
    let title = match study.verdict.as_ref().and_then(|verdict| verdict.rate) {
        Some(rate) => format!("Latency at {} messages a second", amount(rate)),
        None => "Latency at the recorded pace".into(),
    };
    [timing, Table { title, rows }].into_iter().filter(|table| table.rows.len() > 1).collect()
}

/// Sentences to go after the tables.
pub(super) fn remarks(study: &Study) -> Vec<String> {
    let vertices = study.rows.last().into_iter().flat_map(|[it, _]| &it.timing.hottest_vertices);
    let vertices = Vec::from_iter(
        vertices.map(|it| format!("{} ({})", knomes_text::truncate(&it.vertex, 40), it.messages)),
    );
    let hottest =
        (!vertices.is_empty()).then(|| format!("Most messages go to {}.", vertices.join(", ")));
    hottest.into_iter().chain(study.verdict.as_ref().map(verdict)).collect()
}

fn verdict(Verdict { rate, latency, fewest_pes }: &Verdict) -> String {
    let pace = rate
        .map_or("the recorded pace".into(), |rate| format!("{} messages a second", amount(rate)));
    let bound =
        latency.map(|most| format!(" with a 99th percentile of at most {}", duration(most)));
    let wish = pace + &bound.unwrap_or_default();
    match fewest_pes {
        Some(pes) => format!("It takes {} to keep up with {wish}.", count(*pes, "PE")),
        None => format!("No number of PEs that was tried, up to {MAX_PES}, keeps up with {wish}."),
    }
}

pub(super) fn write(study: &Study, out: &mut dyn Write) -> std::io::Result<()> {
    writeln!(out, "{}, on {}", study.subject, study.machine)?;
    for Table { title, rows } in tables(study) {
        writeln!(out, "\n{title}\n{}", knomes_text::align_columns(&rows).trim_end())?;
    }
    remarks(study).iter().try_for_each(|remark| writeln!(out, "\n{remark}"))
}
