//! Prints the demo for a terminal, in colour.

use std::fmt::Arguments;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::Instant;

use anstyle::{AnsiColor, Style};
use knomes_engine::{Severity, Status};
use knomes_mqtt::Broker;
use knomes_outputs::values_json;
use serde::Deserialize;

const BOLD: Style = Style::new().bold();
const DIM: Style = Style::new().dimmed();
const GREEN: Style = AnsiColor::Green.on_default().bold();
const RED: Style = AnsiColor::Red.on_default().bold();
const YELLOW: Style = AnsiColor::Yellow.on_default().bold();

/// The fields of an alert that are shown.
#[derive(Deserialize)]
struct ShownAlert {
    status: String,
    kind: String,
    severity: String,
    summary: String,
    suspects: Vec<String>,
    cause: Vec<String>,
    cleared: Vec<String>,
    note: Option<String>,
    values: serde_json::Value,
}

/// Where the demo prints. The arm and the daemon each have a copy.
#[derive(Clone, Copy)]
pub(super) struct Screen {
    started: Instant,
    /// If so, standard output gets only alerts as JSON, and all else goes to standard error.
    is_json: bool,
}

impl Screen {
    pub(super) fn new(is_json: bool) -> Screen {
        Screen { started: Instant::now(), is_json }
    }

    /// Prints a line in one write, since the arm and the daemon print from different threads.
    fn line(self, text: Arguments<'_>) -> io::Result<()> {
        let line = format!("{text}\n");
        if self.is_json {
            anstream::stderr().write_all(line.as_bytes())
        } else {
            anstream::stdout().write_all(line.as_bytes())
        }
    }

    fn timed_line(self, text: Arguments<'_>) -> io::Result<()> {
        self.line(format_args!("{DIM}{:5.1}s{DIM:#}  {text}", self.started.elapsed().as_secs_f64()))
    }

    pub(super) fn introduce(self, broker: &Broker, http: SocketAddr) -> io::Result<()> {
        self.line(format_args!("{BOLD}knomes is watching a simulated manipulator arm.{BOLD:#}"))?;
        self.line(format_args!("  rules    rules/examples/arm/arm.rbl"))?;
        self.line(format_args!("  broker   {broker}"))?;
        self.line(format_args!("  console  http://{http}/"))?;
        self.line(format_args!("  metrics  http://{http}/metrics"))
    }

    pub(super) fn heading(self, title: &str) -> io::Result<()> {
        self.line(format_args!("\n{BOLD}{title}{BOLD:#}"))
    }

    /// Says what the arm does. An empty caption is not shown.
    pub(super) fn caption(self, caption: &str) -> io::Result<()> {
        if caption.is_empty() {
            return Ok(());
        }
        self.timed_line(format_args!("{DIM}{caption}{DIM:#}"))
    }

    /// Shows alerts, which are given as JSON Lines.
    pub(super) fn alerts(self, lines: &str) -> io::Result<()> {
        for json in lines.lines() {
            if self.is_json {
                writeln!(io::stdout(), "{json}")?;
            } else {
                self.alert(serde_json::from_str(json)?)?;
            }
        }
        Ok(())
    }

    fn alert(self, alert: ShownAlert) -> io::Result<()> {
        let ShownAlert { status, kind, severity, summary, suspects, cause, cleared, note, values } =
            alert;
        if status == Status::Resolved.as_str() {
            return self.timed_line(format_args!("{GREEN}✓ resolved{GREEN:#}  {summary}"));
        }
        let colour = if severity == Severity::Critical.as_str() { RED } else { YELLOW };
        let readings = values_json::describe(&values);
        let lists = [
            ("values", readings.as_slice()),
            ("suspects", suspects.as_slice()),
            ("cleared", cleared.as_slice()),
            ("cause", cause.as_slice()),
            ("note", note.as_slice()),
        ];
        let mut details = String::new();
        for (name, items) in lists {
            if !items.is_empty() {
                details += &format!("\n          {name}: {}", items.join(", "));
            }
        }
        self.timed_line(format_args!(
            "{colour}▲ {kind}{colour:#}  {BOLD}{summary}{BOLD:#}{details}"
        ))
    }
}
