//! Reads the CSV file of edges from cause to effect that `learn --graph` takes.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use knomes_csv::Splitter;

use crate::names;

const MAX_FILE_BYTES: usize = 16 << 20;
/// A row that is still inside quotes at this length is taken to have a stray quote.
const MAX_ROW_BYTES: usize = 64 << 10;
const CAUSE_WORDS: &[&str] = &["source", "from", "cause", "src", "parent"];
const EFFECT_WORDS: &[&str] = &["target", "to", "effect", "dst", "child"];

/// The cells of the file.
pub(crate) struct EdgeFile {
    pub name: String,
    /// There is at least one row, and the first may be a header.
    rows: Vec<Vec<String>>,
}

/// One row, with the names as the user wrote them.
pub(crate) struct NamedEdge<'a> {
    pub cause: &'a str,
    pub effect: &'a str,
}

impl EdgeFile {
    pub(crate) fn read(path: &Path) -> Result<EdgeFile> {
        let text = knomes_text::read_file(path, MAX_FILE_BYTES)?;
        let name = path.display().to_string();
        let mut lines =
            (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()).peekable();
        let (_, first) = lines.peek().with_context(|| format!("{name} is empty"))?;
        let mut splitter = Splitter::detect(first.as_bytes());
        let mut rows = Vec::new();
        while let Some((number, line)) = lines.next() {
            let mut row = line.to_owned();
            while !splitter.split(row.as_bytes()) {
                match lines.next() {
                    Some((_, more)) if row.len() < MAX_ROW_BYTES => row += more,
                    _ => bail!("{name}:{number}: a quote is never closed"),
                }
            }
            ensure!(
                splitter.cell_count() >= 2,
                "{name}:{number}: an edge needs two cells, a cause and an effect"
            );
            rows.push(splitter.cells());
        }
        Ok(EdgeFile { name, rows })
    }

    /// Returns the rows that have both names. Without a header, they are in the first two columns.
    /// `is_signal` tells whether a name is that of a signal in the recordings.
    pub(crate) fn edges(&self, is_signal: &dyn Fn(&str) -> bool) -> Vec<NamedEdge<'_>> {
        let headed_columns =
            self.find_column(CAUSE_WORDS, is_signal).zip(self.find_column(EFFECT_WORDS, is_signal));
        let rows = if headed_columns.is_some() { &self.rows[1..] } else { &self.rows[..] };
        let (cause_column, effect_column) = headed_columns.unwrap_or((0, 1));
        let mut edges = Vec::new();
        for row in rows {
            let cause = row.get(cause_column).map_or("", String::as_str);
            let effect = row.get(effect_column).map_or("", String::as_str);
            if !cause.is_empty() && !effect.is_empty() {
                edges.push(NamedEdge { cause, effect });
            }
        }
        edges
    }

    /// Of the columns whose heading has one of the words, finds the first that names the most
    /// signals.
    fn find_column(&self, words: &[&str], is_signal: &dyn Fn(&str) -> bool) -> Option<usize> {
        let header = &self.rows[0];
        let is_heading = |cell: &str| {
            names::words(cell).iter().any(|word| words.contains(&word.as_str())) && !is_signal(cell)
        };
        let signal_count = |column: usize| {
            self.rows
                .iter()
                .filter_map(|row| row.get(column))
                .filter(|cell| is_signal(cell))
                .count()
        };
        let columns = (0..header.len()).filter(|column| is_heading(&header[*column]));
        columns.min_by_key(|column| std::cmp::Reverse(signal_count(*column)))
    }
}
