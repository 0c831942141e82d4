//! Reads files as UTF-8, whichever way of writing Unicode they were saved in.

use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Context, bail};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Drops a byte-order mark and converts UTF-16. Other bytes pass unchanged, valid or not.
pub(crate) fn as_utf8<'a>(mut input: impl Read + 'a) -> anyhow::Result<impl Read + 'a> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    let unmarked = match start[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => bail!("it is UTF-32; save it as UTF-8"),
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd] | [b'P', b'K', 3, 4] => {
            bail!("it is compressed, or a spreadsheet; unpack or export it as text")
        }
        [1..=127, 0, 1..=127, 0] => Some(encoding_rs::UTF_16LE),
        [0, 1..=127, 0, 1..=127] => Some(encoding_rs::UTF_16BE),
        _ => None,
    };
    let whole = Cursor::new(start).chain(input);
    Ok(DecodeReaderBytesBuilder::new()
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(whole))
}

/// A whole file that people write by hand, with `\n` for every kind of line end.
pub(crate) fn read_file(path: &Path, max_bytes: usize) -> anyhow::Result<String> {
    let read = || {
        let mut bytes = Vec::new();
        as_utf8(std::fs::File::open(path)?)?.take(max_bytes as u64 + 1).read_to_end(&mut bytes)?;
        if bytes.len() > max_bytes {
            bail!("it is larger than the limit of {} MiB", max_bytes >> 20);
        }
        match String::from_utf8(bytes) {
            // Some DOS editors end a file with Ctrl-Z.
            Ok(text) => {
                Ok(text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
            }
            Err(error) => {
                let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
                bail!(
                    "line {} is not UTF-8; save the file as UTF-8",
                    valid.split(|byte| *byte == b'\n').count()
                )
            }
        }
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// "1 error", "2 errors".
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// On one line, and with an ellipsis for what is over this many characters.
pub(crate) fn shortened(text: &str, most: usize) -> String {
    let mut chars = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let start = String::from_iter(chars.by_ref().take(most));
    if chars.next().is_some() { start + "…" } else { start }
}

/// To three digits, in the unit that suits it.
pub(crate) fn duration(seconds: f64) -> String {
    let (number, unit) = match seconds {
        0.0 => return "0".into(),
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    let places = usize::from(number < 100.0) + usize::from(number < 10.0);
    format!("{number:.places$} {unit}")
}

/// A duration as rules write it, or in microseconds, or a bare number of seconds.
pub(crate) fn parse_seconds(text: &str) -> Result<f64, String> {
    Some(parse_span(text)?)
        .filter(|seconds| *seconds > 0.0)
        .ok_or("it must be longer than 0".into())
}

/// The same, where it may be zero.
pub(crate) fn parse_span(text: &str) -> Result<f64, String> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let units = [
        ("us", 1e-6),
        ("µs", 1e-6),
        ("ms", 1e-3),
        ("", 1.0),
        ("s", 1.0),
        ("m", 60.0),
        ("h", 3600.0),
        ("d", 86_400.0),
    ];
    let unit = units.iter().find(|(name, _)| *name == &text.trim()[number.len()..]);
    let seconds =
        number.trim().parse().ok().zip(unit).map(|(number, (_, unit)): (f64, _)| number * unit);
    seconds
        .filter(|seconds| (0.0..1e10).contains(seconds))
        .ok_or_else(|| format!("`{text}` is not a duration, such as 500ms, 1.5s or 10m"))
}

/// Such as `4096`, `500MB` or `2GiB`.
pub(crate) fn parse_bytes(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_lowercase();
    let number = lower.trim_end_matches(char::is_alphabetic);
    let unit = lower[number.len()..].trim_end_matches('b');
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes = number
        .trim()
        .parse()
        .ok()
        .zip(power)
        .map(|(number, power): (f64, _)| number * base.powi(power as i32));
    let bytes = bytes.filter(|bytes| (100.0..1e18).contains(bytes));
    bytes
        .map(|bytes| bytes as u64)
        .ok_or_else(|| format!("`{text}` is not a size of 100 bytes or more, such as 500MB"))
}

/// Columns of numbers are set to the right, and the others to the left. The first row is headings.
pub(crate) fn aligned(rows: &[Vec<String>]) -> String {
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
