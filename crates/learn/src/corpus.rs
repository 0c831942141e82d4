//! The recordings, to be read again and again.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use knomes_decode::Message;
use knomes_engine::Time;
use tempfile::NamedTempFile;

use knomes_logging::Progress;
use knomes_recording::{BadLines, ColumnNames, Entry, Recording};

/// Of the messages. The rest are set aside for the trial.
const SHARE_STUDIED: f64 = 0.75;

pub(super) struct Traffic<'a> {
    /// A pipe has a copy.
    files: Vec<(&'a Path, Option<NamedTempFile>)>,
    columns: &'a ColumnNames,
    /// Known once all has been read.
    pub extent: Extent,
    has_been_read: bool,
    progress: Progress,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub recordings: usize,
    pub messages: u64,
    pub seconds: f64,
}

impl Extent {
    pub(super) fn messages_studied(&self) -> u64 {
        (self.messages as f64 * SHARE_STUDIED).ceil() as u64
    }
}

/// Times never go back within a recording. Each recording has a clock of its own.
pub(super) enum Step<'a> {
    Message(&'a Message<'a>),
    End { first: Time, last: Time },
}

impl<'a> Traffic<'a> {
    pub(super) fn open(paths: &'a [PathBuf], columns: &'a ColumnNames) -> Result<Traffic<'a>> {
        let copy_of = |path: &Path| {
            let mut copy = NamedTempFile::new()?;
            match path == "-" {
                true => std::io::copy(&mut std::io::stdin(), &mut copy)?,
                false => std::io::copy(&mut File::open(path)?, &mut copy)?,
            };
            std::io::Result::Ok(copy)
        };
        let open = |path: &'a PathBuf| {
            let copy = (path == "-" || !path.is_file()).then(|| copy_of(path)).transpose();
            Ok((&**path, copy.with_context(|| format!("cannot read {}", Recording::name(path)))?))
        };
        Ok(Traffic {
            files: paths.iter().map(open).collect::<Result<_>>()?,
            columns,
            extent: Extent { recordings: paths.len(), ..Extent::default() },
            has_been_read: false,
            progress: Progress::new(),
        })
    }

    /// Gives every entry of one recording.
    pub(super) fn read(
        &mut self,
        index: usize,
        doing: &str,
        visit: &mut dyn FnMut(&Entry<'_>) -> Result<()>,
    ) -> Result<()> {
        let ((path, copy), count) = (&self.files[index], self.files.len() as f64);
        let path = copy.as_ref().map_or(*path, NamedTempFile::path);
        let bad_lines = if self.has_been_read { BadLines::Ignore } else { BadLines::Warn };
        Recording::visit(path, self.columns, bad_lines, &mut |entry, fraction| {
            fraction.inspect(|it| self.progress.show((index as f64 + it) / count, doing));
            visit(entry)
        })
    }

    /// The first time it gives all messages, and after that only those that are not set aside.
    pub(super) fn walk(&mut self, doing: &str, take: &mut dyn FnMut(Step<'_>)) -> Result<()> {
        let most = if self.has_been_read { self.extent.messages_studied() } else { u64::MAX };
        let (mut messages, mut seconds) = (0, 0.0);
        for index in 0..self.files.len() {
            let mut span: Option<(Time, Time)> = None;
            self.read(index, doing, &mut |entry| {
                if messages < most {
                    let (_, last) = span.get_or_insert((entry.time(), entry.time()));
                    *last = entry.time().max(*last);
                    if let Entry::Message(message) = entry {
                        messages += 1;
                        take(Step::Message(&Message { time: *last, ..*message }));
                    }
                }
                Ok(())
            })?;
            if let Some((first, last)) = span {
                seconds += seconds_between(first, last);
                take(Step::End { first, last });
            }
        }
        if !std::mem::replace(&mut self.has_been_read, true) {
            self.extent = Extent { messages, seconds, ..self.extent };
        }
        Ok(())
    }

    pub(super) fn close(self) -> Extent {
        self.extent
    }
}

pub(super) fn seconds_between(earlier: Time, later: Time) -> f64 {
    later.0.saturating_sub(earlier.0) as f64 / 1e6
}
