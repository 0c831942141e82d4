//! Decompresses gzip, zstd, xz and bzip2, which it recognises by their magic numbers.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use bzip2::read::MultiBzDecoder;
use flate2::read::MultiGzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

/// The file name extensions of these formats.
pub(crate) const EXTENSIONS: [&str; 4] = ["gz", "zst", "xz", "bz2"];
const MAGIC_BYTES: u64 = 4;

type ByteSource = Box<dyn Read + Send>;

/// Returns a reader of the decompressed bytes. Input that is not compressed passes unchanged.
pub(crate) fn detect(mut input: ByteSource) -> io::Result<ByteSource> {
    let mut magic = Vec::new();
    input.by_ref().take(MAGIC_BYTES).read_to_end(&mut magic)?;
    let input = Cursor::new(magic.clone()).chain(input);
    Ok(match magic[..] {
        [0x1f, 0x8b, ..] => Decompressor::boxed("gzip", MultiGzDecoder::new(input)),
        [0x28, 0xb5, 0x2f, 0xfd] => {
            Decompressor::boxed("zstd", MultiZstdDecoder::new(BufReader::new(Box::new(input)))?)
        }
        [0xfd, b'7', b'z', b'X'] => {
            let allows_multiple_streams = true;
            Decompressor::boxed("xz", XzReader::new(BufReader::new(input), allows_multiple_streams))
        }
        [b'B', b'Z', b'h', b'1'..=b'9'] => Decompressor::boxed("bzip2", MultiBzDecoder::new(input)),
        _ => Box::new(input),
    })
}

/// Turns a decoder's errors into [`io::ErrorKind::InvalidData`], with a text that names the format.
struct Decompressor<R> {
    format: &'static str,
    decoder: R,
}

impl<R: Read + Send + 'static> Decompressor<R> {
    fn boxed(format: &'static str, decoder: R) -> ByteSource {
        Box::new(Decompressor { format, decoder })
    }
}

impl<R: Read> Read for Decompressor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => io::Error::new(
                io::ErrorKind::InvalidData,
                format!("it is compressed with {}, and is cut short or damaged", self.format),
            ),
        })
    }
}

/// Reads all the frames of concatenated files. The decoder of `ruzstd` stops after one.
struct MultiZstdDecoder {
    /// `None` after the last frame.
    frame: Option<StreamingDecoder<BufReader<ByteSource>, FrameDecoder>>,
}

impl MultiZstdDecoder {
    fn new(input: BufReader<ByteSource>) -> io::Result<MultiZstdDecoder> {
        let frame = StreamingDecoder::new(input).map_err(io::Error::other)?;
        Ok(MultiZstdDecoder { frame: Some(frame) })
    }
}

impl Read for MultiZstdDecoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        while let Some(frame) = &mut self.frame {
            let length = frame.read(buffer)?;
            if length > 0 {
                return Ok(length);
            }
            let has_more = !frame.get_mut().fill_buf()?.is_empty();
            if let Some(finished) = self.frame.take()
                && has_more
            {
                *self = MultiZstdDecoder::new(finished.into_inner())?;
            }
        }
        Ok(0)
    }
}
