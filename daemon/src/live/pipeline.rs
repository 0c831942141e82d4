//! The thread that decodes messages, drives the engine and hands alerts to the outputs.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;
use knomes_decode::{Decoder, Message, Outcome};
use knomes_engine::{Batch, Engine, Output, Time};

use super::clock::{Clock, between};
use super::health::Health;
use super::inbox::{Intake, Item};
use super::metrics;
use super::outputs::Outputs;
use super::queries::Question;
use crate::logging::Throttle;
use crate::mqtt::Publish;

const MAX_INPUTS_PER_BATCH: usize = 1024;
/// In silence the shards are still asked this often, so that the watchdog hears of them.
const IDLE_PERIOD: Duration = Duration::from_millis(100);

pub(super) struct Pipeline {
    engine: Engine,
    decoder: Decoder,
    outputs: Outputs,
    clock: Clock,
    health: Arc<Health>,
    batch: Batch,
    messages_in_batch: u64,
    /// When the batch's first message was received.
    oldest: Option<Time>,
    /// Time stands still until the first subscription, so that no machine is blamed before it.
    has_started: bool,
    is_stopping: bool,
    bad_messages: Throttle,
    faults: Throttle,
}

impl Pipeline {
    pub(super) fn new(
        engine: Engine,
        outputs: Outputs,
        clock: Clock,
        health: Arc<Health>,
    ) -> Pipeline {
        Pipeline {
            decoder: Decoder::new(engine.rulebook()),
            engine,
            outputs,
            clock,
            health,
            batch: Batch::default(),
            messages_in_batch: 0,
            oldest: None,
            has_started: false,
            is_stopping: false,
            bad_messages: Throttle::default(),
            faults: Throttle::default(),
        }
    }

    pub(super) fn run(mut self, intake: &Intake) -> anyhow::Result<()> {
        while !self.is_stopping {
            let until_due =
                self.engine.next_due().map(|due| between(self.clock.now(), due.plus_micros(1)));
            match intake.recv_timeout(until_due.map_or(IDLE_PERIOD, |wait| wait.min(IDLE_PERIOD))) {
                Ok(first) => {
                    for (item, _places) in
                        [first].into_iter().chain(intake.try_iter()).take(MAX_INPUTS_PER_BATCH)
                    {
                        self.take(item)?;
                    }
                }
                Err(RecvTimeoutError::Timeout) if self.has_started => {
                    self.batch.tick(self.clock.now())
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            self.flush()?;
        }
        Ok(())
    }

    fn take(&mut self, item: Item) -> anyhow::Result<()> {
        match item {
            Item::Message(time, message) => self.decode(time, &message),
            Item::Subscribed if self.has_started => {}
            Item::Subscribed => {
                self.has_started = true;
                self.batch.tick(self.clock.now());
            }
            Item::Ask { goal, reply } => {
                self.flush()?;
                let _ =
                    reply.send(Question::prepare(&mut self.engine, &goal, &mut Output::default())?);
            }
            Item::Stop => self.is_stopping = true,
            Item::Reload { rulebook, decoder, done } => {
                self.flush()?;
                let mut output = Output::default();
                self.engine.reload(rulebook, &mut output)?;
                self.decoder = *decoder;
                self.deliver(output);
                let _ = done.send(());
            }
        }
        Ok(())
    }

    fn decode(&mut self, time: Time, message: &Publish) {
        self.messages_in_batch += 1;
        self.oldest.get_or_insert(time);
        let Ok(topic) = std::str::from_utf8(&message.topic) else {
            metrics::count_bad_message("bad_topic");
            return self
                .bad_messages
                .warn(format_args!("a message was skipped: its topic is not UTF-8"));
        };
        let message =
            Message { time, topic, payload: &message.payload, retained: message.retained };
        let outcome = self.decoder.decode(&message, &mut self.batch);
        match outcome {
            Outcome::Used => {}
            Outcome::Unmatched => ::metrics::counter!(metrics::UNMATCHED).increment(1),
            Outcome::Malformed => metrics::count_bad_message("malformed"),
            Outcome::NoKey => metrics::count_bad_message("no_key"),
        }
        if let Some(complaint) = outcome.complaint() {
            self.bad_messages.warn(format_args!("on {topic:?}, {complaint}"));
        }
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        let mut output = Output::default();
        self.engine.submit(std::mem::take(&mut self.batch), &mut output)?;
        self.engine.finish(&mut output)?;
        self.deliver(output);
        self.health.note_progress();
        if let Some(oldest) = self.oldest.take() {
            ::metrics::counter!(metrics::MESSAGES)
                .increment(std::mem::take(&mut self.messages_in_batch));
            ::metrics::histogram!(metrics::LATENCY).record(between(oldest, self.clock.now()));
        }
        Ok(())
    }

    fn deliver(&mut self, output: Output) {
        ::metrics::gauge!(metrics::INSTANCES).set(self.engine.instances() as f64);
        for fault in &output.faults {
            ::metrics::counter!(metrics::FAULTS).increment(1);
            self.faults.warn(format_args!("{fault}"));
        }
        output.alerts.iter().for_each(|alert| self.outputs.send(alert));
    }
}
