//! Stays connected and subscribed, stamps what arrives, and acknowledges what has been committed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use knomes_decode::Origin;
use knomes_engine::Time;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::MissedTickBehavior;

use crate::runtime::clock::Clock;
use crate::runtime::feed::subscriptions::{Subscriptions, Wishes};
use crate::runtime::feed::watermark::{Hearing, Verdict};
use crate::runtime::health::{FeedState, Health};
use crate::runtime::pipeline::inbox::{Acknowledger, Arrival, Inbox, Item};
use crate::runtime::{PATIENCE, metrics, trouble};
use crate::settings::Timing;
use knomes_mqtt::{Broker, Connection, Packet, SessionOptions, SessionTakenOver};

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
/// Short, so that we are back before the devices of a broker that forgot our subscriptions.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const LOOK_PERIOD: Duration = Duration::from_millis(50);
/// A connection that has been silent for this long is reported, though it may yet come back.
const SILENCE_TO_REPORT: Duration = Duration::from_secs(5);
/// Longer than any backlog makes deadlines wait.
const HOLD_TO_REPORT: Duration = Duration::from_secs(15);
/// When messages come this close together, a short pause lets them gather. That saves two wake-ups
/// for each, which cost far more than the rules do.
const BUSY_GAP: Duration = Duration::from_micros(100);
const GATHERING: Duration = Duration::from_micros(150);
/// A connection that lasts this long was not fought over.
const STEADY: Duration = Duration::from_secs(15);

pub(crate) struct Feed {
    pub broker: Broker,
    pub session: SessionOptions,
    pub timing: Timing,
    /// With its final slash.
    pub alert_prefix: String,
    pub inbox: Inbox,
    pub clock: Clock,
    pub health: Arc<Health>,
    pub subscriptions: Subscriptions,
    pub wishes: watch::Receiver<Wishes>,
    /// Whether time has begun, so that there can be a backlog and runs that wait.
    pub has_begun: bool,
}

/// One connection's own state.
struct Line {
    connection: Connection,
    hearing: Hearing,
    acknowledger: Acknowledger,
    last_read: Instant,
    /// What retained messages count as.
    stored: Origin,
}

impl Feed {
    pub(crate) async fn run(mut self, stop: &mut oneshot::Receiver<()>) {
        // Connections in a row that were cut short, with the broker there again at the first try.
        let (mut pause, mut cut_short) = (Duration::ZERO, 0);
        loop {
            let dial = async {
                // The spread keeps many daemons from coming back at one instant.
                tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
                self.health.mandate.wait_until_valid(|| false).await;
                self.broker.connect(self.session).await
            };
            let dialled = tokio::select! {
                dialled = dial => dialled,
                _ = &mut *stop => return,
            };
            let since = Instant::now();
            let why = match dialled {
                Err(error) => {
                    cut_short = 0;
                    format!("cannot connect to {}: {error:#}", self.broker)
                }
                Ok(connection) => {
                    let Err(error) = self.listen(connection, stop).await else { return };
                    cut_short = if error.is::<SessionTakenOver>() {
                        3
                    } else if since.elapsed() < STEADY {
                        cut_short + 1
                    } else {
                        0
                    };
                    format!("lost the connection to {}: {error:#}", self.broker)
                }
            };
            pause = if since.elapsed() > LONGEST_PAUSE {
                SHORTEST_PAUSE
            } else {
                (pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
            };
            self.report_loss(why, cut_short >= 3).await;
        }
    }

    async fn report_loss(&self, why: String, is_contested: bool) {
        ::metrics::gauge!(metrics::CONNECTED).set(0);
        ::metrics::gauge!(metrics::SUBSCRIPTIONS).set(0);
        self.inbox
            .send(Item::Trouble(
                trouble::FEED_LOST,
                Some(format!("the feed is lost, and deadlines wait: {why}")),
            ))
            .await;
        if is_contested {
            let rival = format!(
                "the broker keeps ending the connection; another client is most likely using the id `{}`",
                self.broker.client_id
            );
            tracing::error!("{rival}");
            self.inbox.send(Item::Trouble(trouble::CLIENT_ID_IN_USE, Some(rival))).await;
        }
        let down = FeedState::Down(why.clone());
        if self.health.feed.send_replace(down.clone()) != down {
            tracing::warn!("{why}; trying again");
        }
    }

    /// `Ok` when asked to stop.
    async fn listen(
        &mut self,
        connection: Connection,
        stop: &mut oneshot::Receiver<()>,
    ) -> Result<()> {
        tracing::info!(
            "connected to {} as `{}`, with MQTT {}",
            self.broker,
            self.broker.client_id,
            connection.version()
        );
        ::metrics::counter!(metrics::CONNECTIONS).increment(1);
        ::metrics::gauge!(metrics::CONNECTED).set(1);
        let (has_session, now) = (connection.connack.session_present, self.clock.now());
        self.subscriptions.connected(has_session);
        self.inbox.send(if has_session { Item::Hold(now) } else { Item::NewSession }).await;
        (self.has_begun, self.session.resume) = (self.has_begun || has_session, true);
        let (acknowledger, mut acknowledgements) = mpsc::unbounded_channel();
        let mut line = Line {
            connection,
            hearing: Hearing::new(now, self.timing.max_silence),
            acknowledger,
            last_read: Instant::now(),
            stored: if has_session { Origin::Recalled } else { Origin::Retained },
        };
        let outcome = self.exchange(&mut line, &mut acknowledgements, stop).await;
        if outcome.is_err() {
            self.pass_on(line.hearing.lost()).await;
            return outcome;
        }
        // Otherwise the broker would send again what has been committed. That would be harmless, but not tidy.
        while line.hearing.unacknowledged() > 0
            && let Ok(Some(packet_ids)) =
                tokio::time::timeout(PATIENCE / 2, acknowledgements.recv()).await
        {
            line.acknowledge(self.clock.now(), &packet_ids);
        }
        line.connection.disconnect().await;
        Ok(())
    }

    async fn exchange(
        &mut self,
        line: &mut Line,
        acknowledgements: &mut mpsc::UnboundedReceiver<Vec<u16>>,
        stop: &mut oneshot::Receiver<()>,
    ) -> Result<()> {
        let (mut looks, mut steady_at) =
            (tokio::time::interval(LOOK_PERIOD), Some(Instant::now() + STEADY));
        looks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.subscribe(line).await?;
        self.receive(line).await?;
        loop {
            if line.hearing.pings(self.clock.now()) {
                line.connection.ping();
            }
            line.connection.flush().await?;
            tokio::select! {
                filled = line.connection.fill_buffer() => {
                    filled?;
                    self.receive_and_gather(line).await?;
                }
                Some(first) = acknowledgements.recv() => {
                    let more = std::iter::from_fn(|| acknowledgements.try_recv().ok());
                    for packet_ids in [first].into_iter().chain(more) {
                        line.acknowledge(self.clock.now(), &packet_ids);
                    }
                }
                () = self.health.tick_wanted.notified() => line.hearing.want_tick(),
                Ok(()) = self.wishes.changed() => {
                    line.stored = Origin::Recalled;
                    self.subscriptions.wish(self.wishes.borrow_and_update().clone());
                    self.subscribe(line).await?;
                }
                _ = looks.tick() => {
                    self.look(line).await?;
                    if steady_at.take_if(|at| *at <= Instant::now()).is_some() {
                        self.inbox.send(Item::Trouble(trouble::CLIENT_ID_IN_USE, None)).await;
                    }
                }
                _ = &mut *stop => return Ok(()),
            }
        }
    }

    async fn receive_and_gather(&mut self, line: &mut Line) -> Result<()> {
        let is_busy = line.last_read.elapsed() < BUSY_GAP;
        self.receive(line).await?;
        if is_busy {
            // The runtime's own timers count whole milliseconds.
            std::thread::sleep(GATHERING);
            line.last_read = Instant::now();
        }
        Ok(())
    }

    async fn look(&mut self, line: &mut Line) -> Result<()> {
        self.pass_on(line.hearing.check(self.clock.now())).await;

        // Time spent waiting for room in the inbox is no silence of the broker's.
        let silence = line.last_read.elapsed();
        if silence > self.broker.keep_alive.max(2 * self.timing.max_silence) {
            bail!("it has not answered for {} s", silence.as_secs());
        }
        let why = match line.hearing.held_for(self.clock.now()) {
            Some(_) if silence > SILENCE_TO_REPORT => "does not answer",
            Some(held) if held > self.timing.grace + HOLD_TO_REPORT => {
                "is slower than `mqtt.max_silence_seconds` allows"
            }
            _ => return Ok(()),
        };
        let summary = format!("the feed is lost, and deadlines wait: {} {why}", self.broker);
        self.inbox.send(Item::Trouble(trouble::FEED_LOST, Some(summary))).await;
        Ok(())
    }

    async fn receive(&mut self, line: &mut Line) -> Result<()> {
        let now = self.clock.now();
        self.pass_on(line.hearing.check(now)).await;
        loop {
            match self.receive_messages(line, now).await? {
                None => break,
                Some(Packet::PingResp) => self.pass_on(line.hearing.pong(now)).await,
                Some(answer @ (Packet::SubAck { .. } | Packet::UnsubAck)) => {
                    self.subscriptions.answered(matches!(answer, Packet::SubAck { granted: true }));
                    self.report_subscriptions(line).await;
                }
                Some(_) => {}
            }
        }
        line.last_read = Instant::now();
        Ok(())
    }

    /// Passes on the messages that have arrived, up to the first other packet, which it returns.
    async fn receive_messages(&self, line: &mut Line, time: Time) -> Result<Option<Packet>> {
        let (mut messages, mut packet_ids) = (Vec::new(), Vec::new());
        let other = loop {
            match line.connection.try_receive() {
                Ok(Some(Packet::Publish(message))) => {
                    packet_ids.extend(message.packet_id);
                    // Rules that listen to `#` would otherwise hear their own alerts.
                    if !message.topic.starts_with(self.alert_prefix.as_bytes()) {
                        messages.push(message);
                    }
                }
                other => break other,
            }
        };
        line.hearing.heard(time, packet_ids.len());
        if !messages.is_empty() || !packet_ids.is_empty() {
            let acknowledger = line.acknowledger.clone();
            self.inbox
                .send(Item::Messages(Arrival {
                    time,
                    messages,
                    stored: line.stored,
                    packet_ids,
                    acknowledger,
                }))
                .await;
        }
        other
    }

    async fn pass_on(&self, verdict: Option<Verdict>) {
        let (item, is_holding) = match verdict {
            None => return,
            Some(Verdict::Tick(time)) => (Item::Tick(time), false),
            Some(Verdict::Hold(time)) => (Item::Hold(time), true),
            Some(Verdict::Release(time)) => (Item::Release(time), false),
        };
        ::metrics::gauge!(metrics::DEADLINES_WAITING).set(u8::from(is_holding));
        self.inbox.send(item).await;
    }

    async fn subscribe(&mut self, line: &mut Line) -> Result<()> {
        self.subscriptions.request(&mut line.connection)?;
        self.report_subscriptions(line).await;
        Ok(())
    }

    async fn report_subscriptions(&mut self, line: &mut Line) {
        if !self.subscriptions.are_answered() {
            return;
        }
        let (held, refused) = (&self.subscriptions.held, self.subscriptions.refused());
        let refusal = (!refused.is_empty())
            .then(|| format!("the broker refused the subscription to {}", refused.join(", ")));
        match &refusal {
            Some(refusal) => tracing::error!("{refusal}"),
            None => {
                tracing::info!("subscribed to {}", knomes_text::count(held.len(), "topic filter"))
            }
        }
        tracing::debug!("the filters are {held:?}");
        ::metrics::gauge!(metrics::SUBSCRIPTIONS).set(held.len() as f64);
        self.inbox.send(Item::Subscribed(held.clone())).await;
        self.inbox.send(Item::Trouble(trouble::SUBSCRIPTION_REFUSED, refusal.clone())).await;
        let grace = std::mem::replace(&mut self.has_begun, true).then_some(self.timing.grace);
        self.pass_on(line.hearing.subscribed(self.clock.now(), grace)).await;
        self.health.feed.send_replace(refusal.map_or(FeedState::Subscribed, FeedState::Down));
    }
}

impl Line {
    fn acknowledge(&mut self, now: Time, packet_ids: &[u16]) {
        packet_ids.iter().for_each(|id| self.connection.acknowledge(*id));
        self.hearing.acknowledged(now, packet_ids.len());
    }
}
