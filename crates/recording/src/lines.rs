//! A line reader with a limit on the length, which accepts `\n`, `\r\n` and `\r`.
//!
//! A line that lies wholly in the read buffer is not copied.

use std::io::{self, BufRead, BufReader, Read};

pub(crate) const MAX_LINE_BYTES: usize = 64 << 20;
const BUFFER_BYTES: usize = 256 << 10;
/// Some DOS programs end a file with this byte.
const CTRL_Z: u8 = 0x1a;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Reads numbered lines, one at a time.
pub(crate) struct LineReader {
    input: BufReader<Box<dyn Read + Send>>,
    /// The length of the current line, if it lies wholly at the start of the buffer.
    in_buffer: Option<usize>,
    /// Otherwise the current line is copied here, up to one byte over the limit.
    copy: Vec<u8>,
    number: u64,
    /// The last line ended in `\r`, so a `\n` that comes next belongs to it.
    after_return: bool,
    /// The next `advance` stays on the current line.
    is_unread: bool,
}

impl LineReader {
    pub(crate) fn new(input: Box<dyn Read + Send>) -> LineReader {
        let input = BufReader::with_capacity(BUFFER_BYTES, input);
        LineReader {
            input,
            copy: Vec::new(),
            in_buffer: None,
            number: 0,
            after_return: false,
            is_unread: false,
        }
    }

    /// Returns the start of the input, with at least its first line that is not blank.
    /// Those bytes will still be read as lines.
    pub(crate) fn peek_start(&mut self) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        while start.len() < BUFFER_BYTES
            && memchr::memchr2(b'\n', b'\r', start.trim_ascii_start()).is_none()
        {
            let available = self.input.fill_buf()?.len();
            if available == 0 {
                break;
            }
            start.extend(self.input.buffer());
            self.input.consume(available);
        }
        let rest = std::mem::replace(self.input.get_mut(), Box::new(io::empty()));
        *self.input.get_mut() = Box::new(io::Cursor::new(start.clone()).chain(rest));
        Ok(start)
    }

    /// Moves to the next line. Returns false at the end.
    pub(crate) fn advance(&mut self) -> io::Result<bool> {
        if std::mem::take(&mut self.is_unread) {
            return Ok(true);
        }
        if let Some(length) = self.in_buffer.take() {
            self.input.consume(length + 1);
        }
        self.copy.clear();
        self.number += 1;
        loop {
            let available = self.input.fill_buf()?;
            if std::mem::take(&mut self.after_return) && available.starts_with(b"\n") {
                self.input.consume(1);
                continue;
            }
            if available.is_empty() {
                self.copy.pop_if(|byte| *byte == CTRL_Z);
                return Ok(!self.copy.is_empty());
            }
            let end = memchr::memchr2(b'\n', b'\r', available);
            let length = end.unwrap_or(available.len());
            self.after_return = available.get(length) == Some(&b'\r');
            if end.is_some() && self.copy.is_empty() {
                self.in_buffer = end;
                return Ok(true);
            }
            let room = MAX_LINE_BYTES + 1 - self.copy.len();
            self.copy.extend(&available[..length.min(room)]);
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// Makes the next `advance` stay on this line.
    pub(crate) fn unread(&mut self) {
        self.is_unread = true;
    }

    /// Returns the current line without its line end, or an error if it is too long.
    pub(crate) fn current(&self) -> Result<&[u8], String> {
        if self.copy.len() > MAX_LINE_BYTES {
            return Err(format!("the line is longer than {} MiB", MAX_LINE_BYTES >> 20));
        }
        let line = self.in_buffer.map_or(&self.copy[..], |length| &self.input.buffer()[..length]);
        // A byte-order mark turns up in the middle when files are joined.
        Ok(line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line))
    }

    /// The number of the current line. The first is 1.
    pub(crate) fn number(&self) -> u64 {
        self.number
    }

    /// Whether nothing that follows the current line has been read yet.
    pub(crate) fn is_buffer_empty(&self) -> bool {
        let taken = self.in_buffer.map_or(0, |length| length + 1);
        self.input.buffer().len() - taken <= usize::from(self.after_return)
    }
}
