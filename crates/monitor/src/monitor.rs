//! The monitor: a decode stage, an engine, and the alerts that they have given.

use std::sync::Arc;

use knomes_decode::Decoder;
use knomes_engine::{
    DetailedOutput, Engine, EngineError, InspectRequest, Options, Output, Rulebook,
};

use crate::decode_stage::{DecodeStage, FeedEvent, OutcomeFn};
use crate::rule_stats::{self, RuleStats};

/// [`Monitor::feed`] submits the batch when it has this many inputs.
pub(crate) const MAX_BATCH_INPUTS: usize = 1024;

/// Runs one set of rules on a feed. Time comes with each event, so the clock can be a virtual one.
pub struct Monitor {
    /// Turns events into goals.
    pub stage: DecodeStage,
    /// Turns goals into alerts.
    pub engine: Engine,
    /// What the engine has given so far. A caller with a long feed takes it regularly.
    pub output: Output,
}

impl Monitor {
    /// Creates a monitor that has seen no event.
    pub fn new(rulebook: Arc<Rulebook>, options: Options) -> Result<Monitor, EngineError> {
        Ok(Monitor::with_engine(Engine::new(rulebook, options)?))
    }

    /// Creates a monitor for a cluster's replica, which only merges what the partitions report.
    pub fn merging(rulebook: Arc<Rulebook>) -> Result<Monitor, EngineError> {
        Ok(Monitor::with_engine(Engine::merging(rulebook)?))
    }

    fn with_engine(mut engine: Engine) -> Monitor {
        engine.keep_details();
        Monitor { stage: DecodeStage::new(engine.rulebook()), engine, output: Output::default() }
    }

    /// Separates the two stages, so that each can run on its own thread.
    ///
    /// The caller then submits each batch of the decode stage to the engine, in order, and passes
    /// each output through [`Engine::with_details`]. The output so far is discarded.
    pub fn into_stages(self) -> (DecodeStage, Engine) {
        (self.stage, self.engine)
    }

    /// Decodes an event, and submits the batch if it is full.
    ///
    /// A caller that decides where batches end uses [`DecodeStage::push`] and [`Self::submit`].
    #[inline]
    pub fn feed(
        &mut self,
        event: &FeedEvent<'_>,
        report: OutcomeFn<'_>,
    ) -> Result<(), EngineError> {
        self.stage.push(event, report);
        if self.stage.batch.len() >= MAX_BATCH_INPUTS {
            self.submit()?;
        }
        Ok(())
    }

    /// Gives the batch to the engine. With several shards, its alerts may come in a later call.
    pub fn submit(&mut self) -> Result<(), EngineError> {
        self.engine.submit(self.stage.take_batch(), &mut self.output)
    }

    /// Submits the batch, and waits until all its alerts are in the output.
    pub fn flush(&mut self) -> Result<(), EngineError> {
        self.submit()?;
        self.engine.finish(&mut self.output)
    }

    /// Ends the input: runs the messages in the reorder buffer, and gives the alerts that were
    /// waiting to be grouped.
    pub fn finish(&mut self, report: OutcomeFn<'_>) -> Result<(), EngineError> {
        self.stage.finish(report);
        self.submit()?;
        self.engine.drain(&mut self.output)
    }

    /// Changes the rules after the events so far.
    ///
    /// `decoder` must be for `rulebook`. The caller builds it, so that a live daemon can do that on
    /// another thread.
    pub fn reload(&mut self, rulebook: Arc<Rulebook>, decoder: Decoder) -> Result<(), EngineError> {
        self.submit()?;
        self.engine.reload(rulebook, &mut self.output)?;
        self.stage.replace_decoder(decoder);
        Ok(())
    }

    /// Returns the output so far, and starts an empty one.
    pub fn take_output(&mut self) -> Output {
        self.take_detailed_output().without_details()
    }

    /// Returns the output so far with the details of its alerts, and starts an empty one.
    pub fn take_detailed_output(&mut self) -> DetailedOutput {
        self.engine.with_details(std::mem::take(&mut self.output))
    }

    /// Says how often each declaration has taken effect.
    ///
    /// `rulebook` must be the running one. It is an argument so that the result can borrow from it
    /// and outlive the monitor.
    pub fn rule_stats<'a>(
        &mut self,
        rulebook: &'a Rulebook,
    ) -> Result<Vec<RuleStats<'a>>, EngineError> {
        let counters = self.engine.inspect(&InspectRequest::Tallies, &mut self.output)?.tallies;
        Ok(rule_stats::collect(rulebook.program(), self.stage.decoder.statistics(), &counters))
    }
}
