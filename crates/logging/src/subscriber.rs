//! The `tracing` subscriber that writes the daemon's log to standard error.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

/// Only our own crates are logged. All their names begin with this.
const TARGET_PREFIX: &str = "knomes";

static IS_STRUCTURED: AtomicBool = AtomicBool::new(false);

/// How log lines are written.
#[derive(Clone, Copy, PartialEq)]
pub enum LogFormat {
    /// For people, with colours on a terminal.
    Text,
    /// For systemd's journal: with a syslog priority, and no time, since the journal adds its own.
    Journal,
    /// One JSON object on each line.
    Json,
}

impl LogFormat {
    /// Parses the setting. `auto` is `journal` if standard error goes there, and otherwise `text`.
    pub fn parse(text: &str) -> Result<LogFormat, String> {
        match text {
            "auto" if stderr_is_journal() => Ok(LogFormat::Journal),
            "auto" | "text" => Ok(LogFormat::Text),
            "journal" => Ok(LogFormat::Journal),
            "json" => Ok(LogFormat::Json),
            _ => Err(format!("`{text}` is none of auto, text, journal and json")),
        }
    }
}

/// Starts the log. Call it only once in a process.
pub fn start(level: LevelFilter, format: LogFormat) {
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(format == LogFormat::Text && std::io::stderr().is_terminal())
        // It would report a closed standard error on standard error, and panic.
        .log_internal_errors(false);
    let layer = match format {
        LogFormat::Text => layer.with_target(false).boxed(),
        LogFormat::Journal => layer.event_format(StructuredFormat::Journal).boxed(),
        LogFormat::Json => layer.event_format(StructuredFormat::Json).boxed(),
    };
    let filter = Targets::new().with_target(TARGET_PREFIX, level);
    tracing_subscriber::registry().with(layer.with_filter(filter)).init();
    IS_STRUCTURED.store(format != LogFormat::Text, Ordering::Relaxed);
}

/// Whether a program reads the log. If so, nothing else may be written to standard error.
pub fn is_structured() -> bool {
    IS_STRUCTURED.load(Ordering::Relaxed)
}

/// A process whose standard error goes elsewhere still inherits `JOURNAL_STREAM`, so the device
/// and the inode in that variable are compared with our own.
fn stderr_is_journal() -> bool {
    let Ok(stderr) = rustix::fs::fstat(std::io::stderr()) else { return false };
    std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stderr.st_dev, stderr.st_ino))
}

/// The formats that programs read.
enum StructuredFormat {
    Journal,
    Json,
}

impl StructuredFormat {
    fn write(
        &self,
        out: &mut impl std::fmt::Write,
        level: Level,
        message: &str,
    ) -> std::fmt::Result {
        match self {
            StructuredFormat::Journal => {
                for line in message.lines() {
                    writeln!(out, "<{}>{line}", syslog_priority(level))?;
                }
                Ok(())
            }
            StructuredFormat::Json => {
                let line = serde_json::json!({
                    "time": jiff::Timestamp::now().to_string(),
                    "level": level.as_str().to_lowercase(),
                    "message": message,
                });
                writeln!(out, "{line}")
            }
        }
    }
}

impl<S, N> FormatEvent<S, N> for StructuredFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> std::fmt::Result {
        let mut message = String::new();
        context.format_fields(Writer::new(&mut message), event)?;
        self.write(&mut out, *event.metadata().level(), &message)
    }
}

fn syslog_priority(level: Level) -> u8 {
    match level {
        Level::ERROR => 3,
        Level::WARN => 4,
        Level::INFO => 6,
        _ => 7,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_journal_line_has_the_priority() {
        let mut out = String::new();
        StructuredFormat::Journal.write(&mut out, Level::WARN, "one\ntwo").unwrap();
        assert_eq!(out, "<4>one\n<4>two\n");
    }

    #[test]
    fn a_json_event_is_one_line() {
        let mut out = String::new();
        StructuredFormat::Json.write(&mut out, Level::ERROR, "one\ntwo").unwrap();
        assert_eq!(out.lines().count(), 1);
        let event: serde_json::Value = serde_json::from_str(&out).unwrap();
        assert_eq!(event["level"], "error");
        assert_eq!(event["message"], "one\ntwo");
    }
}
