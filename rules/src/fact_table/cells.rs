//! Turns the cells of a table into terms. A number that can be read in two ways is an error.

use crate::term::{Number, Term};
use crate::topic::level_as_integer;

const DIGITS_PER_GROUP: usize = 3;
/// These stand between thousands, and never before decimals.
const GROUP_MARKS: [char; 4] = ['\u{a0}', '\u{202f}', '\'', '’'];
const MINUS_SIGN: char = '−';
/// What people and spreadsheets write where they have no number.
const PLACEHOLDERS: [&str; 8] = ["-", "–", "?", "n/a", "na", "nan", "none", "null"];

/// What is known of how a table writes its numbers.
pub(super) struct Notation {
    separator: u8,
    /// Whether a cell such as `1,5` proves that the table has decimal commas.
    has_decimal_comma: bool,
    /// Whether a cell such as `1.5` proves that it has decimal points.
    has_decimal_point: bool,
}

/// A cell that could be two different numbers, or a number or a list.
pub(super) struct AmbiguousNumber {
    pub hint: String,
}

impl Notation {
    pub(super) fn new(separator: u8) -> Self {
        Notation { separator, has_decimal_comma: false, has_decimal_point: false }
    }

    /// Learns from a cell. Call it for all cells before [`Self::term`].
    pub(super) fn observe(&mut self, cell: &str) {
        let proves = |mark, other_mark| {
            let follows_groups = cell.split_once(mark).is_some_and(|(whole, fraction)| {
                is_grouped(whole, other_mark) && is_digits(fraction)
            });
            follows_groups || (is_decimal(cell, mark) && !is_grouped(cell, mark))
        };
        self.has_decimal_comma |= self.separator != b',' && proves(',', '.');
        self.has_decimal_point |= proves('.', ',');
    }

    /// The term for a cell that is not empty.
    pub(super) fn term(&self, cell: &str) -> Result<Term, AmbiguousNumber> {
        for truth in ["true", "false"] {
            if cell.eq_ignore_ascii_case(truth) {
                return Ok(Term::atom(truth));
            }
        }
        if !unsigned(cell).starts_with(|c: char| c.is_ascii_digit() || c == '.' || c == ',') {
            return Ok(Term::text(cell));
        }
        let spelling = self.standard_spelling(cell)?;
        Ok(number(&spelling).unwrap_or_else(|| Term::text(cell)))
    }

    /// Spells a number with a decimal point, and with nothing between its thousands.
    fn standard_spelling(&self, cell: &str) -> Result<String, AmbiguousNumber> {
        let mut cell = cell.replacen(MINUS_SIGN, "-", 1);
        if let Some(decimal_at) = cell.rfind([',', '.']) {
            let (whole, fraction) = cell.split_at(decimal_at);
            let other_mark = if fraction.starts_with(',') { '.' } else { ',' };
            if is_grouped(whole, other_mark) {
                return Ok(whole.replace(other_mark, "") + &fraction.replace(',', "."));
            }
        }
        let whole = cell.split([',', '.']).next().unwrap_or_default();
        if let Some(mark) = GROUP_MARKS.into_iter().find(|mark| is_grouped(whole, *mark)) {
            cell = cell.replace(mark, "");
        }
        let uses_commas =
            !self.has_decimal_point && (self.separator == b';' || self.has_decimal_comma);
        let with_point = cell.replacen(',', ".", 1);
        let hint = if is_grouped(&cell, ',') && !is_decimal(&cell, ',') {
            format!("write `{}`, or for a list put a space after each comma", cell.replace(',', ""))
        } else if is_grouped(&cell, ',') && !uses_commas {
            format!("write `{}` or `{with_point}`", cell.replace(',', ""))
        } else if (self.has_decimal_comma || uses_commas)
            && is_decimal(&cell, '.')
            && is_grouped(&cell, '.')
        {
            let reason = if self.has_decimal_comma {
                "other cells have decimal commas"
            } else {
                "a table with semicolons often has decimal commas"
            };
            let whole = cell.replace('.', "");
            format!("{reason}, so write `{whole}` or `{}0`", cell.replace('.', ","))
        } else if self.separator == b',' && is_decimal(&cell, ',') {
            format!("write `{with_point}`, or for a list put a space after the comma")
        } else {
            return Ok(with_point);
        };
        Err(AmbiguousNumber { hint })
    }
}

/// A key is a number only if a topic's level with the same text is, so `007` stays text.
pub(super) fn key(cell: &str) -> Term {
    level_as_integer(cell).map_or_else(|| Term::text(cell), Term::Int)
}

/// Whether the cell is a number with either decimal mark.
pub(super) fn looks_like_number(cell: &str) -> bool {
    Number::parse(&cell.replacen(',', ".", 1)).is_some()
}

/// Whether a text was probably meant as a number or as none, as `250 °C` and `n/a` are.
pub(super) fn is_almost_number(text: &str) -> bool {
    let is_word = text.chars().all(|c| c.is_ascii_digit() || c.is_alphabetic() || c == '_');
    let is_spreadsheet_error = text.starts_with('#');
    (text.contains(char::is_numeric) && !is_word)
        || is_spreadsheet_error
        || PLACEHOLDERS.iter().any(|placeholder| text.eq_ignore_ascii_case(placeholder))
}

/// Digits with a leading zero, or too many for an integer, are an id. They stay exact as text.
fn number(spelling: &str) -> Option<Term> {
    let digits = unsigned(spelling);
    if !is_digits(digits) {
        return Number::parse(spelling)?.to_term();
    }
    if spelling.len() > 1 && spelling.starts_with('0') {
        return None;
    }
    spelling.parse().ok().map(Term::Int)
}

fn unsigned(cell: &str) -> &str {
    cell.strip_prefix(['-', '+', MINUS_SIGN]).unwrap_or(cell)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the cell is digits on both sides of one `mark`.
fn is_decimal(cell: &str, mark: char) -> bool {
    let parts = unsigned(cell).split_once(mark);
    parts.is_some_and(|(whole, fraction)| is_digits(whole) && is_digits(fraction))
}

/// Whether the cell could be an integer with `mark` between its thousands.
fn is_grouped(cell: &str, mark: char) -> bool {
    let Some((first, rest)) = unsigned(cell).split_once(mark) else { return false };
    is_digits(first)
        && first.len() <= DIGITS_PER_GROUP
        && !first.starts_with('0')
        && rest.split(mark).all(|group| group.len() == DIGITS_PER_GROUP && is_digits(group))
}
