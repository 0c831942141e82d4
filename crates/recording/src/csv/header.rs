//! Finds the header of a CSV file, and works out what its columns mean.

use anyhow::{Context, Result, bail};
use knomes_csv::Splitter;
use knomes_decode::parse_time;

use crate::lines::LineReader;

/// Exports often have a title or a few comments above the header.
const MAX_LINES_ABOVE_HEADER: u64 = 50;

const TIME_HEADINGS: &[&str] = &["time", "timestamp"];
const TOPIC_HEADINGS: &[&str] = &["topic", "tag", "node"];
const VALUE_HEADINGS: &[&str] = &["value", "payload"];
const RETAIN_HEADINGS: &[&str] = &["retain", "retained"];

/// The names of the columns of a CSV recording, where the defaults do not fit.
#[derive(Default)]
pub struct ColumnNames {
    /// The column with the time. The default is the first, unless only another one has a usual
    /// heading for a time.
    pub time_column: Option<String>,
    /// The column with the topic. The default is `topic`, `tag` or `node`. If there is no such
    /// column, each column is a topic.
    pub topic_column: Option<String>,
    /// The column with the payload. The default is `value` or `payload`.
    pub value_column: Option<String>,
}

/// Which columns have what.
pub(super) struct Columns {
    pub time: usize,
    /// `None` if the table is wide.
    pub long: Option<LongColumns>,
}

/// The columns of a table that has one message in each row.
pub(super) struct LongColumns {
    pub topic: usize,
    pub value: usize,
    pub retain: Option<usize>,
}

/// The header row.
pub(super) struct Header {
    /// It has the separator that suits the header.
    pub splitter: Splitter,
    pub headings: Vec<String>,
}

impl Header {
    /// Reads up to the first row of data. The header is the widest line above that row, or the
    /// last of the widest, unless an earlier line has a heading that leaves no doubt.
    pub(super) fn find(lines: &mut LineReader, names: &ColumnNames) -> Result<Header> {
        let mut best: Option<Header> = None;
        while lines.number() < MAX_LINES_ABOVE_HEADER && lines.advance()? {
            let line = lines.current().map_err(anyhow::Error::msg)?;
            let splitter = Splitter::detect(line);
            let cells = splitter.cells();
            let has_several_cells = cells.iter().filter(|cell| !cell.is_empty()).count() > 1;
            let is_data = has_several_cells && looks_like_data(&cells[0]);
            if is_data && best.is_none() {
                bail!("line {} has data, and no header stands above it", lines.number());
            }
            if is_data || (best.is_some() && cells.iter().any(|cell| parse_time(cell).is_ok())) {
                lines.unread();
                break;
            }
            let is_widest = best.as_ref().is_none_or(|best| cells.len() >= best.headings.len());
            if has_several_cells && is_widest {
                if std::str::from_utf8(line).is_err() {
                    bail!("line {} is not UTF-8; save the file as UTF-8", lines.number());
                }
                let header = Header { splitter, headings: cells };
                if header.is_certain(names) {
                    return Ok(header);
                }
                best = Some(header);
            }
        }
        best.context("it is neither JSON Lines nor CSV with a header")
    }

    /// Finds the columns that the user named, and guesses the others.
    pub(super) fn columns(&self, names: &ColumnNames) -> Result<Columns> {
        let topic = self.resolve(names.topic_column.as_deref(), TOPIC_HEADINGS)?;
        let value = self.resolve(names.value_column.as_deref(), VALUE_HEADINGS)?;
        let long = match (topic, value) {
            (Some(topic), Some(value)) => {
                Some(LongColumns { topic, value, retain: self.position_of_any(RETAIN_HEADINGS) })
            }
            (Some(topic), None) => bail!(
                "the topics are in `{}`, but no column is `value` or `payload`; name it with --value-column",
                self.headings[topic]
            ),
            (None, _) if names.value_column.is_some() => {
                bail!("no column is `topic`, `tag` or `node`; name it with --topic-column")
            }
            (None, _) => None,
        };
        // The time is in the first column, unless only another one has a heading that says so.
        let usual = if looks_like_time_heading(&self.headings[0]) { &[] } else { TIME_HEADINGS };
        let time = self.resolve(names.time_column.as_deref(), usual)?.unwrap_or(0);
        Ok(Columns { time, long })
    }

    fn is_certain(&self, names: &ColumnNames) -> bool {
        names.time_column.as_ref().is_some_and(|name| self.position(name).is_some())
            || self.position_of_any(TOPIC_HEADINGS).is_some()
            || self.headings[0].to_lowercase().contains("time")
    }

    /// Returns the column that the user named, which must exist, or else one with a usual heading.
    fn resolve(&self, named: Option<&str>, usual: &[&str]) -> Result<Option<usize>> {
        let Some(name) = named else { return Ok(self.position_of_any(usual)) };
        match self.position(name) {
            Some(column) => Ok(Some(column)),
            None => {
                bail!("there is no column `{name}`; the header has {}", self.headings.join(", "))
            }
        }
    }

    fn position_of_any(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.position(name))
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.headings.iter().position(|heading| heading.eq_ignore_ascii_case(name))
    }
}

/// Numbers and dates do, and a heading such as `1st_pump` does not.
fn looks_like_data(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit()) && !cell.contains(char::is_lowercase)
}

fn looks_like_time_heading(heading: &str) -> bool {
    let heading = heading.to_lowercase();
    ["t", "ts", "tst"].contains(&heading.as_str())
        || ["time", "date", "sec"].iter().any(|word| heading.contains(word))
}
