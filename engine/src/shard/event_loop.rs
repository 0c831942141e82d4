//! The event loop of a set of shards. For each input, it fires the timers that are due, gives the
//! message to the monitor, and then runs the message's goals in the users' clauses.

use knomes_rules::{PredicateId, Term};

use super::{ShardReport, ShardSet};
use crate::compile::{Batch, BatchInput, Rulebook, TimerControl};
use crate::monitor::{EventContext, PREFETCH_INPUTS};
use crate::order::{GoalSource, LogicalTime, OrderKey, Phase, ShardOutput, Timer};
use crate::types::{EvalError, EvalErrorKind, Job, JobTarget, Time, WorkCounts, name_of};

/// The limit for one goal of the users' clauses. It counts steps and not time, so that a replay
/// stops a goal exactly where the daemon did.
const MAX_GOAL_STEPS: u64 = 1_000_000;

/// How many timers may set one another between two inputs. This ends `loop :- after(0, loop).`
const MAX_TIMER_CHAIN: u32 = 1_000_000;

/// Where the event loop is.
#[derive(Clone, Copy)]
struct InputPosition {
    /// The index of the input in its batch.
    index: usize,
    /// The number of inputs before it, in all batches.
    sequence: u64,
    /// The time of the input. It is never earlier than that of the input before.
    time: Time,
}

/// A goal of the users' clauses that a message or a timer starts.
struct ClauseCall<'a> {
    predicate: PredicateId,
    args: &'a [Term],
    order: OrderKey,
    logical_time: LogicalTime,
}

impl ShardSet<'_> {
    /// Runs every input of the batch. Goals that belong to shards outside this set are skipped.
    pub(crate) fn run(&mut self, rulebook: &Rulebook, batch: &Batch) -> ShardReport {
        let mut results = ShardOutput::new();
        let predicates = &rulebook.program.user.predicates;
        let has_clauses = predicates.iter().any(|predicate| !predicate.rules.is_empty());
        let mut clock_steps = batch.clock_steps.iter().peekable();
        for (index, input) in batch.inputs.iter().enumerate() {
            if index.is_multiple_of(PREFETCH_INPUTS)
                && let Some(upcoming) = batch.inputs.get(index..index + PREFETCH_INPUTS)
            {
                for shard in self.shards.iter() {
                    shard.monitor.prefetch(batch, upcoming);
                }
            }
            let time = self.shards[0].clock.map_or(input.time, |clock| clock.max(input.time));
            let position = InputPosition { index, sequence: self.next_sequence(), time };
            let timer_clock = self.timer_pause().timer_clock(time);
            if has_clauses {
                self.fire_due_timers(rulebook, position, timer_clock, &mut results);
            }
            if let Some((_, offset_micros)) = clock_steps.next_if(|(input, _)| *input == index) {
                self.step_clock(rulebook, position, timer_clock, *offset_micros);
            }
            self.run_monitors(rulebook, batch, input, position, timer_clock);
            match input.timer_control {
                Some(TimerControl::Pause) => self.pause_timers(time),
                Some(TimerControl::Resume) => self.resume_timers(time),
                None => {}
            }
            self.run_calls(rulebook, batch, input, position, &mut results);
        }
        self.report(results)
    }

    /// Gives the monitors a new offset of the system clock.
    #[cold]
    fn step_clock(
        &mut self,
        rulebook: &Rulebook,
        position: InputPosition,
        timer_clock: Time,
        offset_micros: i64,
    ) {
        for shard in self.shards.iter_mut() {
            if shard.clock.is_none() {
                shard.monitor.set_calendar(rulebook, position.time, offset_micros);
            } else if shard.monitor.clock_offset_micros() != offset_micros {
                shard.monitor.advance(rulebook, position.index, position.time, timer_clock);
                shard.monitor.step_clock(rulebook, position.index, position.time, offset_micros);
            }
        }
    }

    /// Fires each monitor's timers that are due before `timer_clock`, and gives it the message.
    #[inline(always)]
    fn run_monitors(
        &mut self,
        rulebook: &Rulebook,
        batch: &Batch,
        input: &BatchInput,
        position: InputPosition,
        timer_clock: Time,
    ) {
        let event = EventContext {
            input: position.index,
            time: position.time,
            phase: Phase::Message,
            topic: batch.topic(input),
            is_quiet: input.retained,
        };
        for shard in self.shards.iter_mut() {
            let is_first_input = shard.clock.is_none();
            shard.clock = Some(position.time);
            if is_first_input {
                shard.monitor.start(rulebook, position.index, position.time);
            }
            shard.input_count += 1;
            shard.monitor.advance(rulebook, position.index, position.time, timer_clock);
            shard.monitor.receive(rulebook, &event, batch, batch.addresses(input));
        }
    }

    /// Runs those of the message's `on … call` goals that belong to this set.
    #[inline(always)]
    fn run_calls(
        &mut self,
        rulebook: &Rulebook,
        batch: &Batch,
        input: &BatchInput,
        position: InputPosition,
        results: &mut ShardOutput,
    ) {
        for (number, call) in batch.calls(input).iter().enumerate() {
            let is_ours = match rulebook.locality.placement_hash(call.predicate, &call.args) {
                Some(hash) => self.owner(hash).is_some(),
                None => self.shared_timers.is_some(),
            };
            if !is_ours {
                continue;
            }
            let source = GoalSource::Call(number as u32);
            let call = ClauseCall {
                predicate: call.predicate,
                args: &call.args,
                order: OrderKey::for_clause(position.index, position.time, Phase::Call(number)),
                logical_time: LogicalTime { sequence: position.sequence, source },
            };
            self.call(rulebook, call, results);
        }
    }

    fn pause_timers(&mut self, time: Time) {
        for shard in self.shards.iter_mut() {
            shard.monitor.pause_timers(time);
        }
    }

    /// The set must have every shard, so that the shared timers are postponed too.
    fn resume_timers(&mut self, time: Time) {
        // All shards paused together, so each gives the same length.
        let mut paused_micros = None;
        for shard in self.shards.iter_mut() {
            paused_micros = shard.monitor.resume_timers(time);
        }
        if let Some(micros) = paused_micros {
            for queue in self.timer_queues() {
                queue.postpone(micros);
            }
        }
    }

    /// Runs the goals of `after/2` that are due before `timer_clock`.
    fn fire_due_timers(
        &mut self,
        rulebook: &Rulebook,
        position: InputPosition,
        timer_clock: Time,
        results: &mut ShardOutput,
    ) {
        while let Some(timer) = self.pop_due_timer(timer_clock) {
            // The monitor's timers fire first, including those that are due at the same time.
            for shard in self.shards.iter_mut() {
                shard.monitor.advance(
                    rulebook,
                    position.index,
                    timer.due,
                    timer.due.plus_micros(1),
                );
            }
            let Some(predicate) = rulebook.program.user.predicate_of(&timer.goal) else { continue };
            let order =
                OrderKey::for_clause(position.index, timer.due, Phase::After(timer.clone()));
            let chain_length = chain_length(&timer, position.sequence);
            if chain_length >= MAX_TIMER_CHAIN {
                results.push((order, Err(timer_chain_error(rulebook, predicate))));
                continue;
            }
            let source = GoalSource::Timer(chain_length);
            let logical_time = LogicalTime { sequence: position.sequence, source };
            let call = ClauseCall { predicate, args: timer.goal.args(), order, logical_time };
            self.call(rulebook, call, results);
        }
    }

    /// Removes the first timer of all queues, if it is due before `time`.
    fn pop_due_timer(&mut self, time: Time) -> Option<Timer> {
        let due_queues = self.timer_queues().filter(|queue| queue.next_due() < time);
        let earliest = due_queues.min_by(|a, b| a.first().cmp(&b.first()))?;
        earliest.pop_first()
    }

    fn call(&mut self, rulebook: &Rulebook, call: ClauseCall<'_>, results: &mut ShardOutput) {
        let ClauseCall { predicate, args, order, logical_time } = call;
        let mut work = WorkCounts::default();
        let own_results =
            self.run_clauses(rulebook, &order, logical_time, MAX_GOAL_STEPS, |solver| {
                let solved = solver.solve(predicate, args);
                work = solver.work_counts();
                solved?;
                match solver.contradictions().next() {
                    Some(token) => Err(EvalErrorKind::Contradiction(token).into()),
                    None => Ok(()),
                }
            });
        if let Some(meter) = &mut self.shards[0].monitor.meter {
            work.alerts = own_results.len() as u32;
            let target = job_target(rulebook, predicate, args);
            meter.jobs.push(Job { input: order.input, target, work, is_general: None });
        }
        results.extend(own_results);
    }
}

/// How many timers in a row have led to this one since the last input.
fn chain_length(timer: &Timer, sequence: u64) -> u32 {
    match timer.set_at.source {
        GoalSource::Timer(length) if timer.set_at.sequence == sequence => length + 1,
        GoalSource::Timer(_) | GoalSource::Call(_) => 0,
    }
}

/// The error for too long a chain of timers. It names the first rule of the timer's predicate.
fn timer_chain_error(rulebook: &Rulebook, predicate: PredicateId) -> EvalError {
    let predicate = &rulebook.program.user.predicates[predicate];
    let error = EvalError::from(EvalErrorKind::TimerChain(MAX_TIMER_CHAIN));
    match predicate.rules.first() {
        Some(rule) => error.in_clause(predicate, rule),
        None => error,
    }
}

fn job_target(rulebook: &Rulebook, predicate: PredicateId, args: &[Term]) -> JobTarget {
    let Some(hash) = rulebook.locality.placement_hash(predicate, args) else {
        return JobTarget::One;
    };
    let vertex = rulebook.locality.vertex(predicate, args);
    JobTarget::Owner(hash, vertex.map(name_of).unwrap_or_default())
}
