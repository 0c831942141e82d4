//! Writes messages to a recording, within its limit of size.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;
use knomes_logging::Progress;
use knomes_mqtt::Publish;
use knomes_recording::{message_line, tick_line};
use knomes_text::count;
use tracing::{info, warn};

/// Recordings with these extensions can be read, but not written.
const READ_ONLY_EXTENSIONS: [&str; 3] = ["zst", "xz", "bz2"];
const WRITE_FAILED: &str = "cannot write the recording";

/// When a recording ends.
#[derive(Clone, Copy)]
pub(super) struct RecordingLimits {
    /// The writer uses this only to show the progress.
    pub seconds: Option<f64>,
    /// The size before compression.
    pub bytes: Option<u64>,
}

/// A recording that is being written.
///
/// Its first and last lines give only the time, so that silence at either end is recorded too.
pub(super) struct RecordingWriter {
    destination: Destination,
    /// The wall clock is read once, so that a later step of it does not change the delays.
    start_time: jiff::Timestamp,
    started: Instant,
    limits: RecordingLimits,
    bytes: u64,
    messages: usize,
    /// Messages on topics that begin with this are the daemon's own alerts, and are left out.
    alert_prefix: String,
    progress: Progress,
}

impl RecordingWriter {
    /// Creates the file, or uses standard output if there is no path, and writes the first line.
    pub(super) fn create(
        path: Option<&Path>,
        limits: RecordingLimits,
        alert_topic: &str,
    ) -> Result<RecordingWriter> {
        let mut writer = RecordingWriter {
            destination: Destination::create(path)?,
            started: Instant::now(),
            start_time: jiff::Timestamp::now(),
            limits,
            bytes: 0,
            messages: 0,
            alert_prefix: format!("{alert_topic}/"),
            progress: Progress::new(),
        };
        writer.write_time_line()?;
        if let Some(max_bytes) = &mut writer.limits.bytes {
            // Keep room for the last line, which is as long as the first.
            *max_bytes = max_bytes.saturating_sub(writer.bytes);
        }
        Ok(writer)
    }

    /// Writes a message. Returns false if it would pass the size limit.
    pub(super) fn add(&mut self, message: &Publish) -> Result<bool> {
        let topic = String::from_utf8_lossy(&message.topic);
        if topic.starts_with(&self.alert_prefix) {
            return Ok(true);
        }
        let payload = match &message.payload {
            Ok(payload) => payload,
            Err(bytes) => {
                warn!("left out {bytes} bytes on {topic:?}; see `limits.payload_bytes`");
                return Ok(true);
            }
        };
        let line = message_line(self.now_micros(), &topic, payload, message.retained);
        if self.limits.bytes.is_some_and(|max_bytes| self.bytes + line.len() as u64 > max_bytes) {
            return Ok(false);
        }
        self.messages += 1;
        self.write(&line)?;
        Ok(true)
    }

    /// Shows the progress and flushes, so that a reader of the recording gets what has arrived.
    pub(super) fn on_idle(&mut self) -> Result<()> {
        let messages = count(self.messages, "message");
        match self.fraction_done() {
            Some(fraction) => self.progress.show(fraction, messages),
            None => self.progress.show_indeterminate(messages),
        }
        match &mut self.destination {
            Destination::Plain(out) => out.flush().context(WRITE_FAILED),
            // Each flush would make the compression worse.
            Destination::Gzip(_) => Ok(()),
        }
    }

    /// Writes the last line, and completes the file.
    pub(super) fn finish(mut self) -> Result<()> {
        self.write_time_line()?;
        self.destination.finish().context(WRITE_FAILED)?;
        drop(self.progress);
        let seconds = self.started.elapsed().as_secs_f64();
        info!("recorded {} in {seconds:.1} s", count(self.messages, "message"));
        Ok(())
    }

    /// How near the nearest limit is, from 0 to 1. It is `None` if there is no limit.
    fn fraction_done(&self) -> Option<f64> {
        let by_time = self.limits.seconds.map(|max| self.started.elapsed().as_secs_f64() / max);
        let by_size = self.limits.bytes.map(|max| self.bytes as f64 / max as f64);
        by_time.into_iter().chain(by_size).reduce(f64::max)
    }

    fn now_micros(&self) -> i64 {
        self.start_time.as_microsecond() + self.started.elapsed().as_micros() as i64
    }

    fn write_time_line(&mut self) -> Result<()> {
        self.write(&tick_line(self.now_micros()))
    }

    fn write(&mut self, line: &str) -> Result<()> {
        self.bytes += line.len() as u64;
        self.destination.write_all(line.as_bytes()).context(WRITE_FAILED)
    }
}

enum Destination {
    Plain(BufWriter<Box<dyn Write>>),
    Gzip(GzEncoder<File>),
}

impl Destination {
    fn create(path: Option<&Path>) -> Result<Destination> {
        let Some(path) = path.filter(|path| *path != "-") else {
            return Ok(Destination::Plain(BufWriter::new(Box::new(io::stdout()))));
        };
        let extension = path.extension().unwrap_or_default();
        ensure!(
            READ_ONLY_EXTENSIONS.iter().all(|read_only| extension != *read_only),
            "a recording can be compressed only with gzip; end its name in .gz"
        );
        let file =
            File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
        if extension == "gz" {
            Ok(Destination::Gzip(GzEncoder::new(file, Compression::default())))
        } else {
            Ok(Destination::Plain(BufWriter::new(Box::new(file))))
        }
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Destination::Plain(out) => out.write_all(bytes),
            Destination::Gzip(out) => out.write_all(bytes),
        }
    }

    fn finish(&mut self) -> io::Result<()> {
        match self {
            Destination::Plain(out) => out.flush(),
            Destination::Gzip(out) => out.try_finish(),
        }
    }
}
