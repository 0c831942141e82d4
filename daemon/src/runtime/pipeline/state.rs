//! The daemon's deterministic state machine, which only records change.
//!
//! Applying the same records again gives the same state and the same alerts. Recovery and a
//! cluster's replicas do nothing more than that.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use knomes_alarms::Action;
use knomes_decode::{Decoder, Message, Outcome};
use knomes_engine::{
    Alert, AlertKind, DetailedOutput, Options, Rulebook, Semantics, Severity, Status, Time,
};
use knomes_monitor::{DecodeStage, FeedEvent, Monitor, OutcomeFn};
use knomes_outputs::Outbox;
use knomes_rules::Source;
use knomes_store::{Delivery, Record, Snapshot};

use super::dedup::Deduplicator;
use super::dispatch::AlertDispatcher;
use super::forecasts::Forecasts;
use super::reporter::LiveReporter;
use super::shared_alarms::SharedAlarms;
use crate::runtime::rules::{RulebookCache, StoredRules, to_sources, to_stored};
use crate::runtime::system_alerts;

/// Where the instances are.
#[derive(Clone, Copy)]
pub(crate) enum EngineMode {
    /// In this state's engine.
    Local(Options),
    /// In a cluster's partitions. This state's engine only merges their reports.
    Merging,
}

/// All that the daemon knows.
pub(crate) struct DaemonState {
    pub monitor: Monitor,
    /// The text of the running rules. It is empty in a cluster that has had no leader yet.
    pub sources: Vec<Source>,
    pub outbox: Arc<Outbox>,
    pub alarms: SharedAlarms,
    /// The filters that the broker has granted to the session.
    pub granted_filters: BTreeSet<String>,
    /// The summaries of the system alerts that are firing, by name.
    pub firing_system_alerts: BTreeMap<String, String>,
    /// The time of the last input.
    pub time: Option<Time>,
    pub(super) deduplicator: Deduplicator,
    /// `None` until [`Self::go_live`].
    pub(super) reporter: Option<LiveReporter>,
    mode: EngineMode,
    rulebooks: RulebookCache,
    /// The cached `AlarmTable::next_due`, to avoid locking the table for every message.
    next_shelving_end: Option<Time>,
    /// These two wait for their commit, as the goals in the monitor's batch do.
    pending_system_alerts: Vec<Alert>,
    pending_actions: Vec<Action>,
}

impl DaemonState {
    /// Creates the state before the first record. `rulebook` is the compiled form of `sources`,
    /// and `rulebooks` compiles the rules that later records and snapshots bring.
    pub(crate) fn new(
        sources: Vec<Source>,
        rulebook: Arc<Rulebook>,
        rulebooks: RulebookCache,
        mode: EngineMode,
        outbox: Arc<Outbox>,
    ) -> Result<DaemonState> {
        let monitor = match mode {
            EngineMode::Local(options) => Monitor::new(rulebook, options)?,
            EngineMode::Merging => Monitor::merging(rulebook)?,
        };
        Ok(DaemonState {
            monitor,
            sources,
            outbox,
            alarms: SharedAlarms::default(),
            granted_filters: BTreeSet::new(),
            firing_system_alerts: BTreeMap::new(),
            time: None,
            deduplicator: Deduplicator::default(),
            reporter: None,
            mode,
            rulebooks,
            next_shelving_end: None,
            pending_system_alerts: Vec::new(),
            pending_actions: Vec::new(),
        })
    }

    /// Returns the state that a snapshot describes, with this state's mode and outbox.
    ///
    /// It runs the snapshot's own rules. Those are usually the same as this state's, and are then
    /// not compiled again.
    pub(crate) fn restored(&self, snapshot: Snapshot) -> Result<DaemonState> {
        let Snapshot {
            rules,
            engine,
            reader: decoder_state,
            mail: outbox_state,
            alarms,
            deliveries,
            original,
            subscribed,
            troubles: firing_system_alerts,
            time,
            clock_offset,
        } = snapshot;
        let rulebook = if self.runs_rules(&rules) {
            self.rulebook().clone()
        } else {
            self.rulebooks.get_or_compile(&rules)?
        };
        let mut state = DaemonState::new(
            to_sources(&rules),
            rulebook,
            self.rulebooks.clone(),
            self.mode,
            self.outbox.clone(),
        )?;
        state.monitor.engine.restore(engine)?;
        state.monitor.stage.decoder.memory = decoder_state;
        state.monitor.stage.decoder.clock_offset_micros = clock_offset;
        state.outbox.restore(outbox_state);
        state.next_shelving_end = alarms.next_due();
        *state.alarms.lock() = alarms;
        state.deduplicator = Deduplicator::restored(deliveries, original);
        state.granted_filters = subscribed;
        state.firing_system_alerts = firing_system_alerts;
        state.time = time;
        Ok(state)
    }

    /// Copies the state. No record may be waiting for [`Self::run_batch`].
    pub(crate) fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(Snapshot {
            rules: to_stored(&self.sources),
            engine: self.monitor.engine.save(&mut self.monitor.output)?,
            reader: self.monitor.stage.decoder.memory.clone(),
            mail: self.outbox.save(),
            alarms: self.alarms.lock().clone(),
            deliveries: self.deduplicator.recent(),
            original: self.deduplicator.original,
            subscribed: self.granted_filters.clone(),
            troubles: self.firing_system_alerts.clone(),
            time: self.time,
            clock_offset: self.clock_offset_micros(),
        })
    }

    /// Moves the alarms into a handle that HTTP already shares, and uses that from now on.
    pub(crate) fn move_alarms_to(&mut self, shared: &SharedAlarms) {
        let table = std::mem::take(&mut *self.alarms.lock());
        *shared.lock() = table;
        self.alarms = shared.clone();
    }

    /// Ends recovery. From now on, what happens is counted and logged.
    pub(crate) fn go_live(&mut self, forecasts: Forecasts) -> Result<()> {
        if forecasts.needs_jobs() {
            self.monitor.engine.meter(forecasts.general_every(), &mut self.monitor.output)?;
        }
        self.reporter = Some(LiveReporter::new(forecasts));
        Ok(())
    }

    /// The compiled form of the running rules.
    pub(crate) fn rulebook(&self) -> &Arc<Rulebook> {
        self.monitor.engine.rulebook()
    }

    /// How far the system clock is ahead of the daemon's, by the last record that said so.
    pub(crate) fn clock_offset_micros(&self) -> i64 {
        self.monitor.stage.decoder.clock_offset_micros
    }

    /// The earliest time at which a tick would have something to do.
    pub(super) fn next_due(&self) -> Option<Time> {
        let timer = self.monitor.stage.decoder.next_due(self.monitor.engine.next_due());
        let to_daemon_time = self.clock_offset_micros().saturating_neg();
        let shelving_end = self.next_shelving_end.map(|end| end.plus_micros(to_daemon_time));
        [timer, shelving_end].into_iter().flatten().min()
    }

    /// Whether a tick at this time would have something to do.
    pub(super) fn has_work_due_by(&self, time: Time) -> bool {
        self.next_due().is_some_and(|due| due <= time)
    }

    fn runs_rules(&self, rules: &StoredRules) -> bool {
        *rules == to_stored(&self.sources)
    }

    /// Applies and runs one commit that was read from a journal.
    pub(crate) fn replay_commit(
        &mut self,
        records: &[Record<'_>],
        semantics: Semantics,
    ) -> Result<()> {
        self.monitor.engine.set_semantics(semantics);
        self.monitor.stage.decoder.set_semantics(semantics);
        for record in records {
            self.apply_record(record)?;
        }
        self.run_batch()?;
        self.monitor.engine.set_semantics(Semantics::Current);
        self.monitor.stage.decoder.set_semantics(Semantics::Current);
        Ok(())
    }

    /// Applies one record. Its alerts come only in [`Self::run_batch`].
    pub(super) fn apply_record(&mut self, record: &Record<'_>) -> Result<()> {
        match *record {
            Record::Message { time, topic, payload, origin, packet_id, subscription } => {
                let delivery = Delivery::new(topic, payload, packet_id, subscription);
                self.decode_message(Message { time, topic, payload, origin }, delivery);
            }
            Record::Tick(time) | Record::Hold(time) | Record::Release(time) => {
                self.decode(record);
                self.advance_time(time);
            }
            Record::ClockOffset(_) => self.decode(record),
            Record::Copy(delivery) => self.deduplicator.add_final(delivery),
            Record::Rules(ref rules) => {
                if !self.runs_rules(rules) {
                    let rulebook = self.rulebooks.get_or_compile(rules)?;
                    self.reload(to_sources(rules), Decoder::new(&rulebook), rulebook)?;
                }
            }
            Record::System { time, name, summary, lasts } => {
                let (status, summary) = match summary {
                    Some(summary) if lasts => (Status::Firing, self.note_firing(name, summary)),
                    Some(summary) => (Status::Once, summary.to_owned()),
                    None => (Status::Resolved, self.note_resolved(name)),
                };
                self.queue_system_alert(system_alert(time, status, name, summary));
            }
            Record::Delivered { output, next } => self.outbox.advance(output, next),
            Record::Subscribed(ref filters) => {
                // Once the old filter is gone, the same message through the new one is no copy.
                if !self.granted_filters.is_subset(filters) {
                    self.deduplicator.original = None;
                }
                self.granted_filters.clone_from(filters);
            }
            Record::NewSession => {
                self.deduplicator = Deduplicator::default();
                self.granted_filters.clear();
            }
            Record::Action(ref action) => self.pending_actions.push(action.clone()),
        }
        Ok(())
    }

    /// Applies a `Message` record. The pipeline calls this directly, because it has already hashed
    /// the message for `delivery`.
    pub(super) fn decode_message(&mut self, message: Message<'_>, delivery: Delivery) {
        self.monitor.stage.push(&FeedEvent::Message(message), &mut report_to(&mut self.reporter));
        self.advance_time(message.time);
        if message.origin.is_retained() {
            self.deduplicator.add_final(delivery);
        } else {
            self.deduplicator.add_original(delivery);
        }
    }

    fn decode(&mut self, record: &Record<'_>) {
        decode_record(record, &mut self.monitor.stage, &mut report_to(&mut self.reporter));
    }

    fn advance_time(&mut self, time: Time) {
        self.time = Some(self.time.map_or(time, |last| last.max(time)));
    }

    /// Applies a `Rules` record whose rules are already compiled.
    pub(super) fn reload(
        &mut self,
        sources: Vec<Source>,
        decoder: Decoder,
        rulebook: Arc<Rulebook>,
    ) -> Result<()> {
        self.monitor.reload(rulebook, decoder)?;
        self.sources = sources;
        Ok(())
    }

    /// Returns the summary that the system alert first fired with.
    fn note_firing(&mut self, name: &str, summary: &str) -> String {
        self.firing_system_alerts.entry(name.into()).or_insert(summary.into()).clone()
    }

    /// Returns the summary that the system alert fired with.
    fn note_resolved(&mut self, name: &str) -> String {
        self.firing_system_alerts.remove(name).unwrap_or_default()
    }

    fn queue_system_alert(&mut self, alert: Alert) {
        // The alert that says that no commit can be made cannot wait for a commit.
        if alert.name == system_alerts::JOURNAL_BLOCKED && alert.status == Status::Firing {
            self.dispatcher().dispatch(alert.into(), None);
            self.outbox.notify_outputs();
        } else {
            self.pending_system_alerts.push(alert);
        }
    }

    /// Runs the engine on the records of one commit, and dispatches their alerts.
    pub(super) fn run_batch(&mut self) -> Result<()> {
        let start = Instant::now();
        self.monitor.flush()?;
        let DetailedOutput { alerts, grouped, faults: errors, jobs } =
            self.monitor.take_detailed_output();
        if let Some(reporter) = &mut self.reporter {
            reporter.report_batch(&jobs, &errors, start.elapsed());
            for warning in self.monitor.stage.decoder.take_warnings() {
                tracing::warn!("{warning}");
            }
        }
        let system_alerts = std::mem::take(&mut self.pending_system_alerts);
        let actions = std::mem::take(&mut self.pending_actions);
        let is_quiet = alerts.is_empty()
            && grouped.is_empty()
            && system_alerts.is_empty()
            && actions.is_empty();
        if is_quiet && !self.has_shelving_ended() {
            return Ok(());
        }

        let dispatcher = self.dispatcher();
        for alert in system_alerts {
            dispatcher.dispatch(alert.into(), None);
        }
        dispatcher.dispatch_in_order(alerts, grouped);
        for action in actions {
            dispatcher.apply_action(action);
        }
        if let Some(time) = self.time {
            dispatcher.expire_shelving(time);
        }
        self.next_shelving_end = self.alarms.lock().next_due();
        self.outbox.notify_outputs();
        Ok(())
    }

    /// Ends the input for good: runs the messages in the reorder buffer, but fires no more timers.
    pub(super) fn finish(&mut self) -> Result<()> {
        self.monitor.stage.batch.pause_timers(Time(i64::MIN));
        self.monitor.finish(&mut report_to(&mut self.reporter))?;
        self.run_batch()
    }

    fn has_shelving_ended(&self) -> bool {
        match (self.next_shelving_end, self.time) {
            (Some(end), Some(time)) => end <= time.plus_micros(self.clock_offset_micros()),
            (None, _) | (_, None) => false,
        }
    }

    fn dispatcher(&self) -> AlertDispatcher<'_> {
        AlertDispatcher {
            alarms: &self.alarms,
            outbox: &self.outbox,
            clock_offset_micros: self.clock_offset_micros(),
            is_live: self.reporter.is_some(),
        }
    }
}

/// Gives a record to the decoder, if it is of a kind that the decoder takes. New rules are left to
/// the caller.
pub(crate) fn decode_record(record: &Record<'_>, stage: &mut DecodeStage, report: OutcomeFn<'_>) {
    match *record {
        Record::Message { time, topic, payload, origin, .. } => {
            stage.push(&FeedEvent::Message(Message { time, topic, payload, origin }), report);
        }
        Record::Tick(time) => stage.push(&FeedEvent::Tick(time), report),
        Record::Hold(time) => stage.push(&FeedEvent::PauseTimers(time), report),
        Record::Release(time) => stage.push(&FeedEvent::ResumeTimers(time), report),
        Record::ClockOffset(micros) => stage.decoder.clock_offset_micros = micros,
        Record::Copy(_)
        | Record::Rules(_)
        | Record::System { .. }
        | Record::Delivered { .. }
        | Record::Subscribed(_)
        | Record::NewSession
        | Record::Action(_) => {}
    }
}

/// Returns a callback for the decoder, which does nothing if there is no reporter.
fn report_to(reporter: &mut Option<LiveReporter>) -> impl FnMut(&str, Outcome) {
    move |topic, outcome| {
        if let Some(reporter) = reporter {
            reporter.report_outcome(topic, outcome);
        }
    }
}

/// Builds a system alert. Its id is a hash of its content, so a replay gives the same id.
fn system_alert(time: Time, status: Status, name: &str, summary: String) -> Alert {
    let content = format!("{} {name} {} {summary}", time.0, status.as_str());
    let id = xxhash_rust::xxh3::xxh3_128(content.as_bytes());
    let alert = Alert::new(time, status, AlertKind::System, name, summary);
    Alert { id, ..alert.with_severity(Severity::Critical) }
}
