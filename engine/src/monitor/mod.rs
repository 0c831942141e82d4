//! One shard's instances, and the injection of messages and timers into them.
//!
//! Every shard keeps its own copy of the global instance and gives it the same inputs. So a global
//! signal reaches each instance at its place in the order, with no word between shards.

mod alert_builder;
mod context;
mod diagnosis;
mod execute;
mod inspection;
mod instances;
mod ranking;
mod reload;
mod saving;
mod timers;
mod views;

pub(crate) use context::EventContext;
use context::{InstanceContext, Scratch};
pub(crate) use inspection::InstancePage;
pub use inspection::{Inspection, InstanceSummary, RuleCounterMap, RuleCounters, Run};
pub(crate) use instances::PREFETCHED;
use instances::{GLOBAL_INSTANCE, Instance, Instances};
use knomes_rules::{GLOBAL, Text, UnitId};
pub(crate) use saving::SavedUnit;
pub(crate) use views::ViewRows;

use crate::compile::{Address, Batch, GoalId, Input, Rulebook};
use crate::order::{Phase, ShardOutput, TimerPause};
use crate::types::{EvalErrorKind, Job, JobTarget, Meter, ShardAssignment, Time, WorkCounts};

pub(crate) struct Monitor {
    seat: ShardAssignment,
    instances: Instances,
    scratch: Scratch,
    /// The instances that the current message is addressed to.
    addressed: Vec<u32>,
    pub findings: ShardOutput,
    pub meter: Option<Meter>,
}

impl Monitor {
    pub(crate) fn new(rulebook: &Rulebook, seat: ShardAssignment) -> Self {
        let mut instances = Instances::new(rulebook.program.units.len());
        instances.add(GLOBAL, &rulebook.layout.columns[GLOBAL], "");
        let scratch = Scratch::new(rulebook.layout.marks.len());
        Self {
            seat,
            instances,
            scratch,
            addressed: Vec::new(),
            findings: ShardOutput::new(),
            meter: None,
        }
    }

    pub(crate) fn seat(&self) -> ShardAssignment {
        self.seat
    }

    pub(crate) fn instance_count(&self) -> usize {
        self.instances.count()
    }

    /// No timer is due before this.
    pub(crate) fn next_due(&self) -> Time {
        self.instances.timers.next_reminder()
    }

    #[inline]
    pub(crate) fn timer_pause(&self) -> TimerPause {
        self.instances.timers.watch
    }

    pub(crate) fn pause_timers(&mut self, time: Time) {
        self.instances.timers.watch.pause(time);
    }

    /// Returns by how many microseconds the timers were put off, if they were held.
    pub(crate) fn resume_timers(&mut self, time: Time) -> Option<i64> {
        let timers = &mut self.instances.timers;
        timers.watch.resume(time).inspect(|micros| timers.postpone(*micros))
    }

    /// The first input of all: the global instance and the listed ones are born.
    pub(crate) fn start(&mut self, rulebook: &Rulebook, input: usize, time: Time) {
        let occasion =
            EventContext { input, time, phase: Phase::Start, topic: "", is_quiet: false };
        self.settle(rulebook, &occasion, GLOBAL_INSTANCE);
        self.inject(
            rulebook,
            &occasion,
            GLOBAL_INSTANCE,
            &[rulebook.layout.lifecycles[GLOBAL].arrive],
        );
        self.conclude(rulebook, &occasion);
        self.add_listed(rulebook, &occasion);
    }

    fn add_listed(&mut self, rulebook: &Rulebook, occasion: &EventContext<'_>) {
        for (unit, declared) in rulebook.program.units.iter().enumerate() {
            for key in &declared.keys {
                let hash = Text::hash_of(key);
                if !self.seat.owns(hash) {
                    continue;
                }
                let known = self.instances.find(unit, key, hash);
                let Some(id) = known.or_else(|| self.make(rulebook, occasion, unit, key)) else {
                    continue;
                };
                self.instances.all[id as usize].is_listed = true;
                if known.is_none() {
                    self.inject(rulebook, occasion, id, &[rulebook.layout.lifecycles[unit].arrive]);
                }
            }
        }
    }

    pub(crate) fn prefetch(&self, batch: &Batch, inputs: &[Input]) {
        let own = inputs
            .iter()
            .flat_map(|input| batch.addresses(input))
            .filter(|address| self.seat.owns(address.key_hash));
        self.instances.prefetch(own.map(|address| (address.unit, address.key_hash)));
    }

    /// Fires every timer that is due before `time`.
    #[inline]
    pub(crate) fn advance(&mut self, rulebook: &Rulebook, input: usize, time: Time) {
        while let Some(timer) = self.instances.timers.take_due(time) {
            let occasion = EventContext {
                input,
                time: timer.time,
                phase: Phase::Timer(timer.task.0),
                topic: "",
                is_quiet: false,
            };
            self.inject(rulebook, &occasion, timer.instance, &[timer.task]);
            self.conclude(rulebook, &occasion);
        }
    }

    /// Injects the parts of a message that are for this shard's instances.
    #[inline]
    pub(crate) fn receive(
        &mut self,
        rulebook: &Rulebook,
        occasion: &EventContext<'_>,
        batch: &Batch,
        addresses: &[Address],
    ) {
        for address in addresses {
            let tasks = batch.tasks(address);
            if address.unit == GLOBAL {
                self.inject(rulebook, occasion, GLOBAL_INSTANCE, tasks);
            } else if self.seat.owns(address.key_hash) {
                let (lifecycle, key) =
                    (&rulebook.layout.lifecycles[address.unit], batch.key(address));
                let known = self.instances.find(address.unit, key, address.key_hash);
                let Some(id) = known.or_else(|| self.make(rulebook, occasion, address.unit, key))
                else {
                    continue;
                };
                let first = [lifecycle.arrive, lifecycle.touch];
                let first = match known {
                    None => &first[..],
                    Some(_) if rulebook.does_nothing(lifecycle.touch) => &[],
                    Some(_) => &first[1..],
                };
                self.inject_after(rulebook, occasion, id, first, tasks);
                self.addressed.push(id);
            }
        }
        self.conclude(rulebook, occasion);
    }

    #[cold]
    fn make(
        &mut self,
        rulebook: &Rulebook,
        occasion: &EventContext<'_>,
        unit: UnitId,
        key: &str,
    ) -> Option<u32> {
        let has_room = self.instances.count() < self.seat.max_instances;
        let Some(id) = has_room
            .then(|| self.instances.add(unit, &rulebook.layout.columns[unit], key))
            .flatten()
        else {
            let full = EvalErrorKind::Full(self.instances.count(), "instances on a shard");
            self.findings.push((occasion.turn(unit, key), Err(full.into())));
            return None;
        };
        self.settle(rulebook, occasion, id);
        Some(id)
    }

    /// Gives derived states their first values. What the global instance has just signalled is
    /// hidden from this, since the instance is about to hear it as a signal.
    fn settle(&mut self, rulebook: &Rulebook, occasion: &EventContext<'_>, id: u32) {
        let settle =
            rulebook.layout.lifecycles[self.instances.all[id as usize].unit as usize].settle;
        let quietly = EventContext { is_quiet: true, phase: occasion.phase.clone(), ..*occasion };
        let signalled = self.scratch.take_signals();
        self.inject(rulebook, &quietly, id, &[settle]);
        self.scratch.put_signals(signalled);
    }

    /// Runs goals in one instance, together with the stages that the global instance woke in it.
    #[inline(never)]
    fn inject(
        &mut self,
        rulebook: &Rulebook,
        occasion: &EventContext<'_>,
        id: u32,
        tasks: &[GoalId],
    ) {
        self.inject_after(rulebook, occasion, id, &[], tasks);
    }

    #[inline(always)]
    fn inject_after(
        &mut self,
        rulebook: &Rulebook,
        occasion: &EventContext<'_>,
        id: u32,
        first: &[GoalId],
        tasks: &[GoalId],
    ) {
        let Instance { unit, first_value, .. } = self.instances.all[id as usize];
        let unit = unit as usize;
        let (global_marks, effort_before) = (self.scratch.mark_count(), self.scratch.effort);
        let is_general = self.meter.as_mut().is_some_and(Meter::wants_general);
        self.scratch.schedule_broadcast(unit);
        let findings =
            (id != GLOBAL_INSTANCE || self.seat.index == 0).then_some(&mut self.findings);
        let (instances, scratch) = (&mut self.instances, &mut self.scratch);
        let mut query = InstanceContext {
            rulebook,
            occasion,
            instances,
            scratch,
            findings,
            id,
            first_value,
            is_general,
            is_forgotten: false,
        };
        first.iter().for_each(|task| query.run_task(*task, false));
        query.run(tasks);
        let is_forgotten = query.is_forgotten;
        if self.meter.is_some() {
            self.note_job(occasion.input, id, self.scratch.effort - effort_before, is_general);
        }
        if is_forgotten {
            self.instances.remove(id, &rulebook.layout.columns[unit]);
        }
        if id == GLOBAL_INSTANCE {
            self.scratch.broadcast.sort_unstable();
        } else {
            self.scratch.truncate_marks(global_marks);
        }
    }

    #[inline(never)]
    fn note_job(&mut self, input: usize, id: u32, effort: WorkCounts, is_general: bool) {
        let site = match id {
            GLOBAL_INSTANCE if self.seat.index > 0 => return,
            GLOBAL_INSTANCE => JobTarget::Every,
            _ => JobTarget::of_key(&self.instances.all[id as usize].key),
        };
        let job = Job { input, target: site, work: effort, is_general: Some(is_general) };
        if let Some(meter) = &mut self.meter {
            meter.jobs.push(job);
        }
    }

    /// Passes the global instance's signals on to the instances that have not had them yet.
    #[inline]
    fn conclude(&mut self, rulebook: &Rulebook, occasion: &EventContext<'_>) {
        if !self.scratch.broadcast.is_empty() {
            self.broadcast(rulebook, occasion);
        }
        self.addressed.clear();
        self.scratch.truncate_marks(0);
    }

    #[inline(never)]
    fn broadcast(&mut self, rulebook: &Rulebook, occasion: &EventContext<'_>) {
        let mut units: Vec<UnitId> = self.scratch.broadcast.iter().map(|(unit, _)| *unit).collect();
        units.dedup();
        let everyone = units.into_iter().flat_map(|unit| self.instances.of_unit(unit));
        for id in everyone.filter(|id| !self.addressed.contains(id)).collect::<Vec<_>>() {
            self.inject(rulebook, occasion, id, &[]);
        }
        self.scratch.broadcast.clear();
    }
}
