//! Compressed input.

use std::io::Read;

use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use super::read;

const LINE: &[u8] = b"{\"time\":1}\n";
/// The same line as xz. The encoder for that format is not built.
const XZ_LINE: &[u8] = b"\
    \xfd\x37\x7a\x58\x5a\x00\x00\x01\x69\x22\xde\x36\x02\x00\x21\x01\x0c\x00\x00\x00\x8f\x98\
    \x41\x9c\x01\x00\x0a\x7b\x22\x74\x69\x6d\x65\x22\x3a\x31\x7d\x0a\x00\x00\x90\x28\xe5\x56\
    \x00\x01\x1f\x0b\x3d\x62\x0e\x7a\x90\x42\x99\x0d\x01\x00\x00\x00\x00\x01\x59\x5a";

fn bytes_of(mut encoder: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoder.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(text: &[u8]) -> Vec<u8> {
    bytes_of(flate2::read::GzEncoder::new(text, flate2::Compression::fast()))
}

#[test]
fn every_format_is_detected_and_files_can_be_concatenated() {
    let files = [
        gzip(LINE),
        compress_to_vec(LINE, CompressionLevel::Fastest),
        XZ_LINE.to_vec(),
        bytes_of(bzip2::read::BzEncoder::new(LINE, bzip2::Compression::fast())),
    ];
    for file in files {
        assert_eq!(read("log", file.repeat(2)), ["1: 1 tick", "2: 1 tick"]);
    }
}

#[test]
fn csv_can_be_compressed() {
    assert_eq!(read("log.csv.gz", gzip(b"time,a\n1,2\n")), ["2: 1 a = 2"]);
}

#[test]
fn a_truncated_file_is_read_as_far_as_it_goes() {
    let mut file = gzip(&LINE.repeat(100));
    file.truncate(file.len() - 4);
    let entries = read("log.jsonl.gz", file);
    assert_eq!(entries[99], "100: 1 tick");
    assert!(entries[100].ends_with("it is compressed with gzip, and is cut short or damaged"));
    assert_eq!(entries.len(), 101);
}
