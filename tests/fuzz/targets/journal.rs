//! Fuzzes any bytes as a journal and as a snapshot. What can be read is then run.

#![no_main]

use std::sync::{Arc, LazyLock};

use knomes_engine::Rulebook;
use knomes_store::{Record, read_journal, read_snapshot};

static RULES: LazyLock<Arc<Rulebook>> = LazyLock::new(|| {
    knomes_fuzz::rulebook(include_str!("../../formats/rules.rbl")).expect("the rules compile")
});

const FILE_HEADER_BYTES: usize = 16;
/// A frame's header has its length, its body's checksum, and the checksum of those two.
const FRAME_HEADER_BYTES: usize = 12;

/// Corrects the frames' checksums, because hardly any input would get past them otherwise.
fn with_valid_checksums(mut bytes: Vec<u8>) -> Vec<u8> {
    let mut at = FILE_HEADER_BYTES;
    while let Some((start, rest)) =
        bytes.get_mut(at..).and_then(|rest| rest.split_first_chunk_mut::<FRAME_HEADER_BYTES>())
    {
        let length = usize::from(u16::from_le_bytes([start[0], start[1]])).min(rest.len());
        start[..4].copy_from_slice(&(length as u32).to_le_bytes());
        start[4..8].copy_from_slice(&crc32fast::hash(&rest[..length]).to_le_bytes());
        let checksum = crc32fast::hash(&start[..8]);
        start[8..].copy_from_slice(&checksum.to_le_bytes());
        at += FRAME_HEADER_BYTES + length;
    }
    bytes
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    for bytes in [file, &with_valid_checksums(file.to_vec())] {
        let mut monitor = knomes_fuzz::monitor(&RULES);
        let mut messages = vec![("v/waiting/done", &b""[..])];
        if let Ok(snapshot) = read_snapshot(bytes) {
            monitor.engine.restore(snapshot.engine).expect("one shard cannot stop");
            monitor.stage.decoder.memory = snapshot.reader;
        }
        read_journal(bytes, |records| {
            for record in records {
                if let Record::Message { topic, payload, .. } = record {
                    messages.push((topic, payload));
                }
            }
        });
        knomes_fuzz::play(&mut monitor, messages);
    }
});
