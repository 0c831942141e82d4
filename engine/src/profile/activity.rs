//! Time-weighted statistics of the PEs' activity and queue lengths during a simulation.
//!
//! The length of a run is not known in advance. So the sums are kept in a bounded number of time
//! buckets, whose width doubles whenever they are all full.

use super::machine::MICROS_PER_SECOND;
use super::timing::Sample;

/// A curve has between half this many samples and this many.
const MAX_BUCKETS: usize = 200;
const FIRST_BUCKET_MICROS: f64 = 1.0 / 1024.0;

/// Integrals over one interval of time.
#[derive(Default)]
struct ActivityBucket {
    busy_server_micros: f64,
    waiting_message_micros: f64,
    longest_queue: usize,
}

/// Follows the PEs through one simulation.
pub(super) struct ActivityRecorder {
    now_micros: f64,
    bucket_micros: f64,
    buckets: Vec<ActivityBucket>,
    /// The number of the PEs' servers that are busy now.
    pub busy_servers: usize,
    waiting_messages: usize,
    /// For each length, the number of queues that have it now. The last entry is never 0.
    queues_by_length: Vec<usize>,
}

impl ActivityRecorder {
    pub(super) fn new(pes: usize) -> ActivityRecorder {
        ActivityRecorder {
            now_micros: 0.0,
            bucket_micros: FIRST_BUCKET_MICROS,
            buckets: vec![ActivityBucket::default()],
            busy_servers: 0,
            waiting_messages: 0,
            queues_by_length: vec![pes],
        }
    }

    /// Notes that the length of a queue has changed by one.
    pub(super) fn record_queue_change(&mut self, before: usize, after: usize) {
        self.waiting_messages = self.waiting_messages + after - before;
        if self.queues_by_length.len() <= after {
            self.queues_by_length.resize(after + 1, 0);
        }
        self.queues_by_length[before] -= 1;
        self.queues_by_length[after] += 1;
        self.queues_by_length.pop_if(|count| *count == 0);
    }

    /// Records that the current state lasts until the given time.
    pub(super) fn advance(&mut self, until_micros: f64) {
        while self.now_micros < until_micros {
            let end = until_micros.min(self.buckets.len() as f64 * self.bucket_micros);
            let elapsed = end - self.now_micros;
            if elapsed > 0.0
                && let Some(bucket) = self.buckets.last_mut()
            {
                bucket.busy_server_micros += self.busy_servers as f64 * elapsed;
                bucket.waiting_message_micros += self.waiting_messages as f64 * elapsed;
                bucket.longest_queue = bucket.longest_queue.max(self.queues_by_length.len() - 1);
            }
            self.now_micros = end;
            if end < until_micros {
                self.start_bucket();
            }
        }
    }

    fn start_bucket(&mut self) {
        if self.buckets.len() == MAX_BUCKETS {
            let (pairs, _) = self.buckets.as_chunks();
            let merged = pairs.iter().map(|[a, b]| ActivityBucket {
                busy_server_micros: a.busy_server_micros + b.busy_server_micros,
                waiting_message_micros: a.waiting_message_micros + b.waiting_message_micros,
                longest_queue: a.longest_queue.max(b.longest_queue),
            });
            self.buckets = merged.collect();
            self.bucket_micros *= 2.0;
        }
        self.buckets.push(ActivityBucket::default());
    }

    /// The mean number of messages that waited, in all queues together.
    pub(super) fn mean_waiting(&self) -> f64 {
        let total: f64 = self.buckets.iter().map(|bucket| bucket.waiting_message_micros).sum();
        total / self.now_micros.max(f64::MIN_POSITIVE)
    }

    /// One sample for each bucket, on a machine that has `servers` servers for each PE.
    pub(super) fn curve(&self, pes: usize, servers: usize) -> Vec<Sample> {
        let mut curve = Vec::new();
        for (index, bucket) in self.buckets.iter().enumerate() {
            let start = index as f64 * self.bucket_micros;
            // The last bucket may be only partly used.
            let micros = (self.now_micros - start).clamp(f64::MIN_POSITIVE, self.bucket_micros);
            curve.push(Sample {
                seconds: (start + micros / 2.0) / MICROS_PER_SECOND,
                active_pes: bucket.busy_server_micros / micros / servers as f64,
                mean_queue: bucket.waiting_message_micros / micros / pes as f64,
                longest_queue: bucket.longest_queue,
            });
        }
        curve
    }
}
