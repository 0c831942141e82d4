//! Encoding detection: reads a file as UTF-8, whether it was saved as UTF-8 or as UTF-16.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// This many bytes are enough to recognise a byte-order mark or a compressed file.
const MAGIC_BYTES: u64 = 4;
/// Some DOS editors end a file with this character.
const CTRL_Z: char = '\u{1a}';

/// Drops a byte-order mark and converts UTF-16. Other bytes pass unchanged, valid or not.
///
/// It fails for UTF-32 and for compressed input.
pub fn as_utf8<'a>(mut input: impl Read + 'a) -> Result<impl Read + 'a> {
    let mut start = Vec::new();
    input.by_ref().take(MAGIC_BYTES).read_to_end(&mut start)?;
    let encoding_without_mark = match start[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => bail!("it is UTF-32; save it as UTF-8"),
        // These are the magic numbers of gzip, zstd and zip.
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd] | [b'P', b'K', 3, 4] => {
            bail!("it is compressed, or a spreadsheet; unpack or export it as text")
        }
        // In UTF-16, every second byte of ASCII text is zero.
        [1..=127, 0, 1..=127, 0] => Some(encoding_rs::UTF_16LE),
        [0, 1..=127, 0, 1..=127] => Some(encoding_rs::UTF_16BE),
        _ => None,
    };
    Ok(DecodeReaderBytesBuilder::new()
        .encoding(encoding_without_mark)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(Cursor::new(start).chain(input)))
}

/// Reads a whole file that people write by hand. Every kind of line end becomes `\n`.
pub fn read_file(path: &Path, max_bytes: usize) -> Result<String> {
    File::open(path)
        .map_err(anyhow::Error::from)
        .and_then(|file| read_text(file, max_bytes))
        .with_context(|| format!("cannot read {}", path.display()))
}

fn read_text(input: impl Read, max_bytes: usize) -> Result<String> {
    let mut bytes = Vec::new();
    as_utf8(input)?.take(max_bytes as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > max_bytes {
        bail!("it is larger than the limit of {} MiB", max_bytes >> 20);
    }
    match String::from_utf8(bytes) {
        Ok(text) => Ok(text.trim_end_matches(CTRL_Z).replace("\r\n", "\n").replace('\r', "\n")),
        Err(error) => {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = valid.split(|byte| *byte == b'\n').count();
            bail!("line {line} is not UTF-8; save the file as UTF-8")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: usize = 1 << 20;

    fn error_of(bytes: &[u8]) -> String {
        read_text(bytes, LIMIT).unwrap_err().to_string()
    }

    #[test]
    fn utf16_is_read_with_and_without_a_mark() {
        for text in ["pump °C", "\u{feff}pump °C"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(read_text(bytes, LIMIT).unwrap(), "pump °C");
            }
        }
    }

    #[test]
    fn line_ends_are_normalised() {
        assert_eq!(read_text(&b"a\r\nb\rc\n\x1a"[..], LIMIT).unwrap(), "a\nb\nc\n");
    }

    #[test]
    fn unreadable_input_is_explained() {
        assert_eq!(error_of(b"a\nb\xe9\n"), "line 2 is not UTF-8; save the file as UTF-8");
        assert_eq!(error_of(b"\xff\xfe\0\0"), "it is UTF-32; save it as UTF-8");
        assert!(error_of(b"PK\x03\x04").starts_with("it is compressed"));
        assert_eq!(error_of(&vec![b'a'; LIMIT + 1]), "it is larger than the limit of 1 MiB");
    }
}
