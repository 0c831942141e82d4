//! The outbox: a bounded queue of alerts, with a cursor for each output and with backpressure.
//!
//! Alerts are numbered in order, and each stays until every cursor has passed it. When the queue is
//! full, the producer waits for outputs that are slow. An output that has stalled is not waited
//! for, and loses its oldest alerts.

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use knomes_engine::{DetailedAlert, Status};
use knomes_store::{EncodedAlert, OutboxState};

use crate::topic::topic_suffix;
use crate::{alert_json, metrics};

/// An output has stalled if it has had alerts waiting for this long, and has taken none.
pub(crate) const STALL_TIMEOUT: Duration = Duration::from_secs(1);
const STALL_POLL_INTERVAL: Duration = Duration::from_millis(100);
const MAX_BYTES: usize = 256 << 20;

/// Who waits for room when the outbox is full.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Backpressure {
    /// [`Outbox::enqueue`] waits.
    OnEnqueue,
    /// The caller calls [`Outbox::make_room`] when it can afford to wait.
    ByCaller,
}

/// How far one output has got.
pub struct OutputCursor {
    /// The output's name.
    pub output: String,
    /// The number of the next alert for it.
    pub next: u64,
    /// How many alerts it has yet to take.
    pub waiting: u64,
}

/// The next alerts for one output.
pub(crate) struct PendingAlerts {
    /// The number of the first of them.
    pub first: u64,
    pub alerts: Vec<Arc<EncodedAlert>>,
}

/// The alerts that some output has yet to take, and the set of those that are firing.
pub struct Outbox {
    queue: Mutex<AlertQueue>,
    /// Signalled when there are new alerts or new room, and when the outbox is closed.
    changed: Condvar,
    max_alerts: usize,
    backpressure: Backpressure,
}

#[derive(Default)]
struct AlertQueue {
    /// The part that is saved in snapshots.
    state: OutboxState,
    /// The size of the JSON of the queued alerts.
    bytes: usize,
    /// For each running output: when it last took an alert, or began to have one waiting.
    stall_timers: HashMap<String, Instant>,
    is_closed: bool,
}

impl Outbox {
    /// Creates an outbox that is full at `max_alerts` alerts, or at 256 MiB.
    pub fn new(max_alerts: usize, backpressure: Backpressure) -> Outbox {
        Outbox { queue: Mutex::default(), changed: Condvar::new(), max_alerts, backpressure }
    }

    /// Replaces the contents with those of a snapshot. Call [`Outbox::set_outputs`] afterwards.
    pub fn restore(&self, mut state: OutboxState) {
        for alert in state.letters.iter_mut().chain(state.firing.values_mut()) {
            if let Some(json) = alert_json::upgrade(&alert.json) {
                *alert = Arc::new(EncodedAlert { route: alert.route.clone(), json });
            }
        }
        let bytes = state.letters.iter().map(|alert| alert.json.len()).sum();
        *self.lock() = AlertQueue { state, bytes, ..AlertQueue::default() };
    }

    /// Returns the contents, for a snapshot.
    pub fn save(&self) -> OutboxState {
        self.lock().state.clone()
    }

    /// Names the outputs that run from now on. One that has no cursor yet gets only new alerts.
    pub fn set_outputs(&self, names: &[&str]) {
        let mut queue = self.lock();
        let old_cursors = std::mem::take(&mut queue.state.cursors);
        queue.stall_timers.clear();
        for &name in names {
            let cursor = old_cursors.get(name).copied().unwrap_or(queue.end());
            queue.state.cursors.insert(name.into(), cursor);
            queue.stall_timers.insert(name.into(), Instant::now());
        }
        queue.drop_delivered();
    }

    /// Counts no output as stalled. Call it after a time in which they were not allowed to send.
    pub fn reset_stall_timers(&self) {
        for timer in self.lock().stall_timers.values_mut() {
            *timer = Instant::now();
        }
    }

    /// Waits until the outbox is not full. An output that has stalled loses its oldest alerts.
    /// Returns false if that takes longer than `timeout`.
    pub fn make_room(&self, timeout: Duration) -> bool {
        let mut queue = self.lock();
        // The clock is read only if the outbox is full.
        let mut start = None;
        while self.is_full(&queue) {
            if start.get_or_insert_with(Instant::now).elapsed() > timeout {
                return false;
            }
            if queue.oldest_awaits_live_output() {
                self.changed.notify_all();
                let waited = self.changed.wait_timeout(queue, STALL_POLL_INTERVAL);
                (queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
            } else {
                queue.evict_oldest();
            }
        }
        true
    }

    /// Encodes an alert and appends it. Call [`Outbox::notify_outputs`] after a batch of these.
    pub fn enqueue(&self, record: &DetailedAlert) {
        let alert = &record.alert;
        let encoded =
            EncodedAlert { route: topic_suffix(alert), json: alert_json::to_json(record) };
        if self.backpressure == Backpressure::OnEnqueue {
            self.make_room(Duration::MAX);
        }
        let encoded = Arc::new(encoded);
        let mut queue = self.lock();
        match alert.status {
            Status::Firing => {
                queue.state.firing.insert(alert.identity(), encoded.clone());
            }
            Status::Resolved => {
                queue.state.firing.remove(&alert.identity());
            }
            Status::Once => {}
        }
        queue.push(encoded);
    }

    /// Wakes the outputs that are waiting for alerts.
    pub fn notify_outputs(&self) {
        self.changed.notify_all();
    }

    /// Tells the outputs that no more alerts will come, so that their threads can end.
    pub fn close(&self) {
        self.lock().is_closed = true;
        self.notify_outputs();
    }

    /// Notes that the output has taken every alert before the number `next`.
    /// A cursor never moves back.
    pub fn advance(&self, output: &str, next: u64) {
        let mut queue = self.lock();
        let was_full = self.is_full(&queue);
        let next = next.min(queue.end());
        let cursor = queue.state.cursors.entry(output.into()).or_insert(next);
        *cursor = next.max(*cursor);
        if let Some(timer) = queue.stall_timers.get_mut(output) {
            *timer = Instant::now();
        }
        queue.drop_delivered();
        if was_full {
            self.changed.notify_all();
        }
    }

    /// Returns how far each output has got.
    pub fn cursors(&self) -> Vec<OutputCursor> {
        let queue = self.lock();
        let describe = |(output, &next): (&String, &u64)| OutputCursor {
            output: output.clone(),
            next,
            waiting: queue.end().saturating_sub(next),
        };
        queue.state.cursors.iter().map(describe).collect()
    }

    /// The number of alerts that have fired and have not been resolved.
    pub fn firing_count(&self) -> usize {
        self.lock().state.firing.len()
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.lock().is_closed
    }

    /// Returns up to `limit` alerts from the output's cursor, which does not move.
    /// If there is none, it waits up to `timeout` for one.
    pub(crate) fn peek(&self, output: &str, limit: usize, timeout: Duration) -> PendingAlerts {
        let waited = self.changed.wait_timeout_while(self.lock(), timeout, |queue| {
            queue.next_for(output) >= queue.end() && !queue.is_closed
        });
        let (queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let first = queue.next_for(output);
        let position = (first - queue.state.first) as usize;
        let alerts = queue.state.letters.iter().skip(position).take(limit).cloned().collect();
        PendingAlerts { first, alerts }
    }

    /// Returns the alerts that are firing, but only if the output has taken every alert.
    pub(crate) fn firing_if_caught_up(&self, output: &str) -> Option<Vec<Arc<EncodedAlert>>> {
        let queue = self.lock();
        if queue.state.cursors.get(output) != Some(&queue.end()) {
            return None;
        }
        Some(queue.state.firing.values().cloned().collect())
    }

    fn lock(&self) -> MutexGuard<'_, AlertQueue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_full(&self, queue: &AlertQueue) -> bool {
        queue.state.letters.len() >= self.max_alerts || queue.bytes > MAX_BYTES
    }
}

impl AlertQueue {
    /// The number that the next alert will get.
    fn end(&self) -> u64 {
        self.state.first + self.state.letters.len() as u64
    }

    /// The number of the next alert for an output.
    fn next_for(&self, output: &str) -> u64 {
        match self.state.cursors.get(output) {
            Some(cursor) => self.state.first.max(*cursor),
            None => self.end(),
        }
    }

    fn push(&mut self, alert: Arc<EncodedAlert>) {
        // The time in which an output had nothing to send is not a stall.
        let end = self.end();
        for (output, timer) in &mut self.stall_timers {
            if self.state.cursors.get(output) == Some(&end) {
                *timer = Instant::now();
            }
        }
        self.bytes += alert.json.len();
        self.state.letters.push_back(alert);
    }

    /// Removes the alerts that every cursor has passed.
    fn drop_delivered(&mut self) {
        let slowest = self.state.cursors.values().copied().min().unwrap_or(u64::MAX);
        while self.state.first < slowest
            && let Some(alert) = self.state.letters.pop_front()
        {
            self.bytes -= alert.json.len();
            self.state.first += 1;
        }
    }

    /// Whether an output that is running and has not stalled still needs the oldest alert.
    fn oldest_awaits_live_output(&self) -> bool {
        self.state.cursors.iter().any(|(output, cursor)| {
            *cursor <= self.state.first
                && self.stall_timers.get(output).is_some_and(|it| it.elapsed() < STALL_TIMEOUT)
        })
    }

    /// Moves every cursor past the oldest alert.
    fn evict_oldest(&mut self) {
        let oldest = self.state.first;
        for (output, cursor) in &mut self.state.cursors {
            if *cursor <= oldest {
                *cursor = oldest + 1;
                // During recovery no output is running, and the loss was counted the first time.
                if self.stall_timers.contains_key(output) {
                    metrics::count_dropped_alerts(output, 1);
                }
            }
        }
        self.drop_delivered();
    }
}
