//! Alert dispatch: every alert updates the alarm table, and goes on to the outbox unless its alarm
//! is shelved or a group stands for it.

use knomes_alarms::Action;
use knomes_engine::{DetailedAlert, DetailedGrouped, Name, Time};
use knomes_outputs::Outbox;

use super::shared_alarms::SharedAlarms;
use crate::runtime::metrics;

/// Takes alerts in the daemon's time, and passes them on in the system's time, which people see.
pub(super) struct AlertDispatcher<'a> {
    pub alarms: &'a SharedAlarms,
    pub outbox: &'a Outbox,
    pub clock_offset_micros: i64,
    /// False during recovery, which must count nothing a second time.
    pub is_live: bool,
}

impl AlertDispatcher<'_> {
    /// Dispatches the engine's alerts, with each grouped alert at its position among them.
    pub(super) fn dispatch_in_order(
        &self,
        alerts: Vec<DetailedAlert>,
        grouped: Vec<DetailedGrouped>,
    ) {
        let mut grouped = grouped.into_iter().peekable();
        let mut dispatch_grouped_up_to = |position: usize| {
            while let Some(member) = grouped.next_if(|member| member.position <= position) {
                self.dispatch(member.alert, Some(member.part));
            }
        };
        let end = alerts.len();
        for (position, alert) in alerts.into_iter().enumerate() {
            dispatch_grouped_up_to(position);
            self.dispatch(alert, None);
        }
        dispatch_grouped_up_to(end);
    }

    /// Dispatches one alert. `group` is the shared part whose alert stands for it, if there is one.
    pub(super) fn dispatch(&self, mut record: DetailedAlert, group: Option<Name>) {
        let alert = &mut record.alert;
        self.expire_shelving(alert.time);
        alert.time = self.to_system_time(alert.time);
        for evidence in &mut alert.evidence {
            evidence.time = self.to_system_time(evidence.time);
        }
        let reason = if group.is_some() { "grouped" } else { "shelved" };
        let must_send = self.alarms.lock().apply_detailed(&record, group);
        if must_send {
            self.enqueue(&record);
        } else if self.is_live {
            ::metrics::counter!(metrics::WITHHELD_ALERTS, "reason" => reason).increment(1);
        }
    }

    /// Applies an operator's action. Unshelving can release an alert that was suppressed.
    pub(super) fn apply_action(&self, action: Action) {
        let released = self.alarms.lock().act_detailed(action);
        if let Some(alert) = released {
            self.enqueue(&alert);
        }
    }

    /// Unshelves the alarms whose shelving has ended by this time.
    pub(super) fn expire_shelving(&self, time: Time) {
        let released = self.alarms.lock().advance_detailed(self.to_system_time(time));
        for alert in &released {
            self.enqueue(alert);
        }
    }

    fn to_system_time(&self, time: Time) -> Time {
        time.plus_micros(self.clock_offset_micros)
    }

    /// This can wait for slow outputs, so the alarm table must not be locked.
    fn enqueue(&self, record: &DetailedAlert) {
        if self.is_live {
            let alert = &record.alert;
            let labels =
                [("kind", alert.kind.to_string()), ("status", alert.status.as_str().into())];
            ::metrics::counter!(metrics::ALERTS, &labels).increment(1);
        }
        self.outbox.enqueue(record);
    }
}
