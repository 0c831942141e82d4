//! Reads through gzip, zstd, xz and bzip2, which are told by their first bytes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

pub(super) const ENDINGS: [&str; 4] = ["gz", "zst", "xz", "bz2"];

type Input = Box<dyn Read + Send>;

pub(super) fn unpacked(mut input: Input) -> io::Result<Input> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    let whole = Cursor::new(start.clone()).chain(input);
    let (format, unpacked): (_, Input) = match start[..] {
        [0x1f, 0x8b, ..] => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(whole))),
        [0x28, 0xb5, 0x2f, 0xfd] => {
            ("zstd", Box::new(Zstd::open(BufReader::new(Box::new(whole)))?))
        }
        [0xfd, b'7', b'z', b'X'] => {
            ("xz", Box::new(lzma_rust2::XzReader::new(BufReader::new(whole), true)))
        }
        [b'B', b'Z', b'h', b'1'..=b'9'] => {
            ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(whole)))
        }
        _ => return Ok(Box::new(whole)),
    };
    Ok(Box::new(Explained(format, unpacked)))
}

/// Names the format in its errors.
struct Explained(&'static str, Input);

impl Read for Explained {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => io::Error::new(
                io::ErrorKind::InvalidData,
                format!("it is compressed with {}, and is cut short or damaged", self.0),
            ),
        })
    }
}

/// The crate's reader stops after one frame, and files that were joined have several.
struct Zstd(Option<StreamingDecoder<BufReader<Input>, FrameDecoder>>);

impl Zstd {
    fn open(input: BufReader<Input>) -> io::Result<Zstd> {
        Ok(Zstd(Some(StreamingDecoder::new(input).map_err(io::Error::other)?)))
    }
}

impl Read for Zstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(frame) = self.0.as_mut().filter(|_| !buffer.is_empty()) {
            if let length @ 1.. = frame.read(buffer)? {
                return Ok(length);
            }
            let has_more = !frame.get_mut().fill_buf()?.is_empty();
            if let Some(frame) = self.0.take().filter(|_| has_more) {
                *self = Zstd::open(frame.into_inner())?;
            }
        }
        Ok(0)
    }
}
