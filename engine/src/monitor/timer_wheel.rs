//! A timer wheel with lazy cancellation, for the timers of one shard's instances.
//!
//! Most timers are moved or cancelled long before they are due, so those steps change only the
//! timer's own cell. An entry for the timer waits, unsorted, in the bucket for its span of time.
//! When that span begins, the entry is dropped if the timer was cancelled, moved to a later bucket
//! if the timer was moved, and otherwise put into a heap that gives the exact order.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use crate::compile::GoalId;
use crate::order::TimerPause;
use crate::types::Time;

/// The span of one bucket, about 33 ms. It must be a power of two.
const BUCKET_MICROS: i64 = 1 << 15;

/// The timers of all instances of one shard.
pub(super) struct TimerWheel {
    pub pause: TimerPause,
    /// One for each timer of each instance.
    cells: Vec<TimerCell>,
    /// By the time that each begins.
    buckets: BTreeMap<Time, Vec<TimerEntry>>,
    /// The entries from buckets that have begun, with the earliest on top.
    heap: BinaryHeap<Reverse<TimerEntry>>,
    /// Nothing in `buckets` or `heap` is before this.
    next_wakeup: Time,
}

/// The state of one timer. [`Time::NEVER`] stands for no time.
#[derive(Clone, Copy)]
struct TimerCell {
    due: Time,
    /// The time of its current entry, which is never after `due`. Any other entry is stale.
    entry_time: Time,
}

impl TimerCell {
    const IDLE: TimerCell = TimerCell { due: Time::NEVER, entry_time: Time::NEVER };
}

/// A time at which to look at a timer. Entries sort by time, and then in the library's order of
/// timers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TimerEntry {
    pub time: Time,
    /// The goal to inject when the timer fires.
    pub goal: GoalId,
    /// The id of the instance to inject it into.
    pub instance: u32,
    pub cell: u32,
}

impl Default for TimerWheel {
    fn default() -> TimerWheel {
        TimerWheel {
            pause: TimerPause::default(),
            cells: Vec::new(),
            buckets: BTreeMap::new(),
            heap: BinaryHeap::new(),
            next_wakeup: Time::NEVER,
        }
    }
}

impl TimerWheel {
    /// Adds idle timers, and returns the cell of the first.
    pub(super) fn allocate(&mut self, count: usize) -> u32 {
        let first = self.cells.len();
        self.cells.resize(first + count, TimerCell::IDLE);
        first as u32
    }

    /// When a timer is due, if it is set.
    #[inline]
    pub(super) fn due(&self, cell: u32) -> Option<Time> {
        let due = self.cells[cell as usize].due;
        if due == Time::NEVER { None } else { Some(due) }
    }

    #[inline]
    pub(super) fn is_set(&self, cell: u32) -> bool {
        self.cells.get(cell as usize).is_some_and(|cell| cell.due != Time::NEVER)
    }

    /// Sets or moves a timer. It needs a new entry only if it has none that is early enough.
    #[inline]
    pub(super) fn set(&mut self, timer: TimerEntry) {
        let cell = &mut self.cells[timer.cell as usize];
        cell.due = timer.time;
        if timer.time < cell.entry_time {
            cell.entry_time = timer.time;
            self.schedule(timer);
        }
    }

    /// Puts an entry into its bucket.
    fn schedule(&mut self, entry: TimerEntry) {
        let bucket_start = Time(entry.time.0 & !(BUCKET_MICROS - 1));
        self.next_wakeup = self.next_wakeup.min(bucket_start);
        self.buckets.entry(bucket_start).or_default().push(entry);
    }

    #[inline]
    pub(super) fn cancel(&mut self, cell: u32) {
        self.cells[cell as usize].due = Time::NEVER;
    }

    /// Moves every timer later by the same amount.
    pub(super) fn postpone(&mut self, micros: i64) {
        for cell in &mut self.cells {
            cell.due = cell.due.plus_micros(micros);
            cell.entry_time = cell.entry_time.plus_micros(micros);
        }
        let in_buckets = std::mem::take(&mut self.buckets).into_values().flatten();
        let in_heap = std::mem::take(&mut self.heap).into_iter().map(|Reverse(entry)| entry);
        self.next_wakeup = Time::NEVER;
        for entry in in_buckets.chain(in_heap) {
            self.schedule(TimerEntry { time: entry.time.plus_micros(micros), ..entry });
        }
    }

    /// No timer is due before this time.
    #[inline]
    pub(super) fn next_wakeup(&self) -> Time {
        self.next_wakeup
    }

    /// Removes and returns the first timer that is due before `time`.
    #[inline]
    pub(super) fn pop_due(&mut self, time: Time) -> Option<TimerEntry> {
        while self.next_wakeup < time {
            if let Some(due) = self.advance() {
                return Some(due);
            }
        }
        None
    }

    /// Handles what comes first: a bucket that begins, or the top of the heap. Returns the top of
    /// the heap if its timer is due.
    fn advance(&mut self) -> Option<TimerEntry> {
        let mut due = None;
        if let Some(bucket) = self.buckets.first_entry()
            && *bucket.key() == self.next_wakeup
        {
            for entry in bucket.remove() {
                if self.confirm_or_reschedule(entry) {
                    self.heap.push(Reverse(entry));
                }
            }
        } else if let Some(Reverse(entry)) = self.heap.pop()
            && self.confirm_or_reschedule(entry)
        {
            self.cells[entry.cell as usize] = TimerCell::IDLE;
            due = Some(entry);
        }
        let next_bucket = self.buckets.keys().next().copied().unwrap_or(Time::NEVER);
        let next_entry = self.heap.peek().map_or(Time::NEVER, |Reverse(entry)| entry.time);
        self.next_wakeup = next_bucket.min(next_entry);
        due
    }

    /// Returns whether the entry's timer is still due at the entry's time. If the timer has moved
    /// to a later time, schedules a new entry for it.
    #[inline]
    fn confirm_or_reschedule(&mut self, entry: TimerEntry) -> bool {
        let cell = &mut self.cells[entry.cell as usize];
        if cell.entry_time != entry.time {
            return false;
        }
        if cell.due == entry.time {
            return true;
        }
        cell.entry_time = Time::NEVER;
        let time = cell.due;
        self.set(TimerEntry { time, ..entry });
        false
    }
}
