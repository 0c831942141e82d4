//! A shard is a state machine: it owns some instances and vertices, and takes batches of inputs.

use knomes_rules::{GLOBAL, PredicateId, Term};

use super::{Attributes, clauses};
use crate::compile::{Batch, Reload, Rulebook, TimerControl};
use crate::monitor::{EventContext, Monitor, PREFETCHED};
use crate::order::{
    GoalSource, LogicalTime, OrderKey, Phase, ShardOutput, Timer, TimerPause, TimerQueue,
};
use crate::types::{
    EvalError, EvalErrorKind, Job, JobTarget, ShardAssignment, Time, WorkCounts, name_of,
};

/// How many timers may set one another between two inputs, which ends `loop :- after(0, loop).`
const MAX_TIMER_CHAIN: u32 = 1_000_000;

pub(crate) struct Shard {
    /// For the vertices of clauses. Only in a partition can it differ from the monitor's.
    pub clause_assignment: ShardAssignment,
    pub monitor: Monitor,
    pub attributes: Attributes,
    pub diary: TimerQueue,
    /// `None` before the first input.
    pub clock: Option<Time>,
    pub inputs_taken: u64,
}

/// What shards have to say after a batch.
pub(crate) struct ShardReport {
    pub findings: ShardOutput,
    pub jobs: Vec<Job>,
    /// No timer is due before this.
    pub next_due: Time,
    pub instances: usize,
    /// Of the last input.
    pub clock: Option<Time>,
}

impl ShardReport {
    pub(crate) fn empty() -> ShardReport {
        ShardReport {
            findings: ShardOutput::new(),
            jobs: Vec::new(),
            next_due: Time::NEVER,
            instances: 0,
            clock: None,
        }
    }

    pub(crate) fn add(&mut self, mut other: ShardReport) {
        self.findings.append(&mut other.findings);
        self.jobs.append(&mut other.jobs);
        self.next_due = self.next_due.min(other.next_due);
        self.instances += other.instances;
        self.clock = self.clock.max(other.clock);
    }
}

impl Shard {
    pub(crate) fn new(rulebook: &Rulebook, seat: ShardAssignment) -> Shard {
        let monitor = Monitor::new(rulebook, seat);
        Shard {
            clause_assignment: seat,
            monitor,
            attributes: Attributes::default(),
            diary: TimerQueue::default(),
            clock: None,
            inputs_taken: 0,
        }
    }
}

/// The shards that one thread holds: its own, or all of them while a goal crosses shards.
pub(crate) struct ShardSet<'a> {
    /// In the order of their seats, and never empty.
    pub shards: &'a mut [Shard],
    /// The timers of goals that cross shards. Only a crew of all shards has it.
    pub shared_timers: Option<&'a mut TimerQueue>,
}

impl ShardSet<'_> {
    fn position_of(&self, hash: u64) -> Option<usize> {
        let first = self.shards[0].clause_assignment;
        first
            .owner_of(hash)
            .checked_sub(first.index)
            .filter(|position| *position < self.shards.len())
    }

    pub(crate) fn owner(&self, hash: u64) -> Option<&Shard> {
        self.position_of(hash).map(|position| &self.shards[position])
    }

    pub(crate) fn owner_mut(&mut self, hash: u64) -> Option<&mut Shard> {
        self.position_of(hash).map(|position| &mut self.shards[position])
    }

    /// Where the timer of a goal is kept.
    pub(crate) fn diary_for(
        &mut self,
        rulebook: &Rulebook,
        goal: &Term,
    ) -> Result<&mut TimerQueue, EvalError> {
        let place = rulebook
            .program
            .user
            .predicate_of(goal)
            .map(|id| rulebook.locality.place(id, goal.args()));
        let diary = match place {
            Some(Some(hash)) => self.owner_mut(hash).map(|shard| &mut shard.diary),
            Some(None) => self.shared_timers.as_deref_mut(),
            None => None,
        };
        diary.ok_or_else(|| EvalErrorKind::NotInNetwork(goal.clone()).into())
    }

    pub(crate) fn run(&mut self, rulebook: &Rulebook, batch: &Batch) -> ShardReport {
        let mut findings = ShardOutput::new();
        let has_clauses =
            rulebook.program.user.predicates.iter().any(|predicate| !predicate.rules.is_empty());
        for (index, input) in batch.inputs.iter().enumerate() {
            if index.is_multiple_of(PREFETCHED)
                && let Some(next) = batch.inputs.get(index..index + PREFETCHED)
            {
                self.shards.iter().for_each(|shard| shard.monitor.prefetch(batch, next));
            }
            let Shard { clock, inputs_taken: sequence, .. } = self.shards[0];
            let time = clock.map_or(input.time, |clock| clock.max(input.time));
            let timers_time = self.timer_pause().timer_clock(time);
            if has_clauses {
                self.fire_due_timers(rulebook, (index, sequence), timers_time, &mut findings);
            }
            let occasion = EventContext {
                input: index,
                time,
                phase: Phase::Message,
                topic: batch.topic(input),
                is_quiet: input.retained,
            };
            for shard in self.shards.iter_mut() {
                if shard.clock.replace(time).is_none() {
                    shard.monitor.start(rulebook, index, time);
                }
                shard.inputs_taken += 1;
                shard.monitor.advance(rulebook, index, timers_time);
                shard.monitor.receive(rulebook, &occasion, batch, batch.addresses(input));
            }
            if let Some(feed) = input.timer_control {
                self.note_feed(feed, time);
            }
            for (number, call) in batch.calls(input).iter().enumerate() {
                if rulebook
                    .locality
                    .place(call.predicate, &call.args)
                    .map_or(self.shared_timers.is_some(), |hash| self.owner(hash).is_some())
                {
                    let turn = OrderKey {
                        input: index,
                        time,
                        phase: Phase::Call(number),
                        unit: GLOBAL,
                        key: None,
                    };
                    let moment = LogicalTime { sequence, source: GoalSource::Call(number as u32) };
                    self.call(rulebook, (turn, moment), call.predicate, &call.args, &mut findings);
                }
            }
        }
        self.report(findings)
    }

    #[inline]
    pub(crate) fn timer_pause(&self) -> TimerPause {
        self.shards[0].monitor.timer_pause()
    }

    /// The crew must hold every shard, for the sake of the shared diary.
    fn note_feed(&mut self, feed: TimerControl, time: Time) {
        if feed == TimerControl::Pause {
            return self.shards.iter_mut().for_each(|shard| shard.monitor.pause_timers(time));
        }
        let Some(micros) =
            self.shards.iter_mut().filter_map(|shard| shard.monitor.resume_timers(time)).max()
        else {
            return;
        };
        let diaries = self.shards.iter_mut().map(|shard| &mut shard.diary);
        diaries.chain(self.shared_timers.as_deref_mut()).for_each(|diary| diary.postpone(micros));
    }

    /// Runs the goals of `after/2` that are due before `time`.
    fn fire_due_timers(
        &mut self,
        rulebook: &Rulebook,
        (input, sequence): (usize, u64),
        time: Time,
        findings: &mut ShardOutput,
    ) {
        while let Some(appointment) = self.take_appointment(time) {
            let Timer { due, set_at, ref goal, .. } = appointment;
            // At a tie, the monitor's timers go first.
            self.shards
                .iter_mut()
                .for_each(|shard| shard.monitor.advance(rulebook, input, due.plus_micros(1)));
            let chain = match set_at.source {
                GoalSource::Timer(chain) if set_at.sequence == sequence => chain + 1,
                _ => 0,
            };
            let turn = OrderKey {
                input,
                time: due,
                phase: Phase::After(appointment.clone()),
                unit: GLOBAL,
                key: None,
            };
            let Some(predicate) = rulebook.program.user.predicate_of(goal) else { continue };
            if chain < MAX_TIMER_CHAIN {
                let moment = LogicalTime { sequence, source: GoalSource::Timer(chain) };
                self.call(rulebook, (turn, moment), predicate, goal.args(), findings);
            } else {
                let predicate = &rulebook.program.user.predicates[predicate];
                let fault = EvalError::from(EvalErrorKind::TimerChain(MAX_TIMER_CHAIN));
                findings.push((
                    turn,
                    Err(predicate
                        .rules
                        .iter()
                        .fold(fault, |fault, rule| fault.in_clause(predicate, rule))),
                ));
            }
        }
    }

    fn take_appointment(&mut self, time: Time) -> Option<Timer> {
        let diaries = self
            .shards
            .iter_mut()
            .map(|shard| &mut shard.diary)
            .chain(self.shared_timers.as_deref_mut());
        let diary = diaries
            .filter(|diary| diary.next_due() < time)
            .min_by(|a, b| a.first().cmp(&b.first()))?;
        let appointment = diary.first()?.clone();
        diary.cancel(&appointment.goal);
        Some(appointment)
    }

    fn call(
        &mut self,
        rulebook: &Rulebook,
        (turn, moment): (OrderKey, LogicalTime),
        predicate: PredicateId,
        args: &[Term],
        findings: &mut ShardOutput,
    ) {
        let mut effort = WorkCounts::default();
        let found =
            clauses::run(rulebook, self, (turn.time, moment), clauses::MAX_STEPS, |solver| {
                let solved = solver.solve(predicate, args).map(drop);
                effort = solver.work_counts();
                solved?;
                solver
                    .contradictions()
                    .next()
                    .map_or(Ok(()), |token| Err(EvalErrorKind::Contradiction(token).into()))
            });
        if let Some(meter) = &mut self.shards[0].monitor.meter {
            let name =
                || rulebook.locality.vertex(predicate, args).map(name_of).unwrap_or_default();
            let site = rulebook
                .locality
                .place(predicate, args)
                .map_or(JobTarget::One, |hash| JobTarget::Owner(hash, name()));
            let effort = WorkCounts { alerts: found.len() as u32, ..effort };
            meter.jobs.push(Job {
                input: turn.input,
                target: site,
                work: effort,
                is_general: None,
            });
        }
        findings.extend(found.into_iter().map(|finding| (turn.clone(), finding)));
    }

    /// The time of the last input, and the number of the next.
    pub(crate) fn now(&self) -> (Time, u64) {
        (self.shards[0].clock.unwrap_or_default(), self.shards[0].inputs_taken)
    }

    /// The crew must hold every shard.
    pub(crate) fn reload(&mut self, reload: Reload<'_>) -> ShardReport {
        for shard in self.shards.iter_mut() {
            match shard.clock {
                Some(time) => shard.monitor.reload(reload, time),
                None => {
                    let meter = shard.monitor.meter.take();
                    shard.monitor = Monitor::new(reload.new, shard.monitor.seat());
                    shard.monitor.meter = meter;
                }
            }
        }
        clauses::reload(self, reload);
        self.report(ShardOutput::new())
    }

    pub(crate) fn report(&mut self, findings: ShardOutput) -> ShardReport {
        let mut report = ShardReport { findings, ..ShardReport::empty() };
        for shard in self.shards.iter_mut() {
            report.add(ShardReport {
                findings: std::mem::take(&mut shard.monitor.findings),
                jobs: shard
                    .monitor
                    .meter
                    .as_mut()
                    .map(|meter| std::mem::take(&mut meter.jobs))
                    .unwrap_or_default(),
                next_due: shard.monitor.next_due().min(shard.diary.next_due()),
                instances: shard.monitor.instance_count(),
                clock: shard.clock,
            });
        }
        report
    }
}
