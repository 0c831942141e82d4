//! The decoder: converts payloads to JSON, splits batches, and orders messages by event time before
//! they go to the matcher.

use knomes_engine::{Batch, Rulebook, Semantics, Time};
use knomes_rules::{BatchList, Number, PayloadFormat, PayloadStatement, Value};
use serde::{Deserialize, Serialize};

use crate::fields::FieldTree;
use crate::matcher::Matcher;
use crate::reorder_buffer::{BufferedInput, ReorderBuffer};
use crate::selection::ScanContext;
use crate::sparkplug::{self, BirthCache};
use crate::split::Split;
use crate::topics::TopicTree;
use crate::{Message, Outcome, Statistics, cbor, padding, parse_time, payload};

/// The state that a [`Decoder`] keeps between messages. This is part of a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DecoderState {
    births: BirthCache,
    reorder_buffer: ReorderBuffer,
    /// The latest arrival time of any input.
    last_arrival: Option<Time>,
    /// Timers are paused. Messages then come from a backlog, so an old event time is not an error.
    is_paused: bool,
    /// When `is_paused` was last set. The backlog is ordered by arrival time, and no later message
    /// may be ordered before it.
    pause_changed_at: Option<Time>,
}

/// Decodes messages to goals, for one set of compiled rules.
///
/// The methods that take a [`Batch`] add their inputs to it. They call `report` with the topic of
/// each message whose outcome is not [`Outcome::Used`]. Messages can wait in a reorder buffer, so a
/// report can be about an earlier message.
pub struct Decoder {
    matcher: Matcher,
    /// Maps a topic to indices in `payload_rules`.
    payload_topics: TopicTree<usize>,
    payload_rules: Vec<CompiledPayloadRule>,
    /// How far the engine's clock runs behind arrival time. It is the largest allowed lateness.
    lag_micros: i64,
    /// The state to save in a snapshot, and to restore from one.
    pub memory: DecoderState,
    /// The system clock is this many microseconds ahead of the arrival times. Event times in
    /// payloads are taken to follow the system clock.
    pub clock_offset_micros: i64,
    /// The clock offset that the engine was last told of.
    announced_offset_micros: Option<i64>,
}

/// A `payload` declaration.
struct CompiledPayloadRule {
    format: Option<PayloadFormat>,
    batch: Option<BatchList>,
    time_field: Option<TimeField>,
}

/// The field that has a message's event time.
struct TimeField {
    /// A tree with only that field.
    tree: FieldTree,
    /// An event time may be this far from the arrival time, in either direction.
    allowed_lateness_micros: i64,
}

/// A message whose payload is JSON or plain text.
struct ConvertedMessage {
    topic: String,
    payload: Vec<u8>,
}

impl CompiledPayloadRule {
    fn new(rule: &PayloadStatement) -> CompiledPayloadRule {
        let time_field = rule.time.as_ref().map(|(field, allowed_lateness_micros)| TimeField {
            tree: FieldTree::single(field),
            allowed_lateness_micros: *allowed_lateness_micros,
        });
        CompiledPayloadRule { format: rule.format, batch: rule.batch.clone(), time_field }
    }

    /// Returns the messages that a converted payload stands for.
    fn split<'a>(&self, topic: &str, payload: &'a [u8], matcher: &Matcher) -> Split<'a> {
        match &self.batch {
            None if self.format == Some(PayloadFormat::Influx) => Split::lines(payload, topic),
            None => Split::whole(payload),
            Some(BatchList::Payload) => Split::array(payload),
            Some(BatchList::Field(field)) => {
                let mut wanted = matcher.field_trees(topic);
                wanted.extend(self.time_field.iter().map(|time_field| &time_field.tree));
                Split::field(payload, topic, field, &wanted)
            }
        }
    }
}

impl TimeField {
    fn read(&self, json: &[u8], context: &ScanContext<'_>) -> Option<Time> {
        let mut values = Vec::new();
        payload::read_fields(json, &self.tree, &mut values, context);
        let (_, value) = values.pop()?;
        let text = match value? {
            Value::Text(text) => text.into_owned(),
            Value::Number(Number::Int(int)) => int.to_string(),
            Value::Number(Number::Float(float)) => float.to_string(),
            Value::Bool(_) => return None,
        };
        parse_time(&text).ok()
    }
}

/// What applies to a topic that no `payload` declaration matches.
const DEFAULT_PAYLOAD_RULE: &CompiledPayloadRule =
    &CompiledPayloadRule { format: None, batch: None, time_field: None };

impl Decoder {
    /// Returns a decoder for these rules that has seen no message yet.
    pub fn new(rulebook: &Rulebook) -> Decoder {
        let mut payload_topics = TopicTree::default();
        let mut payload_rules = Vec::new();
        for (index, rule) in rulebook.program().tables().payloads.iter().enumerate() {
            payload_topics.pattern_entry(&rule.topic).get_or_insert(index);
            payload_rules.push(CompiledPayloadRule::new(rule));
        }
        let time_fields = payload_rules.iter().filter_map(|rule| rule.time_field.as_ref());
        let lag_micros = time_fields.map(|field| field.allowed_lateness_micros).max().unwrap_or(0);
        Decoder {
            matcher: Matcher::new(rulebook),
            payload_topics,
            payload_rules,
            lag_micros,
            memory: DecoderState::default(),
            clock_offset_micros: 0,
            announced_offset_micros: None,
        }
    }

    /// Returns the number of payload bytes scanned and the number of conditions evaluated since the
    /// last call.
    pub fn take_effort(&mut self) -> (usize, usize) {
        let counts = std::mem::take(&mut self.matcher.counts);
        (counts.scanned_bytes, counts.conditions)
    }

    /// Returns the statistics of each declaration that reads messages, and then of each `on … call`.
    pub fn statistics(&self) -> Vec<Statistics> {
        self.matcher.statistics()
    }

    /// Returns the warnings that have become due since the last call. They are of expressions that
    /// were unknown for every message so far, and of payloads that were read only in part.
    #[doc(hidden)]
    pub fn take_warnings(&mut self) -> Vec<String> {
        let is_at_end = false;
        [self.matcher.problems.take(), self.matcher.unknowns.take_warnings(is_at_end)].concat()
    }

    /// Like [`Self::take_warnings`], for the end of the input. It does not wait for more messages.
    #[doc(hidden)]
    pub fn take_final_warnings(&mut self) -> Vec<String> {
        let is_at_end = true;
        [self.matcher.problems.take(), self.matcher.unknowns.take_warnings(is_at_end)].concat()
    }

    /// Sets the behaviour for the inputs that follow. Only a replay of stored inputs needs it.
    #[doc(hidden)]
    pub fn set_semantics(&mut self, semantics: Semantics) {
        self.matcher.semantics = semantics;
    }

    /// Takes over the state and the settings of the decoder that was used before a reload.
    pub fn inherit(&mut self, earlier: Decoder) {
        self.matcher.semantics = earlier.matcher.semantics;
        self.memory = earlier.memory;
        self.clock_offset_micros = earlier.clock_offset_micros;
    }

    /// Decodes a message, and adds its goals to the batch. If the rules use event times, the
    /// message first waits in the reorder buffer, and a later call adds its goals.
    #[inline]
    pub fn read(
        &mut self,
        message: &Message<'_>,
        batch: &mut Batch,
        report: &mut dyn FnMut(&str, Outcome),
    ) {
        self.announce_clock_offset(batch);
        let is_plain = self.payload_rules.is_empty()
            && !cbor::is_likely(message.payload)
            && !sparkplug::is_sparkplug(message.topic);
        if is_plain && self.memory.reorder_buffer.first_time().is_none() {
            self.memory.last_arrival = self.memory.last_arrival.max(Some(message.time));
            self.matcher.add_goals(message, batch).report(message.topic, report);
        } else {
            self.read_buffered(message, batch, report);
        }
    }

    /// The slow path, which copies the message into the reorder buffer.
    fn read_buffered(
        &mut self,
        message: &Message<'_>,
        batch: &mut Batch,
        report: &mut dyn FnMut(&str, Outcome),
    ) {
        let message = &Message { time: self.note_arrival(message.time, batch), ..*message };
        let mut matching = Vec::new();
        self.payload_topics.matching(message.topic, &mut matching);
        // The first declaration that matches applies.
        let rule = match matching.into_iter().min() {
            Some(index) => &self.payload_rules[index],
            None => DEFAULT_PAYLOAD_RULE,
        };

        let mut converted = Vec::new();
        let outcome = convert(message, rule.format, &mut self.memory.births, &mut converted);
        outcome.report(message.topic, report);

        for ConvertedMessage { topic, payload } in &converted {
            let Split { items, problem } = rule.split(topic, payload, &self.matcher);
            if let Some(problem) = problem {
                report(topic, Outcome::Malformed);
                self.matcher.problems.add(topic, problem);
            }
            for item in items {
                let time = match self.event_time(rule, &item, message) {
                    Some(time) => time,
                    None => {
                        report(topic, Outcome::BadTime);
                        message.time
                    }
                };
                let input = BufferedInput::Message {
                    topic: topic.clone(),
                    payload: item.into_owned(),
                    origin: message.origin,
                };
                self.memory.reorder_buffer.add(time, input);
            }
        }
        self.tick(message.time, batch, report);
    }

    /// Returns the time by which a message is ordered. It returns `None` if the payload's event
    /// time is missing, or is further from the arrival time than the rule allows.
    fn event_time(
        &self,
        rule: &CompiledPayloadRule,
        json: &[u8],
        message: &Message<'_>,
    ) -> Option<Time> {
        let Some(field) = &rule.time_field else { return Some(message.time) };
        if message.origin.is_retained() || self.memory.is_paused {
            return Some(message.time);
        }
        let context = ScanContext::new(message, self.matcher.semantics);
        let time = field.read(json, &context)?.plus_micros(-self.clock_offset_micros);
        if time.0.abs_diff(message.time.0) > field.allowed_lateness_micros.unsigned_abs() {
            return None;
        }
        match self.memory.pause_changed_at {
            Some(backlog_end) => Some(time.max(backlog_end)),
            None => Some(time),
        }
    }

    /// Tells the engine of a new clock offset, which its schedules need.
    #[inline]
    fn announce_clock_offset(&mut self, batch: &mut Batch) {
        if self.announced_offset_micros != Some(self.clock_offset_micros) {
            self.announced_offset_micros = Some(self.clock_offset_micros);
            batch.set_clock_offset(self.clock_offset_micros);
        }
    }

    /// Records an arrival, and returns its time, corrected so that time never goes backwards.
    fn note_arrival(&mut self, time: Time, batch: &mut Batch) -> Time {
        self.announce_clock_offset(batch);
        // The engine's clock starts at the first arrival, although it lags afterwards.
        if self.memory.last_arrival.is_none() && self.lag_micros > 0 {
            batch.tick(time);
        }
        let time = self.memory.last_arrival.map_or(time, |last| last.max(time));
        self.memory.last_arrival = Some(time);
        time
    }

    /// Advances the watermark: tells the decoder that no other message arrived before this time.
    pub fn tick(&mut self, time: Time, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        let watermark = self.note_arrival(time, batch).plus_micros(-self.lag_micros);
        self.flush_until(watermark, batch, report);
    }

    /// Flushes the whole reorder buffer. Call it at the end of the input, when no late message can
    /// arrive any more.
    pub fn finish(&mut self, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        let Some(last_arrival) = self.memory.last_arrival else { return };
        let last_buffered = self.memory.reorder_buffer.last_time().unwrap_or(last_arrival);
        self.flush_until(last_arrival.max(last_buffered), batch, report);
    }

    /// Pauses the engine's timers, because the connection to the broker was lost.
    pub fn pause(&mut self, time: Time, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        self.memory.is_paused = true;
        self.add_pause_change(time, BufferedInput::PauseTimers, batch, report);
    }

    /// Resumes the engine's timers, because the broker is back and its backlog has been read.
    pub fn resume(&mut self, time: Time, batch: &mut Batch, report: &mut dyn FnMut(&str, Outcome)) {
        self.memory.is_paused = false;
        self.add_pause_change(time, BufferedInput::ResumeTimers, batch, report);
    }

    /// Sends a pause or a resume through the reorder buffer, to keep it in order with the messages.
    fn add_pause_change(
        &mut self,
        time: Time,
        change: BufferedInput,
        batch: &mut Batch,
        report: &mut dyn FnMut(&str, Outcome),
    ) {
        let time = self.note_arrival(time, batch);
        self.memory.pause_changed_at = Some(time);
        self.memory.reorder_buffer.add(time, change);
        self.tick(time, batch, report);
    }

    /// Returns the earliest time at which a [`tick`](Self::tick) has an effect. `timer` is when the
    /// engine's first timer is due. Nothing is due while timers are paused.
    pub fn next_due(&self, timer: Option<Time>) -> Option<Time> {
        if self.memory.is_paused {
            return None;
        }
        // A timer fires only when the clock has passed its time.
        let timer = timer.map(|due| due.plus_micros(1));
        let buffered = self.memory.reorder_buffer.first_time();
        let first = timer.into_iter().chain(buffered).min()?;
        Some(first.plus_micros(self.lag_micros))
    }

    /// Passes on the buffered inputs up to this time, and advances the engine's clock to it.
    fn flush_until(
        &mut self,
        until: Time,
        batch: &mut Batch,
        report: &mut dyn FnMut(&str, Outcome),
    ) {
        while let Some((time, input)) = self.memory.reorder_buffer.pop_until(until) {
            match input {
                BufferedInput::Message { topic, payload, origin } => {
                    let message = Message { time, topic: &topic, payload: &payload, origin };
                    self.matcher.add_goals(&message, batch).report(&topic, report);
                }
                BufferedInput::PauseTimers => batch.pause_timers(time),
                BufferedInput::ResumeTimers => batch.resume_timers(time),
            }
        }
        batch.tick(until);
    }
}

/// Converts a message to what the matcher can scan. With no `format`, the topic and the first bytes
/// decide. One Sparkplug message can give several messages, or none.
fn convert(
    message: &Message<'_>,
    format: Option<PayloadFormat>,
    births: &mut BirthCache,
    converted: &mut Vec<ConvertedMessage>,
) -> Outcome {
    let mut emit = |topic: &str, payload: &[u8]| {
        converted.push(ConvertedMessage { topic: topic.into(), payload: payload.into() });
    };
    match format {
        // Line protocol is converted when it is split into its lines.
        Some(PayloadFormat::Json | PayloadFormat::Influx) => emit(message.topic, message.payload),
        Some(PayloadFormat::Text) => {
            let text = String::from_utf8_lossy(padding::trim(message.payload));
            emit(message.topic, serde_json::Value::from(text).to_string().as_bytes());
        }
        Some(PayloadFormat::Cbor) => match cbor::to_json(message.payload) {
            Some(json) => emit(message.topic, &json),
            None => return Outcome::Unreadable,
        },
        None if sparkplug::is_sparkplug(message.topic) => {
            return births.convert(message.topic, message.payload, &mut emit);
        }
        None => emit(message.topic, &cbor::to_json_if_detected(message.payload)),
    }
    Outcome::Used
}
