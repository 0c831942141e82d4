//! The way from a message as it arrives to the decoder: its format, batches, and its own time.

use knomes_engine::{Batch, Rulebook, Time};
use knomes_rules::{Format, Number, PayloadRule};
use serde::{Deserialize, Serialize};

use crate::fields::FieldTree;
use crate::matcher::{Matcher, Message};
use crate::reorder_buffer::{Held, WaitingRoom};
use crate::sparkplug::{self, Births};
use crate::topics::TopicTree;
use crate::value::Value;
use crate::{Outcome, Statistics, cbor, parse_time, payload};

/// What a reader knows from earlier messages. Part of a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DecoderState {
    births: Births,
    waiting: WaitingRoom,
    /// When the last input arrived.
    arrival: Option<Time>,
    /// A backlog is being read, in which an old time is no fault of the device's.
    is_held: bool,
    /// When that last changed. The backlog has its times of arrival, and nothing may overtake it.
    changed: Option<Time>,
}

pub struct Decoder {
    decoder: Matcher,
    /// Leads to the index of a rule.
    topics: TopicTree<usize>,
    rules: Vec<(PayloadRule, FieldTree)>,
    /// How far the engine's clock runs behind arrivals: the longest allowance for lateness.
    lag_micros: i64,
    pub memory: DecoderState,
    /// What to add to our times to get the system's, which is what devices' clocks are set to.
    pub clock_offset_micros: i64,
}

impl Decoder {
    pub fn new(rulebook: &Rulebook) -> Decoder {
        let (declared, mut topics) = (&rulebook.program().payloads, TopicTree::default());
        for (index, rule) in declared.iter().enumerate() {
            topics.entry(&rule.filter).get_or_insert(index);
        }
        let with_time_field = |rule: &PayloadRule| {
            let mut fields = FieldTree::default();
            rule.time.as_ref().map(|(field, _)| fields.add(field, &mut 0));
            (rule.clone(), fields)
        };
        Decoder {
            decoder: Matcher::new(rulebook),
            topics,
            rules: declared.iter().map(with_time_field).collect(),
            lag_micros: declared
                .iter()
                .filter_map(|rule| rule.time.as_ref())
                .map(|(_, allowance)| *allowance)
                .max()
                .unwrap_or(0),
            memory: DecoderState::default(),
            clock_offset_micros: 0,
        }
    }

    /// The bytes scanned and the conditions evaluated since the last call.
    pub fn take_effort(&mut self) -> (usize, usize) {
        std::mem::take(&mut self.decoder.effort)
    }

    /// For each of the program's inputs, and then for each of its triggers.
    pub fn statistics(&self) -> Vec<Statistics> {
        self.decoder.statistics()
    }

    /// Takes over from the reader of the rules before.
    pub fn inherit(&mut self, earlier: Decoder) {
        (self.memory, self.clock_offset_micros) = (earlier.memory, earlier.clock_offset_micros);
    }

    /// `report` gets the topic of each message that was not simply used. That can be an earlier one.
    #[inline]
    pub fn read(
        &mut self,
        message: &Message<'_>,
        batch: &mut Batch,
        report: &mut dyn FnMut(&str, Outcome),
    ) {
        let is_plain = self.rules.is_empty()
            && !cbor::is_likely(message.payload)
            && !sparkplug::is_sparkplug(message.topic);
        if is_plain && self.memory.waiting.first_time().is_none() {
            self.memory.arrival = self.memory.arrival.max(Some(message.time));
            return self.decoder.decode(message, batch).report(message.topic, report);
        }
        let message = &Message { time: self.arrive(message.time, batch), ..*message };
        let mut matching = Vec::new();
        self.topics.matching(message.topic, &mut matching);
        let rule = matching.into_iter().min();
        let mut parts: Vec<(String, Vec<u8>)> = Vec::new();
        let mut give = |topic: &str, json: &[u8]| parts.push((topic.into(), json.into()));
        let outcome = match rule.and_then(|rule| self.rules[rule].0.format) {
            Some(Format::Text) => {
                give(
                    message.topic,
                    serde_json::Value::from(String::from_utf8_lossy(payload::trimmed(
                        message.payload,
                    )))
                    .to_string()
                    .as_bytes(),
                );
                Outcome::Used
            }
            Some(Format::Cbor) => cbor::to_json(message.payload)
                .map(|json| give(message.topic, &json))
                .map_or(Outcome::Unreadable, |()| Outcome::Used),
            None if sparkplug::is_sparkplug(message.topic) => {
                self.memory.births.read(message.topic, message.payload, &mut give)
            }
            format => {
                let json = (format.is_none() && cbor::is_likely(message.payload))
                    .then(|| cbor::to_json(message.payload))
                    .flatten();
                give(message.topic, json.as_deref().unwrap_or(message.payload));
                Outcome::Used
            }
        };
        outcome.report(message.topic, report);
        for (topic, json) in &parts {
            let items =
                rule.filter(|rule| self.rules[*rule].0.is_batch).and_then(|_| payload::items(json));
            for item in items.unwrap_or_else(|| vec![json]) {
                let own_time =
                    rule.map_or(Ok(message.time), |rule| self.own_time(rule, item, message));
                own_time.inspect_err(|outcome| outcome.report(topic, report)).ok();
                let held = Held::Message {
                    topic: topic.clone(),
                    payload: item.into(),
                    origin: message.origin,
                };
                self.memory.waiting.add(own_time.unwrap_or(message.time), held);
            }
        }
        self.tick(message.time, batch, report);
    }

    /// A time that is further from the arrival than the rule allows is not believed.
    fn own_time(&self, rule: usize, json: &[u8], message: &Message<'_>) -> Result<Time, Outcome> {
        let (PayloadRule { time: Some((_, allowance)), .. }, fields) = &self.rules[rule] else {
            return Ok(message.time);
        };
        let mut found = Vec::new();
        payload::read(json, fields, &mut found);
        let written = match found.pop().and_then(|(_, value)| value) {
            Some(Value::Text(text)) => text.into_owned(),
            Some(Value::Number(Number::Int(int))) => int.to_string(),
            Some(Value::Number(Number::Float(float))) => float.to_string(),
            _ => String::new(),
        };
        let own = parse_time(&written).ok().map(|time| time.plus_micros(-self.clock_offset_micros));
        match own.filter(|own| own.0.abs_diff(message.time.0) <= allowance.unsigned_abs()) {
            _ if message.origin.is_retained() || self.memory.is_held => Ok(message.time),
            None => Err(Outcome::BadTime),
            believed => Ok(believed.max(self.memory.changed).unwrap_or(message.time)),
        }
    }

    /// The clock starts at the first arrival, however far behind it runs afterwards.
    fn arrive(&mut self, time: Time, batch: &mut Batch) -> Time {
        if self.memory.arrival.is_none() && self.lag_micros > 0 {
            batch.tick(time);
        }
        *self.memory.arrival.insert(self.memory.arrival.map_or(time, |last| last.max(time)))
    }

    /// Says that nothing else has arrived until this time.
    pub fn tick(&mut self, time: Time, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        let time = self.arrive(time, batch).plus_micros(-self.lag_micros);
        self.let_in(time, batch, report);
    }

    /// At the end of a recording, nothing more can come late.
    pub fn finish(&mut self, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        if let Some(last) = self.memory.arrival {
            self.let_in(last.max(self.memory.waiting.last_time().unwrap_or(last)), batch, report);
        }
    }

    /// Pauses the engine's timers, because the connection to the broker was lost.
    pub fn pause(&mut self, time: Time, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        self.set_paused(time, true, batch, report);
    }

    /// Resumes the engine's timers, because the broker is back and its backlog has been read.
    pub fn resume(&mut self, time: Time, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        self.set_paused(time, false, batch, report);
    }

    fn set_paused(
        &mut self,
        time: Time,
        is_held: bool,
        batch: &mut Batch,
        report: &mut dyn FnMut(&str, Outcome),
    ) {
        let time = self.arrive(time, batch);
        (self.memory.is_held, self.memory.changed) = (is_held, Some(time));
        self.memory.waiting.add(time, if is_held { Held::Hold } else { Held::Release });
        self.tick(time, batch, report);
    }

    /// When a tick next has something to do, given when the engine's first timer is due.
    pub fn next_due(&self, timer: Option<Time>) -> Option<Time> {
        let first = timer
            .map(|due| due.plus_micros(1))
            .into_iter()
            .chain(self.memory.waiting.first_time())
            .min();
        first.filter(|_| !self.memory.is_held).map(|time| time.plus_micros(self.lag_micros))
    }

    fn let_in(&mut self, until: Time, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        while let Some((time, input)) = self.memory.waiting.take_until(until) {
            match input {
                Held::Message { topic, payload, origin } => {
                    self.decoder
                        .decode(&Message { time, topic: &topic, payload: &payload, origin }, batch)
                        .report(&topic, report);
                }
                Held::Hold => batch.hold(time),
                Held::Release => batch.release(time),
            }
        }
        batch.tick(until);
    }
}
