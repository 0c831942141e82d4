//! Where alerts become alarms, and those that are not shelved or grouped go on to the outputs.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use knomes_alarms::{Action, Book};
use knomes_engine::{Alert, Grouped, Name, Time};

use crate::runtime::metrics;
use knomes_outputs::Outbox;

/// Only the pipeline changes it.
#[derive(Clone, Default)]
pub(crate) struct SharedBook(Arc<Mutex<Book>>);

impl SharedBook {
    pub(crate) fn lock(&self) -> MutexGuard<'_, Book> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Desk<'a> {
    pub book: &'a SharedBook,
    pub outbox: &'a Outbox,
    /// People see the system's time.
    pub clock_offset: i64,
    /// Recovery must count nothing a second time.
    pub is_live: bool,
}

impl Desk<'_> {
    pub(crate) fn take_all(&self, alerts: Vec<Alert>, grouped: Vec<Grouped>) {
        let mut grouped = grouped.into_iter().peekable();
        for (position, alert) in alerts.into_iter().map(Some).chain([None]).enumerate() {
            while let Some(member) = grouped.next_if(|member| member.position <= position) {
                self.take(member.alert, Some(member.part));
            }
            alert.into_iter().for_each(|alert| self.take(alert, None));
        }
    }

    pub(crate) fn take(&self, mut alert: Alert, group: Option<Name>) {
        self.advance(alert.time);
        let times =
            alert.evidence.iter_mut().map(|evidence| &mut evidence.time).chain([&mut alert.time]);
        times.for_each(|time| *time = time.plus_micros(self.clock_offset));
        let reason = if group.is_some() { "grouped" } else { "shelved" };
        let is_sent = self.book.lock().take(&alert, group);
        if is_sent {
            self.send(&alert);
        } else if self.is_live {
            ::metrics::counter!(metrics::WITHHELD_ALERTS, "reason" => reason).increment(1);
        }
    }

    pub(crate) fn act(&self, action: Action) {
        let news = self.book.lock().act(action);
        news.iter().for_each(|alert| self.send(alert));
    }

    /// `time` is the daemon's own.
    pub(crate) fn advance(&self, time: Time) {
        let news = self.book.lock().advance(time.plus_micros(self.clock_offset));
        news.iter().for_each(|alert| self.send(alert));
    }

    fn send(&self, alert: &Alert) {
        if self.is_live {
            let labels =
                [("kind", alert.kind.to_string()), ("status", alert.status.as_str().into())];
            ::metrics::counter!(metrics::ALERTS, &labels).increment(1);
        }
        self.outbox.enqueue(alert);
    }
}
