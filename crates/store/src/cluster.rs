//! What a cluster keeps in NATS. It has the version of the journal, and the same rule for changes.

use knomes_decode::DecoderState;
use knomes_engine::{Saved, Yield};
use serde::{Deserialize, Serialize};

use crate::{Record, Snapshot};

/// A node, for as long as its process lasts.
pub type NodeId = u64;

/// One message of a stream. An entry that is too large for one has several.
#[derive(Serialize, Deserialize)]
pub struct Fragment<'a> {
    pub author: NodeId,
    /// In the input, the number that it was written for. Under any other it is void.
    pub meant_for: Option<u64>,
    /// Where it begins in its entry.
    pub offset: usize,
    pub is_last: bool,
    #[serde(serialize_with = "crate::format::as_bytes")]
    pub bytes: &'a [u8],
}

/// An entry of the input is a commit: records, one after another.
pub fn records(mut commit: &[u8]) -> postcard::Result<Vec<Record<'_>>> {
    let mut records = Vec::new();
    while !commit.is_empty() {
        let record;
        (record, commit) = postcard::take_from_bytes(commit)?;
        records.push(record);
    }
    Ok(records)
}

/// An entry of the findings: what some partitions made of one commit.
#[derive(Default, Serialize, Deserialize)]
pub struct Findings {
    pub commit: u64,
    pub yields: Vec<(usize, Yield)>,
}

/// The numbers of the last messages that a snapshot has had.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    pub input: u64,
    pub findings: u64,
}

/// The snapshot of one partition.
#[derive(Serialize, Deserialize)]
pub struct SavedPartition {
    pub rules: Vec<(String, String)>,
    pub engine: Saved,
    pub reader: DecoderState,
    pub clock_offset: i64,
}

/// The snapshot of all that is in no partition.
#[derive(Serialize, Deserialize)]
pub struct SavedReplica {
    pub bridge: NodeId,
    pub state: Snapshot,
}
