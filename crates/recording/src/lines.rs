//! Numbered lines of bounded length, with any of the three line ends.

use std::io::{self, BufRead, BufReader, Read};

pub(super) const MAX_LINE_BYTES: usize = 64 << 20;
const BUFFER_BYTES: usize = 256 << 10;

pub(super) struct Lines {
    input: BufReader<Box<dyn Read + Send>>,
    /// The current line is here if it did not lie whole in the buffer.
    line: Vec<u8>,
    /// Otherwise it begins the buffer, and has this length.
    in_place: Option<usize>,
    number: u64,
    /// The last line ended in `\r`, so a `\n` next belongs to it.
    after_return: bool,
    /// The current line is to be given once more.
    is_held: bool,
}

impl Lines {
    pub(super) fn new(input: Box<dyn Read + Send>) -> Lines {
        let input = BufReader::with_capacity(BUFFER_BYTES, input);
        Lines {
            input,
            line: Vec::new(),
            in_place: None,
            number: 0,
            after_return: false,
            is_held: false,
        }
    }

    /// The start of the input, with at least its first line that is not blank.
    pub(super) fn preview(&mut self) -> io::Result<Vec<u8>> {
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
    pub(super) fn advance(&mut self) -> io::Result<bool> {
        if std::mem::take(&mut self.is_held) {
            return Ok(true);
        }
        self.input.consume(self.in_place.take().map_or(0, |length| length + 1));
        self.line.clear();
        self.number += 1;
        loop {
            let available = self.input.fill_buf()?;
            if std::mem::take(&mut self.after_return) && available.starts_with(b"\n") {
                self.input.consume(1);
                continue;
            }
            if available.is_empty() {
                // Some DOS programs end a file with Ctrl-Z.
                self.line.pop_if(|byte| *byte == 0x1a);
                return Ok(!self.line.is_empty());
            }
            let end = memchr::memchr2(b'\n', b'\r', available);
            let length = end.unwrap_or(available.len());
            self.after_return = available.get(length) == Some(&b'\r');
            if end.is_some() && self.line.is_empty() {
                self.in_place = end;
                return Ok(true);
            }
            self.line.extend(&available[..length.min(MAX_LINE_BYTES + 1 - self.line.len())]);
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// Makes the next `advance` stay on this line.
    pub(super) fn hold(&mut self) {
        self.is_held = true;
    }

    pub(super) fn current(&self) -> Result<&[u8], String> {
        if self.line.len() > MAX_LINE_BYTES {
            return Err(format!("the line is longer than {} MiB", MAX_LINE_BYTES >> 20));
        }
        let line = self.in_place.map_or(&self.line[..], |length| &self.input.buffer()[..length]);
        // A byte-order mark turns up in the middle when files are joined.
        Ok(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line))
    }

    pub(super) fn number(&self) -> u64 {
        self.number
    }

    pub(super) fn is_drained(&self) -> bool {
        let taken = self.in_place.map_or(0, |length| length + 1);
        self.input.buffer().len() - taken <= usize::from(self.after_return)
    }
}
