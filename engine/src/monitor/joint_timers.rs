//! Joint timers: those that are due at one moment fire as one event in each instance, so that a
//! condition sees all their changes at once. `rules/library/order.rbl` says which timers are joint.

use super::instances::{GLOBAL_INSTANCE, InstanceId};
use super::timer_wheel::TimerEntry;
use super::{EventContext, ShardMonitor};
use crate::compile::{GoalId, JointTimer, Rulebook};
use crate::types::Time;

/// The event that timers may join.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    Timer,
    Message,
}

impl ShardMonitor {
    /// Whether any timer can be due at this very time. It is seldom true, and quick to test.
    #[inline]
    pub(super) fn may_have_due_timers(&self, now: Time) -> bool {
        self.instances.timers.next_wakeup() <= self.timer_pause().timer_clock(now)
    }

    /// Fires a joint timer with the others of its instance, and with those of each instance that it
    /// wakes.
    pub(super) fn fire_jointly(
        &mut self,
        rulebook: &Rulebook,
        event: &EventContext<'_>,
        timer: TimerEntry,
    ) {
        self.inject_jointly(rulebook, event, timer.instance, Occasion::Timer, &[timer.goal]);
        if !self.scratch.broadcast.is_empty() {
            for id in self.receivers_of_broadcast() {
                self.inject_jointly(rulebook, event, id, Occasion::Timer, &[]);
            }
            self.scratch.broadcast.clear();
        }
    }

    /// Fires the global instance's timers that join a message which is only for other instances.
    #[cold]
    pub(super) fn join_global(&mut self, rulebook: &Rulebook, event: &EventContext<'_>) {
        let due = self.take_due(rulebook, GLOBAL_INSTANCE, event.time, Occasion::Message);
        if !due.is_empty() {
            self.inject(rulebook, event, GLOBAL_INSTANCE, &due);
        }
    }

    /// Runs goals in an instance, after those of its joint timers that are due now.
    pub(super) fn inject_jointly(
        &mut self,
        rulebook: &Rulebook,
        event: &EventContext<'_>,
        id: InstanceId,
        occasion: Occasion,
        goals: &[GoalId],
    ) {
        let mut all = self.take_due(rulebook, id, event.time, occasion);
        all.extend(goals);
        self.inject(rulebook, event, id, &all);
    }

    /// Cancels the instance's joint timers that are due now, and returns their goals.
    fn take_due(
        &mut self,
        rulebook: &Rulebook,
        id: InstanceId,
        now: Time,
        occasion: Occasion,
    ) -> Vec<GoalId> {
        let now = self.timer_pause().timer_clock(now);
        let instance = self.instances.get(id);
        let first_timer = instance.first_timer;
        let mut due = Vec::new();
        for JointTimer { timer, joins_messages } in
            &rulebook.layout.rows[instance.unit()].joint_timers
        {
            let cell = first_timer + timer.slot.column;
            let may_join = occasion == Occasion::Timer || *joins_messages;
            if may_join && self.instances.timers.due(cell).is_some_and(|time| time <= now) {
                self.instances.timers.cancel(cell);
                due.push(timer.goal);
            }
        }
        due
    }
}
