//! The released samples of the stored formats are unchanged, and the daemon recovers from them.

use serde_json::Value;

use crate::daemon::Daemon;
use crate::json::extends;
use crate::support::repository;

/// The CRC-32 of each file. A new format gets a new sample, and an old sample is never made again.
const CHECKSUMS: [(&str, u32); 5] = [
    ("1/client-id", 0x5e7b_ff18),
    ("1/journal-1", 0x4d82_8a2b),
    ("1/snapshot-1", 0xe4e5_e06f),
    ("cluster-1.tar.gz", 0x0b96_ef4e),
    ("rules.rbl", 0x3d02_7268),
];

#[test]
fn the_samples_are_the_released_ones() {
    for (name, checksum) in CHECKSUMS {
        let bytes = std::fs::read(repository().join("tests/formats").join(name)).unwrap();
        assert_eq!(crc32fast::hash(&bytes), checksum, "tests/formats/{name} has changed");
    }
}

#[test]
fn the_daemon_recovers_all_of_the_sample_state_folder() {
    let daemon = Daemon::start();
    let released: Value = serde_json::from_str(include_str!("recovered.json")).unwrap();
    for (path, released) in released.as_object().unwrap() {
        let actual = daemon.get_json(path);
        assert!(extends(&actual, released), "{path}\n     now: {actual}\nreleased: {released}");
    }
    assert!(!daemon.log().contains("corrupt"), "{}", daemon.log());
}
