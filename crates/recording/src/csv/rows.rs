//! Turns the rows of a CSV file into entries.

use std::io;

use knomes_csv::Splitter;
use knomes_decode::{Message, Origin, parse_time};
use knomes_engine::Time;

use super::header::{ColumnNames, Columns, Header, LongColumns};
use crate::entry::{EntryFn, RecordingEntry, parse_retain};
use crate::lines::{LineReader, MAX_LINE_BYTES};

/// Reads the rows below a header.
pub(crate) struct CsvReader {
    /// It has the cells of the current row.
    row: Splitter,
    headings: Vec<String>,
    columns: Columns,
}

impl CsvReader {
    /// Reads up to and including the header.
    pub(crate) fn open(lines: &mut LineReader, names: &ColumnNames) -> anyhow::Result<CsvReader> {
        let header = Header::find(lines, names)?;
        let columns = header.columns(names)?;
        Ok(CsvReader { row: header.splitter, headings: header.headings, columns })
    }

    /// Reads the row that begins on the current line.
    pub(crate) fn read_row(
        &mut self,
        lines: &mut LineReader,
        on_entry: EntryFn<'_>,
    ) -> io::Result<()> {
        let number = lines.number();
        let result = if self.split_row(lines)? {
            self.emit_entries(&mut |entry| on_entry(number, Ok(entry)))
        } else {
            Err("a quote is never closed".into())
        };
        if let Err(reason) = result {
            on_entry(number, Err(reason));
        }
        Ok(())
    }

    /// Splits a row, which goes on over several lines if a quoted cell does.
    /// Returns false if a quote is never closed.
    fn split_row(&mut self, lines: &mut LineReader) -> io::Result<bool> {
        let mut text = lines.current().unwrap_or_default().to_vec();
        while !self.row.split(&text) {
            if text.len() >= MAX_LINE_BYTES || !lines.advance()? {
                return Ok(false);
            }
            let next_line = lines.current().unwrap_or_default();
            // A stray quote must not swallow the rows below it.
            if self.row.split(next_line) && self.is_complete_row() {
                lines.unread();
                return Ok(false);
            }
            text.push(b'\n');
            text.extend(next_line);
        }
        Ok(true)
    }

    fn is_complete_row(&self) -> bool {
        self.row.cell_count() >= self.headings.len() && self.time().is_ok()
    }

    fn time(&self) -> Result<Time, String> {
        parse_time(self.row.text(self.columns.time)?)
    }

    /// Whether the cell has something other than the time.
    fn has_value(&self, column: usize) -> bool {
        column != self.columns.time && !self.row.cell(column).is_empty()
    }

    fn emit_entries(&self, emit: &mut dyn FnMut(RecordingEntry<'_>)) -> Result<(), String> {
        let cell_count = self.row.cell_count();
        let Some(last_filled) = (0..cell_count).rfind(|column| !self.row.cell(*column).is_empty())
        else {
            return Ok(());
        };
        let long = self.columns.long.as_ref();
        let is_cut_short =
            long.is_some_and(|long| cell_count > 1 && cell_count <= long.topic.max(long.value));
        if last_filled >= self.headings.len() || is_cut_short {
            let header_count = self.headings.len();
            return Err(format!("the row has {cell_count} cells, and the header {header_count}"));
        }
        let time = self.time()?;
        if !(0..cell_count).any(|column| self.has_value(column)) {
            emit(RecordingEntry::Tick(time));
            return Ok(());
        }
        match long {
            Some(columns) => self.emit_long_row(time, columns, emit),
            None => self.emit_wide_row(time, emit),
        }
    }

    fn emit_long_row(
        &self,
        time: Time,
        columns: &LongColumns,
        emit: &mut dyn FnMut(RecordingEntry<'_>),
    ) -> Result<(), String> {
        if !self.has_value(columns.topic) {
            return Err("the row has no topic".into());
        }
        let retained = match columns.retain {
            Some(column) => parse_retain(self.row.text(column)?)?,
            None => false,
        };
        // This fails if the value is not UTF-8.
        self.row.text(columns.value)?;
        emit(RecordingEntry::Message(Message {
            time,
            topic: self.row.text(columns.topic)?,
            payload: &self.row.payload(columns.value),
            origin: Origin::new(retained),
        }));
        Ok(())
    }

    fn emit_wide_row(
        &self,
        time: Time,
        emit: &mut dyn FnMut(RecordingEntry<'_>),
    ) -> Result<(), String> {
        // If any cell is not UTF-8, the whole row is skipped.
        for column in 0..self.row.cell_count() {
            self.row.text(column)?;
        }
        let origin = Origin::new(false);
        for (column, topic) in self.headings.iter().enumerate() {
            if self.has_value(column) {
                let payload = &self.row.payload(column);
                emit(RecordingEntry::Message(Message { time, topic, payload, origin }));
            }
        }
        Ok(())
    }
}
