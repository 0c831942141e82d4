//! The calendar: wakes the global instance whenever a schedule begins or ends.
//!
//! It is not a timer, because it follows the system clock and does not pause in an outage.

use knomes_rules::Program;
use knomes_rules::attachment::Computation;

use super::instances::GLOBAL_INSTANCE;
use super::{EventContext, ShardMonitor};
use crate::compile::Rulebook;
use crate::order::Phase;
use crate::types::Time;

/// A schedule changes before any timer of the same instant fires. No timer has this rank, because
/// stages are numbered first, and each schedule has one.
const CALENDAR_RANK: u32 = 0;

/// When the schedules next change.
#[derive(Clone, Copy)]
pub(super) struct Calendar {
    /// The system clock is this many microseconds ahead of the engine's time.
    pub clock_offset_micros: i64,
    pub next_change: Time,
}

impl Default for Calendar {
    fn default() -> Calendar {
        Calendar { clock_offset_micros: 0, next_change: Time::NEVER }
    }
}

impl Calendar {
    /// What the system clock shows at this time of the engine.
    pub(super) fn unix_micros(self, time: Time) -> i64 {
        time.plus_micros(self.clock_offset_micros).0
    }

    /// Finds the first change of any schedule after `now`.
    pub(super) fn plan(&mut self, program: &Program, now: Time) {
        self.next_change = Time::NEVER;
        for (_, computation) in &program.tables().computations {
            if let Computation::Schedule(schedule) = computation
                && let Some(change) = schedule.next_change(self.unix_micros(now))
            {
                let change = Time(change.saturating_sub(self.clock_offset_micros));
                if change > now {
                    self.next_change = self.next_change.min(change);
                }
            }
        }
    }
}

impl ShardMonitor {
    pub(crate) fn clock_offset_micros(&self) -> i64 {
        self.instances.calendar.clock_offset_micros
    }

    /// Sets the calendar without looking at the schedules, as is right before the first input and
    /// after a restore.
    pub(crate) fn set_calendar(
        &mut self,
        rulebook: &Rulebook,
        now: Time,
        clock_offset_micros: i64,
    ) {
        self.instances.calendar.clock_offset_micros = clock_offset_micros;
        self.instances.calendar.plan(&rulebook.program, now);
    }

    /// The system clock has been stepped, so any schedule may have changed.
    #[cold]
    pub(crate) fn step_clock(&mut self, rulebook: &Rulebook, input: usize, now: Time, offset: i64) {
        self.instances.calendar.clock_offset_micros = offset;
        self.follow_calendar(rulebook, input, now);
    }

    /// Applies each change of a schedule up to and including `now`. The timers that are due before
    /// a change fire before it.
    #[cold]
    pub(super) fn advance_calendar(&mut self, rulebook: &Rulebook, input: usize, now: Time) {
        loop {
            let change = self.instances.calendar.next_change;
            if change > now || change == Time::NEVER {
                return;
            }
            self.fire_timers(rulebook, input, self.timer_pause().timer_clock(change));
            self.follow_calendar(rulebook, input, change);
        }
    }

    fn follow_calendar(&mut self, rulebook: &Rulebook, input: usize, time: Time) {
        let Some(goal) = rulebook.layout.follow_calendar else { return };
        let phase = Phase::Timer(CALENDAR_RANK);
        let event = EventContext { input, time, phase, topic: "", is_quiet: false };
        self.inject(rulebook, &event, GLOBAL_INSTANCE, &[goal]);
        self.finish_event(rulebook, &event);
        self.instances.calendar.plan(&rulebook.program, time);
    }
}
