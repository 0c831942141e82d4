//! CSV recordings: long (a topic and a value in each row) or wide (a column for each topic).

use std::io;

use anyhow::{Context, bail};

use knomes_decode::{Message, Origin, parse_time};

use super::lines::{Lines, MAX_LINE_BYTES};
use super::{Entry, Receiver, Splitter};

/// Exports often have a title or a few comments above the header.
const MAX_LINES_ABOVE_HEADER: u64 = 50;

/// The names of the columns of a CSV recording, where the defaults do not fit.
#[derive(Default)]
pub struct ColumnNames {
    /// The column with the time. The default is the first.
    pub time_column: Option<String>,
    /// The column with the topic. The default is `topic`, `tag` or `node`. If there is no such
    /// column, each column is a topic.
    pub topic_column: Option<String>,
    /// The column with the payload. The default is `value` or `payload`.
    pub value_column: Option<String>,
}

pub(super) struct Table {
    splitter: Splitter,
    header: Vec<String>,
    time: usize,
    /// `None` if the table is wide.
    long: Option<Long>,
}

struct Long {
    topic: usize,
    value: usize,
    retain: Option<usize>,
}

impl Table {
    /// Reads up to and including the header.
    pub(super) fn open(lines: &mut Lines, names: &ColumnNames) -> anyhow::Result<Table> {
        let (splitter, header) = find_header(lines, names)?;
        let find = |given: &Option<String>, usual: &[&str]| {
            let position =
                |name: &str| header.iter().position(|column| column.eq_ignore_ascii_case(name));
            let missing =
                |name| format!("there is no column `{name}`; the header has {}", header.join(", "));
            match given {
                Some(name) => position(name).with_context(|| missing(name)).map(Some),
                None => Ok(usual.iter().find_map(|name| position(name))),
            }
        };
        let long = match (
            find(&names.topic_column, &["topic", "tag", "node"])?,
            find(&names.value_column, &["value", "payload"])?,
        ) {
            (Some(topic), Some(value)) => {
                Some(Long { topic, value, retain: find(&None, &["retain", "retained"])? })
            }
            (Some(topic), None) => {
                bail!(
                    "the topics are in `{}`, but no column is `value` or `payload`; name it with --value-column",
                    header[topic]
                )
            }
            (None, _) if names.value_column.is_some() => {
                bail!("no column is `topic`, `tag` or `node`; name it with --topic-column")
            }
            (None, _) => None,
        };
        // The first column, unless another is plainly the time and the first is plainly not.
        let first = header[0].to_lowercase();
        let first_is_time = ["t", "ts", "tst"].contains(&&*first)
            || ["time", "date", "sec"].iter().any(|word| first.contains(word));
        let time =
            find(&names.time_column, if first_is_time { &[] } else { &["time", "timestamp"] })?;
        Ok(Table { time: time.unwrap_or(0), long, splitter, header })
    }

    /// Reads the row that begins on the current line.
    pub(super) fn read(&mut self, lines: &mut Lines, receive: Receiver<'_>) -> io::Result<()> {
        let number = lines.number();
        let mut row = lines.current().unwrap_or_default().to_vec();
        while !self.splitter.split(&row) {
            // A quoted cell may span lines, but a stray quote must not swallow the rows below it.
            let has_more = row.len() < MAX_LINE_BYTES && lines.advance()?;
            let next = lines.current().unwrap_or_default();
            if !has_more || (self.splitter.split(next) && self.is_whole_row()) {
                has_more.then(|| lines.hold());
                receive(number, Err("a quote is never closed".into()));
                return Ok(());
            }
            row.push(b'\n');
            row.extend(next);
        }
        if let Err(why) = self.entries(&mut |entry| receive(number, Ok(entry))) {
            receive(number, Err(why));
        }
        Ok(())
    }

    fn is_whole_row(&self) -> bool {
        self.splitter.count >= self.header.len()
            && self.splitter.text(self.time).and_then(parse_time).is_ok()
    }

    fn entries(&self, receive: &mut dyn FnMut(Entry<'_>)) -> Result<(), String> {
        let cells = &self.splitter;
        let Some(last_filled) = (0..cells.count).rfind(|column| !cells.cell(*column).is_empty())
        else {
            return Ok(());
        };
        let is_cut_short = self
            .long
            .as_ref()
            .is_some_and(|long| cells.count > 1 && cells.count <= long.topic.max(long.value));
        if last_filled >= self.header.len() || is_cut_short {
            return Err(format!(
                "the row has {} cells, and the header {}",
                cells.count,
                self.header.len()
            ));
        }
        let time = parse_time(cells.text(self.time)?)?;
        let mut send = |topic: &str, column, retained| {
            receive(Entry::Message(Message {
                time,
                topic,
                payload: &cells.payload(column),
                origin: Origin::new(retained),
            }));
        };
        let is_filled = |column: &usize| *column != self.time && !cells.cell(*column).is_empty();
        match &self.long {
            _ if !(0..cells.count).any(|column| is_filled(&column)) => receive(Entry::Tick(time)),
            Some(long) if !is_filled(&long.topic) => return Err("the row has no topic".into()),
            Some(long) => {
                let retained = long
                    .retain
                    .map_or(Ok(false), |column| super::parse_retain(cells.text(column)?))?;
                cells.text(long.value)?;
                send(cells.text(long.topic)?, long.value, retained);
            }
            None => {
                (0..cells.count).try_for_each(|column| cells.text(column).map(drop))?;
                (0..self.header.len())
                    .filter(is_filled)
                    .for_each(|column| send(&self.header[column], column, false));
            }
        }
        Ok(())
    }
}

/// The header is the last line with several cells above the first row that has a time.
fn find_header(lines: &mut Lines, names: &ColumnNames) -> anyhow::Result<(Splitter, Vec<String>)> {
    let mut header: Option<(Splitter, Vec<String>)> = None;
    while lines.number() < MAX_LINES_ABOVE_HEADER && lines.advance()? {
        let line = lines.current().map_err(anyhow::Error::msg)?;
        let splitter = Splitter::fitting(line);
        let cells = splitter.cells();
        let is_named = |name: &String| cells.iter().any(|cell| cell.eq_ignore_ascii_case(name));
        let is_data = |cell: &String| {
            cell.starts_with(|c: char| c.is_ascii_digit()) && !cell.contains(char::is_lowercase)
        };
        let begins_data = cells.first().is_some_and(is_data)
            && cells.iter().filter(|cell| !cell.is_empty()).count() > 1;
        if begins_data && header.is_none() {
            bail!("line {} has data, and no header stands above it", lines.number());
        }
        if begins_data || (header.is_some() && cells.iter().any(|cell| parse_time(cell).is_ok())) {
            lines.hold();
            break;
        }
        let is_wider = header.as_ref().is_none_or(|(_, known)| cells.len() >= known.len());
        if cells.iter().filter(|cell| !cell.is_empty()).count() > 1 && is_wider {
            if std::str::from_utf8(line).is_err() {
                bail!("line {} is not UTF-8; save the file as UTF-8", lines.number());
            }
            let is_certain = names.time_column.as_ref().is_some_and(is_named)
                || cells.iter().any(|cell| {
                    ["topic", "tag", "node"].iter().any(|name| cell.eq_ignore_ascii_case(name))
                })
                || cells[0].to_lowercase().contains("time");
            header = Some((splitter, cells));
            if is_certain {
                break;
            }
        }
    }
    header.context("it is neither JSON Lines nor CSV with a header")
}
