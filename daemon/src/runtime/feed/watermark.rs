//! The watermark: in silence, engine time advances only to the last PINGREQ that was answered.
//!
//! A machine is blamed for silence only if the broker was provably serving us at the time. When it
//! was not, timers are paused, and they resume once the backlog has been read. This module does no
//! I/O: the feed tells it what happened and when.

use std::time::Duration;

use knomes_engine::Time;

use crate::runtime::clock::{after, between};

/// The broker is pinged this often while timers run.
const PING_INTERVAL: Duration = Duration::from_millis(250);
/// The broker is pinged this often while timers are paused.
const CATCH_UP_PING_INTERVAL: Duration = Duration::from_millis(100);
/// Every broker allows at least this many messages in flight. With fewer, it is keeping none back.
const MIN_IN_FLIGHT_WINDOW: usize = 10;
/// Busy traffic looks like a backlog, so catching up counts as finished after this long.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(10);

/// What the engine's clock has to do.
#[derive(Debug, PartialEq)]
pub(super) enum ClockEvent {
    /// Nothing else arrived up to this time.
    Tick(Time),
    /// Timers stand still from this time.
    PauseTimers(Time),
    /// Timers run again from this time.
    ResumeTimers(Time),
}

/// Tracks one connection.
pub(super) struct Watermark {
    max_silence: Duration,
    /// When bytes last arrived from the broker.
    last_heard: Time,
    /// `None` while timers run.
    catch_up: Option<CatchUp>,
    /// When timers were last paused.
    paused_at: Time,
    last_ping: Time,
    is_ping_in_flight: bool,
    is_tick_requested: bool,
    /// The number of messages that have arrived and have not had their PUBACK.
    unacknowledged: usize,
    /// When that number last fell, or rose from zero.
    last_ack_progress: Time,
}

/// The state while timers are paused.
#[derive(Default)]
struct CatchUp {
    /// Only a ping that is sent at this time or later can end the pause. `None` until subscribed.
    not_before: Option<Time>,
    /// The most messages that were unacknowledged at once, since the last PINGRESP.
    peak_unacknowledged: usize,
}

impl Watermark {
    /// Starts on a new connection, with timers paused.
    pub(super) fn new(now: Time, max_silence: Duration) -> Watermark {
        Watermark {
            max_silence,
            last_heard: now,
            catch_up: Some(CatchUp::default()),
            paused_at: now,
            last_ping: now,
            is_ping_in_flight: false,
            is_tick_requested: false,
            unacknowledged: 0,
            last_ack_progress: now,
        }
    }

    /// How long timers have been paused, or `None` if they run.
    pub(super) fn paused_for(&self, now: Time) -> Option<Duration> {
        if self.is_paused() { Some(between(self.paused_at, now)) } else { None }
    }

    fn is_paused(&self) -> bool {
        self.catch_up.is_some()
    }

    /// The number of messages that still need their PUBACK.
    pub(super) fn unacknowledged(&self) -> usize {
        self.unacknowledged
    }

    /// The broker has answered all subscription requests.
    ///
    /// `grace` is the time that devices get to reconnect. It is `None` at the very first start,
    /// when there can be no backlog and timers run at once.
    pub(super) fn on_subscribed(
        &mut self,
        now: Time,
        grace: Option<Duration>,
    ) -> Option<ClockEvent> {
        let catch_up = self.catch_up.as_mut()?;
        match grace {
            Some(grace) => {
                catch_up.not_before.get_or_insert(after(now, grace));
                None
            }
            None => Some(self.resume(now)),
        }
    }

    /// The connection has ended.
    pub(super) fn on_disconnect(&self) -> Option<ClockEvent> {
        if self.is_paused() { None } else { Some(ClockEvent::PauseTimers(self.last_heard)) }
    }

    /// Pauses timers, or extends their pause, if the broker may have been keeping messages from us.
    ///
    /// Call this before passing on anything that arrived at `now`.
    pub(super) fn check_silence(&mut self, now: Time) -> Option<ClockEvent> {
        let is_broker_silent = between(self.last_heard, now) > self.max_silence;
        // A broker that waits for our PUBACKs still answers pings, but sends no more messages.
        let are_acks_stuck =
            self.unacknowledged > 0 && between(self.last_ack_progress, now) > self.max_silence;
        if !is_broker_silent && !are_acks_stuck {
            return None;
        }
        let earliest_resume = after(now, PING_INTERVAL);
        match &mut self.catch_up {
            Some(catch_up) => {
                // Without subscriptions there is no end to postpone.
                if let Some(not_before) = &mut catch_up.not_before {
                    *not_before = earliest_resume.max(*not_before);
                }
                catch_up.peak_unacknowledged = self.unacknowledged;
                None
            }
            None => {
                self.paused_at = now;
                self.catch_up = Some(CatchUp {
                    not_before: Some(earliest_resume),
                    peak_unacknowledged: self.unacknowledged,
                });
                Some(ClockEvent::PauseTimers(self.last_heard))
            }
        }
    }

    /// Bytes have arrived, with this many messages that need a PUBACK.
    pub(super) fn on_received(&mut self, now: Time, messages: usize) {
        if self.unacknowledged == 0 {
            self.last_ack_progress = now;
        }
        self.last_heard = now;
        self.unacknowledged += messages;
        if let Some(catch_up) = &mut self.catch_up {
            catch_up.peak_unacknowledged = catch_up.peak_unacknowledged.max(self.unacknowledged);
        }
    }

    /// This many messages have had their PUBACK.
    pub(super) fn on_acknowledged(&mut self, now: Time, messages: usize) {
        self.last_ack_progress = now;
        self.unacknowledged = self.unacknowledged.saturating_sub(messages);
    }

    /// A deadline is due, so the next ping should not wait for its interval.
    pub(super) fn request_tick(&mut self) {
        self.is_tick_requested = true;
    }

    /// Returns true if the caller has to send a PINGREQ now, and counts that as sent.
    pub(super) fn start_ping_if_due(&mut self, now: Time) -> bool {
        if self.is_ping_in_flight {
            return false;
        }
        let interval = if self.is_paused() { CATCH_UP_PING_INTERVAL } else { PING_INTERVAL };
        if !self.is_tick_requested && between(self.last_ping, now) < interval {
            return false;
        }
        self.is_tick_requested = false;
        self.is_ping_in_flight = true;
        self.last_ping = now;
        true
    }

    /// A PINGRESP has arrived. Unless the in-flight window was full, all that the broker had for us
    /// when it got the PINGREQ has arrived before it.
    pub(super) fn on_ping_response(&mut self, now: Time) -> Option<ClockEvent> {
        self.is_ping_in_flight = false;
        let Some(catch_up) = &mut self.catch_up else {
            if self.unacknowledged >= MIN_IN_FLIGHT_WINDOW {
                return None;
            }
            return Some(ClockEvent::Tick(self.last_ping));
        };
        let is_backlog_drained = catch_up.peak_unacknowledged < MIN_IN_FLIGHT_WINDOW;
        catch_up.peak_unacknowledged = self.unacknowledged;
        let not_before = catch_up.not_before?;
        let end = if is_backlog_drained { not_before } else { after(not_before, CATCH_UP_TIMEOUT) };
        if self.last_ping >= end { Some(self.resume(now)) } else { None }
    }

    fn resume(&mut self, now: Time) -> ClockEvent {
        self.catch_up = None;
        ClockEvent::ResumeTimers(now)
    }
}

#[cfg(test)]
mod tests {
    use super::ClockEvent::{PauseTimers, ResumeTimers, Tick};
    use super::*;

    const MAX_SILENCE: Duration = Duration::from_secs(1);

    fn ms(millis: i64) -> Time {
        Time(millis * 1000)
    }

    fn running() -> Watermark {
        let mut watermark = Watermark::new(ms(0), MAX_SILENCE);
        assert_eq!(watermark.on_subscribed(ms(0), None), Some(ResumeTimers(ms(0))));
        watermark
    }

    fn catching_up(grace_millis: u64) -> Watermark {
        let mut watermark = Watermark::new(ms(0), MAX_SILENCE);
        let grace = Duration::from_millis(grace_millis);
        assert_eq!(watermark.on_subscribed(ms(0), Some(grace)), None);
        watermark
    }

    /// Sends a ping at this time, which is answered a millisecond later.
    fn round_trip(watermark: &mut Watermark, millis: i64) -> Option<ClockEvent> {
        assert!(watermark.start_ping_if_due(ms(millis)));
        let pause = watermark.check_silence(ms(millis + 1));
        watermark.on_received(ms(millis + 1), 0);
        pause.or(watermark.on_ping_response(ms(millis + 1)))
    }

    /// Receives and acknowledges a full window of messages, shortly before this time.
    fn burst_before(watermark: &mut Watermark, millis: i64) {
        watermark.on_received(ms(millis - 50), 20);
        watermark.on_acknowledged(ms(millis - 40), 20);
    }

    #[test]
    fn time_passes_only_as_far_as_a_ping_that_was_answered() {
        let mut watermark = running();
        assert_eq!(round_trip(&mut watermark, 300), Some(Tick(ms(300))));
        assert_eq!(round_trip(&mut watermark, 5_000), Some(PauseTimers(ms(301))));
        assert_eq!(round_trip(&mut watermark, 5_100), None);
        assert_eq!(round_trip(&mut watermark, 5_300), Some(ResumeTimers(ms(5_301))));
    }

    #[test]
    fn deadlines_wait_until_the_backlog_is_read() {
        let mut watermark = catching_up(100);
        for millis in [200, 400, 600] {
            burst_before(&mut watermark, millis);
            assert_eq!(round_trip(&mut watermark, millis), None);
        }
        assert_eq!(round_trip(&mut watermark, 800), Some(ResumeTimers(ms(801))));
    }

    #[test]
    fn a_ping_response_proves_nothing_while_our_acknowledgements_are_stuck() {
        let mut watermark = running();
        watermark.on_received(ms(100), 20);
        for millis in [300, 600, 900] {
            assert_eq!(round_trip(&mut watermark, millis), None);
        }
        assert_eq!(round_trip(&mut watermark, 1_200), Some(PauseTimers(ms(901))));
    }

    #[test]
    fn steady_heavy_traffic_ends_the_pause_at_the_timeout() {
        let mut watermark = catching_up(100);
        for millis in (200..=10_000).step_by(200) {
            burst_before(&mut watermark, millis);
            assert_eq!(round_trip(&mut watermark, millis), None);
        }
        burst_before(&mut watermark, 10_200);
        assert_eq!(round_trip(&mut watermark, 10_200), Some(ResumeTimers(ms(10_201))));
    }

    #[test]
    fn timers_never_resume_before_the_subscriptions_are_answered() {
        let mut watermark = Watermark::new(ms(0), MAX_SILENCE);
        for millis in [100, 5_000, 5_500, 6_000] {
            assert_eq!(round_trip(&mut watermark, millis), None);
        }
        assert_eq!(watermark.paused_for(ms(6_000)), Some(Duration::from_secs(6)));
    }

    #[test]
    fn silence_extends_a_pause_and_never_shortens_the_grace() {
        let mut watermark = catching_up(100);
        assert_eq!(round_trip(&mut watermark, 2_000), None);
        assert_eq!(round_trip(&mut watermark, 2_200), None);
        assert_eq!(round_trip(&mut watermark, 2_300), Some(ResumeTimers(ms(2_301))));

        let mut watermark = catching_up(3_000);
        assert_eq!(round_trip(&mut watermark, 2_000), None);
        assert_eq!(round_trip(&mut watermark, 2_900), None);
        assert_eq!(round_trip(&mut watermark, 3_000), Some(ResumeTimers(ms(3_001))));
    }

    #[test]
    fn a_disconnect_pauses_running_timers_from_when_the_broker_was_last_heard() {
        let mut watermark = running();
        watermark.on_received(ms(70), 0);
        assert_eq!(watermark.on_disconnect(), Some(PauseTimers(ms(70))));
        assert_eq!(catching_up(100).on_disconnect(), None);
    }

    #[test]
    fn a_requested_tick_pings_at_once_or_after_the_ping_in_flight() {
        let mut watermark = running();
        assert!(!watermark.start_ping_if_due(ms(10)));
        watermark.request_tick();
        assert!(watermark.start_ping_if_due(ms(10)));
        watermark.request_tick();
        assert!(!watermark.start_ping_if_due(ms(11)));
        assert_eq!(watermark.on_ping_response(ms(12)), Some(Tick(ms(10))));
        assert_eq!(round_trip(&mut watermark, 13), Some(Tick(ms(13))));
        assert!(!watermark.start_ping_if_due(ms(15)));
    }
}
