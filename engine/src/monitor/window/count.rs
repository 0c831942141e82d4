//! The sliding count of a signal: exact for the latest occurrences, and by slices for the rest.

use std::collections::VecDeque;

use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use super::grid::{Grid, SLICES};

/// The most occurrences whose own times are kept. A count up to this is exact.
pub(super) const MAX_EXACT_COUNT: usize = 1_000;
/// A span that does not start on a boundary touches one more slice.
const MAX_BUCKETS: usize = SLICES + 1;
/// A queue gives memory back when it has this many times the room that it needs.
const SHRINK_RATIO: usize = 4;
/// Room that a queue keeps, so that a rare signal does not allocate each time.
const MIN_CAPACITY: usize = 4;

/// The occurrences in the last span. Both queues have the oldest first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Count {
    times: VecDeque<i64>,
    /// Occurrences before those in `times`.
    buckets: VecDeque<Bucket>,
}

/// The occurrences of one slice. They expire with the latest, so a bucket is gone by the time
/// that the true count is back at [`MAX_EXACT_COUNT`].
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Bucket {
    earliest: i64,
    latest: i64,
    count: i64,
}

impl Count {
    pub(super) fn update(&mut self, span: i64, now: i64, occurred: bool) {
        let has_expired = |time: i64| now.saturating_sub(time) >= span;
        while self.buckets.pop_front_if(|bucket| has_expired(bucket.latest)).is_some() {}
        while self.times.pop_front_if(|time| has_expired(*time)).is_some() {}
        if occurred {
            if self.times.len() >= MAX_EXACT_COUNT
                && let Some(oldest) = self.times.pop_front()
            {
                self.add_to_bucket(span, oldest);
            }
            self.times.push_back(now);
        }
        shrink(&mut self.times);
        shrink(&mut self.buckets);
    }

    pub(super) fn result(&self) -> Term {
        let counts = self.buckets.iter().map(|bucket| bucket.count);
        Term::Int(counts.fold(self.times.len() as i64, i64::saturating_add))
    }

    pub(super) fn next_change(&self, span: i64) -> Option<i64> {
        let oldest = self.buckets.front().map(|bucket| &bucket.latest).or(self.times.front())?;
        oldest.checked_add(span)
    }

    fn add_to_bucket(&mut self, span: i64, time: i64) {
        let is_full = self.buckets.len() >= MAX_BUCKETS;
        let fits = |bucket: &Bucket| {
            i128::from(time) <= Grid::starting_at(bucket.earliest).boundary(span, 1)
        };
        match self.buckets.back_mut() {
            Some(bucket) if is_full || fits(bucket) => {
                bucket.latest = time;
                bucket.count = bucket.count.saturating_add(1);
            }
            _ => self.buckets.push_back(Bucket { earliest: time, latest: time, count: 1 }),
        }
    }

    /// The bytes that the queues have reserved.
    #[cfg(test)]
    pub(super) fn heap_bytes(&self) -> usize {
        self.times.capacity() * size_of::<i64>() + self.buckets.capacity() * size_of::<Bucket>()
    }
}

fn shrink<T>(queue: &mut VecDeque<T>) {
    if queue.capacity() > MIN_CAPACITY.max(queue.len() * SHRINK_RATIO) {
        queue.shrink_to(MIN_CAPACITY.max(queue.len().next_power_of_two()));
    }
}
