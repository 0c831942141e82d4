//! Deterministic merge: sorts the results of all shards, and gives each alert its id.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::ShardOutput;
use crate::types::{Alert, DetailedAlert, EvalError, Time, append_field};

/// After a burst of alerts, the table of duplicates shrinks back to this capacity.
const DUPLICATES_CAPACITY: usize = 16;
/// The fields that are hashed for an id usually fit in this size.
const ID_BUFFER_BYTES: usize = 128;

/// The state that makes ids unique across batches. This is part of a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Merger {
    /// The time of the last alert.
    time: Time,
    /// How often each record has been made at `time`, by the hash of its fields. The count is part
    /// of the id, so equal records get different ids.
    duplicates: HashMap<u128, u64>,
}

impl Merger {
    /// Sorts the results by their keys. The sort is stable, so those of one goal keep their order.
    /// Each comes with the index of its input in the batch.
    pub(crate) fn merge(
        &mut self,
        mut results: ShardOutput,
    ) -> impl Iterator<Item = (usize, Result<DetailedAlert, EvalError>)> {
        results.sort_by(|(a, _), (b, _)| a.cmp(b));
        results.into_iter().map(|(order, mut result)| {
            if let Ok(record) = &mut result {
                record.alert.id = self.next_id(&record.alert);
            }
            (order.input, result)
        })
    }

    fn next_id(&mut self, alert: &Alert) -> u128 {
        if alert.time != self.time {
            self.time = alert.time;
            self.duplicates.clear();
            self.duplicates.shrink_to(DUPLICATES_CAPACITY);
        }
        let mut bytes = Vec::with_capacity(ID_BUFFER_BYTES);
        bytes.extend(alert.time.0.to_le_bytes());
        append_field(&mut bytes, alert.status.as_str());
        alert.append_names(&mut bytes);

        let count = self.duplicates.entry(xxh3_128(&bytes)).or_default();
        *count += 1;
        bytes.extend(count.to_le_bytes());
        xxh3_128(&bytes)
    }
}
