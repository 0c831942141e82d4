//! All that the daemon knows, changed only by records. Taking the same records again gives the same
//! state and the same alerts, which is all that recovery does.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use knomes_alarms::Action;
use knomes_decode::{Message, Outcome, Reader, Statistics};
use knomes_engine::{Alert, Batch, Engine, Options, Output, Rulebook, Status, Time};
use knomes_rules::Source;
use knomes_store::{Delivery, Record, Snapshot};

use crate::runtime::pipeline::dedup::Deliveries;
use crate::runtime::pipeline::dispatch::{Desk, SharedBook};
use crate::runtime::pipeline::forecasts::Forecasts;
use crate::runtime::{metrics, trouble};
use knomes_logging::Throttle;
use knomes_outputs::Outbox;

pub(crate) struct State {
    pub engine: Engine,
    reader: Reader,
    pub sources: Vec<Source>,
    pub outbox: Arc<Outbox>,
    pub book: SharedBook,
    /// That of the book, which need then not be locked for every message.
    shelving_ends: Option<Time>,
    pub deliveries: Deliveries,
    pub subscribed: BTreeSet<String>,
    pub troubles: BTreeMap<String, String>,
    /// Of the last input.
    pub time: Option<Time>,
    batch: Batch,
    /// System alerts that wait for their commit.
    news: Vec<Alert>,
    actions: Vec<Action>,
    output: Output,
    /// `None` during recovery, which must not count or log anything a second time.
    pub reporter: Option<Reporter>,
}

pub(crate) struct Reporter {
    forecasts: Forecasts,
    bad_messages: Throttle,
    faults: Throttle,
}

impl Reporter {
    pub(crate) fn bad_message(&mut self, topic: &str, reason: &'static str, complaint: &str) {
        metrics::count_bad_message(reason);
        self.bad_messages.warn(format_args!("on {topic:?}, {complaint}"));
    }
}

fn report(reporter: &mut Option<Reporter>, topic: &str, outcome: Outcome) {
    match (reporter, outcome.complaint()) {
        (Some(reporter), Some((reason, complaint))) => {
            reporter.bad_message(topic, reason, complaint)
        }
        (Some(_), None) => ::metrics::counter!(metrics::UNMATCHED).increment(1),
        (None, _) => {}
    }
}

/// Each rule file's name and text.
pub(crate) type Stored = Vec<(String, String)>;

pub(crate) fn as_stored(sources: &[Source]) -> Stored {
    sources.iter().map(|source| (source.name.clone(), source.text.clone())).collect()
}

pub(crate) fn as_sources(stored: Stored) -> Vec<Source> {
    stored.into_iter().map(|(name, text)| Source::new(name, text)).collect()
}

pub(crate) fn compile(stored: Stored) -> Result<(Vec<Source>, Arc<Rulebook>)> {
    let sources = as_sources(stored);
    let rulebook = knomes_monitor::compile(&sources)?;
    Ok((sources, rulebook))
}

/// The part of a record that is for the reader and the engine, apart from new rules.
pub(crate) fn decode(
    record: &Record<'_>,
    reader: &mut Reader,
    batch: &mut Batch,
    report: &mut dyn FnMut(&str, Outcome),
) {
    match *record {
        Record::Message { time, topic, payload, origin, .. } => {
            reader.read(&Message { time, topic, payload, origin }, batch, report)
        }
        Record::Tick(time) => reader.tick(time, batch, report),
        Record::Hold(time) => reader.hold(time, true, batch, report),
        Record::Release(time) => reader.hold(time, false, batch, report),
        Record::ClockOffset(micros) => reader.clock_offset_micros = micros,
        _ => {}
    }
}

impl State {
    /// With no `options`, its engine only merges what a cluster's partitions find.
    pub(crate) fn new(
        sources: Vec<Source>,
        rulebook: Arc<Rulebook>,
        options: Option<Options>,
        outbox: Arc<Outbox>,
    ) -> Result<State> {
        Ok(State {
            reader: Reader::new(&rulebook),
            engine: match options {
                Some(options) => Engine::new(rulebook, options)?,
                None => Engine::merging(rulebook)?,
            },
            sources,
            outbox,
            deliveries: Deliveries::new(Vec::new(), None),
            subscribed: BTreeSet::new(),
            troubles: BTreeMap::new(),
            time: None,
            batch: Batch::default(),
            news: Vec::new(),
            actions: Vec::new(),
            book: SharedBook::default(),
            shelving_ends: None,
            output: Output::default(),
            reporter: None,
        })
    }

    /// Under the rules that the snapshot was made with, which are most often this state's own.
    pub(crate) fn restored(&self, snapshot: Snapshot, options: Option<Options>) -> Result<State> {
        let Snapshot {
            rules,
            engine,
            reader,
            mail,
            alarms,
            deliveries,
            original,
            subscribed,
            troubles,
            time,
            clock_offset,
        } = snapshot;
        let is_same = rules == as_stored(&self.sources);
        let (sources, rulebook) = if is_same {
            (self.sources.clone(), self.engine.rulebook().clone())
        } else {
            compile(rules)?
        };
        let mut state = State::new(sources, rulebook, options, self.outbox.clone())?;
        state.engine.restore(engine)?;
        (state.reader.memory, state.reader.clock_offset_micros) = (reader, clock_offset);
        state.outbox.restore(mail);
        state.shelving_ends = alarms.next_due();
        *state.book.lock() = alarms;
        Ok(State {
            deliveries: Deliveries::new(deliveries, original),
            subscribed,
            troubles,
            time,
            ..state
        })
    }

    /// After [`Self::conclude`].
    pub(crate) fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(Snapshot {
            rules: as_stored(&self.sources),
            engine: self.engine.save(&mut self.output)?,
            reader: self.reader.memory.clone(),
            mail: self.outbox.save(),
            alarms: self.book.lock().clone(),
            deliveries: self.deliveries.to_vec(),
            original: self.deliveries.original,
            subscribed: self.subscribed.clone(),
            troubles: self.troubles.clone(),
            time: self.time,
            clock_offset: self.reader.clock_offset_micros,
        })
    }

    /// For whoever holds that book already.
    pub(crate) fn move_book_to(&mut self, book: &SharedBook) {
        *book.lock() = std::mem::take(&mut *self.book.lock());
        self.book = book.clone();
    }

    /// Ends recovery.
    pub(crate) fn go_live(&mut self, forecasts: Forecasts) -> Result<()> {
        if let Some(general_every) = forecasts.metering() {
            self.engine.meter(general_every, &mut self.output)?;
        }
        let (bad_messages, faults) = Default::default();
        self.reporter = Some(Reporter { forecasts, bad_messages, faults });
        Ok(())
    }

    pub(crate) fn clock_offset(&self) -> i64 {
        self.reader.clock_offset_micros
    }

    /// When a tick would next have something to do.
    pub(crate) fn next_due(&self) -> Option<Time> {
        let shelving_ends =
            self.shelving_ends.map(|end| end.plus_micros(self.clock_offset().saturating_neg()));
        self.reader.next_due(self.engine.next_due()).into_iter().chain(shelving_ends).min()
    }

    pub(crate) fn statistics(&self) -> Vec<Statistics> {
        self.reader.statistics()
    }

    /// The engine sees nothing of it until [`Self::conclude`].
    pub(crate) fn take(&mut self, record: &Record<'_>) -> Result<()> {
        let report = &mut |topic: &str, outcome| report(&mut self.reporter, topic, outcome);
        decode(record, &mut self.reader, &mut self.batch, report);
        if let Record::Message { time, .. }
        | Record::Tick(time)
        | Record::Hold(time)
        | Record::Release(time) = record
        {
            self.time = self.time.max(Some(*time));
        }
        match *record {
            Record::Message { topic, payload, origin, packet_id, subscription, .. } => {
                self.deliveries.add(
                    Delivery::new(topic, payload, packet_id, subscription),
                    !origin.is_retained(),
                );
            }
            Record::Copy(delivery) => self.deliveries.add(delivery, false),
            Record::Tick(_) | Record::Hold(_) | Record::Release(_) | Record::ClockOffset(_) => {}
            Record::Rules(ref stored) if *stored == as_stored(&self.sources) => {}
            Record::Rules(ref stored) => {
                let (sources, rulebook) = compile(stored.clone())?;
                self.reload(sources, Reader::new(&rulebook), rulebook)?;
            }
            Record::System { time, name, summary, lasts } => {
                self.system_alert(time, name, summary, lasts)
            }
            Record::Delivered { output, next } => self.outbox.advance(output, next),
            Record::Subscribed(ref filters) => {
                // With the old filter gone, the same message by the new one is no copy.
                self.deliveries.original.take_if(|_| !self.subscribed.is_subset(filters));
                self.subscribed.clone_from(filters);
            }
            Record::NewSession => {
                (self.deliveries, self.subscribed) =
                    (Deliveries::new(Vec::new(), None), BTreeSet::new())
            }
            Record::Action(ref action) => self.actions.push(action.clone()),
        }
        Ok(())
    }

    /// What a `Rules` record does, for rules that are already compiled.
    pub(crate) fn reload(
        &mut self,
        sources: Vec<Source>,
        reader: Reader,
        rulebook: Arc<Rulebook>,
    ) -> Result<()> {
        self.engine.submit(std::mem::take(&mut self.batch), &mut self.output)?;
        self.engine.reload(rulebook, &mut self.output)?;
        let earlier = std::mem::replace(&mut self.reader, reader);
        self.reader.succeed(earlier);
        self.sources = sources;
        Ok(())
    }

    /// For a last stop: takes the messages that wait to be put in order, and fires no more deadlines.
    pub(crate) fn drain(&mut self) -> Result<()> {
        self.batch.hold(Time(i64::MIN));
        self.reader.finish(&mut self.batch, &mut |topic, outcome| {
            report(&mut self.reporter, topic, outcome)
        });
        self.engine.submit(std::mem::take(&mut self.batch), &mut self.output)?;
        self.engine.drain(&mut self.output)?;
        self.conclude()
    }

    /// Runs the records of a commit, and posts their alerts.
    pub(crate) fn conclude(&mut self) -> Result<()> {
        let start = Instant::now();
        self.engine.submit(std::mem::take(&mut self.batch), &mut self.output)?;
        self.engine.finish(&mut self.output)?;
        let Output { alerts, grouped, faults, jobs } = std::mem::take(&mut self.output);
        if let Some(reporter) = &mut self.reporter {
            reporter.forecasts.add(&jobs, start.elapsed());
            for fault in faults {
                ::metrics::counter!(metrics::FAULTS).increment(1);
                reporter.faults.warn(format_args!("{fault}"));
            }
        }
        let (news, actions) = (std::mem::take(&mut self.news), std::mem::take(&mut self.actions));
        let now = self.time.map(|time| time.plus_micros(self.clock_offset()));
        let has_shelving_ended = self.shelving_ends.is_some() && self.shelving_ends <= now;
        if has_shelving_ended || alerts.len() + grouped.len() + news.len() + actions.len() > 0 {
            let desk = self.desk();
            desk.take_all(news, Vec::new());
            desk.take_all(alerts, grouped);
            actions.into_iter().for_each(|action| desk.act(action));
            self.time.into_iter().for_each(|time| desk.advance(time));
            self.shelving_ends = self.book.lock().next_due();
            self.outbox.notify_outputs();
        }
        Ok(())
    }

    fn desk(&self) -> Desk<'_> {
        Desk {
            book: &self.book,
            outbox: &self.outbox,
            clock_offset: self.clock_offset(),
            is_live: self.reporter.is_some(),
        }
    }

    fn system_alert(&mut self, time: Time, name: &str, summary: Option<&str>, lasts: bool) {
        let (status, summary) = match summary {
            Some(summary) if !lasts => (Status::Once, summary.to_owned()),
            Some(summary) => {
                (Status::Firing, self.troubles.entry(name.into()).or_insert(summary.into()).clone())
            }
            None => (Status::Resolved, self.troubles.remove(name).unwrap_or_default()),
        };
        let id = xxhash_rust::xxh3::xxh3_128(
            format!("{} {name} {} {summary}", time.0, status.as_str()).as_bytes(),
        );
        let alert = Alert {
            id,
            severity: "critical".into(),
            ..Alert::plain(time, status, "system", name, summary)
        };
        // The news that no commit can be made cannot wait for one.
        if (name, status) == (trouble::JOURNAL_BLOCKED, Status::Firing) {
            self.desk().take(alert, None);
            self.outbox.notify_outputs();
        } else {
            self.news.push(alert);
        }
    }
}
