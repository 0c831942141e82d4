//! All alarms, and the changes that alerts, operators and time make to them.

use std::collections::{BTreeMap, BTreeSet};

use knomes_engine::{Alert, Name, Status, Time};
use serde::{Deserialize, Serialize};

use crate::alarm::{Alarm, AlarmId, Audit, Flood, Shelf, State};
use crate::history::{Change, Entry, History};

/// Past these, the one that has been unchanged for longest is forgotten. A shelved one never is.
const MAX_ACTIVE: usize = 100_000;
const MAX_OVER: usize = 10_000;
const MAX_SHELVED: usize = 10_000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Action {
    pub alarm: AlarmId,
    pub deed: ActionKind,
    pub signature: Audit,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ActionKind {
    Acknowledge,
    Shelve { micros: i64 },
    Unshelve,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum ActionError {
    NoSuchAlarm,
    /// This many are shelved already.
    ShelvesFull(usize),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct AlarmTable {
    alarms: BTreeMap<AlarmId, Alarm>,
    /// Every alarm is in one of these three: by its last entry, or by the end of its shelving.
    active: BTreeSet<(u64, AlarmId)>,
    over: BTreeSet<(u64, AlarmId)>,
    shelved: BTreeSet<(Time, AlarmId)>,
    history: History,
    flood: Flood,
}

fn unsigned(time: Time) -> Audit {
    Audit { time, by: None, comment: None }
}

impl AlarmTable {
    pub fn alarms(&self) -> &BTreeMap<AlarmId, Alarm> {
        &self.alarms
    }

    /// The newest first.
    pub fn history(&self) -> impl Iterator<Item = &Entry> {
        self.history.newest_first()
    }

    pub fn is_flooded(&self, now: Time) -> bool {
        self.flood.is_on(now)
    }

    /// When the next shelving ends.
    pub fn next_due(&self) -> Option<Time> {
        self.shelved.first().map(|(until, _)| *until)
    }

    /// Says whether the outputs are to have it.
    pub fn apply_alert(&mut self, alert: &Alert, group: Option<Name>) -> bool {
        let (id, is_grouped) = (alert.identity(), group.is_some());
        let known = self.take_out(id);
        if alert.status == Status::Resolved {
            let was_told = known.as_ref().is_none_or(|alarm| !alarm.is_suppressed);
            let last_entry = self.history.add(Change::Returned, alert, unsigned(alert.time));
            if let Some(alarm) = known {
                self.put_back(
                    id,
                    Alarm { returned: Some(alert.time), is_suppressed: false, last_entry, ..alarm },
                );
            }
            return was_told && !is_grouped;
        }
        let mut alarm = known.unwrap_or_else(|| Alarm::new(alert));
        // When a group ends, those that still fire come a second time.
        if alarm.count == 0 || alarm.alert.id != alert.id {
            alarm.count = alarm.count.saturating_add(1);
            alarm.recent.add(alert.time);
        }
        let is_shown = alarm.shelved.is_none() && !is_grouped;
        if is_shown {
            self.flood.add(alert.time);
        }
        let change = if is_grouped { Change::Grouped } else { Change::Raised };
        let alarm = Alarm {
            alert: alert.clone(),
            returned: (alert.status == Status::Once).then_some(alert.time),
            acknowledged: None,
            came_in_flood: self.flood.is_on(alert.time),
            is_suppressed: alarm.shelved.is_some() && !is_grouped && alert.status == Status::Firing,
            last_entry: self.history.add(change, alert, unsigned(alert.time)),
            group,
            ..alarm
        };
        self.put_back(id, alarm);
        is_shown
    }

    pub fn check(&self, action: &Action) -> Result<(), ActionError> {
        let alarm = self.alarms.get(&action.alarm).ok_or(ActionError::NoSuchAlarm)?;
        let needs_shelf =
            matches!(action.deed, ActionKind::Shelve { .. }) && alarm.shelved.is_none();
        if needs_shelf && self.shelved.len() >= MAX_SHELVED {
            return Err(ActionError::ShelvesFull(MAX_SHELVED));
        }
        Ok(())
    }

    /// Returns an alert that the outputs are now to have. What is done already is not done again.
    pub fn act(&mut self, Action { alarm: id, deed, signature }: Action) -> Option<Alert> {
        let (mut alarm, mut news) = (self.take_out(id)?, None);
        let change = match deed {
            ActionKind::Acknowledge
                if alarm.acknowledged.is_none() && alarm.state() != State::Normal =>
            {
                alarm.acknowledged = Some(signature.clone());
                Some(Change::Acknowledged)
            }
            ActionKind::Shelve { micros } => {
                alarm.shelved = Some(Shelf {
                    until: signature.time.plus_micros(micros),
                    signature: signature.clone(),
                });
                Some(Change::Shelved)
            }
            ActionKind::Unshelve if alarm.shelved.take().is_some() => {
                news = std::mem::take(&mut alarm.is_suppressed).then(|| alarm.alert.clone());
                // What came and went on the shelf needs no acknowledging.
                if !alarm.is_active() {
                    alarm.acknowledged.get_or_insert(unsigned(signature.time));
                }
                Some(Change::Unshelved)
            }
            ActionKind::Acknowledge | ActionKind::Unshelve => None,
        };
        if let Some(change) = change {
            alarm.last_entry = self.history.add(change, &alarm.alert, signature);
        }
        self.put_back(id, alarm);
        news
    }

    /// Ends each shelving that is over. Returns the alerts that the outputs are now to have.
    pub fn advance(&mut self, now: Time) -> Vec<Alert> {
        let mut news = Vec::new();
        while self.next_due().is_some_and(|due| due <= now)
            && let Some((until, alarm)) = self.shelved.pop_first()
        {
            news.extend(self.act(Action {
                alarm,
                deed: ActionKind::Unshelve,
                signature: unsigned(until),
            }));
        }
        news
    }

    fn take_out(&mut self, id: AlarmId) -> Option<Alarm> {
        let alarm = self.alarms.remove(&id)?;
        match &alarm.shelved {
            Some(shelf) => self.shelved.remove(&(shelf.until, id)),
            None if alarm.is_active() => self.active.remove(&(alarm.last_entry, id)),
            None => self.over.remove(&(alarm.last_entry, id)),
        };
        Some(alarm)
    }

    fn put_back(&mut self, id: AlarmId, alarm: Alarm) {
        match &alarm.shelved {
            Some(shelf) => self.shelved.insert((shelf.until, id)),
            None if alarm.is_active() => self.active.insert((alarm.last_entry, id)),
            None => self.over.insert((alarm.last_entry, id)),
        };
        self.alarms.insert(id, alarm);
        for (list, most) in [(&mut self.active, MAX_ACTIVE), (&mut self.over, MAX_OVER)] {
            if list.len() > most
                && let Some((_, oldest)) = list.pop_first()
            {
                self.alarms.remove(&oldest);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Time {
        Time(seconds * 1_000_000)
    }

    fn alert(seconds: i64, status: Status, name: &str) -> Alert {
        Alert {
            id: seconds as u128,
            ..Alert::plain(at(seconds), status, "anomaly", name, name.into())
        }
    }

    fn act(table: &mut AlarmTable, seconds: i64, deed: ActionKind) -> Option<Alert> {
        let alarm = alert(0, Status::Firing, "hot").identity();
        table.act(Action { alarm, deed, signature: unsigned(at(seconds)) })
    }

    fn hot(table: &AlarmTable) -> &Alarm {
        &table.alarms[&alert(0, Status::Firing, "hot").identity()]
    }

    #[test]
    fn an_alarm_is_normal_once_it_is_both_over_and_acknowledged() {
        let mut table = AlarmTable::default();
        let steps = [
            (Some(Status::Firing), State::Unacknowledged),
            (None, State::Acknowledged),
            (Some(Status::Resolved), State::Normal),
            (Some(Status::Firing), State::Unacknowledged),
            (Some(Status::Resolved), State::Returned),
            (None, State::Normal),
            (Some(Status::Once), State::Returned),
        ];
        for (seconds, (status, state)) in (0..).zip(steps) {
            match status {
                Some(status) => assert!(table.apply_alert(&alert(seconds, status, "hot"), None)),
                None => assert_eq!(act(&mut table, seconds, ActionKind::Acknowledge), None),
            }
            assert_eq!(hot(&table).state(), state, "at {seconds}");
        }
        assert_eq!((hot(&table).count, table.history().count()), (3, 7));
        assert!(hot(&table).is_chattering(at(60)) && !hot(&table).is_chattering(at(61)));
    }

    #[test]
    fn the_outputs_get_every_firing_with_its_resolution_or_neither() {
        let mut table = AlarmTable::default();
        assert!(table.apply_alert(&alert(0, Status::Firing, "hot"), None));
        act(&mut table, 1, ActionKind::Shelve { micros: at(10).0 });
        let records = [Status::Resolved, Status::Firing, Status::Resolved, Status::Firing];
        let sent = (2..)
            .zip(records)
            .map(|(time, status)| table.apply_alert(&alert(time, status, "hot"), None));
        assert_eq!(Vec::from_iter(sent), [true, false, false, false]);
        assert_eq!((hot(&table).state(), table.advance(at(10))), (State::Shelved, vec![]));
        assert_eq!(table.advance(at(11)), [alert(5, Status::Firing, "hot")]);
        assert_eq!((hot(&table).state(), table.next_due()), (State::Unacknowledged, None));
        assert!(table.apply_alert(&alert(12, Status::Resolved, "hot"), None));
    }

    #[test]
    fn a_flood_begins_above_ten_and_ends_below_five() {
        let mut table = AlarmTable::default();
        for second in 0..11 {
            assert!(!table.is_flooded(at(second)));
            table.apply_alert(&alert(second, Status::Once, &second.to_string()), None);
        }
        assert_eq!([10, 606, 607].map(|second| table.is_flooded(at(second))), [true, true, false]);
    }

    #[test]
    fn what_is_over_is_forgotten_before_what_is_firing() {
        let mut table = AlarmTable::default();
        table.apply_alert(&alert(0, Status::Firing, "hot"), None);
        for second in 1..2 * MAX_OVER as i64 {
            table.apply_alert(&alert(second, Status::Once, &second.to_string()), None);
        }
        assert!(hot(&table).is_active());
        assert_eq!((table.alarms.len(), table.history().count()), (MAX_OVER + 1, 10_000));
    }
}
