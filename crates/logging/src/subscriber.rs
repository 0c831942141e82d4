//! The daemon's log, on standard error.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

static IS_STRUCTURED: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, PartialEq)]
pub enum LogFormat {
    Text,
    /// With a priority that the journal reads, and no time, since the journal adds its own.
    Journal,
    Json,
}

impl LogFormat {
    pub fn parse(text: &str) -> Result<LogFormat, String> {
        match text {
            "auto" if is_journal() => Ok(LogFormat::Journal),
            "auto" | "text" => Ok(LogFormat::Text),
            "journal" => Ok(LogFormat::Journal),
            "json" => Ok(LogFormat::Json),
            _ => Err(format!("`{text}` is none of auto, text, journal and json")),
        }
    }
}

/// The variable is inherited by programs whose standard error goes elsewhere, so the file is compared too.
fn is_journal() -> bool {
    let own = rustix::fs::fstat(std::io::stderr()).map(|it| format!("{}:{}", it.st_dev, it.st_ino));
    own.is_ok_and(|own| std::env::var("JOURNAL_STREAM") == Ok(own))
}

/// The formats that are for programs.
struct Lines(LogFormat);

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Lines
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> std::fmt::Result {
        let (mut message, level) = (String::new(), *event.metadata().level());
        context.format_fields(Writer::new(&mut message), event)?;
        if self.0 == LogFormat::Json {
            let (time, level) = (jiff::Timestamp::now().to_string(), level.as_str().to_lowercase());
            return writeln!(
                out,
                "{}",
                serde_json::json!({"time": time, "level": level, "message": message})
            );
        }
        let priority = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        message.lines().try_for_each(|line| writeln!(out, "<{priority}>{line}"))
    }
}

pub fn start(level: LevelFilter, format: LogFormat) {
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(format == LogFormat::Text && std::io::stderr().is_terminal())
        // It would report a closed standard error on standard error, and panic.
        .log_internal_errors(false);
    let layer = match format {
        LogFormat::Text => layer.with_target(false).boxed(),
        _ => layer.event_format(Lines(format)).boxed(),
    };
    tracing_subscriber::registry()
        .with(layer.with_filter(Targets::new().with_target("knomes", level)))
        .init();
    IS_STRUCTURED.store(format != LogFormat::Text, Ordering::Relaxed);
}

/// Whether all that goes to standard error has to go through the log.
pub fn is_structured() -> bool {
    IS_STRUCTURED.load(Ordering::Relaxed)
}
