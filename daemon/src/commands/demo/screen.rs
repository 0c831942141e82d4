//! The demo as it appears in a terminal.

use std::fmt::Arguments;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::Instant;

use anstyle::{AnsiColor, Style};
use serde::Deserialize;

use super::arm::Cue;
use knomes_mqtt::Broker;

const BOLD: Style = Style::new().bold();
const DIM: Style = Style::new().dimmed();

/// The fields of an alert that are shown.
#[derive(Deserialize)]
struct Alert {
    status: String,
    kind: String,
    severity: String,
    summary: String,
    suspects: Vec<String>,
    cause: Vec<String>,
    cleared: Vec<String>,
    note: Option<String>,
}

#[derive(Clone, Copy)]
pub(super) struct Screen {
    started: Instant,
    is_json: bool,
}

impl Screen {
    pub(super) fn new(is_json: bool) -> Screen {
        Screen { started: Instant::now(), is_json }
    }

    /// In one write, since the arm and the daemon print from different threads.
    fn line(self, text: Arguments<'_>) -> io::Result<()> {
        let line = format!("{text}\n");
        if self.is_json {
            anstream::stderr().write_all(line.as_bytes())
        } else {
            anstream::stdout().write_all(line.as_bytes())
        }
    }

    fn timed(self, text: Arguments<'_>) -> io::Result<()> {
        self.line(format_args!("{DIM}{:5.1}s{DIM:#}  {text}", self.started.elapsed().as_secs_f64()))
    }

    pub(super) fn introduce(self, broker: &Broker, http: SocketAddr) -> io::Result<()> {
        self.line(format_args!("{BOLD}knomes is watching a simulated manipulator arm.{BOLD:#}"))?;
        self.line(format_args!("  rules    rules/examples/arm/arm.rbl\n  broker   {broker}\n  console  http://{http}/\n  metrics  http://{http}/metrics"))
    }

    pub(super) fn scene(self, title: &str) -> io::Result<()> {
        self.line(format_args!("\n{BOLD}{title}{BOLD:#}"))
    }

    pub(super) fn cue(self, cue: &Cue) -> io::Result<()> {
        if cue.story.is_empty() {
            Ok(())
        } else {
            self.timed(format_args!("{DIM}{}{DIM:#}", cue.story))
        }
    }

    pub(super) fn alert(self, json: &str) -> io::Result<()> {
        if self.is_json {
            return writeln!(io::stdout(), "{json}");
        }
        let alert: Alert = serde_json::from_str(json)?;
        if alert.status == "resolved" {
            let green = AnsiColor::Green.on_default().bold();
            return self.timed(format_args!("{green}✓ resolved{green:#}  {}", alert.summary));
        }
        let colour = if alert.severity == "critical" { AnsiColor::Red } else { AnsiColor::Yellow }
            .on_default()
            .bold();
        let lists = [
            ("suspects", &alert.suspects),
            ("cleared", &alert.cleared),
            ("cause", &alert.cause),
            ("note", &Vec::from_iter(alert.note)),
        ];
        let lists = lists.iter().filter(|(_, items)| !items.is_empty());
        let details = String::from_iter(
            lists.map(|(name, items)| format!("\n          {name}: {}", items.join(", "))),
        );
        let (kind, summary) = (&alert.kind, &alert.summary);
        self.timed(format_args!("{colour}▲ {kind}{colour:#}  {BOLD}{summary}{BOLD:#}{details}"))
    }
}
