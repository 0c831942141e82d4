//! The formats of a cluster's replicated logs and snapshots, which are stored in NATS JetStream.
//!
//! There are two logs. The leader appends commits to the input log, and the owners of partitions
//! append their results to the findings log. These formats share the journal's
//! [`FORMAT_VERSION`], and its rule for changes.

use knomes_decode::DecoderState;
use knomes_engine::{EngineSnapshot, PartitionReport, Semantics};
use serde::{Deserialize, Serialize};

use crate::{FORMAT_VERSION, Record, Snapshot, record, semantics_of};

/// Since format 2, an entry of the input log begins with this byte and then its format version. No
/// record begins with this byte, so a node of format 1 cannot take such an entry for one of its own.
const VERSION_MARK: u8 = 0x7f;

/// Identifies a node. A node gets a new id each time that its process starts.
pub type NodeId = u64;

/// One message of a JetStream stream. A log entry that is too large for one is split into several.
#[derive(Serialize, Deserialize)]
pub struct Fragment<'a> {
    /// The node that wrote the fragment.
    pub author: NodeId,
    /// In the input log, the sequence number that the writer expected the fragment to get. This is
    /// fencing: readers ignore a fragment that is stored under another number.
    pub meant_for: Option<u64>,
    /// The byte offset of the fragment in its entry.
    pub offset: usize,
    /// Whether the fragment completes its entry.
    pub is_last: bool,
    /// The fragment's part of the entry.
    #[serde(serialize_with = "crate::record::serialize_bytes")]
    pub bytes: &'a [u8],
}

/// Decodes an entry of the input log, which is the records of one commit.
pub fn records(commit: &[u8]) -> postcard::Result<Vec<Record<'_>>> {
    let (records, _) = read_commit(commit)?;
    Ok(records)
}

/// Does the same as [`records`], and says how the commit must be run. A log can have entries of
/// several formats.
#[doc(hidden)]
pub fn read_commit(entry: &[u8]) -> postcard::Result<(Vec<Record<'_>>, Semantics)> {
    let (version, encoded_records) = match entry {
        [VERSION_MARK, version, rest @ ..] => (u32::from(*version), rest),
        unmarked => (1, unmarked),
    };
    if version > FORMAT_VERSION {
        return Err(postcard::Error::DeserializeBadEncoding);
    }
    Ok((record::decode_commit(encoded_records)?, semantics_of(version)))
}

/// Returns the entry of the input log for these encoded records.
#[doc(hidden)]
pub fn commit_entry(encoded_records: &[u8]) -> Vec<u8> {
    [&[VERSION_MARK, FORMAT_VERSION as u8], encoded_records].concat()
}

/// An entry of the findings log: the results that some partitions computed for one commit.
#[derive(Default, Serialize, Deserialize)]
pub struct Findings {
    /// The commit's sequence number in the input log.
    pub commit: u64,
    /// Each partition's index, with its results.
    pub yields: Vec<(usize, PartitionReport)>,
}

/// The position of a snapshot in the two logs. It is also stored as JSON, so the names of its
/// fields are part of the format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    /// The sequence number of the last message of the input log that the snapshot includes.
    pub input: u64,
    /// The sequence number of the last message of the findings log that the snapshot includes.
    pub findings: u64,
}

/// The snapshot of one partition.
#[derive(Serialize, Deserialize)]
pub struct SavedPartition {
    /// The rules that were loaded. Each pair is a file's name and its text.
    pub rules: Vec<(String, String)>,
    /// The state of the partition's engine.
    pub engine: EngineSnapshot,
    /// The decoder's state.
    pub reader: DecoderState,
    /// The system clock is this many microseconds ahead of the daemon's clock.
    pub clock_offset: i64,
}

/// The snapshot of the state that every node replicates, which is all that is in no partition.
#[derive(Serialize, Deserialize)]
pub struct SavedReplica {
    /// The node that was the leader.
    pub bridge: NodeId,
    /// The replicated state.
    pub state: Snapshot,
}

#[cfg(test)]
mod tests {
    use knomes_engine::Time;

    use super::*;

    #[test]
    fn an_entry_of_the_input_log_tells_its_format() {
        let tick = postcard::to_stdvec(&Record::Tick(Time(7))).unwrap();
        let records = || vec![Record::Tick(Time(7))];
        assert_eq!(read_commit(&tick), Ok((records(), Semantics::Format1)));

        let mut entry = commit_entry(&tick);
        assert_eq!(read_commit(&entry), Ok((records(), Semantics::Current)));
        assert!(record::decode_commit(&entry).is_err(), "a node of format 1 can read it");
        entry[1] += 1;
        assert!(read_commit(&entry).is_err());
    }
}
