//! Fork and join: gives each batch to all shards, and merges their results into one order.
//!
//! Most inputs touch one shard each, so the shards run in parallel on worker threads. A batch with
//! a goal that may touch several shards is a barrier: every shard finishes its earlier work and
//! moves to the calling thread, which then runs the batch one input at a time.

use std::num::{NonZeroU32, NonZeroUsize};
use std::sync::Arc;

use knomes_rules::Query;

use super::grouping::AlertGrouper;
use super::outlet::{Outlet, PendingDetails};
use super::snapshot::SavedEngine;
use super::worker::{MAX_IN_FLIGHT, ShardThread};
use super::{EngineSnapshot, PartitionReport};
use crate::compile::{Batch, Reload, Rulebook, TimerControl};
use crate::order::{GoalSource, LogicalTime, Merger, OrderKey, Phase, ShardOutput, TimerQueue};
use crate::shard::{InspectRequest, InspectResponse, QueryView, Shard, ShardReport, ShardSet};
use crate::solve::{Reasoning, Solver};
use crate::types::{
    DetailedOutput, EngineError, EvalError, Limits, Meter, Output, Semantics, ShardAssignment,
    Sink, Time,
};

const DEFAULT_MAX_INSTANCES: usize = 10_000_000;

/// The settings of an [`Engine`].
#[derive(Debug, Clone, Copy)]
pub struct Options {
    /// The number of shards. One shard runs on the calling thread; more get a thread each.
    pub shards: NonZeroUsize,
    /// The limit on instances. Each shard gets an equal share of it.
    pub max_instances: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { shards: NonZeroUsize::MIN, max_instances: DEFAULT_MAX_INSTANCES }
    }
}

/// Runs a [`Rulebook`] on [`Batch`]es of inputs, and gives the alerts in a deterministic order.
///
/// Most methods first wait for the batches that are still running, and append the results of those
/// to their `output` argument.
pub struct Engine {
    rulebook: Arc<Rulebook>,
    /// One for each shard, or none if there is only one shard.
    workers: Vec<ShardThread>,
    /// Every shard, or none while the workers have them.
    local_shards: Vec<Shard>,
    /// The timers of goals that may touch several shards.
    shared_timers: TimerQueue,
    /// How many batches the workers have been given and have not yet reported.
    in_flight: usize,
    merger: Merger,
    grouper: AlertGrouper,
    details: PendingDetails,
    /// The time of the last input that has been reported.
    clock: Time,
    /// No timer of a shard is due before this time.
    next_due: Time,
    instances: usize,
    /// What the partitions reported for the next batch or reload. Only a merging engine has this.
    partition_reports: Option<ShardReport>,
    semantics: Semantics,
}

/// An input that pauses or resumes the timers.
struct ControlInput {
    /// Its index in its batch.
    index: usize,
    time: Time,
    control: TimerControl,
}

impl Engine {
    /// Creates an engine that has had no input, and starts its threads.
    pub fn new(rulebook: Arc<Rulebook>, options: Options) -> Result<Engine, EngineError> {
        let shard_count = options.shards.get();
        let mut workers = Vec::new();
        let mut local_shards = Vec::new();
        for index in 0..shard_count {
            if shard_count > 1 {
                workers.push(ShardThread::spawn(index)?);
            }
            let assignment = ShardAssignment::new(index, shard_count, options.max_instances);
            local_shards.push(Shard::new(&rulebook, assignment));
        }
        Ok(Engine {
            rulebook,
            workers,
            local_shards,
            shared_timers: TimerQueue::default(),
            in_flight: 0,
            merger: Merger::default(),
            grouper: AlertGrouper::default(),
            details: PendingDetails::default(),
            clock: Time::default(),
            next_due: Time::NEVER,
            instances: 0,
            partition_reports: None,
            semantics: Semantics::Current,
        })
    }

    /// Creates an engine that owns no instance. It orders, numbers and groups the alerts of
    /// [partitions](super::Partition), which it gets through [`supply`](Self::supply).
    pub fn merging(rulebook: Arc<Rulebook>) -> Result<Engine, EngineError> {
        let mut engine = Engine::new(rulebook.clone(), Options::default())?;
        engine.local_shards = vec![Shard::new(&rulebook, ShardAssignment::NONE)];
        engine.partition_reports = Some(ShardReport::empty());
        Ok(engine)
    }

    /// Gives a merging engine the report of every partition for the next batch or reload.
    pub fn supply(&mut self, reports: impl Iterator<Item = PartitionReport>) {
        let mut combined = ShardReport::empty();
        for report in reports {
            combined.add(report.into_shard_report());
        }
        self.partition_reports = Some(combined);
    }

    /// The rules that it runs now.
    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.rulebook
    }

    /// Chooses the behaviour for the batches and the reloads from now on.
    #[doc(hidden)]
    pub fn set_semantics(&mut self, semantics: Semantics) {
        self.semantics = semantics;
    }

    /// Starts to keep the details of each alert, until [`with_details`](Self::with_details) takes
    /// them.
    #[doc(hidden)]
    pub fn keep_details(&mut self) {
        self.details.is_wanted = true;
    }

    /// Joins the alerts with their details. `output` must have all that the engine has given since
    /// the last call.
    #[doc(hidden)]
    pub fn with_details(&mut self, output: Output) -> DetailedOutput {
        self.details.attach(output)
    }

    /// Starts to count work, which then appears in [`Output::jobs`].
    ///
    /// About one job in `general_every` runs in the reference interpreter instead of as bytecode,
    /// so that its cost there is known too. The results are the same.
    pub fn meter(
        &mut self,
        general_every: Option<NonZeroU32>,
        output: &mut Output,
    ) -> Result<(), EngineError> {
        for shard in self.gather_shards(output)?.shards {
            shard.monitor.meter = Some(Meter::new(general_every));
        }
        Ok(())
    }

    /// Submits a batch. With several shards, its results may reach `output` only in a later call.
    /// [`finish`](Self::finish) waits for them.
    pub fn submit(&mut self, batch: Batch, output: &mut Output) -> Result<(), EngineError> {
        if self.is_merging() && batch.is_empty() {
            return Ok(());
        }
        if self.workers.is_empty() || self.crosses_shards(&batch) {
            self.run_on_this_thread(&batch, output)
        } else {
            self.run_on_workers(batch, output)
        }
    }

    /// Waits until every shard has run every batch.
    pub fn finish(&mut self, output: &mut Output) -> Result<(), EngineError> {
        while self.in_flight > 0 {
            self.collect_oldest_batch(output)?;
        }
        Ok(())
    }

    /// Call this after the last input of all. It gives the alerts that were still delayed in case
    /// they could be grouped with others.
    pub fn drain(&mut self, output: &mut Output) -> Result<(), EngineError> {
        self.finish(output)?;
        let mut outlet = Outlet { output, details: &mut self.details };
        self.grouper.flush(self.clock, &self.rulebook.program.shared, &mut outlet);
        Ok(())
    }

    /// Changes the rules, at the time of the last input. Later batches must be for the new rules.
    pub fn reload(&mut self, new: Arc<Rulebook>, output: &mut Output) -> Result<(), EngineError> {
        self.finish(output)?;
        let old = std::mem::replace(&mut self.rulebook, new.clone());
        let mut outlet = Outlet { output, details: &mut self.details };
        self.grouper.reload(self.clock, &old.program.shared, &new.program.shared, &mut outlet);
        let reload = Reload { old: &old, new: &new, semantics: self.semantics };
        let report = self.gather_shards(output)?.reload(reload);
        self.emit(report, &[], output);
        Ok(())
    }

    /// Copies the engine's whole state, as it is after the last input.
    pub fn save(&mut self, output: &mut Output) -> Result<EngineSnapshot, EngineError> {
        let rulebook = self.rulebook.clone();
        let mut snapshot = SavedEngine::of_shards(&rulebook, &self.gather_shards(output)?);
        snapshot.merger = self.merger.clone();
        snapshot.grouper = self.grouper.clone();
        Ok(EngineSnapshot(snapshot))
    }

    /// Loads a snapshot into a new engine. The rules must be the same, but the number of shards may
    /// differ.
    pub fn restore(&mut self, snapshot: EngineSnapshot) -> Result<(), EngineError> {
        let EngineSnapshot(mut snapshot) = snapshot;
        self.merger = std::mem::take(&mut snapshot.merger);
        self.grouper = std::mem::take(&mut snapshot.grouper);

        let rulebook = self.rulebook.clone();
        let mut discarded = Output::default();
        let mut shard_set = self.gather_shards(&mut discarded)?;
        snapshot.restore_shards(&rulebook, &mut shard_set);
        // The report has no alerts. It sets the clock, the next due time and the instance count.
        let report = shard_set.report(ShardOutput::new());
        self.emit(report, &[], &mut discarded);
        Ok(())
    }

    /// Copies the attributes and views that a query can read, as they are after the last input.
    pub fn query_view(
        &mut self,
        query: &Query,
        output: &mut Output,
    ) -> Result<QueryView, EngineError> {
        let rulebook = self.rulebook.clone();
        Ok(self.gather_shards(output)?.query_view(&rulebook, query))
    }

    /// Looks up instances or counters, as they are after the last input.
    pub fn inspect(
        &mut self,
        request: &InspectRequest,
        output: &mut Output,
    ) -> Result<InspectResponse, EngineError> {
        let rulebook = self.rulebook.clone();
        Ok(self.gather_shards(output)?.inspect(&rulebook, request))
    }

    /// Runs a goal that may have effects, at the time of the last input. Its answers go to `sink`.
    /// Its alerts, and its error if it has one, go to `output`.
    pub fn perform(
        &mut self,
        query: &Query,
        limits: Limits,
        sink: Sink<'_>,
        output: &mut Output,
    ) -> Result<(), EngineError> {
        self.solve(limits, output, |solver| solver.ask(&query.rule, sink))
    }

    /// Returns what the diagnostic rules conclude from the current state. An evaluation error goes
    /// to `output`.
    pub fn reason(&mut self, output: &mut Output) -> Result<Reasoning, EngineError> {
        let rulebook = self.rulebook.clone();
        let mut reasoning = Reasoning::default();
        self.solve(Limits::default(), output, |solver| {
            reasoning.add_every_net(&rulebook.program.user, solver)
        })?;
        Ok(reasoning)
    }

    /// No timer is due before this time, or `None` if no timer is set. An input with a later time
    /// fires the timers that are due. Call [`finish`](Self::finish) first.
    pub fn next_due(&self) -> Option<Time> {
        let due = self.next_due.min(self.shared_timers.next_due()).min(self.grouper.next_due());
        if due == Time::NEVER { None } else { Some(due) }
    }

    /// The number of instances, without the global instance. Call [`finish`](Self::finish) first.
    pub fn instances(&self) -> usize {
        self.instances
    }

    /// Runs `work` as one goal of the users' clauses, on all shards, at the time of the last input.
    pub(crate) fn solve(
        &mut self,
        limits: Limits,
        output: &mut Output,
        work: impl FnOnce(&mut Solver<'_>) -> Result<(), EvalError>,
    ) -> Result<(), EngineError> {
        let rulebook = self.rulebook.clone();
        let mut shard_set = self.gather_shards(output)?;
        let order = OrderKey::for_clause(0, shard_set.clock(), Phase::Call(0));
        // The goal runs between two inputs, as the goal of a timer does.
        let logical_time =
            LogicalTime { sequence: shard_set.next_sequence(), source: GoalSource::Timer(0) };
        let max_steps = limits.sequential_steps();
        let results = shard_set.run_clauses(&rulebook, &order, logical_time, max_steps, work);
        let report = shard_set.report(results);
        self.emit(report, &[], output);
        Ok(())
    }

    fn is_merging(&self) -> bool {
        self.partition_reports.is_some()
    }

    /// Whether the batch needs all shards at once: it calls a goal that may touch several, or it
    /// fires, pauses or resumes the shared timers.
    fn crosses_shards(&self, batch: &Batch) -> bool {
        let locality = &self.rulebook.locality;
        if batch
            .calls
            .iter()
            .any(|call| locality.placement_hash(call.predicate, &call.args).is_none())
        {
            return true;
        }
        let shared_due = self.shared_timers.next_due();
        batch.inputs.iter().any(|input| shared_due < input.time || input.timer_control.is_some())
    }

    fn run_on_this_thread(
        &mut self,
        batch: &Batch,
        output: &mut Output,
    ) -> Result<(), EngineError> {
        let rulebook = self.rulebook.clone();
        let semantics = self.semantics;
        let mut shard_set = self.gather_shards(output)?;
        let controls = match semantics {
            Semantics::Format1 => Vec::new(),
            Semantics::Current => control_inputs(batch, shard_set.shards[0].clock),
        };
        let report = shard_set.run(&rulebook, batch);
        self.emit(report, &controls, output);
        Ok(())
    }

    fn run_on_workers(&mut self, batch: Batch, output: &mut Output) -> Result<(), EngineError> {
        for (worker, shard) in self.workers.iter().zip(self.local_shards.drain(..)) {
            worker.give_shard(shard)?;
        }
        if self.in_flight == MAX_IN_FLIGHT {
            self.collect_oldest_batch(output)?;
        }
        let batch = Arc::new(batch);
        self.in_flight += 1;
        for worker in &self.workers {
            worker.submit(self.rulebook.clone(), batch.clone())?;
        }
        Ok(())
    }

    /// Waits for every batch, and moves all shards to the calling thread.
    fn gather_shards(&mut self, output: &mut Output) -> Result<ShardSet<'_>, EngineError> {
        self.finish(output)?;
        if self.local_shards.is_empty() {
            self.local_shards =
                self.workers.iter().map(ShardThread::take_shard).collect::<Result<_, _>>()?;
        }
        // In a cluster, the first partition runs the goals that cross shards.
        let shared_timers = if self.is_merging() { None } else { Some(&mut self.shared_timers) };
        Ok(ShardSet { shards: &mut self.local_shards, shared_timers })
    }

    fn collect_oldest_batch(&mut self, output: &mut Output) -> Result<(), EngineError> {
        let mut report = ShardReport::empty();
        for worker in &self.workers {
            report.add(worker.receive_report()?);
        }
        self.in_flight -= 1;
        self.emit(report, &[], output);
        Ok(())
    }

    /// Takes the report of all shards, and passes its results through merging and grouping.
    /// `controls` are those of the batch that the report is for.
    fn emit(&mut self, mut report: ShardReport, controls: &[ControlInput], output: &mut Output) {
        if let Some(supplied) = &mut self.partition_reports {
            report.add(std::mem::replace(supplied, ShardReport::empty()));
        }
        self.clock = report.clock.unwrap_or_default();
        self.next_due = report.next_due;
        self.instances = report.instances;
        output.jobs.extend(report.jobs);

        let shared_parts = &self.rulebook.program.shared;
        let mut outlet = Outlet { output, details: &mut self.details };
        let mut controls = controls.iter().peekable();
        for (input, result) in self.merger.merge(report.results) {
            // An input fires the timers that are due before it pauses them.
            while let Some(next) = controls.next_if(|next| next.index < input) {
                self.grouper.control_timers(next.control, next.time, shared_parts, &mut outlet);
            }
            match result {
                Ok(alert) => self.grouper.handle_alert(alert, shared_parts, &mut outlet),
                Err(error) => outlet.output.faults.push(error),
            }
        }
        for next in controls {
            self.grouper.control_timers(next.control, next.time, shared_parts, &mut outlet);
        }
        self.grouper.advance(self.clock, shared_parts, &mut outlet);
    }
}

/// Finds the inputs that pause or resume the timers. `clock` is the time before the batch.
fn control_inputs(batch: &Batch, clock: Option<Time>) -> Vec<ControlInput> {
    let mut controls = Vec::new();
    let mut time = clock.unwrap_or(Time::MIN);
    for (index, input) in batch.inputs.iter().enumerate() {
        // As in the shards, the clock never goes back.
        time = time.max(input.time);
        if let Some(control) = input.timer_control {
            controls.push(ControlInput { index, time, control });
        }
    }
    controls
}

impl Drop for Engine {
    fn drop(&mut self) {
        for worker in self.workers.drain(..) {
            worker.stop();
        }
    }
}
