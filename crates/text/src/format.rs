//! Formats counts, durations and tables for people to read.

/// "1 error", "2 errors".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// On one line, and with an ellipsis for what is over this many characters.
pub fn truncate(text: &str, most: usize) -> String {
    let mut chars = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let start = String::from_iter(chars.by_ref().take(most));
    if chars.next().is_some() { start + "…" } else { start }
}

/// To three digits, in the unit that suits it.
pub fn duration(seconds: f64) -> String {
    let (number, unit) = match seconds {
        0.0 => return "0".into(),
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    let places = usize::from(number < 100.0) + usize::from(number < 10.0);
    format!("{number:.places$} {unit}")
}

/// Columns of numbers are set to the right, and the others to the left. The first row is headings.
pub fn align_columns(rows: &[Vec<String>]) -> String {
    let column = |index: usize| rows.iter().filter_map(move |row| row.get(index));
    let forms = Vec::from_iter((0..rows.first().map_or(0, Vec::len)).map(|index| {
        let is_number = |cell: &String| cell.chars().next().is_none_or(|c| c.is_ascii_digit());
        let width = column(index).map(|cell| cell.chars().count()).max().unwrap_or(0);
        (width, column(index).skip(1).all(is_number))
    }));
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&forms).map(|(cell, &(width, is_number))| match is_number {
            true => format!("  {cell:>width$}"),
            false => format!("  {cell:width$}"),
        });
        String::from_iter(cells).trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
