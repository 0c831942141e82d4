//! The pipeline's event loop: turns the inbox's commands into records, and commits them in groups.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::RecvTimeoutError;
use knomes_alarms::{Action, ActionError, Audit};
use knomes_decode::{Message, Origin};
use knomes_engine::Time;
use knomes_mqtt::Publish;
use knomes_outputs::{Outbox, OutputCursor};
use knomes_store::{Delivery, Record};
use tokio::sync::OwnedSemaphorePermit;

use super::inbox::{AckSender, InboxReceiver, MessageBatch, OperatorCommand, PipelineCommand};
use super::journal::{CommitError, Durability, Journal};
use super::state::DaemonState;
use crate::runtime::clock::{Clock, between};
use crate::runtime::control::{ControlBus, SHUTDOWN_TIMEOUT};
use crate::runtime::health::Health;
use crate::runtime::rules::{DesiredSubscriptions, PreparedRules, to_stored};
use crate::runtime::{metrics, system_alerts};

/// The largest group commit, in the inbox's permits of 8 KiB.
const MAX_COMMIT_PERMITS: usize = 512;
/// With no input, the loop still runs this often, so that the watchdog sees that the shards answer.
const IDLE_INTERVAL: Duration = Duration::from_millis(100);
/// A tick that fires nothing is journalled this often. A crash delays a deadline by at most this
/// much.
const IDLE_TICK_INTERVAL: Duration = Duration::from_secs(1);
const COMMIT_RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// A smaller change in the system clock's offset is ignored.
const MAX_CLOCK_DRIFT_MICROS: u64 = 500_000;
/// At a stop, outputs that keep making progress are waited for this long in all.
const OUTPUT_DRAIN_TIMEOUT: Duration = SHUTDOWN_TIMEOUT.saturating_mul(4);
const OUTPUT_POLL_INTERVAL: Duration = Duration::from_millis(5);

/// Owns the state and the journal, and is the only writer of both.
pub(crate) struct Pipeline<J> {
    state: DaemonState,
    journal: J,
    clock: Clock,
    health: Arc<Health>,
    control: Arc<ControlBus>,
    group: CommitGroup,
    /// The outputs' cursors as the journal has them.
    journalled_cursors: HashMap<String, u64>,
    last_housekeeping: Instant,
    /// Whether the feed has been asked for a tick since the last command.
    has_requested_tick: bool,
    has_stop_command: bool,
}

/// What a pipeline records before it takes its first command.
pub(crate) struct Startup {
    /// Rules that replace those of the recovered state.
    pub rules: Option<PreparedRules>,
    /// One sentence for each damaged file that recovery set aside.
    pub damage: Vec<String>,
}

/// What is waiting for the next commit, besides the records.
#[derive(Default)]
struct CommitGroup {
    durability: Durability,
    message_count: usize,
    first_arrival: Option<Time>,
    acks: Vec<PendingAcks>,
}

struct PendingAcks {
    sender: AckSender,
    packet_ids: Vec<u16>,
}

impl<J: Journal> Pipeline<J> {
    pub(crate) fn new(
        state: DaemonState,
        journal: J,
        clock: Clock,
        health: Arc<Health>,
        control: Arc<ControlBus>,
    ) -> Pipeline<J> {
        Pipeline {
            state,
            journal,
            clock,
            health,
            control,
            group: CommitGroup::default(),
            journalled_cursors: HashMap::new(),
            last_housekeeping: Instant::now(),
            has_requested_tick: false,
            has_stop_command: false,
        }
    }

    /// Runs until [`PipelineCommand::Stop`], and then lets the `outputs` threads finish.
    pub(crate) fn run(
        mut self,
        startup: Startup,
        inbox: &InboxReceiver,
        outputs: &[JoinHandle<()>],
    ) -> Result<()> {
        self.checkpoint(|pipeline| pipeline.record_startup(startup))?;
        self.housekeeping()?;
        while !self.has_stop_command {
            let deadline = if self.has_requested_tick { None } else { self.state.next_due() };
            let until_deadline = |deadline| between(self.clock.now(), deadline).min(IDLE_INTERVAL);
            match inbox.recv_timeout(deadline.map_or(IDLE_INTERVAL, until_deadline)) {
                Ok(first) => self.handle_group(first, inbox)?,
                Err(RecvTimeoutError::Timeout) => {
                    if deadline.is_some_and(|deadline| deadline <= self.clock.now()) {
                        self.request_tick();
                    }
                }
                Err(RecvTimeoutError::Disconnected) => break,
            }
            if self.last_housekeeping.elapsed() >= IDLE_INTERVAL {
                self.housekeeping()?;
            }
            self.commit()?;
            if self.journal.is_checkpoint_due() {
                self.write_journal(Durability::Synced)?;
                self.checkpoint(|pipeline| pipeline.write_journal(Durability::Synced))?;
            }
            self.journal.between_commits(&mut self.state)?;
        }
        self.shut_down(outputs)
    }

    /// Only the broker can confirm that nothing arrived before a deadline, so the feed has to ping
    /// it.
    fn request_tick(&mut self) {
        self.has_requested_tick = true;
        self.control.tick_request.notify_one();
    }

    /// Takes a snapshot and starts a new journal. The snapshot is stored only after `first_commit`
    /// has synced that journal, because recovery treats a missing journal file as damage.
    fn checkpoint(&mut self, first_commit: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.journal.begin_checkpoint(&mut self.state)?;
        first_commit(self)?;
        self.journal.finish_checkpoint();
        Ok(())
    }

    fn record_startup(&mut self, Startup { rules, damage }: Startup) -> Result<()> {
        self.record_cursors();
        if !damage.is_empty() {
            let summary = format!("state may have been lost: {}", damage.join("; "));
            self.raise_system_alert_once(system_alerts::STATE_CORRUPT, &summary)?;
        }
        // No machine is blamed for the time in which no pipeline was running.
        if let Some(last) = self.state.time {
            self.record(&Record::Hold(last))?;
            self.raise_system_alert(system_alerts::FEED_LOST, J::DOWNTIME_SUMMARY)?;
            self.record(&Record::Tick(self.clock.now()))?;
        }
        if let Some(rules) = rules {
            self.commit_rules(rules)?;
        }
        self.health.note_rules(self.state.rulebook(), &self.state.sources);
        Ok(())
    }

    /// Handles `first` and the commands that wait behind it, up to the size of one commit.
    fn handle_group(
        &mut self,
        first: (PipelineCommand, OwnedSemaphorePermit),
        inbox: &InboxReceiver,
    ) -> Result<()> {
        self.has_requested_tick = false;
        let mut permits = 0;
        for (command, permit) in std::iter::once(first).chain(inbox.try_iter()) {
            self.handle_command(command)?;
            permits += permit.num_permits();
            if permits >= MAX_COMMIT_PERMITS {
                break;
            }
        }
        Ok(())
    }

    fn handle_command(&mut self, command: PipelineCommand) -> Result<()> {
        match command {
            PipelineCommand::Messages(batch) => self.handle_messages(batch)?,
            PipelineCommand::Tick(time) => self.handle_tick(time)?,
            PipelineCommand::PauseTimers(time) => self.record(&Record::Hold(time))?,
            PipelineCommand::ResumeTimers(time) => {
                self.record(&Record::Release(time))?;
                self.resolve_system_alert(system_alerts::FEED_LOST)?;
            }
            PipelineCommand::RaiseSystemAlert { name, summary } => {
                self.raise_system_alert(name, &summary)?;
            }
            PipelineCommand::ResolveSystemAlert { name } => self.resolve_system_alert(name)?,
            PipelineCommand::NewSession => self.handle_new_session()?,
            PipelineCommand::Subscribed(filters) => self.record(&Record::Subscribed(filters))?,
            PipelineCommand::Reload { rules, reply } => {
                let outcome = self.handle_reload(*rules)?;
                let _ = reply.send(outcome);
            }
            PipelineCommand::Inspect(inspect) => {
                self.commit()?;
                inspect(&mut self.state)?;
            }
            PipelineCommand::Operator { command, reply } => {
                let outcome = self.apply_operator_command(command)?;
                let _ = reply.send(outcome);
            }
            PipelineCommand::Stop => self.has_stop_command = true,
        }
        Ok(())
    }

    fn handle_messages(&mut self, batch: MessageBatch) -> Result<()> {
        let MessageBatch { time, messages, retained_origin, packet_ids, ack_sender } = batch;
        self.group.message_count += messages.len();
        self.group.first_arrival.get_or_insert(time);
        for packet in &messages {
            match (std::str::from_utf8(&packet.topic), &packet.payload) {
                (Ok(topic), Ok(payload)) => {
                    let origin = if packet.retained { retained_origin } else { Origin::Live };
                    self.journal_message(Message { time, topic, payload, origin }, packet)?;
                }
                (Err(_), _) => {
                    let why = "the topic is not UTF-8, so the message was skipped";
                    self.report_skipped(packet, "bad_topic", why);
                }
                (Ok(_), Err(bytes)) => {
                    let why =
                        format!("{bytes} bytes are over `limits.payload_bytes`, and were skipped");
                    self.report_skipped(packet, "too_large", &why);
                }
            }
        }
        if !packet_ids.is_empty() {
            self.group.acks.push(PendingAcks { sender: ack_sender, packet_ids });
        }
        Ok(())
    }

    /// Journals and decodes a message, unless it is a duplicate.
    fn journal_message(&mut self, message: Message<'_>, packet: &Publish) -> Result<()> {
        let Message { time, topic, payload, origin } = message;
        let Publish { retained, packet_id, dup, subscription, .. } = *packet;
        let delivery = Delivery::new(topic, payload, packet_id, subscription);
        if dup && self.state.deduplicator.is_redelivery(delivery) {
            ::metrics::counter!(metrics::DUPLICATE_MESSAGES).increment(1);
        } else if !retained && self.state.deduplicator.is_copy(delivery) {
            ::metrics::counter!(metrics::DUPLICATE_MESSAGES).increment(1);
            // The copy has a packet id of its own, under which it may be redelivered.
            self.record(&Record::Copy(delivery))?;
        } else {
            self.append(&Record::Message { time, topic, payload, origin, packet_id, subscription });
            self.state.decode_message(message, delivery);
        }
        Ok(())
    }

    fn report_skipped(&mut self, packet: &Publish, reason: &'static str, why: &str) {
        if let Some(reporter) = &mut self.state.reporter {
            reporter.report_bad_message(&String::from_utf8_lossy(&packet.topic), reason, why);
        }
    }

    /// Most ticks are dropped, so that an idle daemon writes little.
    fn handle_tick(&mut self, time: Time) -> Result<()> {
        let is_time_stale =
            self.state.time.is_none_or(|last| between(last, time) >= IDLE_TICK_INTERVAL);
        let is_syncing_anyway = self.group.durability == Durability::Synced;
        if is_time_stale || is_syncing_anyway || self.state.has_work_due_by(time) {
            self.record(&Record::Tick(time))?;
        }
        Ok(())
    }

    fn handle_new_session(&mut self) -> Result<()> {
        if !self.state.granted_filters.is_empty() {
            self.raise_system_alert_once(
                system_alerts::SESSION_LOST,
                "the broker did not keep the session, so messages may have been missed",
            )?;
        }
        self.record(&Record::NewSession)
    }

    /// The inner error says why these rules are refused.
    fn handle_reload(&mut self, rules: PreparedRules) -> Result<Result<(), String>> {
        if let Err(why) = self.journal.check_reload(self.state.rulebook(), &rules.rulebook) {
            return Ok(Err(why));
        }
        let subscriptions = self.commit_rules(rules)?;
        self.health.note_rules(self.state.rulebook(), &self.state.sources);
        // The feed is told last, so that the retained messages of new filters meet the new rules.
        self.control.desired_subscriptions.send_replace(subscriptions);
        Ok(Ok(()))
    }

    /// Makes the rules durable, and then changes to them. Returns the subscriptions that they need.
    fn commit_rules(&mut self, rules: PreparedRules) -> Result<DesiredSubscriptions> {
        let PreparedRules { sources, decoder, rulebook, subscriptions } = rules;
        if J::ISOLATES_RELOADS {
            self.commit()?;
        }
        self.journal.append(&Record::Rules(to_stored(&sources)));
        self.write_journal(Durability::Synced)?;
        if sources != self.state.sources {
            self.state.reload(sources, decoder, rulebook)?;
        }
        self.commit()?;
        Ok(subscriptions)
    }

    /// The inner error says why the command is refused.
    fn apply_operator_command(
        &mut self,
        command: OperatorCommand,
    ) -> Result<Result<(), ActionError>> {
        let OperatorCommand { alarms, kind, by, comment } = command;
        // The checks must see the alarms of all earlier messages.
        self.commit()?;
        let time = self.clock.now().plus_micros(self.state.clock_offset_micros());
        let audit = Audit { time, by, comment };
        let mut actions = Vec::new();
        for alarm in alarms {
            let action = Action { alarm, deed: kind, signature: audit.clone() };
            if let Err(error) = self.state.alarms.lock().check(&action) {
                return Ok(Err(error));
            }
            actions.push(action);
        }
        for action in actions {
            self.record(&Record::Action(action))?;
        }
        self.commit()?;
        Ok(Ok(()))
    }

    /// Raises a system alert that lasts until it is resolved, unless it is firing already.
    fn raise_system_alert(&mut self, name: &str, summary: &str) -> Result<()> {
        if self.state.firing_system_alerts.contains_key(name) {
            return Ok(());
        }
        let time = self.clock.now();
        self.record(&Record::System { time, name, summary: Some(summary), lasts: true })
    }

    fn resolve_system_alert(&mut self, name: &str) -> Result<()> {
        if !self.state.firing_system_alerts.contains_key(name) {
            return Ok(());
        }
        let time = self.clock.now();
        self.record(&Record::System { time, name, summary: None, lasts: true })
    }

    /// Logs an error, and raises a system alert for it with the status `once`.
    fn raise_system_alert_once(&mut self, name: &str, summary: &str) -> Result<()> {
        tracing::error!("{summary}");
        let time = self.clock.now();
        self.record(&Record::System { time, name, summary: Some(summary), lasts: false })
    }

    /// Appends a record to the journal, and applies it to the state.
    fn record(&mut self, record: &Record<'_>) -> Result<()> {
        self.append(record);
        self.state.apply_record(record)
    }

    /// Whatever can lead to an alert or an acknowledgement makes its commit a synced one.
    fn append(&mut self, record: &Record<'_>) {
        let is_idle_tick =
            matches!(*record, Record::Tick(time) if !self.state.has_work_due_by(time));
        if !is_idle_tick {
            self.group.durability = Durability::Synced;
        }
        self.journal.append(record);
    }

    /// The group commit: stores the records, releases their acknowledgements, and runs them.
    fn commit(&mut self) -> Result<()> {
        self.write_journal(self.group.durability)?;
        let group = std::mem::take(&mut self.group);
        for PendingAcks { sender, packet_ids } in group.acks {
            // If that connection is gone, the broker redelivers the messages, and they are dropped.
            let _ = sender.send(packet_ids);
        }
        self.state.run_batch()?;
        self.health.note_progress();
        if let Some(first_arrival) = group.first_arrival {
            ::metrics::counter!(metrics::MESSAGES).increment(group.message_count as u64);
            ::metrics::histogram!(metrics::LATENCY)
                .record(between(first_arrival, self.clock.now()));
        }
        Ok(())
    }

    /// Returns only when the journal has all records. While it is blocked, this tries again.
    fn write_journal(&mut self, mut durability: Durability) -> Result<()> {
        let mut was_blocked = false;
        loop {
            let error = match self.journal.commit(durability, &mut self.state) {
                Ok(()) => break,
                Err(CommitError::Blocked(error)) => error,
                Err(CommitError::Fatal(error)) => return Err(error),
            };
            if self.control.is_stopping() {
                bail!(
                    "stopped while the journal could not be written ({error}); the broker still has what was not acknowledged"
                );
            }
            if !was_blocked {
                was_blocked = true;
                // The system alert joins this commit.
                durability = Durability::Synced;
                self.report_blocked_journal(&error)?;
            }
            // A restart would not help, so the watchdog must not fire.
            self.health.note_progress();
            std::thread::sleep(COMMIT_RETRY_INTERVAL);
        }
        if was_blocked {
            tracing::info!("the journal can be written again");
            self.health.journal_error.send_replace(None);
        }
        Ok(())
    }

    fn report_blocked_journal(&mut self, error: &std::io::Error) -> Result<()> {
        let summary =
            format!("the journal cannot be written, so messages are not acknowledged: {error}");
        tracing::error!("{summary}");
        self.raise_system_alert(system_alerts::JOURNAL_BLOCKED, &summary)?;
        self.health.journal_error.send_replace(Some(summary));
        Ok(())
    }

    /// Does what need not be done for every commit.
    fn housekeeping(&mut self) -> Result<()> {
        self.last_housekeeping = Instant::now();
        self.record_cursors();
        self.resolve_system_alert(system_alerts::JOURNAL_BLOCKED)?;
        self.record_clock_offset()?;
        ::metrics::gauge!(metrics::INSTANCES).set(self.state.monitor.engine.instances() as f64);
        ::metrics::gauge!(metrics::FIRING_ALERTS).set(self.state.outbox.firing_count() as f64);
        Ok(())
    }

    /// Journals how far each output has got. This needs no sync: a lost cursor only repeats alerts.
    fn record_cursors(&mut self) {
        for OutputCursor { output, next, waiting } in self.state.outbox.cursors() {
            ::metrics::gauge!(metrics::WAITING_ALERTS, "output" => output.clone())
                .set(waiting as f64);
            let journalled = self.journalled_cursors.insert(output.clone(), next);
            if journalled != Some(next) {
                self.journal.append(&Record::Delivered { output: &output, next });
            }
        }
    }

    fn record_clock_offset(&mut self) -> Result<()> {
        let offset = self.clock.system_offset_micros();
        let recorded = self.state.clock_offset_micros();
        if offset.abs_diff(recorded) <= MAX_CLOCK_DRIFT_MICROS {
            return Ok(());
        }
        let step_seconds = (offset - recorded) as f64 / 1e6;
        tracing::info!(
            "the system clock has moved by {step_seconds:.1} s; no deadline moves with it"
        );
        self.record(&Record::ClockOffset(offset))
    }

    fn shut_down(mut self, outputs: &[JoinHandle<()>]) -> Result<()> {
        if !J::IS_PERSISTENT && self.state.time.is_some() {
            self.state.finish()?;
        }
        self.state.outbox.close();
        wait_for_outputs(&self.state.outbox, outputs);
        let fate = if J::IS_PERSISTENT { "are kept for the next start" } else { "are lost" };
        for OutputCursor { output, waiting, .. } in self.state.outbox.cursors() {
            if waiting > 0 {
                tracing::warn!("the {output} output has not taken {waiting} alerts, which {fate}");
            }
        }
        self.record_cursors();
        self.write_journal(Durability::Synced)?;
        self.journal.close();
        Ok(())
    }
}

/// Waits until the outputs' threads have ended, or have stalled, or have taken too long.
fn wait_for_outputs(outbox: &Outbox, outputs: &[JoinHandle<()>]) {
    let count_waiting = || outbox.cursors().iter().map(|cursor| cursor.waiting).sum::<u64>();
    let start = Instant::now();
    let mut last_progress = start;
    let mut last_waiting = count_waiting();
    while !outputs.iter().all(JoinHandle::is_finished)
        && last_progress.elapsed() < SHUTDOWN_TIMEOUT
        && start.elapsed() < OUTPUT_DRAIN_TIMEOUT
    {
        std::thread::sleep(OUTPUT_POLL_INTERVAL);
        let waiting = count_waiting();
        if waiting != last_waiting {
            last_waiting = waiting;
            last_progress = Instant::now();
        }
    }
}
