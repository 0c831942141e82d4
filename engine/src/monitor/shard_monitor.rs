//! Event dispatch: finds the instances that a message or a timer is for, and injects its goals.
//!
//! The global instance is replicated: every shard has its own copy and gives it the same inputs.
//! So a global signal reaches each instance in the right order, and shards need not communicate.

use knomes_rules::{GLOBAL, Text, UnitId, Value};

use super::EventContext;
use super::context::InstanceContext;
use super::instances::{GLOBAL_INSTANCE, Instance, InstanceId, Instances};
use super::joint_timers::Occasion;
use super::scratch::Scratch;
use crate::compile::{
    Address, Batch, BatchInput, DatumTarget, Fusion, GoalId, ReadingId, Rulebook, SampleId,
};
use crate::order::{Phase, ShardOutput, TimerPause};
use crate::types::{EvalErrorKind, Job, JobTarget, Meter, ShardAssignment, Time, WorkCounts};

/// The instances of one shard, with their timers.
pub(crate) struct ShardMonitor {
    pub(super) assignment: ShardAssignment,
    pub(super) instances: Instances,
    pub(super) scratch: Scratch,
    /// The instances that the current message is addressed to.
    addressed: Vec<InstanceId>,
    /// The alerts and errors that the shard has not collected yet.
    pub output: ShardOutput,
    /// Counts the work of each job, if the engine is metered.
    pub meter: Option<Meter>,
}

impl ShardMonitor {
    pub(crate) fn new(rulebook: &Rulebook, assignment: ShardAssignment) -> Self {
        let mut instances = Instances::new(rulebook.program.units.len());
        instances.add(GLOBAL, &rulebook.layout.rows[GLOBAL], "");
        Self {
            assignment,
            instances,
            scratch: Scratch::new(&rulebook.layout),
            addressed: Vec::new(),
            output: ShardOutput::new(),
            meter: None,
        }
    }

    pub(crate) fn assignment(&self) -> ShardAssignment {
        self.assignment
    }

    /// Whether this shard reports for the global instance. Only one of its copies may do so.
    #[inline]
    pub(super) fn reports_global(&self) -> bool {
        self.assignment.index == 0
    }

    /// The number of instances, without the global one.
    pub(crate) fn instance_count(&self) -> usize {
        self.instances.count()
    }

    /// No timer is due before this time.
    pub(crate) fn next_due(&self) -> Time {
        // A timer fires after its time, but a schedule changes at its time.
        let calendar = match self.instances.calendar.next_change {
            Time::NEVER => Time::NEVER,
            change => change.plus_micros(-1),
        };
        self.instances.timers.next_wakeup().min(calendar)
    }

    #[inline]
    pub(crate) fn timer_pause(&self) -> TimerPause {
        self.instances.timers.pause
    }

    pub(crate) fn pause_timers(&mut self, time: Time) {
        self.instances.timers.pause.pause(time);
    }

    /// Returns by how many microseconds the timers were postponed, if they were paused.
    pub(crate) fn resume_timers(&mut self, time: Time) -> Option<i64> {
        let timers = &mut self.instances.timers;
        let paused_micros = timers.pause.resume(time)?;
        timers.postpone(paused_micros);
        Some(paused_micros)
    }

    /// Activates the global instance and the listed ones. Call it before the very first input.
    pub(crate) fn start(&mut self, rulebook: &Rulebook, input: usize, time: Time) {
        let event = EventContext { input, time, phase: Phase::Start, topic: "", is_quiet: false };
        let activate = rulebook.layout.unit_goals[GLOBAL].activate;
        self.instances.calendar.plan(&rulebook.program, time);
        self.initialise(rulebook, &event, GLOBAL_INSTANCE);
        self.inject(rulebook, &event, GLOBAL_INSTANCE, &[activate]);
        self.finish_event(rulebook, &event);
        self.add_listed(rulebook, &event);
    }

    /// Marks the instances whose keys the rules list, and creates those that do not exist yet.
    pub(super) fn add_listed(&mut self, rulebook: &Rulebook, event: &EventContext<'_>) {
        for (unit, declared) in rulebook.program.units.iter().enumerate() {
            for key in &declared.keys {
                let hash = Text::hash_of(key);
                if !self.assignment.owns(hash) {
                    continue;
                }
                if let Some(id) = self.instances.find(unit, key, hash) {
                    self.instances.get_mut(id).is_listed = true;
                } else if let Some(id) = self.create_instance(rulebook, event, unit, key) {
                    self.instances.get_mut(id).is_listed = true;
                    self.inject(rulebook, event, id, &[rulebook.layout.unit_goals[unit].activate]);
                }
            }
        }
    }

    /// Loads the instances that these inputs are addressed to into the processor's cache.
    pub(crate) fn prefetch(&self, batch: &Batch, inputs: &[BatchInput]) {
        let owned = inputs
            .iter()
            .flat_map(|input| batch.addresses(input))
            .filter(|address| self.assignment.owns(address.key_hash));
        self.instances.prefetch(owned);
    }

    /// Moves on to `now`: applies the changes of schedules up to that time, and fires the timers
    /// that are due before `timer_clock`.
    #[inline]
    pub(crate) fn advance(
        &mut self,
        rulebook: &Rulebook,
        input: usize,
        now: Time,
        timer_clock: Time,
    ) {
        if self.instances.calendar.next_change <= now {
            self.advance_calendar(rulebook, input, now);
        }
        if self.instances.timers.next_wakeup() < timer_clock {
            self.fire_timers(rulebook, input, timer_clock);
        }
    }

    /// Fires every timer that is due before `time`.
    #[inline(never)]
    pub(super) fn fire_timers(&mut self, rulebook: &Rulebook, input: usize, time: Time) {
        while let Some(timer) = self.instances.timers.pop_due(time) {
            let event = EventContext {
                input,
                time: timer.time,
                phase: Phase::Timer(timer.goal.0),
                topic: "",
                is_quiet: false,
            };
            if rulebook.layout.goal(timer.goal).is_joint {
                self.fire_jointly(rulebook, &event, timer);
            } else {
                self.inject(rulebook, &event, timer.instance, &[timer.goal]);
            }
            self.finish_event(rulebook, &event);
        }
    }

    /// Injects the parts of a message that are for this shard's instances.
    #[inline]
    pub(crate) fn receive(
        &mut self,
        rulebook: &Rulebook,
        event: &EventContext<'_>,
        batch: &Batch,
        addresses: &[Address],
    ) {
        let may_join = self.may_have_due_timers(event.time);
        if may_join && addresses.first().is_some_and(|first| first.unit != GLOBAL) {
            self.join_global(rulebook, event);
        }
        for address in addresses {
            let goals = batch.goals(address);
            if address.unit == GLOBAL {
                self.store_data(GLOBAL_INSTANCE, batch, address);
                if may_join {
                    self.inject_jointly(rulebook, event, GLOBAL_INSTANCE, Occasion::Message, goals);
                } else {
                    self.inject(rulebook, event, GLOBAL_INSTANCE, goals);
                }
            } else if self.assignment.owns(address.key_hash) {
                let unit_goals = &rulebook.layout.unit_goals[address.unit];
                let key = batch.key(address);
                let existing = self.instances.find(address.unit, key, address.key_hash);
                let Some(id) =
                    existing.or_else(|| self.create_instance(rulebook, event, address.unit, key))
                else {
                    continue;
                };
                let prelude: &[GoalId] = match existing {
                    None => &[unit_goals.activate, unit_goals.touch],
                    Some(_) if rulebook.does_nothing(unit_goals.touch) => &[],
                    Some(_) => &[unit_goals.touch],
                };
                self.store_data(id, batch, address);
                if may_join && !rulebook.layout.rows[address.unit].joint_timers.is_empty() {
                    self.inject_jointly(
                        rulebook,
                        event,
                        id,
                        Occasion::Message,
                        &[prelude, goals].concat(),
                    );
                } else {
                    self.inject_with_prelude(rulebook, event, id, prelude, goals);
                }
                self.addressed.push(id);
            }
        }
        self.finish_event(rulebook, event);
    }

    /// Stores the samples and the readings that a message has for an instance.
    #[inline(always)]
    fn store_data(&mut self, id: InstanceId, batch: &Batch, address: &Address) {
        let row_start = self.instances.get(id).first_value as usize;
        for datum in batch.data(address) {
            let place = match datum.target {
                DatumTarget::Sample(SampleId(number)) => &mut self.scratch.samples[number as usize],
                DatumTarget::Reading(ReadingId(column))
                | DatumTarget::FirstReading(ReadingId(column)) => {
                    &mut self.instances.values[row_start + column as usize]
                }
            };
            let is_first_only = matches!(datum.target, DatumTarget::FirstReading(_));
            if !is_first_only || Value::from_attribute(place).is_none() {
                batch.copy_datum(datum, place);
            }
        }
    }

    /// Creates and initialises an instance. If the shard is full, reports an error instead.
    #[cold]
    fn create_instance(
        &mut self,
        rulebook: &Rulebook,
        event: &EventContext<'_>,
        unit: UnitId,
        key: &str,
    ) -> Option<InstanceId> {
        if self.instances.count() < self.assignment.max_instances
            && let Some(id) = self.instances.add(unit, &rulebook.layout.rows[unit], key)
        {
            self.initialise(rulebook, event, id);
            return Some(id);
        }
        let full = EvalErrorKind::Full(self.instances.count(), "instances on a shard");
        self.output.push((event.order_key(unit, key), Err(full.into())));
        None
    }

    /// Gives derived states their first values. The signals that the global instance has just
    /// given are hidden meanwhile, because the instance is about to receive them as signals.
    fn initialise(&mut self, rulebook: &Rulebook, event: &EventContext<'_>, id: InstanceId) {
        let goal = rulebook.layout.unit_goals[self.instances.get(id).unit()].initialise;
        let quiet_event = EventContext { is_quiet: true, phase: event.phase.clone(), ..*event };
        let signals = self.scratch.take_signals();
        self.inject(rulebook, &quiet_event, id, &[goal]);
        self.scratch.restore_signals(signals);
    }

    /// Runs goals in one instance, together with the stages that the global instance woke in it.
    #[inline(never)]
    pub(super) fn inject(
        &mut self,
        rulebook: &Rulebook,
        event: &EventContext<'_>,
        id: InstanceId,
        goals: &[GoalId],
    ) {
        self.inject_with_prelude(rulebook, event, id, &[], goals);
    }

    /// Like [`Self::inject`], but runs the goals of `prelude` first. It is inlined only into the
    /// path of a message.
    #[inline(always)]
    fn inject_with_prelude(
        &mut self,
        rulebook: &Rulebook,
        event: &EventContext<'_>,
        id: InstanceId,
        prelude: &[GoalId],
        goals: &[GoalId],
    ) {
        let Instance { unit, first_value, .. } = *self.instances.get(id);
        let unit = unit as UnitId;
        let global_marks = self.scratch.mark_count();
        let work_before = self.scratch.work;
        let is_general = self.meter.as_mut().is_some_and(Meter::wants_general);
        self.scratch.schedule_broadcast(unit);
        let is_reported = id != GLOBAL_INSTANCE || self.reports_global();
        let mut context = InstanceContext {
            rulebook,
            event,
            instances: &mut self.instances,
            scratch: &mut self.scratch,
            output: if is_reported { Some(&mut self.output) } else { None },
            id,
            first_value,
            is_general,
            is_forgotten: false,
        };
        for goal in prelude {
            context.run_goal(*goal, Fusion::Forbidden);
        }
        context.run(goals);
        let is_forgotten = context.is_forgotten;
        if self.meter.is_some() {
            self.record_job(event.input, id, self.scratch.work - work_before, is_general);
        }
        if is_forgotten {
            self.instances.remove(id, &rulebook.layout.rows[unit]);
        }
        if id == GLOBAL_INSTANCE {
            self.scratch.broadcast.sort_unstable();
        } else {
            self.scratch.truncate_marks(global_marks);
        }
    }

    #[inline(never)]
    fn record_job(&mut self, input: usize, id: InstanceId, work: WorkCounts, is_general: bool) {
        let target = match id {
            GLOBAL_INSTANCE if !self.reports_global() => return,
            GLOBAL_INSTANCE => JobTarget::Every,
            _ => JobTarget::of_key(&self.instances.get(id).key),
        };
        if let Some(meter) = &mut self.meter {
            meter.jobs.push(Job { input, target, work, is_general: Some(is_general) });
        }
    }

    /// Passes the global instance's signals on to the other instances, and clears all marks.
    #[inline]
    pub(super) fn finish_event(&mut self, rulebook: &Rulebook, event: &EventContext<'_>) {
        if !self.scratch.broadcast.is_empty() {
            self.broadcast(rulebook, event);
        }
        self.addressed.clear();
        self.scratch.truncate_marks(0);
    }

    /// Runs the stages that the global instance woke, in the instances that have not run them yet.
    #[inline(never)]
    fn broadcast(&mut self, rulebook: &Rulebook, event: &EventContext<'_>) {
        for id in self.receivers_of_broadcast() {
            self.inject(rulebook, event, id, &[]);
        }
        self.scratch.broadcast.clear();
    }

    /// The instances in which the global one has woken stages that they have not run yet.
    pub(super) fn receivers_of_broadcast(&self) -> Vec<InstanceId> {
        let mut units: Vec<UnitId> = self.scratch.broadcast.iter().map(|(unit, _)| *unit).collect();
        units.dedup();
        let instances = units.into_iter().flat_map(|unit| self.instances.of_unit(unit));
        instances.filter(|id| !self.addressed.contains(id)).collect()
    }
}
