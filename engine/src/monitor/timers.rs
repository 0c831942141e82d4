//! The instances' timers.
//!
//! Most timers are moved or cancelled long before they are due, so those steps touch only the
//! timer's own cell. A reminder for it lies unsorted in the page for its stretch of time. When that
//! comes, the reminder is dropped, moved to a later page, or at last put in order.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use crate::compile::GoalId;
use crate::order::TimerPause;
use crate::types::Time;

/// A power of two.
const PAGE_MICROS: i64 = 1 << 15;

pub(super) struct Timers {
    pub watch: TimerPause,
    cells: Vec<Cell>,
    /// By the time that each begins.
    pages: BTreeMap<Time, Vec<TimerEntry>>,
    near: BinaryHeap<Reverse<TimerEntry>>,
    /// Nothing in `pages` or `near` is before this.
    next_reminder: Time,
}

impl Default for Timers {
    fn default() -> Timers {
        Timers {
            watch: TimerPause::default(),
            cells: Vec::new(),
            pages: BTreeMap::new(),
            near: BinaryHeap::new(),
            next_reminder: Time::NEVER,
        }
    }
}

fn page_of(time: Time) -> Time {
    Time(time.0 & !(PAGE_MICROS - 1))
}

#[derive(Clone, Copy)]
struct Cell {
    due: Time,
    /// When its reminder comes up, which is never after `due`.
    reminder: Time,
}

/// Ordered by time, and at a tie by the library's order of timers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TimerEntry {
    pub time: Time,
    pub task: GoalId,
    pub instance: u32,
    pub cell: u32,
}

impl Timers {
    /// Adds idle timers, and returns the cell of the first.
    pub(super) fn allocate(&mut self, count: usize) -> u32 {
        let first = self.cells.len();
        self.cells.resize(first + count, Cell { due: Time::NEVER, reminder: Time::NEVER });
        first as u32
    }

    #[inline]
    pub(super) fn due(&self, cell: u32) -> Option<Time> {
        Some(self.cells[cell as usize].due).filter(|due| *due != Time::NEVER)
    }

    #[inline]
    pub(super) fn is_set(&self, cell: u32) -> bool {
        self.cells.get(cell as usize).is_some_and(|cell| cell.due != Time::NEVER)
    }

    #[inline]
    pub(super) fn set(&mut self, timer: TimerEntry) {
        let cell = &mut self.cells[timer.cell as usize];
        cell.due = timer.time;
        if timer.time < cell.reminder {
            cell.reminder = timer.time;
            self.file(timer);
        }
    }

    fn file(&mut self, reminder: TimerEntry) {
        let page = page_of(reminder.time);
        self.next_reminder = self.next_reminder.min(page);
        self.pages.entry(page).or_default().push(reminder);
    }

    #[inline]
    pub(super) fn cancel(&mut self, cell: u32) {
        self.cells[cell as usize].due = Time::NEVER;
    }

    pub(super) fn postpone(&mut self, micros: i64) {
        for Cell { due, reminder } in &mut self.cells {
            (*due, *reminder) = (due.plus_micros(micros), reminder.plus_micros(micros));
        }
        let near = std::mem::take(&mut self.near).into_iter().map(|Reverse(reminder)| reminder);
        self.next_reminder = Time::NEVER;
        for reminder in std::mem::take(&mut self.pages).into_values().flatten().chain(near) {
            self.file(TimerEntry { time: reminder.time.plus_micros(micros), ..reminder });
        }
    }

    /// No timer is due before this.
    #[inline]
    pub(super) fn next_reminder(&self) -> Time {
        self.next_reminder
    }

    /// Takes the first timer that is due before `time`.
    #[inline]
    pub(super) fn take_due(&mut self, time: Time) -> Option<TimerEntry> {
        while self.next_reminder < time {
            if let Some(due) = self.turn() {
                return Some(due);
            }
        }
        None
    }

    /// Deals with the first page or the first reminder, and returns that if its timer is due.
    fn turn(&mut self) -> Option<TimerEntry> {
        let due = match self.pages.first_entry().filter(|page| *page.key() == self.next_reminder) {
            Some(page) => {
                for reminder in page.remove() {
                    let current = self.renew(reminder);
                    self.near.extend(current.map(Reverse));
                }
                None
            }
            None => {
                self.near.pop().and_then(|Reverse(reminder)| self.renew(reminder)).inspect(|due| {
                    self.cells[due.cell as usize] =
                        Cell { due: Time::NEVER, reminder: Time::NEVER };
                })
            }
        };
        let firsts = [
            self.pages.keys().next().copied(),
            self.near.peek().map(|Reverse(reminder)| reminder.time),
        ];
        self.next_reminder = firsts.into_iter().flatten().min().unwrap_or(Time::NEVER);
        due
    }

    /// Gives the reminder back if its timer is still due at that time. If it is due later, files another.
    #[inline]
    fn renew(&mut self, reminder: TimerEntry) -> Option<TimerEntry> {
        let cell = &mut self.cells[reminder.cell as usize];
        if cell.reminder != reminder.time {
            return None;
        }
        if cell.due == reminder.time {
            return Some(reminder);
        }
        cell.reminder = Time::NEVER;
        let time = cell.due;
        self.set(TimerEntry { time, ..reminder });
        None
    }
}
