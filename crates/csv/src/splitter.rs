//! Splits one row of CSV into cells, and detects the separator.

use std::borrow::Cow;

use csv_core::{ReadRecordResult, ReaderBuilder};

/// The separators that are detected. The comma is first.
pub const SEPARATORS: [u8; 4] = *b",;\t|";

/// Splits rows of CSV, and keeps the cells of the last one.
pub struct Splitter {
    reader: csv_core::Reader,
    separator: u8,
    /// The cells without their quotes, one after the other.
    bytes: Vec<u8>,
    /// Where each cell ends in `bytes`.
    ends: Vec<usize>,
    cell_count: usize,
}

impl Splitter {
    /// Splits a row with the separator that gives it the most cells. A comma wins a tie.
    pub fn detect(row: &[u8]) -> Splitter {
        let mut best = Splitter::new(b',');
        best.split(row);
        for &separator in &SEPARATORS[1..] {
            let mut other = Splitter::new(separator);
            other.split(row);
            if other.cell_count > best.cell_count {
                best = other;
            }
        }
        best
    }

    /// Makes a splitter for a separator that is known.
    pub fn new(separator: u8) -> Splitter {
        let reader = ReaderBuilder::new().delimiter(separator).build();
        Splitter { reader, separator, bytes: Vec::new(), ends: Vec::new(), cell_count: 0 }
    }

    /// Splits a row that has no line end. Returns false if the row ends inside quotes.
    pub fn split(&mut self, row: &[u8]) -> bool {
        self.reader.reset();
        // There is room for the line end too, so that the reader never runs out of space.
        self.bytes.resize(row.len() + 2, 0);
        self.ends.resize(memchr::memchr_iter(self.separator, row).count() + 2, 0);
        self.cell_count = 0;
        if row.is_empty() {
            return true;
        }
        let (_, _, written, cells) = self.reader.read_record(row, &mut self.bytes, &mut self.ends);
        let (result, _, _, last_cells) =
            self.reader.read_record(b"\n", &mut self.bytes[written..], &mut self.ends[cells..]);
        self.cell_count = cells + last_cells;
        result == ReadRecordResult::Record
    }

    /// The byte between two cells.
    pub fn separator(&self) -> u8 {
        self.separator
    }

    /// The number of cells in the row.
    pub fn cell_count(&self) -> usize {
        self.cell_count
    }

    /// Returns the cells, trimmed. Bytes that are not UTF-8 are replaced.
    pub fn cells(&self) -> Vec<String> {
        (0..self.cell_count)
            .map(|column| String::from_utf8_lossy(self.cell(column)).into())
            .collect()
    }

    /// Returns a cell, trimmed. Beyond the end of the row, cells are empty.
    pub fn cell(&self, column: usize) -> &[u8] {
        if column >= self.cell_count {
            return &[];
        }
        let start = if column == 0 { 0 } else { self.ends[column - 1] };
        self.bytes[start..self.ends[column]].trim_ascii()
    }

    /// Returns a cell, trimmed, or an error if it is not UTF-8.
    pub fn text(&self, column: usize) -> Result<&str, String> {
        std::str::from_utf8(self.cell(column))
            .map(str::trim)
            .map_err(|_| "the row is not UTF-8".into())
    }

    /// Returns a cell as a payload. Where semicolons separate the cells, `1,5` becomes `1.5`.
    pub fn payload(&self, column: usize) -> Cow<'_, [u8]> {
        let text = self.text(column).unwrap_or_default();
        if self.separator == b';' && text.contains(',') {
            let with_point = text.replacen(',', ".", 1);
            if with_point.parse::<f64>().is_ok() {
                return with_point.into_bytes().into();
            }
        }
        text.as_bytes().into()
    }
}
