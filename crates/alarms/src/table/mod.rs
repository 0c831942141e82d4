//! The alarm table: the state machine that applies alerts, operator actions and time to all alarms.

mod stored;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use knomes_engine::{Alert, AlertDetails, DetailedAlert, Name, Status, Time};
use serde::{Deserialize, Serialize};

use crate::action::{Action, ActionError, ActionKind, Audit};
use crate::alarm::{Alarm, AlarmId, Shelf, State};
use crate::history::{Change, DetailedEntry, Entry, History};
use crate::rate::FloodDetector;

/// Above this many firing alarms, the one that changed least recently is evicted.
const MAX_ACTIVE: usize = 100_000;
/// The same limit for alarms that have returned to normal.
const MAX_INACTIVE: usize = 10_000;
/// Shelved alarms are never evicted. At this limit, shelving another one is refused.
const MAX_SHELVED: usize = 10_000;

/// All alarms, with their history.
///
/// The table is bounded: it keeps 100,000 firing alarms, 10,000 that have returned to normal, and
/// 10,000 shelved ones.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct AlarmTable {
    /// Each alarm is also in exactly one of the three indexes below.
    #[serde(with = "stored")]
    alarms: BTreeMap<AlarmId, Alarm>,
    /// The firing alarms, ordered by their latest history entry.
    active: BTreeSet<(u64, AlarmId)>,
    /// The alarms that have returned to normal, ordered by their latest history entry.
    inactive: BTreeSet<(u64, AlarmId)>,
    /// The shelved alarms, ordered by when their shelving expires.
    shelved: BTreeSet<(Time, AlarmId)>,
    history: History,
    flood: FloodDetector,
}

impl AlarmTable {
    /// Returns all alarms by id.
    pub fn alarms(&self) -> &BTreeMap<AlarmId, Alarm> {
        &self.alarms
    }

    /// Returns the last 10,000 changes, the newest first.
    pub fn history(&self) -> impl Iterator<Item = &Entry> {
        self.detailed_history().map(|detailed| &detailed.entry)
    }

    /// Does the same as [`history`](Self::history), with the details of the alerts.
    #[doc(hidden)]
    pub fn detailed_history(&self) -> impl Iterator<Item = &DetailedEntry> {
        self.history.newest_first()
    }

    /// Returns true during an alarm flood. A flood starts above ten alarms in ten minutes, and
    /// ends below five.
    pub fn is_flooded(&self, now: Time) -> bool {
        self.flood.is_flooded(now)
    }

    /// Returns when the next shelving expires.
    pub fn next_due(&self) -> Option<Time> {
        self.shelved.first().map(|(until, _)| *until)
    }

    /// Updates the alert's alarm, and returns true if the alert must be sent to the outputs.
    ///
    /// `group` is the shared part under whose alert this one is grouped. A grouped alert is not
    /// sent. Neither is a shelved one, unless it resolves a `firing` alert that was sent.
    pub fn apply_alert(&mut self, alert: &Alert, group: Option<Name>) -> bool {
        self.apply_detailed(&alert.clone().into(), group)
    }

    /// Does the same as [`apply_alert`](Self::apply_alert), and keeps the alert's details.
    #[doc(hidden)]
    pub fn apply_detailed(&mut self, record: &DetailedAlert, group: Option<Name>) -> bool {
        match record.alert.status {
            Status::Firing | Status::Once => self.raise(record, group),
            Status::Resolved => self.resolve(record, group),
        }
    }

    fn raise(&mut self, record: &DetailedAlert, group: Option<Name>) -> bool {
        let DetailedAlert { alert, details } = record;
        let id = alert.identity();
        let mut alarm = self.remove(id).unwrap_or_else(|| Alarm::new(alert));
        // When a group ends, its members that still fire arrive again, with the same alert id.
        if alarm.count == 0 || alarm.alert.id != alert.id {
            alarm.count = alarm.count.saturating_add(1);
            alarm.chatter.add(alert.time);
        }
        let is_grouped = group.is_some();
        let is_shelved = alarm.shelved.is_some();
        let must_send = !is_shelved && !is_grouped;
        if must_send {
            self.flood.add(alert.time);
        }
        let change = if is_grouped { Change::Grouped } else { Change::Raised };
        alarm.alert = alert.clone();
        alarm.details = details.clone();
        alarm.return_reason = None;
        alarm.returned = if alert.status == Status::Once { Some(alert.time) } else { None };
        alarm.acknowledged = None;
        alarm.group = group;
        alarm.came_in_flood = self.flood.is_flooded(alert.time);
        alarm.is_suppressed = is_shelved && !is_grouped && alert.status == Status::Firing;
        let audit = Audit::automatic(alert.time);
        alarm.last_entry = self.history.add(change, alert, details.clone(), audit);
        self.insert(id, alarm);
        must_send
    }

    fn resolve(&mut self, record: &DetailedAlert, group: Option<Name>) -> bool {
        let DetailedAlert { alert, details } = record;
        let id = alert.identity();
        let audit = Audit::automatic(alert.time);
        let entry = self.history.add(Change::Returned, alert, details.clone(), audit);
        let mut was_suppressed = false;
        if let Some(mut alarm) = self.remove(id) {
            was_suppressed = alarm.is_suppressed;
            alarm.returned = Some(alert.time);
            alarm.return_reason = details.reason;
            alarm.is_suppressed = false;
            alarm.last_entry = entry;
            self.insert(id, alarm);
        }
        !was_suppressed && group.is_none()
    }

    /// Checks that an action is allowed, and changes nothing. Call it before [`act`](Self::act).
    pub fn check(&self, action: &Action) -> Result<(), ActionError> {
        let alarm = self.alarms.get(&action.alarm).ok_or(ActionError::NoSuchAlarm)?;
        let is_new_shelving =
            matches!(action.deed, ActionKind::Shelve { .. }) && alarm.shelved.is_none();
        if is_new_shelving && self.shelved.len() >= MAX_SHELVED {
            return Err(ActionError::ShelvesFull(MAX_SHELVED));
        }
        Ok(())
    }

    /// Applies an operator's action. Acknowledging or unshelving a second time changes nothing.
    ///
    /// If unshelving reveals a firing alert that was suppressed, that alert is returned, and must
    /// be sent to the outputs.
    pub fn act(&mut self, action: Action) -> Option<Alert> {
        self.act_detailed(action).map(|record| record.alert)
    }

    /// Does the same as [`act`](Self::act), and returns the alert with its details.
    #[doc(hidden)]
    pub fn act_detailed(&mut self, action: Action) -> Option<DetailedAlert> {
        let Action { alarm: id, deed: kind, signature: audit } = action;
        let mut alarm = self.remove(id)?;
        let mut to_send = None;
        let change = match kind {
            ActionKind::Acknowledge
                if alarm.acknowledged.is_none() && alarm.state() != State::Normal =>
            {
                alarm.acknowledged = Some(audit.clone());
                Some(Change::Acknowledged)
            }
            ActionKind::Shelve { micros } => {
                let until = audit.time.plus_micros(micros);
                alarm.shelved = Some(Shelf { until, signature: audit.clone() });
                Some(Change::Shelved)
            }
            ActionKind::Unshelve if alarm.shelved.is_some() => {
                alarm.shelved = None;
                if alarm.is_suppressed {
                    alarm.is_suppressed = false;
                    let details = alarm.details.clone();
                    to_send = Some(DetailedAlert { alert: alarm.alert.clone(), details });
                }
                // An alarm that is over when its shelving ends needs no acknowledgement.
                if !alarm.is_active() && alarm.acknowledged.is_none() {
                    alarm.acknowledged = Some(Audit::automatic(audit.time));
                }
                Some(Change::Unshelved)
            }
            ActionKind::Acknowledge | ActionKind::Unshelve => None,
        };
        if let Some(change) = change {
            alarm.last_entry =
                self.history.add(change, &alarm.alert, AlertDetails::default(), audit);
        }
        self.insert(id, alarm);
        to_send
    }

    /// Ends each shelving that has expired by `now`. Returns the alerts that were suppressed and
    /// are still firing, which must be sent to the outputs.
    pub fn advance(&mut self, now: Time) -> Vec<Alert> {
        self.advance_detailed(now).into_iter().map(|record| record.alert).collect()
    }

    /// Does the same as [`advance`](Self::advance), and returns the alerts with their details.
    #[doc(hidden)]
    pub fn advance_detailed(&mut self, now: Time) -> Vec<DetailedAlert> {
        let mut to_send = Vec::new();
        while self.next_due().is_some_and(|due| due <= now)
            && let Some((until, alarm)) = self.shelved.pop_first()
        {
            let expiry =
                Action { alarm, deed: ActionKind::Unshelve, signature: Audit::automatic(until) };
            if let Some(alert) = self.act_detailed(expiry) {
                to_send.push(alert);
            }
        }
        to_send
    }

    /// Removes an alarm from the table and from its index. An alarm is changed only between this
    /// and [`insert`](Self::insert), because a change moves it in the indexes.
    fn remove(&mut self, id: AlarmId) -> Option<Alarm> {
        let alarm = self.alarms.remove(&id)?;
        match &alarm.shelved {
            Some(shelf) => self.shelved.remove(&(shelf.until, id)),
            None if alarm.is_active() => self.active.remove(&(alarm.last_entry, id)),
            None => self.inactive.remove(&(alarm.last_entry, id)),
        };
        Some(alarm)
    }

    /// Adds an alarm to the table and to its index, and evicts another if a limit is exceeded.
    fn insert(&mut self, id: AlarmId, alarm: Alarm) {
        match &alarm.shelved {
            Some(shelf) => self.shelved.insert((shelf.until, id)),
            None if alarm.is_active() => self.active.insert((alarm.last_entry, id)),
            None => self.inactive.insert((alarm.last_entry, id)),
        };
        self.alarms.insert(id, alarm);
        if self.active.len() > MAX_ACTIVE
            && let Some((_, oldest)) = self.active.pop_first()
        {
            self.alarms.remove(&oldest);
        }
        if self.inactive.len() > MAX_INACTIVE
            && let Some((_, oldest)) = self.inactive.pop_first()
        {
            self.alarms.remove(&oldest);
        }
    }
}
