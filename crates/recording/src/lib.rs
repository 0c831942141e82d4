//! Reads recordings: JSON Lines or CSV.

mod chunk;
mod csv;
mod json;
mod lines;
mod splitter;
mod unpack;

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, bail};
pub use chunk::Chunk;
pub use csv::ColumnNames;
pub use json::{message_line, tick_line};
use knomes_decode::Message;
use knomes_engine::Time;
use knomes_monitor::FeedEvent;
use lines::Lines;
pub use splitter::Splitter;

use knomes_logging::{Warnings, warn};

pub enum Entry<'a> {
    Message(Message<'a>),
    /// A line that only moves the clock.
    Tick(Time),
}

impl<'a> Entry<'a> {
    /// The entry as a monitor takes it.
    #[inline]
    pub fn as_event(&self) -> FeedEvent<'a> {
        match *self {
            Entry::Message(message) => FeedEvent::Message(message),
            Entry::Tick(time) => FeedEvent::Tick(time),
        }
    }

    pub fn time(&self) -> Time {
        match self {
            Entry::Message(message) => message.time,
            Entry::Tick(time) => *time,
        }
    }
}

/// Gets each entry. Now and then it also gets how much of a file has been read, from 0 to 1.
pub type Visitor<'v> = &'v mut dyn FnMut(&Entry<'_>, Option<f64>) -> Result<()>;

/// Gets each entry with the number of its line, or the reason that the line cannot be read.
pub type Receiver<'r> = &'r mut dyn FnMut(u64, Result<Entry<'_>, String>);

/// What [`Recording::visit`] does about lines that it cannot read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BadLines {
    /// It warns about them, and fails if there is no other line.
    Warn,
    /// It skips them in silence, because an earlier pass has warned.
    Ignore,
}

pub struct Recording {
    lines: Lines,
    /// `None` for JSON Lines.
    table: Option<csv::Table>,
    /// `None` for a pipe. It shares its position with `lines`.
    file: Option<File>,
    /// It waits until what was read before it has been given.
    failure: Option<std::io::Error>,
}

impl Recording {
    /// For messages.
    pub fn name(path: &Path) -> String {
        if path == "-" { "standard input".into() } else { path.display().to_string() }
    }

    pub fn open(path: &Path, columns: &ColumnNames) -> Result<Recording> {
        let file = (path != "-").then(|| File::open(path)).transpose()?;
        let input: Box<dyn Read + Send> = match &file {
            Some(file) => Box::new(file.try_clone()?),
            None => Box::new(std::io::stdin()),
        };
        let file = file.filter(|file| file.metadata().is_ok_and(|it| it.is_file()));
        let mut lines = Lines::new(Box::new(knomes_text::as_utf8(unpack::unpacked(input)?)?));
        let name = path.to_string_lossy().to_lowercase();
        let ending = name.rsplit('.').find(|ending| !unpack::ENDINGS.contains(ending));
        let start = lines.preview()?;
        let first_marks = || {
            start
                .split(|byte| matches!(byte, b'\n' | b'\r'))
                .filter_map(|line| line.trim_ascii().first())
        };
        let is_json = match ending {
            Some("jsonl" | "ndjson" | "json") => true,
            Some("csv" | "tsv") => first_marks().next().is_none_or(|mark| *mark == b'{'),
            _ => first_marks().next().is_none() || first_marks().take(5).any(|mark| *mark == b'{'),
        };
        let table = if is_json { None } else { Some(csv::Table::open(&mut lines, columns)?) };
        Ok(Recording { lines, table, file, failure: None })
    }

    /// Reads all of it. With `warns`, it says what is wrong with it too.
    pub fn visit(
        path: &Path,
        columns: &ColumnNames,
        bad_lines: BadLines,
        visit: Visitor<'_>,
    ) -> Result<()> {
        let warns = bad_lines == BadLines::Warn;
        let (name, mut entries, mut skipped) = (Recording::name(path), 0, Warnings::default());
        let failed = || format!("cannot read {name}");
        for chunk in Recording::open(path, columns).with_context(failed)? {
            let chunk = chunk.with_context(failed)?;
            let mut progress = chunk.progress;
            for (line, entry) in chunk.entries() {
                match entry {
                    Ok(entry) => visit(&entry, progress.take()).map(|()| entries += 1)?,
                    Err(why) if warns => skipped.add(format_args!("{name}:{line}: skipped: {why}")),
                    Err(_) => {}
                }
            }
        }
        if warns { Recording::report_totals(&name, entries, skipped) } else { Ok(()) }
    }

    pub fn report_totals(name: &str, entries: usize, skipped: Warnings) -> Result<()> {
        skipped.finish(name, "skipped line");
        match (entries, skipped.count) {
            (0, 0) => warn(format_args!("{name} is empty")),
            (0, _) => bail!("no line of {name} could be read"),
            _ => {}
        }
        Ok(())
    }

    /// Reads one line or row. Returns false at the end.
    fn read(&mut self, receive: Receiver<'_>) -> std::io::Result<bool> {
        if !self.lines.advance()? {
            return Ok(false);
        }
        match (self.lines.current(), &mut self.table) {
            (Err(why), _) => receive(self.lines.number(), Err(why)),
            (Ok(line), _) if line.trim_ascii().is_empty() => {}
            (Ok(line), None) => json::read(line, self.lines.number(), receive),
            (Ok(_), Some(table)) => table.read(&mut self.lines, receive)?,
        }
        Ok(true)
    }

    /// How much of a file has been read, from 0 to 1.
    fn progress(&self) -> Option<f64> {
        let mut file = self.file.as_ref()?;
        Some(file.stream_position().ok()? as f64 / file.metadata().ok()?.len().max(1) as f64)
    }
}

impl Iterator for Recording {
    type Item = std::io::Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(error) = self.failure.take() {
            return Some(Err(error));
        }
        let mut chunk = Chunk::new(self.table.is_some());
        while !chunk.is_full() && !chunk.needs_flush {
            match self.read(&mut |line, entry| chunk.add(line, entry)) {
                Ok(true) => chunk.needs_flush = self.file.is_none() && self.lines.is_drained(),
                Ok(false) if chunk.is_empty() => return None,
                Ok(false) => break,
                Err(error) if error.kind() == std::io::ErrorKind::InvalidData => {
                    chunk.add(
                        self.lines.number(),
                        Err(format!("the rest of the file, since {error}")),
                    );
                    self.lines = Lines::new(Box::new(std::io::empty()));
                }
                Err(error) => (self.failure, chunk.needs_flush) = (Some(error), true),
            }
        }
        chunk.progress = self.progress();
        Some(Ok(chunk))
    }
}

fn parse_retain(text: &str) -> Result<bool, String> {
    let is_any_of =
        |words: [&str; 3]| words.iter().any(|word| text.trim().eq_ignore_ascii_case(word));
    match (is_any_of(["true", "1", "yes"]), is_any_of(["false", "0", "no"]) || text.is_empty()) {
        (false, false) => Err("`retain` is neither true nor false".into()),
        (retained, _) => Ok(retained),
    }
}
