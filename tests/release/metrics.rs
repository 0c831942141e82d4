//! Every released metric is still served, with its type and its labels.

use std::collections::BTreeSet;

use crate::daemon::Daemon;

/// A line of the Prometheus text format, without its value.
struct Series<'a> {
    name: &'a str,
    /// Each as `name="value"`.
    labels: BTreeSet<&'a str>,
}

impl Series<'_> {
    fn parse(line: &str) -> Series<'_> {
        let mut parts = line.split(' ').next().unwrap().split(['{', ',', '}']);
        let name = parts.next().unwrap();
        Series { name, labels: parts.filter(|label| !label.is_empty()).collect() }
    }
}

#[test]
fn every_released_series_is_served_from_the_start() {
    let text = Daemon::start().request("GET /metrics", "").body;
    let served: Vec<Series<'_>> = text.lines().map(Series::parse).collect();
    let released = include_str!("metrics.txt").replace("VERSION", env!("CARGO_PKG_VERSION"));
    for line in released.lines() {
        let is_served = if line.starts_with("# TYPE") {
            text.lines().any(|served_line| served_line == line)
        } else {
            let Series { name, labels } = Series::parse(line);
            served.iter().any(|series| series.name == name && series.labels.is_superset(&labels))
        };
        assert!(is_served, "`{line}` is missing from:\n{text}");
    }
}
