//! Discretisation: derives states and events from the statistics of the fields.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use knomes_decode::Scalar;

use crate::emit::{on_clause, quote};
use crate::field_stats::{FieldKind, FieldStats, fingerprint};
use crate::names::NameAllocator;
use crate::statistics::{ChannelStats, Statistics};
use crate::topics::TopicModel;
use crate::{MIN_SUPPORT, rounding};

/// Every two signals of a unit are compared, so only the busiest are kept.
const MAX_SIGNALS_PER_UNIT: usize = 200;
const MAX_SIGNALS: usize = 2_000;
/// The fingerprint of false is 0, and that of true is 1.
const SWITCH_THRESHOLD: f64 = 0.5;

/// A state or an event that rules may use.
pub(crate) struct InferredSignal {
    pub name: String,
    pub declaration: String,
    pub channel: usize,
    pub is_state: bool,
    /// Whether it tests for one text of a field that has three or more.
    pub is_one_of_many: bool,
    /// Without a test, every message of the channel is the event.
    pub test: Option<FieldTest>,
}

/// The condition of a signal.
pub(crate) struct FieldTest {
    /// The index of the field in the channel's statistics.
    pub field: usize,
    expected: ExpectedValue,
}

enum ExpectedValue {
    Above(f64),
    Text(String),
}

impl FieldTest {
    /// Returns `None` for a value of another type.
    pub(crate) fn evaluate(&self, value: Scalar<'_>) -> Option<bool> {
        match (&self.expected, value) {
            (ExpectedValue::Text(text), Scalar::Text(_)) => Some(value == Scalar::Text(text)),
            (ExpectedValue::Text(_), _) | (_, Scalar::Text(_)) => None,
            (ExpectedValue::Above(limit), _) => Some(fingerprint(value) > *limit),
        }
    }
}

/// A signal that has no name yet, and may not be kept.
struct SignalCandidate {
    channel: usize,
    /// About how often it occurred.
    activity: u64,
    is_state: bool,
    is_one_of_many: bool,
    /// The name is made from the stem and the suffix.
    stem: String,
    suffix: String,
    /// The end of the declaration. It is empty, or begins with ` when`.
    when_clause: String,
    test: Option<FieldTest>,
}

/// Returns the signals, sorted by their unit.
pub(crate) fn infer(
    model: &TopicModel,
    statistics: &Statistics,
    names: &mut NameAllocator,
) -> Vec<InferredSignal> {
    let mut candidates = Vec::new();
    for (channel, stats) in statistics.channels.iter().enumerate() {
        candidates.extend(channel_candidates(model, channel, stats));
    }
    keep_busiest(&mut candidates, model);
    candidates.sort_by_key(|candidate| (model.channels[candidate.channel].unit, candidate.channel));
    candidates.into_iter().map(|candidate| candidate.declare(model, names)).collect()
}

fn keep_busiest(candidates: &mut Vec<SignalCandidate>, model: &TopicModel) {
    candidates.sort_by_key(|candidate| Reverse(candidate.activity));
    let mut counts = vec![0; model.units.len()];
    candidates.retain(|candidate| {
        let count = &mut counts[model.channels[candidate.channel].unit];
        *count += 1;
        candidate.activity >= MIN_SUPPORT && *count <= MAX_SIGNALS_PER_UNIT
    });
    candidates.truncate(MAX_SIGNALS);
}

impl SignalCandidate {
    fn declare(self, model: &TopicModel, names: &mut NameAllocator) -> InferredSignal {
        let SignalCandidate { channel, is_state, is_one_of_many, when_clause, test, .. } = self;
        let name = names.unique(&[&self.stem, &self.suffix]);
        let keyword = if is_state { "state" } else { "event" };
        let on_clause = on_clause(&model.channels[channel].filter);
        let declaration = format!("{keyword} {name} {on_clause}{when_clause}.");
        InferredSignal { name, declaration, channel, is_state, is_one_of_many, test }
    }
}

fn channel_candidates(
    model: &TopicModel,
    channel: usize,
    stats: &ChannelStats,
) -> Vec<SignalCandidate> {
    let mut candidates = Vec::new();
    for (index, field) in stats.fields.iter().enumerate() {
        candidates.extend(ChannelField { model, channel, index, stats: field }.candidates());
    }
    if candidates.is_empty() && is_every_message_an_event(stats, &model.channels[channel].part) {
        candidates.push(SignalCandidate {
            channel,
            activity: stats.inter_arrival.count,
            is_state: false,
            is_one_of_many: false,
            stem: model.name_stem(channel, None),
            suffix: String::new(),
            when_clause: String::new(),
            test: None,
        });
    }
    candidates
}

/// If no field tells messages apart, each is an event, unless it only brings a new reading.
fn is_every_message_an_event(stats: &ChannelStats, part: &str) -> bool {
    let is_command = |field: &FieldStats| matches!(field.kind(part), FieldKind::Choice(_));
    let is_reading = |field: &FieldStats| {
        field.changes > 0
            && (field.is_bare() || matches!(field.kind(part), FieldKind::Measurement { .. }))
    };
    stats.fields.iter().any(is_command) || !stats.fields.iter().any(is_reading)
}

/// One field of one channel.
struct ChannelField<'a> {
    model: &'a TopicModel,
    channel: usize,
    index: usize,
    stats: &'a FieldStats,
}

impl ChannelField<'_> {
    fn candidates(&self) -> Vec<SignalCandidate> {
        match self.stats.kind(&self.model.channels[self.channel].part) {
            FieldKind::Switch => {
                vec![self.state("", "== true", ExpectedValue::Above(SWITCH_THRESHOLD))]
            }
            FieldKind::Measurement { gap: Some(gap), .. } => {
                let middle =
                    rounding::number(gap.low.midpoint(gap.high), gap.width() / 4.0, f64::round);
                vec![self.state("high", &format!("> {middle}"), ExpectedValue::Above(middle))]
            }
            FieldKind::Choice(texts) if texts.len() > 1 => self.text_candidates(texts),
            FieldKind::Measurement { gap: None, .. }
            | FieldKind::Choice(_)
            | FieldKind::ConstantTruth(_)
            | FieldKind::Other => Vec::new(),
        }
    }

    fn text_candidates(&self, texts: &BTreeMap<String, u64>) -> Vec<SignalCandidate> {
        // A status is sent again and again, and a command only when something is to happen.
        let is_state = self.stats.repeats > self.stats.changes;
        let mut frequent: Vec<_> =
            texts.iter().filter(|(_, count)| **count >= MIN_SUPPORT).collect();
        // Two texts make one state, which is named after the rarer.
        if is_state && frequent.len() == 2 {
            frequent.sort_by_key(|(_, count)| **count);
            frequent.pop();
        }
        let mut candidates = Vec::new();
        for (text, _) in frequent {
            let comparison = format!("== {}", quote(text));
            let mut candidate = self.state(text, &comparison, ExpectedValue::Text(text.clone()));
            candidate.is_one_of_many = texts.len() > 2;
            if !is_state {
                candidate.is_state = false;
                candidate.activity += self.stats.repeats;
            }
            candidates.push(candidate);
        }
        candidates
    }

    fn state(&self, suffix: &str, comparison: &str, expected: ExpectedValue) -> SignalCandidate {
        SignalCandidate {
            channel: self.channel,
            activity: self.stats.changes,
            is_state: true,
            is_one_of_many: false,
            stem: self.model.name_stem(self.channel, Some(self.stats)),
            suffix: suffix.into(),
            when_clause: format!(" when {} {comparison}", self.stats.field),
            test: Some(FieldTest { field: self.index, expected }),
        }
    }
}
