//! Finds the rows of a table. A row goes on over several lines if a quoted cell does.

use knomes_csv::Splitter;

use crate::diagnostic::Diagnostic;
use crate::source::Span;

/// A byte-order mark turns up in the middle when files are joined.
const BYTE_ORDER_MARK: char = '\u{feff}';
/// The space tells a comment from a key such as `#7`.
const COMMENT_MARK: &str = "# ";

/// One row that is neither blank nor a comment.
pub(super) struct Row {
    /// The trimmed cells, up to the last one that is not empty.
    pub cells: Vec<String>,
    pub span: Span,
}

/// An iterator over the rows of a table. It ends after a quote that is never closed.
pub(super) struct Rows<'a> {
    text: &'a str,
    file: u32,
    offset: usize,
    splitter: Splitter,
    /// The current row, without the spaces before its opening quotes.
    row: Vec<u8>,
}

/// Where a byte stands in its cell.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Start,
    Unquoted,
    Quoted,
    AfterQuote,
}

impl<'a> Rows<'a> {
    /// Starts at the byte `offset`, which is the start of a line.
    pub(super) fn new(text: &'a str, file: u32, offset: usize, separator: u8) -> Self {
        Rows { text, file, offset, splitter: Splitter::new(separator), row: Vec::new() }
    }

    fn span(&self, start: usize, length: usize) -> Span {
        Span { file: self.file, start: start as u32, end: (start + length) as u32 }
    }

    /// Copies the row at `offset` to `row`. Returns its length, or the offset of an unclosed quote.
    fn scan_row(&mut self) -> Result<usize, usize> {
        let rest = &self.text.as_bytes()[self.offset..];
        let separator = self.splitter.separator();
        let mut position = Position::Start;
        let mut quote_offset = 0;
        let mut spans_lines = false;
        self.row.clear();
        for (index, &byte) in rest.iter().enumerate() {
            position = match (position, byte) {
                (Position::Quoted, b'"') => Position::AfterQuote,
                (Position::Quoted, _) => {
                    spans_lines |= byte == b'\n';
                    Position::Quoted
                }
                (_, b'\n') => return Ok(index),
                _ if byte == separator => Position::Start,
                (_, b'\r') | (Position::Start | Position::AfterQuote, b' ' | b'\t') => continue,
                (Position::Start, b'"') => {
                    quote_offset = self.offset + index;
                    spans_lines = false;
                    Position::Quoted
                }
                (Position::AfterQuote, b'"') => Position::Quoted,
                // That quote opened another cell. A stray one must not swallow the rows between.
                (Position::AfterQuote, _) if spans_lines => return Err(quote_offset),
                (Position::AfterQuote, _) if rest[index - 1] == b' ' => {
                    self.row.push(b' ');
                    Position::Unquoted
                }
                (Position::Start | Position::Unquoted | Position::AfterQuote, _) => {
                    Position::Unquoted
                }
            };
            self.row.push(byte);
        }
        if position == Position::Quoted { Err(quote_offset) } else { Ok(rest.len()) }
    }

    fn cells(&mut self) -> Vec<String> {
        self.splitter.split(&self.row);
        let cell = |column| self.splitter.text(column).unwrap_or_default();
        let last_filled = (0..self.splitter.cell_count()).rfind(|column| !cell(*column).is_empty());
        let count = last_filled.map_or(0, |last| last + 1);
        (0..count).map(|column| cell(column).to_owned()).collect()
    }
}

impl Iterator for Rows<'_> {
    type Item = Result<Row, Box<Diagnostic>>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.offset < self.text.len() {
            let rest = self.text[self.offset..].trim_start_matches(BYTE_ORDER_MARK);
            self.offset = self.text.len() - rest.len();
            if rest.starts_with(COMMENT_MARK) {
                self.offset += rest.find('\n').unwrap_or(rest.len()) + 1;
                continue;
            }
            let length = match self.scan_row() {
                Ok(length) => length,
                Err(quote_offset) => {
                    self.offset = self.text.len();
                    let span = self.span(quote_offset, 1);
                    let error = Diagnostic::error(span, "this quote is never closed");
                    let hint = "end the cell with a quote, and write a quote inside it as `\"\"`";
                    return Some(Err(Box::new(error.hint(hint))));
                }
            };
            let span = self.span(self.offset, length);
            self.offset += length + 1;
            let cells = self.cells();
            if !cells.is_empty() {
                return Some(Ok(Row { cells, span }));
            }
        }
        None
    }
}
