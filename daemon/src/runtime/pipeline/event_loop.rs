//! The thread that turns what arrives into records. For each group of them: journal, commit,
//! acknowledge, run the engine, post the alerts.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::RecvTimeoutError;
use knomes_alarms::{Action, Refusal, Signature};
use knomes_decode::{Message, Origin};
use knomes_engine::Time;
use knomes_store::{Delivery, Record};

use crate::runtime::clock::{Clock, between};
use crate::runtime::feed::subscriptions::Wishes;
use crate::runtime::health::Health;
use crate::runtime::pipeline::folder_journal::Storage;
use crate::runtime::pipeline::inbox::{Acknowledger, Arrival, Intake, Item, Order};
use crate::runtime::pipeline::journal::Journal;
use crate::runtime::pipeline::state::{State, as_stored};
use crate::runtime::rules::prepared::Rules;
use crate::runtime::{PATIENCE, metrics, trouble};
use knomes_mqtt::Publish;
use knomes_outputs::OutputCursor;

/// In the inbox's places.
const MAX_COMMIT: usize = 512;
/// In silence the shards are still asked this often, so that the watchdog hears of them.
const IDLE_PERIOD: Duration = Duration::from_millis(100);
/// A tick that fires nothing is recorded this often. After a crash, deadlines are at most this much longer.
const TICK_PERIOD: Duration = Duration::from_secs(1);
const RETRY_PERIOD: Duration = Duration::from_millis(250);
/// A difference from the system clock that is not worth following.
const MAX_CLOCK_DRIFT_MICROS: u64 = 500_000;

pub(crate) struct Pipeline {
    state: State,
    journal: Journal,
    clock: Clock,
    health: Arc<Health>,
    group: Group,
    /// The outputs' cursors as the journal has them.
    recorded: HashMap<String, u64>,
    tidied: Instant,
}

/// What is waiting for the next commit.
#[derive(Default)]
struct Group {
    must_sync: bool,
    messages: usize,
    /// When the first of them arrived.
    oldest: Option<Time>,
    acknowledgements: Vec<(Acknowledger, Vec<u16>)>,
    is_last: bool,
}

impl Pipeline {
    pub(crate) fn new(
        state: State,
        journal: Journal,
        clock: Clock,
        health: Arc<Health>,
    ) -> Pipeline {
        Pipeline {
            state,
            journal,
            clock,
            health,
            group: Group::default(),
            recorded: HashMap::new(),
            tidied: Instant::now(),
        }
    }

    /// `rules` are today's, which the recovered state may not have. `damage` is what recovery set aside.
    pub(crate) fn run(
        mut self,
        rules: Option<Rules>,
        damage: &[String],
        intake: &Intake,
        outputs: &[JoinHandle<()>],
    ) -> Result<()> {
        self.open(rules, damage)?;
        let mut has_asked = false;
        while !self.group.is_last {
            // Only the broker can say that nothing came in time, so at a deadline the feed asks it.
            let due = self.state.next_due().filter(|_| !has_asked);
            let wait =
                due.map_or(IDLE_PERIOD, |due| between(self.clock.now(), due).min(IDLE_PERIOD));
            match intake.recv_timeout(wait) {
                Ok(first) => {
                    has_asked = false;
                    let mut places = 0;
                    for (item, permit) in std::iter::once(first).chain(intake.try_iter()) {
                        self.take(item)?;
                        places += permit.num_permits();
                        if places >= MAX_COMMIT {
                            break;
                        }
                    }
                }
                Err(RecvTimeoutError::Timeout)
                    if due.is_some_and(|due| due <= self.clock.now()) =>
                {
                    has_asked = true;
                    self.health.tick_wanted.notify_one();
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            if self.tidied.elapsed() >= IDLE_PERIOD {
                self.tidy()?;
            }
            self.commit()?;
            match &mut self.journal {
                Journal::Folder(storage) => {
                    if storage.wants_snapshot() {
                        self.start_next_journal()?
                    }
                }
                Journal::Cluster(scribe) => scribe.tend(&mut self.state)?,
                Journal::None => {}
            }
        }
        self.close(outputs)
    }

    fn open(&mut self, rules: Option<Rules>, damage: &[String]) -> Result<()> {
        let snapshot = self.journal.folder().map(|_| self.state.snapshot()).transpose()?;
        self.record_cursors();
        if !damage.is_empty() {
            self.report(
                trouble::STATE_CORRUPT,
                &format!("state may have been lost: {}", damage.join("; ")),
            )?;
        }
        if let Some(last) = self.state.time {
            self.record(&Record::Hold(last))?;
            self.trouble(
                trouble::FEED_LOST,
                Some(match self.journal {
                    Journal::Cluster(_) => "the feed was lost until another node became the bridge",
                    _ => "the feed was lost while knomes was not running",
                }),
            )?;
            self.record(&Record::Tick(self.clock.now()))?;
        }
        rules.map_or(Ok(()), |rules| self.reload(rules).map(drop))?;
        self.health.note_rules(&self.state);
        self.journal.write_snapshot(snapshot);
        self.tidy()
    }

    fn close(mut self, outputs: &[JoinHandle<()>]) -> Result<()> {
        let keeps_state = !matches!(self.journal, Journal::None);
        if !keeps_state && self.state.time.is_some() {
            self.state.drain()?;
        }
        self.state.outbox.close();
        let waiting = |state: &State| {
            state.outbox.cursors().into_iter().map(|cursor| cursor.waiting).sum::<u64>()
        };
        // An output that is getting on is waited for, up to a point.
        let (start, mut progress) = (Instant::now(), (Instant::now(), waiting(&self.state)));
        while !outputs.iter().all(JoinHandle::is_finished)
            && progress.0.elapsed() < PATIENCE
            && start.elapsed() < 4 * PATIENCE
        {
            std::thread::sleep(Duration::from_millis(5));
            progress = Some(waiting(&self.state))
                .filter(|now| *now != progress.1)
                .map_or(progress, |now| (Instant::now(), now));
        }
        for OutputCursor { output, waiting: count, .. } in
            self.state.outbox.cursors().into_iter().filter(|cursor| cursor.waiting > 0)
        {
            let fate = if keeps_state { "are kept for the next start" } else { "are lost" };
            tracing::warn!("the {output} output has not taken {count} alerts, which {fate}");
        }
        self.record_cursors();
        self.write(true)?;
        if let Journal::Folder(storage) = self.journal {
            storage.finish();
        }
        Ok(())
    }

    fn record(&mut self, record: &Record<'_>) -> Result<()> {
        // Whatever can lead to an alert or an acknowledgement must be on the disk first.
        self.group.must_sync |= match record {
            Record::Tick(time) => self.state.next_due().is_some_and(|due| due <= *time),
            _ => true,
        };
        self.journal.add(record);
        self.state.take(record)
    }

    fn take(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Messages(arrival) => self.messages(arrival)?,
            Item::Tick(time) => {
                let is_news = self.state.time.is_none_or(|last| between(last, time) >= TICK_PERIOD);
                if is_news
                    || self.group.must_sync
                    || self.state.next_due().is_some_and(|due| due <= time)
                {
                    self.record(&Record::Tick(time))?;
                }
            }
            Item::Hold(time) => self.record(&Record::Hold(time))?,
            Item::Release(time) => {
                self.record(&Record::Release(time))?;
                self.trouble(trouble::FEED_LOST, None)?;
            }
            Item::Trouble(name, summary) => self.trouble(name, summary.as_deref())?,
            Item::NewSession => {
                if !self.state.subscribed.is_empty() {
                    self.report(
                        trouble::SESSION_LOST,
                        "the broker did not keep the session, so messages may have been missed",
                    )?;
                }
                self.record(&Record::NewSession)?;
            }
            Item::Subscribed(filters) => self.record(&Record::Subscribed(filters))?,
            Item::Reload { rules, done } => drop(done.send(self.change_rules(*rules)?)),
            Item::Inspect(look) => {
                self.commit()?;
                look(&mut self.state)?;
            }
            Item::Order(order, reply) => drop(reply.send(self.obey(order)?)),
            Item::Stop => self.group.is_last = true,
        }
        Ok(())
    }

    fn obey(&mut self, Order { alarms, deed, by, comment }: Order) -> Result<Result<(), Refusal>> {
        self.commit()?;
        let signature = Signature {
            time: self.clock.now().plus_micros(self.state.clock_offset()),
            by,
            comment,
        };
        let actions = Vec::from_iter(alarms.into_iter().map(|alarm| Action {
            alarm,
            deed,
            signature: signature.clone(),
        }));
        let checked = actions.iter().try_for_each(|action| self.state.book.lock().check(action));
        if checked.is_ok() {
            actions.into_iter().try_for_each(|action| self.record(&Record::Action(action)))?;
            self.commit()?;
        }
        Ok(checked)
    }

    fn messages(
        &mut self,
        Arrival { time, messages, stored, packet_ids, acknowledger }: Arrival,
    ) -> Result<()> {
        self.group.messages += messages.len();
        self.group.oldest.get_or_insert(time);
        for message in &messages {
            let (reason, complaint) = match (std::str::from_utf8(&message.topic), &message.payload)
            {
                (Ok(topic), Ok(payload)) => {
                    let origin = if message.retained { stored } else { Origin::Live };
                    self.message(Message { time, topic, payload, origin }, message)?;
                    continue;
                }
                (Err(_), _) => {
                    ("bad_topic", "the topic is not UTF-8, so the message was skipped".into())
                }
                (_, Err(bytes)) => (
                    "too_large",
                    format!("{bytes} bytes are over `limits.payload_bytes`, and were skipped"),
                ),
            };
            if let Some(reporter) = &mut self.state.reporter {
                reporter.bad_message(&String::from_utf8_lossy(&message.topic), reason, &complaint);
            }
        }
        self.group
            .acknowledgements
            .extend((!packet_ids.is_empty()).then_some((acknowledger, packet_ids)));
        Ok(())
    }

    fn message(
        &mut self,
        Message { time, topic, payload, origin }: Message<'_>,
        packet: &Publish,
    ) -> Result<()> {
        let Publish { retained, packet_id, dup, subscription, .. } = *packet;
        let delivery = Delivery::new(topic, payload, packet_id, subscription);
        let is_known = dup && self.state.deliveries.has_had(delivery);
        if !is_known && (retained || !self.state.deliveries.is_copy(delivery)) {
            return self.record(&Record::Message {
                time,
                topic,
                payload,
                origin,
                packet_id,
                subscription,
            });
        }
        ::metrics::counter!(metrics::REPEATS).increment(1);
        if is_known { Ok(()) } else { self.record(&Record::Copy(delivery)) }
    }

    /// A system alert that does not last.
    fn report(&mut self, name: &str, summary: &str) -> Result<()> {
        tracing::error!("{summary}");
        self.record(&Record::System {
            time: self.clock.now(),
            name,
            summary: Some(summary),
            lasts: false,
        })
    }

    fn trouble(&mut self, name: &str, summary: Option<&str>) -> Result<()> {
        if self.state.troubles.contains_key(name) == summary.is_some() {
            return Ok(());
        }
        self.record(&Record::System { time: self.clock.now(), name, summary, lasts: true })
    }

    /// The inner error says why these rules are refused.
    fn change_rules(&mut self, rules: Rules) -> Result<Result<(), String>> {
        if matches!(self.journal, Journal::Cluster(_))
            && !rules.rulebook.can_succeed(self.state.engine.rulebook())
        {
            let why = "these rules spread over the partitions in another way than the running ones (see `knomes check`), and need a new `cluster.name`";
            return Ok(Err(why.into()));
        }
        let wishes = self.reload(rules)?;
        self.health.note_rules(&self.state);
        // Only now, so that the retained messages of new subscriptions meet the new rules.
        self.health.wishes.send_replace(wishes);
        Ok(Ok(()))
    }

    fn reload(&mut self, Rules { sources, reader, rulebook, wishes }: Rules) -> Result<Wishes> {
        // A partition takes a commit as one batch or one reload.
        if let Journal::Cluster(_) = self.journal {
            self.commit()?;
        }
        self.journal.add(&Record::Rules(as_stored(&sources)));
        self.write(true)?;
        if sources != self.state.sources {
            self.state.reload(sources, reader, rulebook)?;
        }
        self.commit().map(|()| wishes)
    }

    fn commit(&mut self) -> Result<()> {
        self.write(self.group.must_sync)?;
        let group = std::mem::take(&mut self.group);
        self.group.is_last = group.is_last;
        for (acknowledger, packet_ids) in group.acknowledgements {
            // If that connection is gone, the broker sends them again and they are known.
            let _ = acknowledger.send(packet_ids);
        }
        self.state.conclude()?;
        self.health.note_progress();
        if let Some(oldest) = group.oldest {
            ::metrics::counter!(metrics::MESSAGES).increment(group.messages as u64);
            ::metrics::histogram!(metrics::LATENCY).record(between(oldest, self.clock.now()));
        }
        Ok(())
    }

    /// Returns only when the journal has it all.
    fn write(&mut self, sync: bool) -> Result<()> {
        if let Journal::Cluster(scribe) = &mut self.journal {
            return scribe.commit(&mut self.state);
        }
        let mut has_failed = false;
        while let Some(Err(error)) =
            self.journal.folder().map(|storage| storage.journal.commit(sync || has_failed))
        {
            if self.health.is_stopping() {
                bail!(
                    "stopped while the journal could not be written ({error}); the broker still has what was not acknowledged"
                );
            }
            if !std::mem::replace(&mut has_failed, true) {
                let summary = format!(
                    "the journal cannot be written, so messages are not acknowledged: {error}"
                );
                tracing::error!("{summary}");
                self.trouble(trouble::JOURNAL_BLOCKED, Some(&summary))?;
                self.health.blockage.send_replace(Some(summary));
            }
            // A restart would not help, so the watchdog is kept fed.
            self.health.note_progress();
            std::thread::sleep(RETRY_PERIOD);
        }
        if has_failed {
            tracing::info!("the journal can be written again");
            self.health.blockage.send_replace(None);
        }
        Ok(())
    }

    fn start_next_journal(&mut self) -> Result<()> {
        self.write(true)?;
        let snapshot = self.state.snapshot()?;
        self.journal.folder().into_iter().for_each(Storage::start_next_journal);
        self.write(true)?;
        self.journal.write_snapshot(Some(snapshot));
        Ok(())
    }

    /// What need not be done for every commit.
    fn tidy(&mut self) -> Result<()> {
        self.tidied = Instant::now();
        self.record_cursors();
        self.trouble(trouble::JOURNAL_BLOCKED, None)?;
        let offset = self.clock.system_offset_micros();
        if offset.abs_diff(self.state.clock_offset()) > MAX_CLOCK_DRIFT_MICROS {
            tracing::info!(
                "the system clock has moved by {:.1} s; no deadline moves with it",
                (offset - self.state.clock_offset()) as f64 / 1e6
            );
            self.record(&Record::ClockOffset(offset))?;
        }
        ::metrics::gauge!(metrics::INSTANCES).set(self.state.engine.instances() as f64);
        ::metrics::gauge!(metrics::FIRING).set(self.state.outbox.firing_count() as f64);
        Ok(())
    }

    fn record_cursors(&mut self) {
        for OutputCursor { output, next, waiting } in self.state.outbox.cursors() {
            ::metrics::gauge!(metrics::WAITING_ALERTS, "output" => output.clone())
                .set(waiting as f64);
            if self.recorded.insert(output.clone(), next) != Some(next) {
                self.journal.add(&Record::Delivered { output: &output, next });
            }
        }
    }
}
