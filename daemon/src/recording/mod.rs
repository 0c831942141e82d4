//! Reads recordings: JSON Lines or CSV.

mod csv;
mod json;
mod lines;

use std::io::Read;
use std::path::Path;

pub(crate) use csv::ColumnNames;
use knomes_decode::Message;
use knomes_engine::Time;
use lines::Lines;

use crate::text;

pub(crate) enum Entry<'a> {
    Message(Message<'a>),
    /// A line that only moves the clock.
    Tick(Time),
}

/// Gets each entry with the number of its line, or the reason that the line cannot be read.
pub(crate) type Receiver<'r> = &'r mut dyn FnMut(u64, Result<Entry<'_>, String>);

pub(crate) struct Recording {
    lines: Lines,
    /// `None` for JSON Lines.
    table: Option<csv::Table>,
}

impl Recording {
    pub(crate) fn open(path: &Path, columns: &ColumnNames) -> anyhow::Result<Recording> {
        let input: Box<dyn Read> = match path.to_str() {
            Some("-") => Box::new(std::io::stdin()),
            _ => Box::new(std::fs::File::open(path)?),
        };
        let mut lines = Lines::new(Box::new(text::as_utf8(input)?));
        let ending = path.extension().map(|ending| ending.to_string_lossy().to_lowercase());
        let start = lines.preview()?;
        let first_marks = || {
            start
                .split(|byte| matches!(byte, b'\n' | b'\r'))
                .filter_map(|line| line.trim_ascii().first())
        };
        let is_json = match ending.as_deref() {
            Some("jsonl" | "ndjson" | "json") => true,
            Some("csv" | "tsv") => first_marks().next().is_none_or(|mark| *mark == b'{'),
            _ => first_marks().next().is_none() || first_marks().take(5).any(|mark| *mark == b'{'),
        };
        let table = if is_json { None } else { Some(csv::Table::open(&mut lines, columns)?) };
        Ok(Recording { lines, table })
    }

    /// Reads one line or row. Returns false at the end.
    pub(crate) fn read(&mut self, receive: Receiver<'_>) -> std::io::Result<bool> {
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

    /// Whether the next line may have to be waited for.
    pub(crate) fn is_drained(&self) -> bool {
        self.lines.is_drained()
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
