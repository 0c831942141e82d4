//! Tests of the alarm life cycle and of the table's limits.

use knomes_engine::{AlertKind, AlertValue, ResolveReason};
use knomes_rules::Term;

use super::*;

fn at(seconds: i64) -> Time {
    Time(seconds * 1_000_000)
}

fn alert(seconds: i64, status: Status, name: &str) -> Alert {
    Alert {
        id: seconds as u128,
        ..Alert::plain(at(seconds), status, AlertKind::Anomaly.as_str(), name, name.into())
    }
}

fn act(table: &mut AlarmTable, seconds: i64, kind: ActionKind) -> Option<Alert> {
    let alarm = alert(0, Status::Firing, "hot").identity();
    table.act(Action { alarm, deed: kind, signature: Audit::automatic(at(seconds)) })
}

fn shelve(alert: &Alert) -> Action {
    let deed = ActionKind::Shelve { micros: at(60).0 };
    Action { alarm: alert.identity(), deed, signature: Audit::automatic(alert.time) }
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
    let sent: Vec<bool> = (2..)
        .zip(records)
        .map(|(time, status)| table.apply_alert(&alert(time, status, "hot"), None))
        .collect();
    assert_eq!(sent, [true, false, false, false]);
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
    assert!(table.is_flooded(at(10)));
    assert!(table.is_flooded(at(606)));
    assert!(!table.is_flooded(at(607)));
}

#[test]
fn what_is_over_is_forgotten_before_what_is_firing() {
    let mut table = AlarmTable::default();
    table.apply_alert(&alert(0, Status::Firing, "hot"), None);
    for second in 1..2 * MAX_INACTIVE as i64 {
        table.apply_alert(&alert(second, Status::Once, &second.to_string()), None);
    }
    assert!(hot(&table).is_active());
    assert_eq!((table.alarms.len(), table.history().count()), (MAX_INACTIVE + 1, 10_000));
}

#[test]
fn an_action_on_an_unknown_alarm_is_refused_and_changes_nothing() {
    let mut table = AlarmTable::default();
    let action = shelve(&alert(0, Status::Firing, "hot"));
    assert_eq!(table.check(&action), Err(ActionError::NoSuchAlarm));
    assert_eq!(table.act(action), None);
    assert!(table.alarms().is_empty());
    assert_eq!(table.history().count(), 0);
}

#[test]
fn the_history_records_each_change_once_with_its_audit_data() {
    let mut table = AlarmTable::default();
    let firing = alert(0, Status::Firing, "hot");
    table.apply_alert(&firing, None);
    let audit = Audit { time: at(1), by: Some("Ada".into()), comment: Some("seen".into()) };
    table.act(Action {
        alarm: firing.identity(),
        deed: ActionKind::Acknowledge,
        signature: audit.clone(),
    });
    // These two change nothing: the alarm is acknowledged already, and it is not shelved.
    act(&mut table, 2, ActionKind::Acknowledge);
    act(&mut table, 3, ActionKind::Unshelve);
    assert_eq!(hot(&table).acknowledged, Some(audit.clone()));
    let entries: Vec<_> = table.history().map(|entry| (entry.number, entry.change)).collect();
    assert_eq!(entries, [(2, Change::Acknowledged), (1, Change::Raised)]);
    assert_eq!(table.history().next().unwrap().signature, audit);
}

#[test]
fn the_history_truncates_a_long_summary_between_characters() {
    let mut table = AlarmTable::default();
    table.apply_alert(&alert(0, Status::Once, &"€".repeat(200)), None);
    assert_eq!(table.history().next().unwrap().summary, "€".repeat(166));
}

#[test]
fn an_alarm_that_fired_and_resolved_while_shelved_needs_no_acknowledgement() {
    let mut table = AlarmTable::default();
    table.apply_alert(&alert(0, Status::Once, "hot"), None);
    act(&mut table, 1, ActionKind::Shelve { micros: at(60).0 });
    assert_eq!(table.next_due(), Some(at(61)));
    assert!(!table.apply_alert(&alert(2, Status::Firing, "hot"), None));
    assert!(!table.apply_alert(&alert(3, Status::Resolved, "hot"), None));
    assert_eq!(act(&mut table, 4, ActionKind::Unshelve), None);
    assert_eq!(hot(&table).state(), State::Normal);
    assert_eq!(table.next_due(), None);
}

#[test]
fn a_grouped_alert_is_sent_only_when_its_group_ends_and_is_counted_once() {
    let mut table = AlarmTable::default();
    let firing = alert(0, Status::Firing, "hot");
    assert!(!table.apply_alert(&firing, Some("compressor".into())));
    assert_eq!(hot(&table).state(), State::Grouped);
    assert!(table.apply_alert(&firing, None));
    assert_eq!(hot(&table).state(), State::Unacknowledged);
    assert_eq!(hot(&table).count, 1);
}

#[test]
fn shelved_alarms_are_limited_and_are_never_evicted() {
    let mut table = AlarmTable::default();
    for number in 0..MAX_SHELVED {
        let shelved = alert(0, Status::Once, &format!("shelved {number}"));
        table.apply_alert(&shelved, None);
        table.act(shelve(&shelved));
    }
    for number in 0..=MAX_INACTIVE {
        table.apply_alert(&alert(0, Status::Once, &number.to_string()), None);
    }
    assert_eq!(table.alarms().len(), MAX_SHELVED + MAX_INACTIVE);
    let one_more = shelve(&alert(0, Status::Once, "1"));
    assert_eq!(table.check(&one_more), Err(ActionError::ShelvesFull(MAX_SHELVED)));
    let extension = shelve(&alert(0, Status::Once, "shelved 0"));
    assert_eq!(table.check(&extension), Ok(()));
}

#[test]
fn the_firing_alarm_that_changed_least_recently_is_evicted() {
    let mut table = AlarmTable::default();
    table.apply_alert(&alert(0, Status::Firing, "hot"), None);
    for number in 1..MAX_ACTIVE {
        table.apply_alert(&alert(0, Status::Firing, &number.to_string()), None);
    }
    act(&mut table, 1, ActionKind::Acknowledge);
    table.apply_alert(&alert(2, Status::Firing, "one more"), None);
    assert_eq!(table.alarms().len(), MAX_ACTIVE);
    assert_eq!(hot(&table).state(), State::Acknowledged);
    assert!(!table.alarms().contains_key(&alert(0, Status::Firing, "1").identity()));
}

#[test]
fn readings_and_reasons_outlast_a_shelving_and_a_snapshot() {
    let reading = |seconds, status, reason| {
        let values = vec![("actual".into(), AlertValue::Value(Term::Float(262.5)))];
        let details = AlertDetails { values, reason };
        DetailedAlert { alert: alert(seconds, status, "hot"), details }
    };
    let restored = |table: &AlarmTable| -> AlarmTable {
        postcard::from_bytes(&postcard::to_stdvec(table).unwrap()).unwrap()
    };
    let mut table = AlarmTable::default();
    table.apply_alert(&alert(0, Status::Firing, "hot"), None);
    let resolved = reading(1, Status::Resolved, Some(ResolveReason::ModeEnded));
    table.apply_detailed(&resolved, None);
    table.act(shelve(&resolved.alert));

    let mut table = restored(&table);
    assert_eq!(hot(&table).return_reason, Some(ResolveReason::ModeEnded));
    assert_eq!(table.detailed_history().nth(1).unwrap().details, resolved.details);
    let firing = reading(2, Status::Firing, None);
    assert!(!table.apply_detailed(&firing, None));

    let mut table = restored(&table);
    assert_eq!(hot(&table).return_reason, None);
    assert_eq!(table.advance_detailed(at(100)), [firing]);
}
