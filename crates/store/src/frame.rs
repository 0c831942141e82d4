//! The framing of journal and snapshot files: a header, and then length-prefixed frames with CRCs.
//!
//! ```text
//! file header   "knomes" 0 KIND, version: u32, CRC-32 of those: u32
//! frame         length: u32, CRC-32 of the content: u32, CRC-32 of those: u32, content
//! ```
//!
//! Numbers are little-endian. The length has a checksum of its own, so that a corrupt length is not
//! mistaken for a torn write.

use std::io::{self, Write};

use crate::{FORMAT_VERSION, Record, Snapshot, record};

/// The first bytes of a file, which tell its kind.
pub(crate) type Magic = [u8; 8];

pub(crate) const JOURNAL_MAGIC: &Magic = b"knomes\0J";
pub(crate) const SNAPSHOT_MAGIC: &Magic = b"knomes\0S";

const CHECKSUM_BYTES: usize = 4;
pub(crate) const FILE_HEADER_BYTES: usize = 16;
/// The offset of the format version in the file header.
const VERSION_OFFSET: usize = 8;
const FRAME_HEADER_BYTES: usize = 12;
/// The offset of the content's length in a frame header.
const LENGTH_OFFSET: usize = 0;
/// The offset of the content's checksum in a frame header.
const CONTENT_CHECKSUM_OFFSET: usize = 4;
const MAX_SNAPSHOT_FRAME_BYTES: usize = 64 << 20;

/// How the reading of a file ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// The whole file is valid.
    Whole,
    /// The file ends with a torn write, as a crash leaves it. All before this offset is valid.
    Torn(usize),
    /// The file is corrupt from this offset on.
    Corrupt(usize),
    /// The file has this format version, which is newer than [`FORMAT_VERSION`].
    Newer(u32),
}

fn with_checksum(mut header: Vec<u8>) -> Vec<u8> {
    header.extend(crc32fast::hash(&header).to_le_bytes());
    header
}

/// Returns true if a header ends with the checksum of its other bytes.
fn has_valid_checksum(header: &[u8]) -> bool {
    let checksum_offset = header.len() - CHECKSUM_BYTES;
    crc32fast::hash(&header[..checksum_offset]) == read_u32(header, checksum_offset)
}

fn read_u32(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

/// Returns the header of a file in the current format version.
pub(crate) fn file_header(magic: &Magic) -> Vec<u8> {
    header_of_version(magic, FORMAT_VERSION)
}

fn header_of_version(magic: &Magic, version: u32) -> Vec<u8> {
    with_checksum([&magic[..], &version.to_le_bytes()].concat())
}

/// Returns the bytes that precede this content in its frame.
pub(crate) fn frame_header(content: &[u8]) -> Vec<u8> {
    let length = content.len() as u32;
    with_checksum([length.to_le_bytes(), crc32fast::hash(content).to_le_bytes()].concat())
}

/// Returns the file's format version, if its header is valid.
pub(crate) fn format_version(bytes: &[u8], magic: &Magic) -> Option<u32> {
    let header = bytes.get(..FILE_HEADER_BYTES)?;
    let version = read_u32(header, VERSION_OFFSET);
    let is_valid = header.starts_with(magic) && has_valid_checksum(header);
    if is_valid && version > 0 { Some(version) } else { None }
}

/// Classifies an invalid header at this offset. After a power cut, a file can have its new length
/// but only zeros as its new content, and that is a torn write.
fn torn_or_corrupt(bytes: &[u8], at: usize) -> Ending {
    if bytes[at..].iter().all(|byte| *byte == 0) { Ending::Torn(at) } else { Ending::Corrupt(at) }
}

/// Passes each valid frame's content to `on_frame`, which returns false if it cannot decode it.
fn read_frames<'a>(
    bytes: &'a [u8],
    magic: &Magic,
    mut on_frame: impl FnMut(&'a [u8]) -> bool,
) -> Ending {
    let Some(version) = format_version(bytes, magic) else {
        let is_truncated = (1..=FORMAT_VERSION)
            .any(|version| header_of_version(magic, version).starts_with(bytes));
        return if is_truncated { Ending::Torn(0) } else { torn_or_corrupt(bytes, 0) };
    };
    if version > FORMAT_VERSION {
        return Ending::Newer(version);
    }
    let mut at = FILE_HEADER_BYTES;
    while at < bytes.len() {
        let Some((header, rest)) = bytes[at..].split_at_checked(FRAME_HEADER_BYTES) else {
            return Ending::Torn(at);
        };
        if !has_valid_checksum(header) {
            return torn_or_corrupt(bytes, at);
        }
        let length = read_u32(header, LENGTH_OFFSET) as usize;
        let Some(content) = rest.get(..length) else {
            return Ending::Torn(at);
        };
        let is_intact = crc32fast::hash(content) == read_u32(header, CONTENT_CHECKSUM_OFFSET);
        if !is_intact || !on_frame(content) {
            return Ending::Corrupt(at);
        }
        at += FRAME_HEADER_BYTES + length;
    }
    Ending::Whole
}

/// Reads the bytes of a journal file, and passes the records of each commit to `on_commit`.
///
/// One frame is one commit. Reading stops at the first frame that is torn or corrupt.
pub fn read_journal<'a>(bytes: &'a [u8], mut on_commit: impl FnMut(Vec<Record<'a>>)) -> Ending {
    read_frames(bytes, JOURNAL_MAGIC, |content| {
        let Ok(records) = record::decode_commit(content) else { return false };
        on_commit(records);
        true
    })
}

/// Reads the bytes of a snapshot file.
///
/// A snapshot file gets its name only after it is completely written, so a torn one is reported as
/// corrupt.
pub fn read_snapshot(bytes: &[u8]) -> Result<Snapshot, Ending> {
    let mut content = Vec::new();
    let ending = read_frames(bytes, SNAPSHOT_MAGIC, |part| {
        content.extend(part);
        true
    });
    match ending {
        Ending::Whole => {
            postcard::from_bytes(&content).map_err(|_| Ending::Corrupt(FILE_HEADER_BYTES))
        }
        Ending::Torn(at) => Err(Ending::Corrupt(at)),
        Ending::Corrupt(_) | Ending::Newer(_) => Err(ending),
    }
}

/// Writes the bytes of a snapshot file.
pub(crate) fn write_snapshot(snapshot: &Snapshot, out: &mut impl Write) -> io::Result<()> {
    out.write_all(&file_header(SNAPSHOT_MAGIC))?;
    let content = postcard::to_stdvec(snapshot).map_err(io::Error::other)?;
    for part in content.chunks(MAX_SNAPSHOT_FRAME_BYTES) {
        out.write_all(&frame_header(part))?;
        out.write_all(part)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use knomes_engine::Time;

    use super::*;

    /// Three commits of one tick each, and the offset of each commit's end.
    fn journal() -> (Vec<u8>, Vec<usize>) {
        let mut bytes = file_header(JOURNAL_MAGIC);
        let mut ends = Vec::new();
        for time in 1..=3 {
            let content = postcard::to_stdvec(&Record::Tick(Time(time << 20))).unwrap();
            bytes.extend(frame_header(&content));
            bytes.extend(content);
            ends.push(bytes.len());
        }
        (bytes, ends)
    }

    fn read(bytes: &[u8]) -> (usize, Ending) {
        let mut commits = 0;
        let ending = read_journal(bytes, |_| commits += 1);
        (commits, ending)
    }

    #[test]
    fn a_file_that_ends_anywhere_gives_its_whole_commits_and_is_not_corrupt() {
        let (bytes, ends) = journal();
        for length in 0..=bytes.len() {
            let (commits, ending) = read(&bytes[..length]);
            assert_eq!(commits, ends.iter().filter(|end| **end <= length).count());
            assert_eq!(
                ending == Ending::Whole,
                length == FILE_HEADER_BYTES || ends.contains(&length)
            );
            assert!(!matches!(ending, Ending::Corrupt(_)));
        }
        assert_eq!(read(&[&bytes[..], &[0; 100]].concat()), (3, Ending::Torn(bytes.len())));
    }

    #[test]
    fn any_changed_bit_is_found_and_nothing_after_it_is_used() {
        let (bytes, ends) = journal();
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            let (commits, ending) = read(&damaged);
            assert_eq!(commits, ends.iter().filter(|end| **end <= bit / 8).count());
            assert!(matches!(ending, Ending::Corrupt(_)), "bit {bit}: {ending:?}");
        }
    }

    #[test]
    fn a_newer_format_version_is_not_mistaken_for_corruption() {
        let newer = FORMAT_VERSION + 1;
        let header = with_checksum([&JOURNAL_MAGIC[..], &newer.to_le_bytes()].concat());
        assert_eq!(read(&header), (0, Ending::Newer(newer)));
    }
}
