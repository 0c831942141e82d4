//! The instances' timers.
//!
//! Most timers are moved or cancelled long before they are due, so those steps touch only the
//! timer's own cell. The queue holds a reminder for it, which is renewed if it comes up early.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{TaskId, Watch};
use crate::time::Time;

#[derive(Default)]
pub(super) struct Timers {
    pub watch: Watch,
    cells: Vec<Cell>,
    reminders: BinaryHeap<Reverse<Reminder>>,
}

#[derive(Clone, Copy)]
struct Cell {
    due: Time,
    /// When its reminder comes up, which is never after `due`.
    reminder: Time,
}

/// Ordered by time, and at a tie by the library's order of timers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Reminder {
    pub time: Time,
    pub task: TaskId,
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
    pub(super) fn set(&mut self, timer: Reminder) {
        let cell = &mut self.cells[timer.cell as usize];
        cell.due = timer.time;
        if timer.time < cell.reminder {
            cell.reminder = timer.time;
            self.reminders.push(Reverse(timer));
        }
    }

    #[inline]
    pub(super) fn cancel(&mut self, cell: u32) {
        self.cells[cell as usize].due = Time::NEVER;
    }

    pub(super) fn postpone(&mut self, micros: i64) {
        for Cell { due, reminder } in &mut self.cells {
            (*due, *reminder) = (due.plus_micros(micros), reminder.plus_micros(micros));
        }
        let postponed = |Reverse(it): Reverse<Reminder>| {
            Reverse(Reminder { time: it.time.plus_micros(micros), ..it })
        };
        self.reminders = self.reminders.drain().map(postponed).collect();
    }

    /// No timer is due before this.
    #[inline]
    pub(super) fn next_reminder(&self) -> Time {
        self.reminders.peek().map_or(Time::NEVER, |Reverse(reminder)| reminder.time)
    }

    /// Takes the first timer that is due before `time`.
    #[inline]
    pub(super) fn take_due(&mut self, time: Time) -> Option<Reminder> {
        while self.next_reminder() < time {
            let Reverse(reminder) = self.reminders.pop()?;
            let cell = &mut self.cells[reminder.cell as usize];
            if cell.reminder != reminder.time {
                continue;
            }
            cell.reminder = Time::NEVER;
            let due = std::mem::replace(&mut cell.due, Time::NEVER);
            if due == reminder.time {
                return Some(reminder);
            }
            self.set(Reminder { time: due, ..reminder });
        }
        None
    }
}
