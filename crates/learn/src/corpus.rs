//! The recordings, read in several passes, with a holdout of their last messages for the backtest.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use knomes_decode::Message;
use knomes_engine::Time;
use knomes_logging::Progress;
use knomes_recording::{BadLines, ColumnNames, Recording, RecordingEntry};
use tempfile::NamedTempFile;

/// The share of the messages that scripts and limits are drafted from. The backtest uses the
/// others. Units and topics are found in all of them.
const TRAINING_SHARE: f64 = 0.75;

/// All the recordings.
pub(crate) struct Corpus<'a> {
    files: Vec<CorpusFile<'a>>,
    columns: &'a ColumnNames,
    /// It is complete after the first pass.
    pub size: CorpusSize,
    is_first_pass: bool,
    progress: Progress,
}

enum CorpusFile<'a> {
    Regular(&'a Path),
    /// A pipe can be read only once, so it is copied.
    Copied(NamedTempFile),
}

/// The totals of all the recordings.
#[derive(Clone, Copy, Default)]
pub(crate) struct CorpusSize {
    pub recordings: usize,
    pub messages: u64,
    pub seconds: f64,
}

impl CorpusSize {
    pub(crate) fn training_messages(&self) -> u64 {
        (self.messages as f64 * TRAINING_SHARE).ceil() as u64
    }
}

/// What a pass sees. Each recording has its own clock, which never goes back.
pub(crate) enum CorpusEvent<'a> {
    Message(&'a Message<'a>),
    EndOfRecording { first: Time, last: Time },
}

impl<'a> Corpus<'a> {
    pub(crate) fn open(paths: &'a [PathBuf], columns: &'a ColumnNames) -> Result<Corpus<'a>> {
        let mut files = Vec::new();
        for path in paths {
            let file = CorpusFile::open(path);
            files.push(file.with_context(|| format!("cannot read {}", Recording::name(path)))?);
        }
        Ok(Corpus {
            files,
            columns,
            size: CorpusSize { recordings: paths.len(), ..CorpusSize::default() },
            is_first_pass: true,
            progress: Progress::new(),
        })
    }

    /// Gives every entry of one recording. `activity` is shown on the progress line.
    pub(crate) fn read_recording(
        &mut self,
        index: usize,
        activity: &str,
        visit: &mut dyn FnMut(&RecordingEntry<'_>) -> Result<()>,
    ) -> Result<()> {
        let file_count = self.files.len() as f64;
        let bad_lines = if self.is_first_pass { BadLines::Warn } else { BadLines::Ignore };
        Recording::visit(
            self.files[index].path(),
            self.columns,
            bad_lines,
            &mut |entry, fraction| {
                if let Some(fraction) = fraction {
                    self.progress.show((index as f64 + fraction) / file_count, activity);
                }
                visit(entry)
            },
        )
    }

    /// Makes one pass. The first pass gives all messages, and later ones only the training
    /// messages.
    pub(crate) fn scan(
        &mut self,
        activity: &str,
        visit: &mut dyn FnMut(CorpusEvent<'_>),
    ) -> Result<()> {
        let limit = if self.is_first_pass { u64::MAX } else { self.size.training_messages() };
        let mut messages = 0;
        let mut seconds = 0.0;
        for index in 0..self.files.len() {
            let mut span: Option<(Time, Time)> = None;
            self.read_recording(index, activity, &mut |entry| {
                if messages >= limit {
                    return Ok(());
                }
                let (_, last) = span.get_or_insert((entry.time(), entry.time()));
                *last = entry.time().max(*last);
                if let RecordingEntry::Message(message) = entry {
                    messages += 1;
                    visit(CorpusEvent::Message(&Message { time: *last, ..*message }));
                }
                Ok(())
            })?;
            if let Some((first, last)) = span {
                seconds += seconds_between(first, last);
                visit(CorpusEvent::EndOfRecording { first, last });
            }
        }
        if self.is_first_pass {
            self.is_first_pass = false;
            self.size.messages = messages;
            self.size.seconds = seconds;
        }
        Ok(())
    }

    /// Erases the progress line, and removes the copies of pipes.
    pub(crate) fn close(self) -> CorpusSize {
        self.size
    }
}

impl CorpusFile<'_> {
    fn open(path: &Path) -> io::Result<CorpusFile<'_>> {
        let is_stdin = path == "-";
        if !is_stdin && path.is_file() {
            return Ok(CorpusFile::Regular(path));
        }
        let mut copy = NamedTempFile::new()?;
        if is_stdin {
            io::copy(&mut io::stdin(), &mut copy)?;
        } else {
            io::copy(&mut File::open(path)?, &mut copy)?;
        }
        Ok(CorpusFile::Copied(copy))
    }

    fn path(&self) -> &Path {
        match self {
            CorpusFile::Regular(path) => path,
            CorpusFile::Copied(copy) => copy.path(),
        }
    }
}

pub(crate) fn seconds_between(earlier: Time, later: Time) -> f64 {
    later.0.saturating_sub(earlier.0) as f64 / 1e6
}
