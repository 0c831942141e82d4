//! Finds the separator and the header of a table, which may have a title above it.

use knomes_csv::SEPARATORS;

use super::cells::looks_like_number;
use super::rows::{Row, Rows};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::Span;

/// The separator and the header are found from this many rows.
const SAMPLE_ROWS: usize = 50;
const HEADER_HINT: &str =
    "the first row names the key's column and at least one more, as in `oven,max_temp`";

/// The row that names the columns.
pub(super) struct Header {
    pub row: Row,
    pub separator: u8,
}

impl Header {
    /// The header is the first row that is as wide as most rows are. Narrower ones are a title.
    pub(super) fn find(
        text: &str,
        file: u32,
        statement: Span,
        diagnostics: &mut Diagnostics,
    ) -> Result<Header, Box<Diagnostic>> {
        let sample = |offset, separator| -> Vec<Row> {
            let rows = Rows::new(text, file, offset, separator).take(SAMPLE_ROWS);
            rows.flatten().filter(|row| row.cells.len() > 1).collect()
        };
        // The last of the best wins, and that is not the comma, which is the likeliest in a cell.
        let detect = || {
            let best = SEPARATORS.into_iter().max_by_key(|separator| sample(0, *separator).len());
            (0, best.unwrap_or(b','))
        };
        let (offset, separator) = declared_separator(text).unwrap_or_else(detect);
        let mut rows = sample(offset, separator);
        if rows.is_empty() {
            for row in Rows::new(text, file, offset, b',').take(SAMPLE_ROWS) {
                row?;
            }
            let error = Diagnostic::error(statement, "this table has no header");
            return Err(Box::new(error.hint(HEADER_HINT)));
        }
        let width = usual_width(&rows);
        let first_wide = rows.iter().position(|row| row.cells.len() >= width);
        let index = first_wide.filter(|index| first_number(&rows[*index]).is_none()).unwrap_or(0);
        let row = rows.remove(index);
        if let Some(number) = first_number(&row) {
            let message = format!("the table has no header: `{number}` is no name for a column");
            return Err(Box::new(Diagnostic::error(row.span, message).hint(HEADER_HINT)));
        }
        // It could also be a header that lacks a name, so it is not skipped in silence.
        if let Some(title) = rows[..index].last()
            && title.span.end + 1 == row.span.start
        {
            let message = "this row has fewer cells than the next, so it is skipped as a title";
            let hint = "if it is the header, name every column; if not, add an empty line after it";
            diagnostics.push(Diagnostic::warning(title.span, message).hint(hint));
        }
        Ok(Header { row, separator })
    }
}

/// Reads a first line such as `sep=;`. Returns the offset of its end, and the separator.
fn declared_separator(text: &str) -> Option<(usize, u8)> {
    let line = text.lines().next()?;
    let declaration = line.trim_matches(['\u{feff}', '"', ' ']).to_ascii_lowercase();
    match declaration.strip_prefix("sep=")?.as_bytes() {
        [separator] if SEPARATORS.contains(separator) => Some((line.len(), *separator)),
        _ => None,
    }
}

/// The most frequent number of cells. The smallest wins a tie.
fn usual_width(rows: &[Row]) -> usize {
    let widths = || rows.iter().map(|row| row.cells.len());
    let frequency = |width: usize| widths().filter(|other| *other == width).count();
    widths().max_by_key(|width| (frequency(*width), std::cmp::Reverse(*width))).unwrap_or(0)
}

fn first_number(row: &Row) -> Option<&String> {
    row.cells.iter().skip(1).find(|cell| looks_like_number(cell))
}
