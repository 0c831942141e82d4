//! Merges the shards' results into one order, and gives each alert its id.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::ShardOutput;
use crate::types::{Alert, EvalError, Time, append_fields};

const USUAL_TWINS: usize = 16;

/// Puts findings in order and gives each alert its id.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Merger {
    time: Time,
    /// How often each record has been made at `time`. Twins differ only in this count.
    twins: HashMap<u128, u64>,
}

impl Merger {
    pub(crate) fn merge(
        &mut self,
        mut findings: ShardOutput,
    ) -> impl Iterator<Item = Result<Alert, EvalError>> {
        findings.sort_by(|(a, _), (b, _)| a.cmp(b));
        findings
            .into_iter()
            .map(|(_, finding)| finding.map(|alert| Alert { id: self.id(&alert), ..alert }))
    }

    fn id(&mut self, alert: &Alert) -> u128 {
        if alert.time != self.time {
            self.time = alert.time;
            self.twins.clear();
            self.twins.shrink_to(USUAL_TWINS);
        }
        let mut bytes = Vec::with_capacity(128);
        bytes.extend(alert.time.0.to_le_bytes());
        append_fields(&mut bytes, [alert.status.as_str()].into_iter().chain(alert.names()));
        let count = self.twins.entry(xxh3_128(&bytes)).or_default();
        *count += 1;
        bytes.extend(count.to_le_bytes());
        xxh3_128(&bytes)
    }
}
