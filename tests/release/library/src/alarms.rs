//! The released API of `knomes-alarms`.

use std::collections::BTreeMap;
use std::fmt::Debug;

use knomes_alarms::{
    Action, Alarm, AlarmId, Book, Change, Deed, Entry, Refusal, Shelf, Signature, State,
};
use knomes_engine::{Alert, Name, Time};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::any;

fn functions_constants_and_aliases() {
    let _: AlarmId = any::<u64>();
}

fn action()
where
    Action: Clone + Debug + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    let _ = Action { alarm: any::<AlarmId>(), deed: any::<Deed>(), signature: any::<Signature>() };
}

fn alarm()
where
    Alarm: Clone + Debug + DeserializeOwned + Send + Serialize + Sync,
{
    let _: Alert = any::<Alarm>().alert;
    let _: Option<Time> = any::<Alarm>().returned;
    let _: Option<Signature> = any::<Alarm>().acknowledged;
    let _: Option<Shelf> = any::<Alarm>().shelved;
    let _: Option<Name> = any::<Alarm>().group;
    let _: u64 = any::<Alarm>().count;
    let _: Time = any::<Alarm>().first_time;
    let _: bool = any::<Alarm>().came_in_flood;
    let _: fn(&Alarm) -> State = Alarm::state;
    let _: fn(&Alarm) -> bool = Alarm::is_active;
    let _: fn(&Alarm, Time) -> bool = Alarm::is_chattering;
}

fn book()
where
    Book: Clone + Default + DeserializeOwned + Send + Serialize + Sync,
{
    let _: fn(&Book) -> &BTreeMap<AlarmId, Alarm> = Book::alarms;
    let _: fn(&Book, Time) -> bool = Book::is_flooded;
    let _: fn(&Book) -> Option<Time> = Book::next_due;
    let _: fn(&mut Book, &Alert, Option<Name>) -> bool = Book::take;
    let _: fn(&Book, &Action) -> Result<(), Refusal> = Book::check;
    let _: fn(&mut Book, Action) -> Option<Alert> = Book::act;
    let _: fn(&mut Book, Time) -> Vec<Alert> = Book::advance;
}

fn book_history(this: &Book) -> impl Iterator<Item = &Entry> {
    Book::history(this)
}

fn change()
where
    Change: Clone + Copy + Debug + DeserializeOwned + Eq + PartialEq + Send + Serialize + Sync,
{
    use knomes_alarms::Change::Raised as _;
    match any::<Change>() {
        Change::Raised
        | Change::Grouped
        | Change::Returned
        | Change::Acknowledged
        | Change::Shelved
        | Change::Unshelved => {}
    }
}

fn deed()
where
    Deed: Clone + Copy + Debug + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    use knomes_alarms::Deed::Acknowledge as _;
    match any::<Deed>() {
        Deed::Acknowledge | Deed::Shelve { .. } | Deed::Unshelve => {}
    }
    let _ = Deed::Shelve { micros: any::<i64>() };
}

fn entry()
where
    Entry: Clone + Debug + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Entry {
        number: any::<u64>(),
        change: any::<Change>(),
        alarm: any::<AlarmId>(),
        name: any::<Name>(),
        severity: any::<Name>(),
        summary: any::<String>(),
        signature: any::<Signature>(),
    };
}

fn refusal()
where
    Refusal: Debug + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    use knomes_alarms::Refusal::NoSuchAlarm as _;
    match any::<Refusal>() {
        Refusal::NoSuchAlarm | Refusal::ShelvesFull(..) => {}
    }
    let _ = Refusal::ShelvesFull(any::<usize>());
}

fn shelf()
where
    Shelf: Clone + Debug + DeserializeOwned + Send + Serialize + Sync,
{
    let _ = Shelf { until: any::<Time>(), signature: any::<Signature>() };
}

fn signature()
where
    Signature: Clone + Debug + DeserializeOwned + PartialEq + Send + Serialize + Sync,
{
    let _ = Signature {
        time: any::<Time>(),
        by: any::<Option<String>>(),
        comment: any::<Option<String>>(),
    };
}

fn state()
where
    State: Clone
        + Copy
        + Debug
        + DeserializeOwned
        + Eq
        + Ord
        + PartialEq
        + PartialOrd
        + Send
        + Serialize
        + Sync,
{
    use knomes_alarms::State::Unacknowledged as _;
    match any::<State>() {
        State::Unacknowledged
        | State::Returned
        | State::Acknowledged
        | State::Shelved
        | State::Grouped
        | State::Normal => {}
    }
}
