//! The alerts on their way out. Each output reads them at its own pace.

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use knomes_store::{EncodedAlert, OutboxState};

use crate::metrics;

/// An output that has taken nothing for this long is not waited for.
const STUCK: Duration = Duration::from_secs(1);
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

pub struct Outbox {
    state: Mutex<State>,
    changed: Condvar,
    max_letters: usize,
    /// If not, whoever adds has to make room between times.
    waits_to_add: bool,
}

#[derive(Default)]
struct State {
    mail: OutboxState,
    bytes: usize,
    /// By output: when it last took a letter, or began to have one waiting.
    progress: HashMap<String, Instant>,
    is_closed: bool,
}

/// What an alert does to the set of those that are firing.
pub enum Change {
    None,
    Fires(u64),
    Resolves(u64),
}

impl State {
    fn end(&self) -> u64 {
        self.mail.first + self.mail.letters.len() as u64
    }

    fn drop_before(&mut self, number: u64) {
        while self.mail.first < number
            && let Some(letter) = self.mail.letters.pop_front()
        {
            self.bytes -= letter.json.len();
            self.mail.first += 1;
        }
    }

    fn tidy(&mut self) {
        self.drop_before(self.mail.cursors.values().copied().min().unwrap_or(u64::MAX));
    }
}

impl Outbox {
    pub fn new(max_letters: usize, backpressure: Backpressure) -> Outbox {
        let waits_to_add = backpressure == Backpressure::OnEnqueue;
        Outbox { state: Mutex::default(), changed: Condvar::new(), max_letters, waits_to_add }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn restore(&self, mail: OutboxState) {
        *self.lock() = State {
            bytes: mail.letters.iter().map(|letter| letter.json.len()).sum(),
            mail,
            ..State::default()
        };
    }

    pub fn save(&self) -> OutboxState {
        self.lock().mail.clone()
    }

    /// From now on these are the outputs. One that is new gets only new alerts.
    pub fn set_outputs(&self, names: &[&str]) {
        let mut state = self.lock();
        let cursor = |name: &&str| {
            (name.to_string(), state.mail.cursors.get(*name).copied().unwrap_or(state.end()))
        };
        state.mail.cursors = names.iter().map(cursor).collect();
        state.progress = names.iter().map(|name| (name.to_string(), Instant::now())).collect();
        state.tidy();
    }

    /// They were not allowed to send, so none counts as stuck.
    pub fn reset_stall_timers(&self) {
        self.lock().progress.values_mut().for_each(|since| *since = Instant::now());
    }

    /// When it is full, this waits for outputs that are only slow. One that is stuck loses its oldest.
    /// Returns false if the patience runs out.
    pub fn make_room(&self, patience: Duration) -> bool {
        let (mut state, mut start) = (self.lock(), None);
        while state.mail.letters.len() >= self.max_letters || state.bytes > MAX_BYTES {
            if start.get_or_insert_with(Instant::now).elapsed() > patience {
                return false;
            }
            let State { mail: OutboxState { first, cursors, .. }, progress, .. } = &mut *state;
            let mut last_in_line: Vec<_> =
                cursors.iter_mut().filter(|(_, cursor)| **cursor <= *first).collect();
            if last_in_line
                .iter()
                .any(|(name, _)| progress.get(*name).is_some_and(|since| since.elapsed() < STUCK))
            {
                self.changed.notify_all();
                state = self
                    .changed
                    .wait_timeout(state, STUCK / 10)
                    .unwrap_or_else(PoisonError::into_inner)
                    .0;
                continue;
            }
            for (name, cursor) in &mut last_in_line {
                **cursor = *first + 1;
                progress.contains_key(*name).then(|| metrics::count_dropped_alerts(name, 1));
            }
            state.tidy();
        }
        true
    }

    pub fn add(&self, letter: EncodedAlert, change: Change) {
        if self.waits_to_add {
            self.make_room(Duration::MAX);
        }
        let (mut state, letter) = (self.lock(), Arc::new(letter));
        let end = state.end();
        let State { mail, progress, bytes, .. } = &mut *state;
        for (name, since) in
            progress.iter_mut().filter(|(name, _)| mail.cursors.get(*name) == Some(&end))
        {
            (_, *since) = (name, Instant::now());
        }
        match change {
            Change::None => {}
            Change::Fires(identity) => drop(mail.firing.insert(identity, letter.clone())),
            Change::Resolves(identity) => drop(mail.firing.remove(&identity)),
        }
        *bytes += letter.json.len();
        mail.letters.push_back(letter);
    }

    /// Tells the outputs of what was added.
    pub fn notify_outputs(&self) {
        self.changed.notify_all();
    }

    pub fn close(&self) {
        self.lock().is_closed = true;
        self.notify_outputs();
    }

    pub fn is_closed(&self) -> bool {
        self.lock().is_closed
    }

    /// The number of the output's next letter, and up to `most` from there. Waits a while for one.
    pub(super) fn peek(
        &self,
        output: &str,
        most: usize,
        patience: Duration,
    ) -> (u64, Vec<Arc<EncodedAlert>>) {
        let cursor = |state: &State| {
            state
                .mail
                .cursors
                .get(output)
                .map_or(state.end(), |cursor| (*cursor).max(state.mail.first))
        };
        let waited = self.changed.wait_timeout_while(self.lock(), patience, |state| {
            cursor(state) >= state.end() && !state.is_closed
        });
        let state = waited.unwrap_or_else(PoisonError::into_inner).0;
        (
            cursor(&state),
            state
                .mail
                .letters
                .iter()
                .skip((cursor(&state) - state.mail.first) as usize)
                .take(most)
                .cloned()
                .collect(),
        )
    }

    /// The output has had every letter before this number.
    pub fn advance(&self, output: &str, next: u64) {
        let mut state = self.lock();
        let (next, was_full) = (
            next.min(state.end()),
            state.mail.letters.len() >= self.max_letters || state.bytes > MAX_BYTES,
        );
        let cursor = state.mail.cursors.entry(output.into()).or_insert(next);
        *cursor = next.max(*cursor);
        state.progress.entry(output.into()).and_modify(|since| *since = Instant::now());
        state.tidy();
        was_full.then(|| self.changed.notify_all());
    }

    /// Each output's name, the number of its next letter, and how many wait for it.
    pub fn cursors(&self) -> Vec<OutputCursor> {
        let state = self.lock();
        state
            .mail
            .cursors
            .iter()
            .map(|(name, cursor)| OutputCursor {
                output: name.clone(),
                next: *cursor,
                waiting: state.end().saturating_sub(*cursor),
            })
            .collect()
    }

    pub fn firing_count(&self) -> usize {
        self.lock().mail.firing.len()
    }

    /// The alerts that are firing, if the output has had all the news.
    pub(super) fn firing_if_current(&self, output: &str) -> Option<Vec<Arc<EncodedAlert>>> {
        let state = self.lock();
        (state.mail.cursors.get(output) == Some(&state.end()))
            .then(|| state.mail.firing.values().cloned().collect())
    }
}
