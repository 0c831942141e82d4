//! Formats counts, durations and tables for people to read.

/// Writes a number with its noun: "1 error", "2 errors".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Puts the text on one line, and replaces all after `max_chars` characters with an ellipsis.
pub fn truncate(text: &str, max_chars: usize) -> String {
    let mut chars = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let start: String = chars.by_ref().take(max_chars).collect();
    if chars.next().is_some() { start + "…" } else { start }
}

/// Writes a duration with three digits, in µs, ms or s.
pub fn duration(seconds: f64) -> String {
    let (number, unit) = match seconds {
        0.0 => return "0".into(),
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    let decimals = match number {
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    format!("{number:.decimals$} {unit}")
}

/// Lays out a table whose first row has the headings. Columns of numbers are aligned to the right,
/// and the others to the left.
pub fn align_columns(rows: &[Vec<String>]) -> String {
    let column_count = rows.first().map_or(0, Vec::len);
    let layouts: Vec<_> = (0..column_count).map(|index| ColumnLayout::of(rows, index)).collect();
    let mut table = String::new();
    for row in rows {
        let line: String =
            row.iter().zip(&layouts).map(|(cell, layout)| layout.pad(cell)).collect();
        table += line.trim_end();
        table.push('\n');
    }
    table
}

struct ColumnLayout {
    width: usize,
    is_numeric: bool,
}

impl ColumnLayout {
    fn of(rows: &[Vec<String>], index: usize) -> ColumnLayout {
        let cells = || rows.iter().filter_map(|row| row.get(index));
        let is_numeric = |cell: &String| cell.chars().next().is_none_or(|c| c.is_ascii_digit());
        ColumnLayout {
            width: cells().map(|cell| cell.chars().count()).max().unwrap_or(0),
            is_numeric: cells().skip(1).all(is_numeric),
        }
    }

    fn pad(&self, cell: &str) -> String {
        let width = self.width;
        if self.is_numeric { format!("  {cell:>width$}") } else { format!("  {cell:width$}") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_is_singular() {
        assert_eq!(count(0, "error"), "0 errors");
        assert_eq!(count(1, "error"), "1 error");
    }

    #[test]
    fn truncation_counts_characters() {
        assert_eq!(truncate("é\né", 3), "é é");
        assert_eq!(truncate("éééé", 3), "ééé…");
    }

    #[test]
    fn durations_have_three_digits() {
        let cases = [(0.0, "0"), (1.5e-6, "1.50 µs"), (0.0123, "12.3 ms"), (120.4, "120 s")];
        for (seconds, text) in cases {
            assert_eq!(duration(seconds), text);
        }
    }

    #[test]
    fn numbers_are_aligned_to_the_right() {
        let row = |count: &str, name: &str| vec![count.to_owned(), name.to_owned()];
        let table = align_columns(&[row("Count", "Name"), row("7", "a"), row("120", "valve")]);
        assert_eq!(table, "  Count  Name\n      7  a\n    120  valve\n");
    }
}
