//! The alarm table behind a mutex, with scans that give way to the pipeline.
//!
//! A search of a full table takes about a tenth of a second, which is too long to keep an alert
//! waiting. So a scan locks the table for one short slice at a time.

use std::ops::{Bound, ControlFlow};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use knomes_alarms::{Alarm, AlarmId, AlarmTable, DetailedEntry};

/// A scan visits this many alarms or history entries under one lock.
const SLICE_LENGTH: usize = 256;
/// The mutex is not fair, so a scan sleeps this long between slices while others want it.
const SCAN_BACKOFF: Duration = Duration::from_micros(500);

/// A handle to the alarm table. The pipeline changes the table, and HTTP reads it.
#[derive(Clone, Default)]
pub(crate) struct SharedAlarms(Arc<LockedTable>);

#[derive(Default)]
struct LockedTable {
    table: Mutex<AlarmTable>,
    /// The number of calls to [`SharedAlarms::lock`] so far.
    lock_requests: AtomicU64,
}

impl SharedAlarms {
    /// Locks the table for brief work. Work on all alarms belongs in a scan.
    pub(crate) fn lock(&self) -> MutexGuard<'_, AlarmTable> {
        self.0.lock_requests.fetch_add(1, Ordering::Relaxed);
        self.0.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Visits the alarms in the order of their ids. It may sleep, so call it on a blocking thread.
    ///
    /// The table can change between slices. An alarm that exists throughout is visited exactly
    /// once.
    pub(crate) fn scan_alarms(&self, mut visit: impl FnMut(AlarmId, &Alarm)) {
        let mut start = Bound::Unbounded;
        self.scan(|table| {
            let mut visited = 0;
            for (id, alarm) in table.alarms().range((start, Bound::Unbounded)).take(SLICE_LENGTH) {
                visit(*id, alarm);
                start = Bound::Excluded(*id);
                visited += 1;
            }
            continue_if_full(visited)
        });
    }

    /// Visits the history, newest first, until `visit` breaks. It may sleep too.
    ///
    /// Entries that are added during the scan are not visited.
    pub(crate) fn scan_history(&self, mut visit: impl FnMut(&DetailedEntry) -> ControlFlow<()>) {
        let mut newest_at_start = None;
        let mut visited_before = 0;
        self.scan(|table| {
            // Entries are numbered without gaps, so the numbers tell how many are new.
            let newest = table.history().next().map_or(0, |entry| entry.number);
            let added = newest.saturating_sub(*newest_at_start.get_or_insert(newest)) as usize;
            let mut visited = 0;
            for entry in table.detailed_history().skip(added + visited_before).take(SLICE_LENGTH) {
                visit(entry)?;
                visited += 1;
            }
            visited_before += visited;
            continue_if_full(visited)
        });
    }

    /// Calls `visit_slice` under the lock, again and again until it breaks.
    fn scan(&self, mut visit_slice: impl FnMut(&AlarmTable) -> ControlFlow<()>) {
        let LockedTable { table, lock_requests } = &*self.0;
        let mut requests_seen = lock_requests.load(Ordering::Relaxed);
        loop {
            let next = visit_slice(&table.lock().unwrap_or_else(PoisonError::into_inner));
            if next.is_break() {
                return;
            }
            let requests = lock_requests.load(Ordering::Relaxed);
            if requests != requests_seen {
                requests_seen = requests;
                std::thread::sleep(SCAN_BACKOFF);
            }
        }
    }
}

/// A slice that is not full was the last one.
fn continue_if_full(visited: usize) -> ControlFlow<()> {
    if visited == SLICE_LENGTH { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

#[cfg(test)]
mod tests {
    use knomes_engine::{Alert, AlertKind, Status, Time};

    use super::*;

    fn raise(alarms: &SharedAlarms, name: &str) {
        let alert = Alert::new(Time(0), Status::Firing, AlertKind::Anomaly, name, String::new());
        alarms.lock().apply_alert(&alert, None);
    }

    fn table_of(size: usize) -> SharedAlarms {
        let alarms = SharedAlarms::default();
        for number in 0..size {
            raise(&alarms, &number.to_string());
        }
        alarms
    }

    #[test]
    fn scans_visit_everything_once_and_in_order() {
        for size in [0, 1, SLICE_LENGTH, 2 * SLICE_LENGTH + 1] {
            let alarms = table_of(size);
            let mut ids = Vec::new();
            alarms.scan_alarms(|id, _| ids.push(id));
            assert!(ids.iter().eq(alarms.lock().alarms().keys()));

            let mut numbers = Vec::new();
            alarms.scan_history(|DetailedEntry { entry, .. }| {
                numbers.push(entry.number);
                ControlFlow::Continue(())
            });
            assert!(numbers.into_iter().eq((1..=size as u64).rev()));
        }
    }

    #[test]
    fn an_alert_gets_in_during_a_scan_and_does_not_disturb_it() {
        let size = 30 * SLICE_LENGTH;
        let alarms = table_of(size);
        let requests_before = alarms.0.lock_requests.load(Ordering::Relaxed);
        let mut numbers = Vec::new();
        let mut writer = None;
        alarms.scan_history(|DetailedEntry { entry, .. }| {
            let writer = writer.get_or_insert_with(|| {
                let alarms = alarms.clone();
                std::thread::spawn(move || raise(&alarms, "new"))
            });
            while alarms.0.lock_requests.load(Ordering::Relaxed) == requests_before {
                std::thread::yield_now();
            }
            if !writer.is_finished() {
                // This stands for a steady flow of alerts, however late the writer is scheduled.
                alarms.0.lock_requests.fetch_add(1, Ordering::Relaxed);
                std::thread::sleep(Duration::from_micros(200));
            }
            numbers.push(entry.number);
            ControlFlow::Continue(())
        });
        assert!(writer.unwrap().is_finished());
        assert!(numbers.into_iter().eq((1..=size as u64).rev()));
    }
}
