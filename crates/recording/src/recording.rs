//! Opens a recording, detects its format, and reads it in chunks.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use anyhow::Result;

use crate::chunk::Chunk;
use crate::csv::{ColumnNames, CsvReader};
use crate::entry::EntryFn;
use crate::lines::LineReader;
use crate::{decompress, json};

/// If the file's name does not tell its format, a JSON object in this many lines does.
const LINES_TO_SNIFF: usize = 5;

/// An open recording. It is an iterator over chunks.
pub struct Recording {
    lines: LineReader,
    /// `None` for JSON Lines.
    csv: Option<CsvReader>,
    /// A second handle on the file, which shares its position with `lines`. A pipe has none.
    file: Option<File>,
    /// An error that is returned after the chunk with the entries that came before it.
    pending_error: Option<io::Error>,
}

impl Recording {
    /// The name of a recording in warnings and errors.
    pub fn name(path: &Path) -> String {
        if path == "-" { "standard input".into() } else { path.display().to_string() }
    }

    /// Opens a file, or standard input for `-`. For CSV, it reads the header.
    pub fn open(path: &Path, columns: &ColumnNames) -> Result<Recording> {
        let mut regular_file = None;
        let input: Box<dyn Read + Send> = if path == "-" {
            Box::new(io::stdin())
        } else {
            let file = File::open(path)?;
            if file.metadata().is_ok_and(|metadata| metadata.is_file()) {
                regular_file = Some(file.try_clone()?);
            }
            Box::new(file)
        };
        let text = knomes_text::as_utf8(decompress::detect(input)?)?;
        let mut lines = LineReader::new(Box::new(text));
        let csv = if is_json_lines(path, &lines.peek_start()?) {
            None
        } else {
            Some(CsvReader::open(&mut lines, columns)?)
        };
        Ok(Recording { lines, csv, file: regular_file, pending_error: None })
    }

    /// Reads one line or row. Returns false at the end.
    fn read_line(&mut self, on_entry: EntryFn<'_>) -> io::Result<bool> {
        if !self.lines.advance()? {
            return Ok(false);
        }
        match (self.lines.current(), &mut self.csv) {
            (Err(reason), _) => on_entry(self.lines.number(), Err(reason)),
            (Ok(line), _) if line.trim_ascii().is_empty() => {}
            (Ok(line), None) => json::read_line(line, self.lines.number(), on_entry),
            (Ok(_), Some(csv)) => csv.read_row(&mut self.lines, on_entry)?,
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
    type Item = io::Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(error) = self.pending_error.take() {
            return Some(Err(error));
        }
        let mut chunk = Chunk::new(self.csv.is_some());
        while !chunk.is_full() && !chunk.needs_flush {
            match self.read_line(&mut |line, entry| chunk.push(line, entry)) {
                // The next read from a pipe may block for a long time.
                Ok(true) => chunk.needs_flush = self.file.is_none() && self.lines.is_buffer_empty(),
                Ok(false) if chunk.is_empty() => return None,
                Ok(false) => break,
                // A compressed file that is damaged is used as far as it goes.
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    let reason = format!("the rest of the file, since {error}");
                    chunk.push(self.lines.number(), Err(reason));
                    self.lines = LineReader::new(Box::new(io::empty()));
                }
                Err(error) => {
                    self.pending_error = Some(error);
                    chunk.needs_flush = true;
                }
            }
        }
        chunk.progress = self.progress();
        Some(Ok(chunk))
    }
}

/// Tells JSON Lines from CSV, by the file's name and the start of its text.
/// Empty input counts as JSON Lines, because that needs no header.
fn is_json_lines(path: &Path, start: &[u8]) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    let extension = name.rsplit('.').find(|part| !decompress::EXTENSIONS.contains(part));
    let mut first_bytes = start
        .split(|byte| matches!(byte, b'\n' | b'\r'))
        .filter_map(|line| line.trim_ascii().first().copied())
        .peekable();
    match extension {
        Some("jsonl" | "ndjson" | "json") => true,
        _ if first_bytes.peek().is_none() => true,
        Some("csv" | "tsv") => first_bytes.next() == Some(b'{'),
        _ => first_bytes.take(LINES_TO_SNIFF).any(|byte| byte == b'{'),
    }
}
