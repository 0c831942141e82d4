//! The released API of `knomes-decode`.

use std::collections::BTreeSet;
use std::fmt::Debug;

use knomes_decode::{
    Explorer, Memory, Message, Origin, Outcome, Reader, Scalar, Statistics, parse_time, serving,
    subscriptions,
};
use knomes_engine::{Batch, Rulebook, Time};
use knomes_rules::{Filter, Level, Selector};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::any;

fn functions_constants_and_aliases() {
    let _: fn(&str) -> Result<Time, String> = parse_time;
}

fn explorer()
where
    Explorer: Default + Send + Sync,
{
    let _: fn(&mut Explorer, &str, &[u8], &mut dyn FnMut(&[Selector], Scalar<'_>)) =
        Explorer::fields;
    let _: fn(&str) -> Vec<Level> = Explorer::levels;
}

fn memory()
where
    Memory: Clone + Default + DeserializeOwned + Send + Serialize + Sync,
{
}

fn message<'a>()
where
    Message<'static>: Clone + Copy + Send + Sync,
{
    let _ = Message {
        time: any::<Time>(),
        topic: any::<&'a str>(),
        payload: any::<&'a [u8]>(),
        origin: any::<Origin>(),
    };
}

fn origin()
where
    Origin: Clone + Copy + Debug + DeserializeOwned + Eq + PartialEq + Send + Serialize + Sync,
{
    use knomes_decode::Origin::Live as _;
    match any::<Origin>() {
        Origin::Live | Origin::Retained | Origin::Recalled => {}
    }
    let _: fn(bool) -> Origin = Origin::new;
    let _: fn(Origin) -> bool = Origin::is_retained;
}

fn outcome()
where
    Outcome: Clone + Copy + Debug + Eq + PartialEq + Send + Sync,
{
    use knomes_decode::Outcome::Used as _;
    match any::<Outcome>() {
        Outcome::Used
        | Outcome::Unmatched
        | Outcome::Malformed
        | Outcome::Unreadable
        | Outcome::NoKey
        | Outcome::UnknownAlias
        | Outcome::BadTime => {}
    }
    let _: fn(Outcome) -> Option<(&'static str, &'static str)> = Outcome::complaint;
}

fn reader()
where
    Reader: Send,
{
    let _: Memory = any::<Reader>().memory;
    let _: i64 = any::<Reader>().clock_offset_micros;
    let _: fn(&Rulebook) -> Reader = Reader::new;
    let _: fn(&mut Reader) -> (usize, usize) = Reader::take_effort;
    let _: fn(&Reader) -> Vec<Statistics> = Reader::statistics;
    let _: fn(&mut Reader, Reader) = Reader::succeed;
    let _: fn(&mut Reader, &Message<'_>, &mut Batch, &mut dyn FnMut(&str, Outcome)) = Reader::read;
    let _: fn(&mut Reader, Time, &mut Batch, &mut dyn FnMut(&str, Outcome)) = Reader::tick;
    let _: fn(&mut Reader, &mut Batch, &mut dyn FnMut(&str, Outcome)) = Reader::finish;
    let _: fn(&mut Reader, Time, bool, &mut Batch, &mut dyn FnMut(&str, Outcome)) = Reader::hold;
    let _: fn(&Reader, Option<Time>) -> Option<Time> = Reader::next_due;
}

fn scalar<'a>()
where
    Scalar<'static>: Clone + Copy + Debug + PartialEq + Send + Sync,
{
    use knomes_decode::Scalar::Truth as _;
    match any::<Scalar<'a>>() {
        Scalar::Truth(..) | Scalar::Number(..) | Scalar::Text(..) => {}
    }
    let _ = Scalar::Truth(any::<bool>());
    let _ = Scalar::Number(any::<f64>());
    let _ = Scalar::Text(any::<&'a str>());
}

fn statistics()
where
    Statistics: Clone + Debug + Default + PartialEq + Send + Sync,
{
    let _ = Statistics {
        messages: any::<u64>(),
        matched: any::<u64>(),
        unknown: any::<u64>(),
        missing: any::<Vec<(String, u64)>>(),
    };
}

fn call_serving<'a>(
    subscriptions: &BTreeSet<String>,
    filters: impl IntoIterator<Item = &'a Filter>,
) -> BTreeSet<String> {
    serving(subscriptions, filters)
}

fn call_subscriptions<'a>(filters: impl IntoIterator<Item = &'a Filter>) -> BTreeSet<String> {
    subscriptions(filters)
}
