//! Any bytes as a journal and as a snapshot. What can be read is then run.

#![no_main]

use std::sync::{Arc, LazyLock};

use knomes_decode::Reader;
use knomes_engine::{Engine, Options, Rulebook};
use knomes_store::{Record, read_journal, read_snapshot};

static RULES: LazyLock<Arc<Rulebook>> = LazyLock::new(|| {
    knomes_fuzz::rulebook(include_str!("../../formats/rules.rbl")).expect("the rules compile")
});

/// Makes the frames' checksums right, or hardly any input would get past them.
fn mended(mut bytes: Vec<u8>) -> Vec<u8> {
    let mut at = 16;
    while let Some((start, rest)) =
        bytes.get_mut(at..).and_then(|rest| rest.split_first_chunk_mut::<12>())
    {
        let length = usize::from(u16::from_le_bytes([start[0], start[1]])).min(rest.len());
        start[..4].copy_from_slice(&(length as u32).to_le_bytes());
        start[4..8].copy_from_slice(&crc32fast::hash(&rest[..length]).to_le_bytes());
        let checksum = crc32fast::hash(&start[..8]);
        start[8..].copy_from_slice(&checksum.to_le_bytes());
        at += 12 + length;
    }
    bytes
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    for bytes in [file, &mended(file.to_vec())] {
        let mut engine =
            Engine::new(RULES.clone(), Options::default()).expect("one shard needs no thread");
        let (mut reader, mut messages) = (Reader::new(&RULES), vec![("v/waiting/done", &b""[..])]);
        if let Ok(snapshot) = read_snapshot(bytes) {
            engine.restore(snapshot.engine).expect("one shard cannot stop");
            reader.memory = snapshot.reader;
        }
        read_journal(bytes, |records| {
            for record in records {
                if let Record::Message { topic, payload, .. } = record {
                    messages.push((topic, payload));
                }
            }
        });
        knomes_fuzz::play(&mut engine, &mut reader, messages);
    }
});
