//! Reads the rows of one table into columns of facts, and checks them.

use foldhash::HashSet;
use indexmap::IndexMap;
use indexmap::map::Entry;
use knomes_csv::SEPARATORS;

use super::cells::{self, Notation};
use super::header::Header;
use super::rows::{Row, Rows};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::Span;
use crate::term::{Number, Term};

const MAX_COLUMNS: usize = 1_000;
const MAX_FACTS: usize = 5_000_000;
/// One mistake is often in every row, so reading stops after this many errors.
const MAX_ERRORS: usize = 10;
const ONLY_NUMBER_HINT: &str = "write only the number, or leave the cell empty";

/// The facts `name(Key, Cell)` of one column.
pub(crate) struct Column {
    pub name: String,
    /// The header's row.
    pub span: Span,
    /// The cells that are not empty, by key and in written order.
    pub cells: IndexMap<Term, Cell, foldhash::fast::RandomState>,
}

/// A cell that is not empty.
pub(crate) struct Cell {
    pub term: Term,
    /// Its row.
    pub span: Span,
}

/// Reads a table, and reports the errors in its rows. It fails if there is no usable header.
pub(super) fn read(
    text: &str,
    file: u32,
    statement: Span,
    diagnostics: &mut Diagnostics,
) -> Result<Vec<Column>, Box<Diagnostic>> {
    let header = Header::find(text, file, statement, diagnostics)?;
    let rows = || Rows::new(text, file, header.row.span.end as usize, header.separator);
    let mut notation = Notation::new(header.separator);
    for row in rows().flatten() {
        for cell in &row.cells[1..] {
            notation.observe(cell);
        }
    }
    let columns = empty_columns(&header.row)?;
    let mut reader = Reader { header: &header, notation, columns, fact_count: 0 };
    let mut error_count = 0;
    for row in rows() {
        if let Err(error) = row.and_then(|row| reader.add_row(&row)) {
            diagnostics.push(*error);
            error_count += 1;
        }
        if reader.fact_count > MAX_FACTS {
            let message = format!("this table has more than {MAX_FACTS} cells");
            let hint = "leave out the rows and the columns that the rules do not use";
            return Err(Box::new(Diagnostic::error(statement, message).hint(hint)));
        }
        if error_count == MAX_ERRORS {
            break;
        }
    }
    let mut columns = reader.columns;
    columns.retain(|column| !column.name.is_empty());
    Ok(columns)
}

fn error_at(row: &Row, message: String, hint: &str) -> Box<Diagnostic> {
    Box::new(Diagnostic::error(row.span, message).hint(hint))
}

/// One column for each heading after the key's, even for an empty one.
fn empty_columns(header: &Row) -> Result<Vec<Column>, Box<Diagnostic>> {
    if header.cells.len() > MAX_COLUMNS {
        let message = format!("this table has more than {MAX_COLUMNS} columns");
        return Err(error_at(
            header,
            message,
            "each row has one key, and each column one property",
        ));
    }
    let mut names = HashSet::default();
    for name in &header.cells {
        if !name.is_empty() && !names.insert(name) {
            let message = format!("two columns are named `{name}`");
            return Err(error_at(header, message, "rename one of them, or remove it"));
        }
    }
    let mut columns = Vec::new();
    for name in &header.cells[1..] {
        if name.starts_with('~') {
            let message = format!("a column cannot be named `{name}`");
            return Err(error_at(header, message, "`~` means \"known to be false\"; remove it"));
        }
        columns.push(Column { name: name.clone(), span: header.span, cells: IndexMap::default() });
    }
    Ok(columns)
}

struct Reader<'a> {
    header: &'a Header,
    notation: Notation,
    columns: Vec<Column>,
    fact_count: usize,
}

impl Reader<'_> {
    fn add_row(&mut self, row: &Row) -> Result<(), Box<Diagnostic>> {
        // The header is repeated where files were joined.
        if row.cells == self.header.row.cells {
            return Ok(());
        }
        self.check_shape(row)?;
        let key = cells::key(&row.cells[0]);
        for (column, text) in self.columns.iter_mut().zip(&row.cells[1..]) {
            if text.is_empty() {
                continue;
            }
            let name = &column.name;
            if name.is_empty() {
                let message = format!("`{text}` is in a column that has no name");
                return Err(error_at(row, message, "name the column in the header"));
            }
            let term = self.notation.term(text).map_err(|ambiguous| {
                let message = format!("`{text}` in the column `{name}` can be read in two ways");
                error_at(row, message, &ambiguous.hint)
            })?;
            match column.cells.entry(key.clone()) {
                Entry::Vacant(entry) => {
                    entry.insert(Cell { term, span: row.span });
                    self.fact_count += 1;
                }
                Entry::Occupied(first) if first.get().term == term => {}
                Entry::Occupied(first) => {
                    let message = format!("the key `{}` has two values of `{name}`", row.cells[0]);
                    let error = Diagnostic::error(row.span, message)
                        .related(first.get().span, "the other value");
                    return Err(Box::new(error.hint("keep one row for each key")));
                }
            }
        }
        Ok(())
    }

    fn check_shape(&self, row: &Row) -> Result<(), Box<Diagnostic>> {
        let width = self.header.row.cells.len();
        let separator = char::from(self.header.separator);
        if row.cells.len() > width {
            let message = format!("this row has {} cells, and the header {width}", row.cells.len());
            let hint = match separator {
                ',' => "write decimals with a point, and put a text with a comma in double quotes",
                _ => "name every column, and put a text with the separator in double quotes",
            };
            return Err(error_at(row, message, hint));
        }
        if row.cells[0].is_empty() {
            let message = "this row has no key".into();
            return Err(error_at(row, message, "the first cell of each row is its key"));
        }
        if let [only] = &row.cells[..]
            && only.len() == row.span.range().len()
            && SEPARATORS.iter().any(|other| only.split(char::from(*other)).count() == width)
        {
            let message = "this row does not have the header's separator".into();
            return Err(error_at(row, message, &format!("separate its cells with {separator:?}")));
        }
        Ok(())
    }
}

/// A limit such as `250 °C` is text, so a comparison with it would never hold.
pub(super) fn warn_of_text_among_numbers(column: &Column, diagnostics: &mut Diagnostics) {
    let number_count = column.cells.values().filter(|cell| cell.term.as_number().is_some()).count();
    if number_count * 2 < column.cells.len() {
        return;
    }
    for cell in column.cells.values() {
        if let Some(text) = cell.term.as_str()
            && cells::is_almost_number(text)
        {
            let message = format!("`{text}` is text, but the column `{}` has numbers", column.name);
            diagnostics.push(Diagnostic::warning(cell.span, message).hint(ONLY_NUMBER_HINT));
            return;
        }
    }
}

/// For a column that the rules use as numbers, even if none of its cells is one.
pub(super) fn warn_of_text_used_as_number(column: &Column, diagnostics: &mut Diagnostics) {
    for cell in column.cells.values() {
        if let Some(text) = cell.term.as_str()
            && Number::parse(text).is_none()
            && (text.contains(char::is_numeric) || cells::is_almost_number(text))
        {
            let name = &column.name;
            let message =
                format!("`{text}` is text, but the rules use the column `{name}` as numbers");
            diagnostics.push(Diagnostic::warning(cell.span, message).hint(ONLY_NUMBER_HINT));
            return;
        }
    }
}
