//! The recording as it is written.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;
use tracing::{info, warn};

use super::Arguments;
use knomes_logging::Progress;
use knomes_mqtt::Publish;
use knomes_recording::{message_line, tick_line};

/// Its first and last lines only give the time, so that silence is on record too.
pub(super) struct Tape {
    out: Out,
    /// The clock is set once, so that a step of the system's does not bend the delays.
    start: (Instant, jiff::Timestamp),
    most_seconds: f64,
    most_bytes: u64,
    bytes: u64,
    messages: usize,
    own_alerts: String,
    progress: Progress,
}

enum Out {
    Plain(BufWriter<Box<dyn Write>>),
    Packed(GzEncoder<File>),
}

impl Out {
    fn create(path: Option<&Path>) -> Result<Out> {
        let Some(path) = path.filter(|path| *path != "-") else {
            return Ok(Out::Plain(BufWriter::new(Box::new(std::io::stdout()))));
        };
        let ending = path.extension().unwrap_or_default();
        ensure!(
            ["zst", "xz", "bz2"].iter().all(|it| ending != *it),
            "a recording can be compressed only with gzip; end its name in .gz"
        );
        let file =
            File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
        Ok(match ending == "gz" {
            true => Out::Packed(GzEncoder::new(file, Compression::default())),
            false => Out::Plain(BufWriter::new(Box::new(file))),
        })
    }
}

impl Tape {
    pub(super) fn start(arguments: &Arguments, own_alerts: String) -> Result<Tape> {
        let mut tape = Tape {
            out: Out::create(arguments.output.as_deref())?,
            start: (Instant::now(), jiff::Timestamp::now()),
            most_seconds: arguments.duration.unwrap_or(f64::INFINITY),
            most_bytes: arguments.size.unwrap_or(u64::MAX),
            bytes: 0,
            messages: 0,
            own_alerts,
            progress: Progress::new(),
        };
        tape.write(&tick_line(tape.now()))?;
        // Room is kept for the last line, which is as long as the first.
        tape.most_bytes = tape.most_bytes.saturating_sub(tape.bytes);
        Ok(tape)
    }

    fn now(&self) -> i64 {
        self.start.1.as_microsecond() + self.start.0.elapsed().as_micros() as i64
    }

    fn write(&mut self, line: &str) -> Result<()> {
        self.bytes += line.len() as u64;
        match &mut self.out {
            Out::Plain(out) => out.write_all(line.as_bytes()),
            Out::Packed(out) => out.write_all(line.as_bytes()),
        }
        .context("cannot write the recording")
    }

    /// Returns false if it does not fit.
    pub(super) fn add(&mut self, message: &Publish) -> Result<bool> {
        let topic = String::from_utf8_lossy(&message.topic);
        match &message.payload {
            _ if topic.starts_with(&self.own_alerts) => {}
            Err(bytes) => warn!("left out {bytes} bytes on {topic:?}; see `limits.payload_bytes`"),
            Ok(payload) => {
                let line = message_line(self.now(), &topic, payload, message.retained);
                if self.bytes + line.len() as u64 > self.most_bytes {
                    return Ok(false);
                }
                self.messages += 1;
                self.write(&line)?;
            }
        }
        Ok(true)
    }

    /// Nothing more has arrived, so whoever reads along gets what there is.
    pub(super) fn pause(&mut self) -> Result<()> {
        let by_time = self.start.0.elapsed().as_secs_f64() / self.most_seconds;
        let fraction = by_time.max(self.bytes as f64 / self.most_bytes as f64);
        let what = knomes_text::count(self.messages, "message");
        match self.most_seconds.is_finite() || self.most_bytes < u64::MAX / 2 {
            true => self.progress.show(fraction, what),
            false => self.progress.show_indeterminate(what),
        }
        match &mut self.out {
            Out::Plain(out) => out.flush().context("cannot write the recording"),
            Out::Packed(_) => Ok(()),
        }
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.write(&tick_line(self.now()))?;
        match &mut self.out {
            Out::Plain(out) => out.flush(),
            Out::Packed(out) => out.try_finish(),
        }
        .context("cannot write the recording")?;
        drop(self.progress);
        let seconds = self.start.0.elapsed().as_secs_f64();
        info!("recorded {} in {seconds:.1} s", knomes_text::count(self.messages, "message"));
        Ok(())
    }
}
