//! The event loop of one broker connection: it subscribes, stamps each message with its time of
//! arrival, pings for the watermark, and sends a PUBACK once the pipeline has committed a message.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use knomes_decode::Origin;
use knomes_engine::Time;
use knomes_mqtt::{Broker, Connection, Packet, SessionOptions};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::MissedTickBehavior;

use super::subscriptions::Subscriptions;
use super::watermark::{ClockEvent, Watermark};
use crate::runtime::clock::Clock;
use crate::runtime::control::ControlBus;
use crate::runtime::health::{FeedStatus, Health};
use crate::runtime::pipeline::{AckSender, Inbox, MessageBatch, PipelineCommand};
use crate::runtime::rules::DesiredSubscriptions;
use crate::runtime::{metrics, system_alerts};
use crate::settings::Timing;

/// If a connection lasts this long, no other client is competing for its id.
pub(super) const MIN_STABLE_DURATION: Duration = Duration::from_secs(15);
const LIVENESS_CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// A longer silence raises `feed_lost`, though the connection may still recover.
const MAX_UNREPORTED_SILENCE: Duration = Duration::from_secs(5);
/// A longer pause of the timers, after the grace, raises `feed_lost`. No backlog pauses them so
/// long.
const MAX_UNREPORTED_PAUSE: Duration = Duration::from_secs(15);
/// When reads come closer together than this, the feed lingers so that the next read gets a batch.
/// That saves two wake-ups for each message, which cost far more than the rules do.
const MAX_BUSY_READ_GAP: Duration = Duration::from_micros(100);
const LINGER_DURATION: Duration = Duration::from_micros(150);
/// At a stop, the feed waits this long for each commit of the messages that it has passed on.
const FINAL_ACK_TIMEOUT: Duration = Duration::from_secs(1);

/// Completes when the daemon stops, which drops the sender.
pub(super) type StopReceiver = oneshot::Receiver<()>;

/// The part of the feed that survives a reconnect.
pub(super) struct Feed {
    pub broker: Broker,
    pub session: SessionOptions,
    pub timing: Timing,
    /// The alert topic with a final slash. Messages below it are ignored.
    pub alert_prefix: String,
    pub inbox: Inbox,
    pub clock: Clock,
    pub health: Arc<Health>,
    pub control: Arc<ControlBus>,
    pub subscriptions: Subscriptions,
    pub desired_subscriptions: watch::Receiver<DesiredSubscriptions>,
    /// Whether there was an earlier subscription, so that a backlog and running timers can exist.
    pub has_history: bool,
}

/// The part of the feed that ends with its connection.
struct FeedConnection {
    mqtt: Connection,
    watermark: Watermark,
    ack_sender: AckSender,
    /// The packet ids of messages that the pipeline has committed.
    committed: mpsc::UnboundedReceiver<Vec<u16>>,
    /// When the feed last finished handling a read.
    last_read: Instant,
    /// The origin of the messages that have the retain flag.
    retained_origin: Origin,
}

impl Feed {
    /// Serves a connection until it fails, or until `stop`, which gives `Ok`.
    pub(super) async fn serve_connection(
        &mut self,
        mqtt: Connection,
        stop: &mut StopReceiver,
    ) -> Result<()> {
        let mut connection = self.on_connected(mqtt).await;
        if let Err(error) = self.event_loop(&mut connection, stop).await {
            self.forward_clock_event(connection.watermark.on_disconnect()).await;
            return Err(error);
        }
        connection.close(self.clock).await;
        Ok(())
    }

    async fn on_connected(&mut self, mqtt: Connection) -> FeedConnection {
        tracing::info!(
            "connected to {} as `{}`, with MQTT {}",
            self.broker,
            self.broker.client_id,
            mqtt.version()
        );
        ::metrics::counter!(metrics::CONNECTIONS).increment(1);
        ::metrics::gauge!(metrics::CONNECTED).set(1);
        let now = self.clock.now();
        let session_present = mqtt.connack.session_present;
        if session_present {
            self.subscriptions.on_session_resumed();
            self.inbox.send(PipelineCommand::PauseTimers(now)).await;
            self.has_history = true;
        } else {
            self.subscriptions.on_new_session();
            self.inbox.send(PipelineCommand::NewSession).await;
        }
        self.session.resume = true;
        let (ack_sender, committed) = mpsc::unbounded_channel();
        FeedConnection {
            mqtt,
            watermark: Watermark::new(now, self.timing.max_silence),
            ack_sender,
            committed,
            last_read: Instant::now(),
            retained_origin: if session_present { Origin::Recalled } else { Origin::Retained },
        }
    }

    async fn event_loop(
        &mut self,
        connection: &mut FeedConnection,
        stop: &mut StopReceiver,
    ) -> Result<()> {
        let mut liveness_checks = tokio::time::interval(LIVENESS_CHECK_INTERVAL);
        liveness_checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let connected_at = Instant::now();
        let mut is_stable = false;
        self.subscribe(connection).await?;
        // Packets may have arrived together with the CONNACK.
        self.handle_packets(connection).await?;
        loop {
            if connection.watermark.start_ping_if_due(self.clock.now()) {
                connection.mqtt.ping();
            }
            connection.mqtt.flush().await?;
            tokio::select! {
                read = connection.mqtt.fill_buffer() => {
                    read?;
                    self.handle_packets_and_linger(connection).await?;
                }
                Some(packet_ids) = connection.committed.recv() => {
                    connection.acknowledge(self.clock.now(), &packet_ids);
                    while let Ok(packet_ids) = connection.committed.try_recv() {
                        connection.acknowledge(self.clock.now(), &packet_ids);
                    }
                }
                () = self.control.tick_request.notified() => connection.watermark.request_tick(),
                Ok(()) = self.desired_subscriptions.changed() => {
                    connection.retained_origin = Origin::Recalled;
                    let desired = self.desired_subscriptions.borrow_and_update().clone();
                    self.subscriptions.set_desired(desired);
                    self.subscribe(connection).await?;
                }
                _ = liveness_checks.tick() => {
                    self.check_liveness(connection).await?;
                    if !is_stable && connected_at.elapsed() >= MIN_STABLE_DURATION {
                        is_stable = true;
                        self.resolve_system_alert(system_alerts::CLIENT_ID_IN_USE).await;
                    }
                }
                _ = &mut *stop => return Ok(()),
            }
        }
    }

    async fn handle_packets_and_linger(&mut self, connection: &mut FeedConnection) -> Result<()> {
        let is_busy = connection.last_read.elapsed() < MAX_BUSY_READ_GAP;
        self.handle_packets(connection).await?;
        if is_busy {
            // Tokio's timers count whole milliseconds. This thread has nothing else to run.
            std::thread::sleep(LINGER_DURATION);
            connection.last_read = Instant::now();
        }
        Ok(())
    }

    /// Handles every whole packet in the read buffer. They all get the same time of arrival.
    async fn handle_packets(&mut self, connection: &mut FeedConnection) -> Result<()> {
        let now = self.clock.now();
        self.forward_clock_event(connection.watermark.check_silence(now)).await;
        while let Some(packet) = self.forward_messages(connection, now).await? {
            match packet {
                Packet::PingResp => {
                    self.forward_clock_event(connection.watermark.on_ping_response(now)).await;
                }
                Packet::SubAck { .. } | Packet::UnsubAck => {
                    let is_granted = matches!(packet, Packet::SubAck { granted: true });
                    self.subscriptions.on_answer(is_granted);
                    self.report_subscriptions(connection).await;
                }
                _ => {}
            }
        }
        connection.last_read = Instant::now();
        Ok(())
    }

    /// Puts the buffered messages into the inbox, up to the first other packet, which it returns.
    async fn forward_messages(
        &self,
        connection: &mut FeedConnection,
        time: Time,
    ) -> Result<Option<Packet>> {
        let mut messages = Vec::new();
        let mut packet_ids = Vec::new();
        let next_packet = loop {
            match connection.mqtt.try_receive() {
                Ok(Some(Packet::Publish(message))) => {
                    if let Some(packet_id) = message.packet_id {
                        packet_ids.push(packet_id);
                    }
                    // Rules that listen to `#` would otherwise get their own alerts.
                    if !message.topic.starts_with(self.alert_prefix.as_bytes()) {
                        messages.push(message);
                    }
                }
                other => break other,
            }
        };
        connection.watermark.on_received(time, packet_ids.len());
        if !messages.is_empty() || !packet_ids.is_empty() {
            let batch = MessageBatch {
                time,
                messages,
                retained_origin: connection.retained_origin,
                packet_ids,
                ack_sender: connection.ack_sender.clone(),
            };
            self.inbox.send(PipelineCommand::Messages(batch)).await;
        }
        next_packet
    }

    async fn forward_clock_event(&self, event: Option<ClockEvent>) {
        let Some(event) = event else { return };
        let is_pause = matches!(event, ClockEvent::PauseTimers(_));
        ::metrics::gauge!(metrics::TIMERS_PAUSED).set(u8::from(is_pause));
        let command = match event {
            ClockEvent::Tick(time) => PipelineCommand::Tick(time),
            ClockEvent::PauseTimers(time) => PipelineCommand::PauseTimers(time),
            ClockEvent::ResumeTimers(time) => PipelineCommand::ResumeTimers(time),
        };
        self.inbox.send(command).await;
    }

    /// Reports a broker that is silent or slow, and fails if it has been silent for too long.
    async fn check_liveness(&mut self, connection: &mut FeedConnection) -> Result<()> {
        self.forward_clock_event(connection.watermark.check_silence(self.clock.now())).await;

        // This leaves out the time spent waiting for room in the inbox, which is not the broker's
        // fault.
        let silence = connection.last_read.elapsed();
        let timeout = self.broker.keep_alive.max(2 * self.timing.max_silence);
        if silence > timeout {
            bail!("it has not answered for {} s", silence.as_secs());
        }
        let Some(pause) = connection.watermark.paused_for(self.clock.now()) else { return Ok(()) };
        let problem = if silence > MAX_UNREPORTED_SILENCE {
            "does not answer"
        } else if pause > self.timing.grace + MAX_UNREPORTED_PAUSE {
            "is slower than `mqtt.max_silence_seconds` allows"
        } else {
            return Ok(());
        };
        self.raise_feed_lost(&format!("{} {problem}", self.broker)).await;
        Ok(())
    }

    async fn subscribe(&mut self, connection: &mut FeedConnection) -> Result<()> {
        self.subscriptions.send_requests(&mut connection.mqtt)?;
        self.report_subscriptions(connection).await;
        Ok(())
    }

    /// Once the broker has answered every request, tells the pipeline, the watermark and the
    /// probes.
    async fn report_subscriptions(&mut self, connection: &mut FeedConnection) {
        if self.subscriptions.has_pending() {
            return;
        }
        let granted = self.subscriptions.granted();
        let refused = self.subscriptions.refused();
        let refusal = if refused.is_empty() {
            tracing::info!("subscribed to {}", knomes_text::count(granted.len(), "topic filter"));
            None
        } else {
            let refusal = format!("the broker refused the subscription to {}", refused.join(", "));
            tracing::error!("{refusal}");
            Some(refusal)
        };
        tracing::debug!("the filters are {granted:?}");
        ::metrics::gauge!(metrics::SUBSCRIPTIONS).set(granted.len() as f64);
        self.inbox.send(PipelineCommand::Subscribed(granted.clone())).await;
        let status = match refusal {
            Some(refusal) => {
                self.raise_system_alert(system_alerts::SUBSCRIPTION_REFUSED, refusal.clone()).await;
                FeedStatus::Down(refusal)
            }
            None => {
                self.resolve_system_alert(system_alerts::SUBSCRIPTION_REFUSED).await;
                FeedStatus::Subscribed
            }
        };

        let grace = if self.has_history { Some(self.timing.grace) } else { None };
        self.has_history = true;
        self.forward_clock_event(connection.watermark.on_subscribed(self.clock.now(), grace)).await;
        self.health.feed.send_replace(status);
    }

    pub(super) async fn raise_feed_lost(&self, why: &str) {
        let summary = format!("the feed is lost, and deadlines wait: {why}");
        self.raise_system_alert(system_alerts::FEED_LOST, summary).await;
    }

    pub(super) async fn raise_system_alert(&self, name: &'static str, summary: String) {
        self.inbox.send(PipelineCommand::RaiseSystemAlert { name, summary }).await;
    }

    async fn resolve_system_alert(&self, name: &'static str) {
        self.inbox.send(PipelineCommand::ResolveSystemAlert { name }).await;
    }
}

impl FeedConnection {
    fn acknowledge(&mut self, now: Time, packet_ids: &[u16]) {
        for &packet_id in packet_ids {
            self.mqtt.acknowledge(packet_id);
        }
        self.watermark.on_acknowledged(now, packet_ids.len());
    }

    /// Sends the last PUBACKs and disconnects. Without them, the broker would redeliver messages
    /// that are already committed, which is harmless but wasteful.
    async fn close(mut self, clock: Clock) {
        while self.watermark.unacknowledged() > 0
            && let Ok(Some(packet_ids)) =
                tokio::time::timeout(FINAL_ACK_TIMEOUT, self.committed.recv()).await
        {
            self.acknowledge(clock.now(), &packet_ids);
        }
        self.mqtt.disconnect().await;
    }
}
