//! Deals batches to the shards, and merges what they find into one order.
//!
//! Most inputs touch one shard each, and the shards run side by side. For a batch with a goal
//! that may touch several, every shard first finishes its earlier work and then lends its state to
//! the calling thread, which runs the batch one input at a time.

use std::num::{NonZeroU32, NonZeroUsize};
use std::sync::Arc;

use knomes_rules::{GLOBAL, Query};

use super::grouping::AlertGrouper;
use super::worker::{MAX_IN_FLIGHT, Worker};
use super::{EngineSnapshot, PartitionReport};
use crate::compile::{Batch, Reload, Rulebook};
use crate::order::{GoalSource, LogicalTime, Merger, OrderKey, Phase, TimerQueue};
use crate::shard::{
    InspectRequest, InspectResponse, QueryView, Shard, ShardReport, ShardSet, clauses,
};
use crate::solve::{Reasoning, Solver};
use crate::types::{EngineError, EvalError, Limits, Meter, Output, ShardAssignment, Sink, Time};

#[derive(Debug, Clone, Copy)]
pub struct Options {
    /// With one, the calling thread does the work itself.
    pub shards: NonZeroUsize,
    /// Shared equally among the shards.
    pub max_instances: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { shards: NonZeroUsize::MIN, max_instances: 10_000_000 }
    }
}

pub struct Engine {
    rulebook: Arc<Rulebook>,
    workers: Vec<Worker>,
    /// Every shard, or none while the workers own them.
    held: Vec<Shard>,
    shared_timers: TimerQueue,
    in_flight: usize,
    merger: Merger,
    sharing: AlertGrouper,
    /// Of the last input.
    clock: Time,
    next_due: Time,
    instances: usize,
    /// For one that only merges: what the partitions found, for the next batch or reload.
    supplied: Option<ShardReport>,
}

impl Engine {
    pub fn new(rulebook: Arc<Rulebook>, options: Options) -> Result<Engine, EngineError> {
        let count = options.shards.get();
        let seat = |index| ShardAssignment {
            index,
            of: count,
            max_instances: options.max_instances.div_ceil(count),
        };
        Ok(Engine {
            workers: (0..if count > 1 { count } else { 0 })
                .map(Worker::spawn)
                .collect::<Result<_, _>>()?,
            held: (0..count).map(|index| Shard::new(&rulebook, seat(index))).collect(),
            rulebook,
            shared_timers: TimerQueue::default(),
            in_flight: 0,
            merger: Merger::default(),
            sharing: AlertGrouper::default(),
            clock: Time::default(),
            next_due: Time::NEVER,
            instances: 0,
            supplied: None,
        })
    }

    /// One that owns no instance, and gives the alerts of [partitions](super::Partition) their order and ids.
    pub fn merging(rulebook: Arc<Rulebook>) -> Result<Engine, EngineError> {
        let mut engine = Engine::new(rulebook.clone(), Options::default())?;
        (engine.held, engine.supplied) =
            (vec![Shard::new(&rulebook, ShardAssignment::NONE)], Some(ShardReport::empty()));
        Ok(engine)
    }

    /// What every partition made of the batch or the reload that comes next.
    pub fn supply(&mut self, yields: impl Iterator<Item = PartitionReport>) {
        let mut report = ShardReport::empty();
        for PartitionReport { alerts, next_due, instances } in yields {
            let findings = alerts.into_iter().map(|(turn, alert)| (turn, Ok(alert))).collect();
            report.add(ShardReport { findings, next_due, instances, ..ShardReport::empty() });
        }
        self.supplied = Some(report);
    }

    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.rulebook
    }

    /// From now on, each output lists its jobs. One in `general_every` runs unspecialised, to the same effect.
    pub fn meter(
        &mut self,
        general_every: Option<NonZeroU32>,
        output: &mut Output,
    ) -> Result<(), EngineError> {
        let shards = self.gather(output)?.shards;
        shards.iter_mut().for_each(|shard| shard.monitor.meter = Some(Meter::new(general_every)));
        Ok(())
    }

    /// Hands over a batch. Its alerts may reach `output` only in a later call, or in `finish`.
    pub fn submit(&mut self, batch: Batch, output: &mut Output) -> Result<(), EngineError> {
        if self.supplied.is_some() && batch.is_empty() {
            return Ok(());
        }
        if self.workers.is_empty() || self.crosses_shards(&batch) {
            let rulebook = self.rulebook.clone();
            let report = self.gather(output)?.run(&rulebook, &batch);
            self.accept(report, output);
            return Ok(());
        }
        for (worker, shard) in self.workers.iter().zip(self.held.drain(..)) {
            worker.give(shard)?;
        }
        if self.in_flight == MAX_IN_FLIGHT {
            self.collect(output)?;
        }
        let batch = Arc::new(batch);
        self.in_flight += 1;
        self.workers.iter().try_for_each(|worker| worker.run(self.rulebook.clone(), batch.clone()))
    }

    /// Waits until every shard has dealt with every batch.
    pub fn finish(&mut self, output: &mut Output) -> Result<(), EngineError> {
        while self.in_flight > 0 {
            self.collect(output)?;
        }
        Ok(())
    }

    /// After the last input of all: gives the alerts that were held to see if others would join them.
    pub fn drain(&mut self, output: &mut Output) -> Result<(), EngineError> {
        self.finish(output)?;
        self.sharing.drain(self.clock, &self.rulebook.program.shared, output);
        Ok(())
    }

    /// Changes the rules, at the time of the last input. Later batches must be for the new ones.
    pub fn reload(&mut self, new: Arc<Rulebook>, output: &mut Output) -> Result<(), EngineError> {
        self.finish(output)?;
        let old = std::mem::replace(&mut self.rulebook, new.clone());
        self.sharing.reload(self.clock, [&old.program.shared, &new.program.shared], output);
        let report = self.gather(output)?.reload(Reload { old: &old, new: &new });
        self.accept(report, output);
        Ok(())
    }

    /// All that the engine knows after the last input.
    pub fn save(&mut self, output: &mut Output) -> Result<EngineSnapshot, EngineError> {
        self.finish(output)?;
        let (rulebook, merger, sharing) =
            (self.rulebook.clone(), self.merger.clone(), self.sharing.clone());
        Ok(EngineSnapshot::take(&rulebook, &self.gather(output)?, merger, sharing))
    }

    /// Into a new engine with the same rules, and any number of shards.
    pub fn restore(&mut self, mut saved: EngineSnapshot) -> Result<(), EngineError> {
        let (rulebook, output) = (self.rulebook.clone(), &mut Output::default());
        self.merger = std::mem::take(&mut saved.merger);
        self.sharing = std::mem::take(&mut saved.sharing);
        let mut crew = self.gather(output)?;
        saved.put(&rulebook, &mut crew);
        let report = crew.report(Vec::new());
        self.accept(report, output);
        Ok(())
    }

    /// Copies what a query can read of the attributes and the monitor, as they are after the last input.
    pub fn query_view(
        &mut self,
        query: &Query,
        output: &mut Output,
    ) -> Result<QueryView, EngineError> {
        let rulebook = self.rulebook.clone();
        Ok(QueryView::take(&rulebook, query, &mut self.gather(output)?))
    }

    /// Runs a goal with effects, at the time of the last input. Its fault, if any, is in `output`.
    pub fn perform(
        &mut self,
        query: &Query,
        limits: Limits,
        sink: Sink<'_>,
        output: &mut Output,
    ) -> Result<(), EngineError> {
        self.solve(limits, output, |solver| solver.ask(&query.rule, sink))
    }

    pub(crate) fn solve(
        &mut self,
        limits: Limits,
        output: &mut Output,
        work: impl FnOnce(&mut Solver<'_>) -> Result<(), EvalError>,
    ) -> Result<(), EngineError> {
        let rulebook = self.rulebook.clone();
        let mut crew = self.gather(output)?;
        let (time, sequence) = crew.now();
        let moment = LogicalTime { sequence, source: GoalSource::Timer(0) };
        let found =
            clauses::run(&rulebook, &mut crew, (time, moment), limits.sequential_steps(), work);
        let turn = OrderKey { input: 0, time, phase: Phase::Call(0), unit: GLOBAL, key: None };
        let report =
            crew.report(found.into_iter().map(|finding| (turn.clone(), finding)).collect());
        self.accept(report, output);
        Ok(())
    }

    /// What the diagnostic rules conclude from the present state. A fault goes to `output`.
    pub fn reason(&mut self, output: &mut Output) -> Result<Reasoning, EngineError> {
        let (rulebook, mut reasoning) = (self.rulebook.clone(), Reasoning::default());
        self.solve(Limits::default(), output, |solver| {
            reasoning.add_every_net(&rulebook.program.user, solver)
        })?;
        Ok(reasoning)
    }

    pub fn inspect(
        &mut self,
        question: &InspectRequest,
        output: &mut Output,
    ) -> Result<InspectResponse, EngineError> {
        let rulebook = self.rulebook.clone();
        Ok(InspectResponse::take(&rulebook, question, &mut self.gather(output)?))
    }

    /// After `finish`: no timer is due before this. An input with a later time fires what is.
    pub fn next_due(&self) -> Option<Time> {
        Some(self.next_due.min(self.shared_timers.next_due()).min(self.sharing.next_due()))
            .filter(|due| *due != Time::NEVER)
    }

    /// After `finish`: the number of instances, besides the global one.
    pub fn instances(&self) -> usize {
        self.instances
    }

    fn crosses_shards(&self, batch: &Batch) -> bool {
        let shared_due = self.shared_timers.next_due();
        batch
            .calls
            .iter()
            .any(|call| self.rulebook.locality.place(call.predicate, &call.args).is_none())
            || batch
                .inputs
                .iter()
                .any(|input| shared_due < input.time || input.timer_control.is_some())
    }

    fn gather(&mut self, output: &mut Output) -> Result<ShardSet<'_>, EngineError> {
        self.finish(output)?;
        if self.held.is_empty() {
            self.held = self.workers.iter().map(Worker::borrow).collect::<Result<_, _>>()?;
        }
        Ok(ShardSet {
            shards: &mut self.held,
            shared_timers: self.supplied.is_none().then_some(&mut self.shared_timers),
        })
    }

    fn collect(&mut self, output: &mut Output) -> Result<(), EngineError> {
        let mut report = ShardReport::empty();
        for worker in &self.workers {
            report.add(worker.report()?);
        }
        self.in_flight -= 1;
        self.accept(report, output);
        Ok(())
    }

    fn accept(&mut self, mut report: ShardReport, output: &mut Output) {
        if let Some(supplied) = &mut self.supplied {
            report.add(std::mem::replace(supplied, ShardReport::empty()));
        }
        (self.next_due, self.instances) = (report.next_due, report.instances);
        output.jobs.extend(report.jobs);
        let parts = &self.rulebook.program.shared;
        for finding in self.merger.merge(report.findings) {
            match finding {
                Ok(alert) => self.sharing.take(alert, parts, output),
                Err(fault) => output.faults.push(fault),
            }
        }
        self.clock = report.clock.unwrap_or_default();
        self.sharing.advance(self.clock, parts, output);
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.workers.drain(..).for_each(Worker::stop);
    }
}
