//! The bytes of a file: a heading, and then frames.
//!
//! ```text
//! heading   "knomes" 0 KIND, version: u32, CRC-32 of those: u32
//! frame     length: u32, CRC-32 of the content: u32, CRC-32 of those: u32, content
//! ```
//!
//! Numbers are little-endian. A length has a checksum of its own, so that a damaged one is not
//! taken for a file that ends early.

use crate::{FORMAT_VERSION, Record, Snapshot};

pub(crate) const JOURNAL: &[u8; 8] = b"knomes\0J";
pub(crate) const SNAPSHOT: &[u8; 8] = b"knomes\0S";
const HEADING_BYTES: usize = 16;
const FRAME_START_BYTES: usize = 12;
const MAX_SNAPSHOT_FRAME_BYTES: usize = 64 << 20;

/// How far a file could be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// A write was cut short. All before this offset is sound.
    Torn(usize),
    Corrupt(usize),
    /// It has this format version.
    Newer(u32),
}

fn checked(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn number(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes([0, 1, 2, 3].map(|offset| bytes[at + offset]))
}

pub(crate) fn heading(kind: &[u8; 8]) -> Vec<u8> {
    checked([&kind[..], &FORMAT_VERSION.to_le_bytes()].concat())
}

pub(crate) fn frame_start(content: &[u8]) -> Vec<u8> {
    checked([content.len() as u32, crc32fast::hash(content)].map(u32::to_le_bytes).concat())
}

/// Gives each frame's content to `take`, which says whether it made sense.
fn frames<'a>(bytes: &'a [u8], kind: &[u8; 8], mut take: impl FnMut(&'a [u8]) -> bool) -> Ending {
    // After a power cut, a file can have its length before it has its bytes.
    let bad = |at: usize| {
        if bytes[at..].iter().all(|byte| *byte == 0) {
            Ending::Torn(at)
        } else {
            Ending::Corrupt(at)
        }
    };
    let is_sound =
        |start: &[u8]| crc32fast::hash(&start[..start.len() - 4]) == number(start, start.len() - 4);
    match bytes.get(..HEADING_BYTES) {
        None if heading(kind).starts_with(bytes) => return Ending::Torn(0),
        Some(start)
            if start.starts_with(kind) && is_sound(start) && number(start, 8) > FORMAT_VERSION =>
        {
            return Ending::Newer(number(start, 8));
        }
        Some(start) if start == heading(kind) => {}
        _ => return bad(0),
    }
    let mut at = HEADING_BYTES;
    while at < bytes.len() {
        let Some(start) = bytes.get(at..at + FRAME_START_BYTES) else { return Ending::Torn(at) };
        if !is_sound(start) {
            return bad(at);
        }
        let Some(content) = bytes[at + FRAME_START_BYTES..].get(..number(start, 0) as usize) else {
            return Ending::Torn(at);
        };
        if crc32fast::hash(content) != number(start, 4) || !take(content) {
            return Ending::Corrupt(at);
        }
        at += FRAME_START_BYTES + content.len();
    }
    Ending::Whole
}

/// Gives the records of each sound frame. A frame is one commit.
pub fn read_journal<'a>(bytes: &'a [u8], mut take: impl FnMut(Vec<Record<'a>>)) -> Ending {
    frames(bytes, JOURNAL, |mut content| {
        let mut records = Vec::new();
        while !content.is_empty() {
            let Ok((record, rest)) = postcard::take_from_bytes(content) else { return false };
            records.push(record);
            content = rest;
        }
        take(records);
        true
    })
}

/// A snapshot gets its name only when it is whole, so one that is torn is corrupt too.
pub fn read_snapshot(bytes: &[u8]) -> Result<Snapshot, Ending> {
    let mut content = Vec::new();
    match frames(bytes, SNAPSHOT, |part| {
        content.extend(part);
        true
    }) {
        Ending::Whole => postcard::from_bytes(&content).map_err(|_| Ending::Corrupt(HEADING_BYTES)),
        Ending::Torn(at) => Err(Ending::Corrupt(at)),
        other => Err(other),
    }
}

pub(crate) fn write_snapshot(
    snapshot: &Snapshot,
    out: &mut impl std::io::Write,
) -> std::io::Result<()> {
    out.write_all(&heading(SNAPSHOT))?;
    for part in postcard::to_stdvec(snapshot)
        .map_err(std::io::Error::other)?
        .chunks(MAX_SNAPSHOT_FRAME_BYTES)
    {
        out.write_all(&frame_start(part))?;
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
        let (mut bytes, mut ends) = (heading(JOURNAL), Vec::new());
        for time in 1..=3 {
            let content = postcard::to_stdvec(&Record::Tick(Time(time << 20))).unwrap();
            bytes.extend(frame_start(&content).into_iter().chain(content));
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
            assert_eq!(ending == Ending::Whole, length == HEADING_BYTES || ends.contains(&length));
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
}
