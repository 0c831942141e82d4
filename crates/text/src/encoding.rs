//! Reads files as UTF-8, whichever way of writing Unicode they were saved in.

use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Context, bail};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Drops a byte-order mark and converts UTF-16. Other bytes pass unchanged, valid or not.
pub fn as_utf8<'a>(mut input: impl Read + 'a) -> anyhow::Result<impl Read + 'a> {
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
pub fn read_file(path: &Path, max_bytes: usize) -> anyhow::Result<String> {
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
