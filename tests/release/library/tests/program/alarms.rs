//! Acknowledging and shelving the engine's alerts.

use knomes_alarms::{Action, AlarmId, Book, Change, Deed, Refusal, Signature, State};
use knomes_engine::{Alert, Time};

use crate::plant::{PUMPS, Plant, at};

fn action(alarm: AlarmId, deed: Deed, time: Time) -> Action {
    Action { alarm, deed, signature: Signature { time, by: Some("ada".into()), comment: None } }
}

/// One alert that fires at 0 s, resolves at 10 s and fires again at 20 s.
fn overheating() -> Vec<Alert> {
    let mut plant = Plant::new(PUMPS, 1);
    plant.publish(at(0), "plant/p1/temp", "95");
    plant.publish(at(10), "plant/p1/temp", "20");
    plant.publish(at(20), "plant/p1/temp", "95");
    plant.run()
}

#[test]
fn an_acknowledged_alarm_returns_to_normal() {
    let alerts = overheating();
    let id = alerts[0].identity();
    let acknowledge = action(id, Deed::Acknowledge, at(1));
    let mut book = Book::default();
    assert_eq!(book.check(&acknowledge), Err(Refusal::NoSuchAlarm));

    assert!(book.take(&alerts[0], None));
    assert_eq!(book.alarms()[&id].state(), State::Unacknowledged);
    assert_eq!(book.check(&acknowledge), Ok(()));
    assert_eq!(book.act(acknowledge), None);
    assert_eq!(book.alarms()[&id].state(), State::Acknowledged);
    assert!(book.take(&alerts[1], None));
    assert_eq!(book.alarms()[&id].state(), State::Normal);

    let changes: Vec<Change> = book.history().map(|entry| entry.change).collect();
    assert_eq!(changes, [Change::Returned, Change::Acknowledged, Change::Raised]);
}

#[test]
fn an_alert_of_a_shelved_alarm_goes_out_when_the_shelving_ends() {
    let alerts = overheating();
    let id = alerts[0].identity();
    let mut book = Book::default();
    book.take(&alerts[0], None);
    book.act(action(id, Deed::Shelve { micros: 60_000_000 }, at(1)));
    assert_eq!(book.alarms()[&id].state(), State::Shelved);
    assert_eq!(book.next_due(), Some(at(61)));

    assert!(book.take(&alerts[1], None));
    assert!(!book.take(&alerts[2], None));
    assert_eq!(book.advance(at(62)), alerts[2..]);
    assert_eq!(book.alarms()[&id].count, 2);
}
