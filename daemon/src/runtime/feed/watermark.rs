//! Decides when silence means something. A machine is only ever blamed for time in which the
//! broker was demonstrably listening to us.

use std::time::Duration;

use knomes_engine::Time;

use crate::runtime::clock::between;

/// In silence, the broker is pinged this often.
const PING_PERIOD: Duration = Duration::from_millis(250);
const CATCH_UP_PING_PERIOD: Duration = Duration::from_millis(100);
/// Brokers let at least this many messages go unacknowledged. With fewer, none is being held back.
const SMALLEST_WINDOW: usize = 10;
/// Busy traffic looks like a backlog, so catching up is taken to be over after this.
const LONGEST_CATCH_UP: Duration = Duration::from_secs(10);

pub(crate) struct Hearing {
    max_silence: Duration,
    /// When the broker was last heard with nothing held back.
    last_heard: Time,
    /// `None` while deadlines run.
    catch_up: Option<CatchUp>,
    /// When they last began to wait.
    held_at: Time,
    /// When the last ping was sent, and whether it is still unanswered.
    ping: (Time, bool),
    is_tick_wanted: bool,
    unacknowledged: usize,
    /// When that number last fell, or rose from nothing.
    acknowledged_at: Time,
}

#[derive(Default)]
struct CatchUp {
    /// `None` until the subscriptions stand.
    not_before: Option<Time>,
    /// The most messages that were unacknowledged at once, since the last pong.
    peak: usize,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Verdict {
    Tick(Time),
    Hold(Time),
    Release(Time),
}

fn after(time: Time, duration: Duration) -> Time {
    time.plus_micros(duration.as_micros() as i64)
}

impl Hearing {
    /// For a new connection, on which deadlines wait at first.
    pub(crate) fn new(now: Time, max_silence: Duration) -> Hearing {
        let catch_up = Some(CatchUp::default());
        Hearing {
            max_silence,
            last_heard: now,
            catch_up,
            held_at: now,
            ping: (now, false),
            is_tick_wanted: false,
            unacknowledged: 0,
            acknowledged_at: now,
        }
    }

    pub(crate) fn held_for(&self, now: Time) -> Option<Duration> {
        self.is_holding().then(|| between(self.held_at, now))
    }

    fn is_holding(&self) -> bool {
        self.catch_up.is_some()
    }

    pub(crate) fn unacknowledged(&self) -> usize {
        self.unacknowledged
    }

    /// With no `grace`, there can be no backlog and deadlines run at once.
    pub(crate) fn subscribed(&mut self, now: Time, grace: Option<Duration>) -> Option<Verdict> {
        self.catch_up.as_mut()?.not_before.get_or_insert(after(now, grace.unwrap_or_default()));
        self.catch_up.take_if(|_| grace.is_none()).map(|_| Verdict::Release(now))
    }

    /// When the connection ends.
    pub(crate) fn lost(&self) -> Option<Verdict> {
        (!self.is_holding()).then_some(Verdict::Hold(self.last_heard))
    }

    /// To be asked before anything that arrived at `now` is passed on.
    pub(crate) fn check(&mut self, now: Time) -> Option<Verdict> {
        // While our acknowledgements are stuck, the broker may be holding messages back.
        let is_stuck =
            self.unacknowledged > 0 && between(self.acknowledged_at, now) > self.max_silence;
        if !is_stuck && between(self.last_heard, now) <= self.max_silence {
            return None;
        }
        let verdict = self.lost().inspect(|_| self.held_at = now);
        let not_before = self.catch_up.as_ref().map_or(Some(now), |catch_up| catch_up.not_before);
        self.catch_up = Some(CatchUp {
            not_before: not_before.max(not_before.and(Some(after(now, PING_PERIOD)))),
            peak: self.unacknowledged,
        });
        verdict
    }

    /// Bytes have arrived, with this many messages that need acknowledging.
    pub(crate) fn heard(&mut self, now: Time, messages: usize) {
        if self.unacknowledged == 0 {
            self.acknowledged_at = now;
        }
        (self.last_heard, self.unacknowledged) = (now, self.unacknowledged + messages);
        self.catch_up
            .iter_mut()
            .for_each(|catch_up| catch_up.peak = catch_up.peak.max(self.unacknowledged));
    }

    pub(crate) fn acknowledged(&mut self, now: Time, messages: usize) {
        (self.acknowledged_at, self.unacknowledged) =
            (now, self.unacknowledged.saturating_sub(messages));
    }

    pub(crate) fn want_tick(&mut self) {
        self.is_tick_wanted = true;
    }

    /// Whether to send a ping now.
    pub(crate) fn pings(&mut self, now: Time) -> bool {
        let (sent, is_unanswered) = self.ping;
        let period = if self.is_holding() { CATCH_UP_PING_PERIOD } else { PING_PERIOD };
        let is_due = !is_unanswered
            && (std::mem::take(&mut self.is_tick_wanted) || between(sent, now) >= period);
        self.ping = if is_due { (now, true) } else { self.ping };
        is_due
    }

    /// All that the broker had for us when the ping reached it has come before this.
    pub(crate) fn pong(&mut self, now: Time) -> Option<Verdict> {
        self.ping.1 = false;
        let Some(catch_up) = &mut self.catch_up else {
            return (self.unacknowledged < SMALLEST_WINDOW).then_some(Verdict::Tick(self.ping.0));
        };
        let is_drained =
            std::mem::replace(&mut catch_up.peak, self.unacknowledged) < SMALLEST_WINDOW;
        let not_before = catch_up.not_before?;
        let is_over = self.ping.0
            >= if is_drained { not_before } else { after(not_before, LONGEST_CATCH_UP) };
        self.catch_up.take_if(|_| is_over).map(|_| Verdict::Release(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(millis: i64) -> Time {
        Time(millis * 1000)
    }

    fn listening() -> Hearing {
        let mut hearing = Hearing::new(ms(0), Duration::from_secs(1));
        assert_eq!(hearing.subscribed(ms(0), None), Some(Verdict::Release(ms(0))));
        hearing
    }

    /// A ping at this time, answered a millisecond later.
    fn round_trip(hearing: &mut Hearing, millis: i64) -> Option<Verdict> {
        assert!(hearing.pings(ms(millis)));
        let held = hearing.check(ms(millis + 1));
        hearing.heard(ms(millis + 1), 0);
        held.or(hearing.pong(ms(millis + 1)))
    }

    #[test]
    fn time_passes_only_as_far_as_a_ping_that_was_answered() {
        let mut hearing = listening();
        assert_eq!(round_trip(&mut hearing, 300), Some(Verdict::Tick(ms(300))));
        assert_eq!(round_trip(&mut hearing, 5_000), Some(Verdict::Hold(ms(301))));
        assert_eq!(round_trip(&mut hearing, 5_100), None);
        assert_eq!(round_trip(&mut hearing, 5_300), Some(Verdict::Release(ms(5_301))));
    }

    #[test]
    fn deadlines_wait_until_the_backlog_is_read() {
        let mut hearing = Hearing::new(ms(0), Duration::from_secs(1));
        assert_eq!(hearing.subscribed(ms(0), Some(Duration::from_millis(100))), None);
        for millis in [200, 400, 600] {
            hearing.heard(ms(millis - 50), 20);
            hearing.acknowledged(ms(millis - 40), 20);
            assert_eq!(round_trip(&mut hearing, millis), None);
        }
        assert_eq!(round_trip(&mut hearing, 800), Some(Verdict::Release(ms(801))));
    }

    #[test]
    fn a_pong_proves_nothing_while_our_acknowledgements_are_stuck() {
        let mut hearing = listening();
        hearing.heard(ms(100), 20);
        assert_eq!(
            [300, 600, 900].map(|millis| round_trip(&mut hearing, millis)),
            [None, None, None]
        );
        assert_eq!(round_trip(&mut hearing, 1_200), Some(Verdict::Hold(ms(901))));
    }
}
