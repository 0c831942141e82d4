//! Summarises the values of one field in a fixed amount of memory, and classifies the field.

use std::collections::BTreeMap;

use knomes_decode::Scalar;
use knomes_rules::{Field, Selector};
use xxhash_rust::xxh3::xxh3_64;

use crate::percent::Percent;
use crate::{MIN_SUPPORT, names};

const MAX_TEXTS: usize = 8;
const MAX_TEXT_BYTES: usize = 64;
const RESERVOIR_SIZE: usize = 256;
/// Near this size, a float can no longer represent every whole number.
const MAX_NUMBER: f64 = 1e15;
/// A float represents a hash of this many bits exactly.
const TEXT_HASH_BITS: u32 = 52;
/// A field has a type if this many of its values do, so that a stray `n/a` does not cost a rule.
const MIN_SAME_TYPE: Percent = Percent(98);
/// A field is a counter if it changed this often, and [`MIN_COUNTER_RISES`] of the changes were
/// rises.
const MIN_COUNTER_CHANGES: u64 = 3;
const MIN_COUNTER_RISES: Percent = Percent(90);
/// Each of two groups of numbers must have at least one in this many of the values.
const SMALLEST_GROUP_DIVISOR: usize = 20;
/// A name that ends in one of these says what or when a thing is, and not how it is doing.
const LABEL_WORDS: &str = "address count counter date firmware id ip mac manufacturer model name \
    no number seen seq serial since time timestamp today topic total ts unit uptime uuid version \
    yesterday";

/// What has been seen in one field of a channel.
pub(crate) struct FieldStats {
    pub field: Field,
    pub count: u64,
    /// How many values were the same as the one before, in the same topic.
    pub repeats: u64,
    /// How many were different.
    pub changes: u64,
    /// How many were greater.
    rises: u64,
    falses: u64,
    trues: u64,
    numbers: u64,
    range: Interval,
    /// Whether every number was 0 or 1.
    are_bits: bool,
    /// A uniform sample of the numbers, by reservoir sampling.
    reservoir: Vec<f64>,
    /// How often each text came. It is `None` once there are too many, or one that no rule can
    /// name.
    texts: Option<BTreeMap<String, u64>>,
}

/// The numbers from `low` to `high`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub(crate) fn width(self) -> f64 {
        self.high - self.low
    }

    /// The largest absolute value.
    pub(crate) fn magnitude(self) -> f64 {
        self.high.max(-self.low)
    }
}

/// What sort of values a field has.
pub(crate) enum FieldKind<'a> {
    /// It always has this truth value.
    ConstantTruth(bool),
    /// It is true or false, or 0 or 1.
    Switch,
    /// It is a number. If the numbers lie in two groups, `gap` is the space between them.
    Measurement { range: Interval, gap: Option<Interval> },
    /// It is one of a few texts, which came this often.
    Choice(&'a BTreeMap<String, u64>),
    /// It is a counter, a label, free text, or a mixture.
    Other,
}

/// Reduces a value to a number, to compare it with the next one. Text becomes a hash.
pub(crate) fn fingerprint(value: Scalar<'_>) -> f64 {
    match value {
        Scalar::Truth(truth) => u8::from(truth).into(),
        Scalar::Number(number) => number,
        Scalar::Text(text) => (xxh3_64(text.as_bytes()) >> (u64::BITS - TEXT_HASH_BITS)) as f64,
    }
}

impl FieldStats {
    pub(crate) fn new(path: &[Selector]) -> FieldStats {
        FieldStats {
            field: Field(path.to_vec()),
            count: 0,
            repeats: 0,
            changes: 0,
            rises: 0,
            falses: 0,
            trues: 0,
            numbers: 0,
            range: Interval { low: f64::INFINITY, high: f64::NEG_INFINITY },
            are_bits: true,
            reservoir: Vec::new(),
            texts: Some(BTreeMap::new()),
        }
    }

    /// `previous` is the fingerprint of this field's last value in the same topic.
    pub(crate) fn add(
        &mut self,
        value: Scalar<'_>,
        previous: Option<f64>,
        random: &mut fastrand::Rng,
    ) {
        self.count += 1;
        if let Some(previous) = previous {
            let current = fingerprint(value);
            if current == previous {
                self.repeats += 1;
            } else {
                self.changes += 1;
                self.rises += u64::from(current > previous);
            }
        }
        match value {
            Scalar::Truth(false) => self.falses += 1,
            Scalar::Truth(true) => self.trues += 1,
            Scalar::Number(number) => self.add_number(number, random),
            Scalar::Text(text) => self.add_text(text),
        }
    }

    fn add_number(&mut self, number: f64, random: &mut fastrand::Rng) {
        self.numbers += 1;
        self.range.low = self.range.low.min(number);
        self.range.high = self.range.high.max(number);
        self.are_bits &= number == 0.0 || number == 1.0;
        if self.reservoir.len() < RESERVOIR_SIZE {
            self.reservoir.push(number);
        } else if let Some(slot) = self.reservoir.get_mut(random.u64(..self.numbers) as usize) {
            *slot = number;
        }
    }

    fn add_text(&mut self, text: &str) {
        let Some(texts) = &mut self.texts else { return };
        if text.len() > MAX_TEXT_BYTES || text.contains(char::is_control) {
            self.texts = None;
            return;
        }
        *texts.entry(text.into()).or_default() += 1;
        if texts.len() > MAX_TEXTS {
            self.texts = None;
        }
    }

    /// Whether the field is the whole payload, or is called `value` as such a field is.
    pub(crate) fn is_bare(&self) -> bool {
        self.field.to_string() == "value"
    }

    /// `part` is the name of the channel, which stands for the name of a bare field.
    pub(crate) fn kind(&self, part: &str) -> FieldKind<'_> {
        let is_nearly_all = |count: u64| MIN_SAME_TYPE.is_reached(count, self.count);
        if is_nearly_all(self.falses + self.trues) {
            return if self.falses > 0 && self.trues > 0 {
                FieldKind::Switch
            } else {
                FieldKind::ConstantTruth(self.falses == 0)
            };
        }
        let is_numeric = is_nearly_all(self.numbers);
        if is_numeric && self.are_bits && self.range.low < self.range.high {
            return FieldKind::Switch;
        }
        if self.is_label(part) {
            return FieldKind::Other;
        }
        if is_numeric && !self.is_counter() && self.range.magnitude() < MAX_NUMBER {
            return FieldKind::Measurement { range: self.range, gap: self.gap() };
        }
        match &self.texts {
            Some(texts) if self.falses + self.trues + self.numbers == 0 => FieldKind::Choice(texts),
            _ => FieldKind::Other,
        }
    }

    fn is_label(&self, part: &str) -> bool {
        let name = if self.is_bare() { part.into() } else { self.field.to_string() };
        let words = names::words(&name);
        words.last().is_some_and(|word| LABEL_WORDS.split(' ').any(|label| label == word))
    }

    fn is_counter(&self) -> bool {
        self.changes >= MIN_COUNTER_CHANGES
            && MIN_COUNTER_RISES.is_reached(self.rises, self.changes)
    }

    /// Finds a gap of more than half the range, with a fair share of the values on each side.
    fn gap(&self) -> Option<Interval> {
        let mut sorted = self.reservoir.clone();
        sorted.sort_by(f64::total_cmp);
        let smallest_group = (sorted.len() / SMALLEST_GROUP_DIVISOR).max(MIN_SUPPORT as usize);
        let trimmed = smallest_group - 1;
        let inner = sorted.get(trimmed..sorted.len().checked_sub(trimmed)?)?;
        let gaps = inner.windows(2).map(|pair| Interval { low: pair[0], high: pair[1] });
        let widest = gaps.max_by(|a, b| a.width().total_cmp(&b.width()))?;
        // A reading that flickers in its last digit also has two values, so the gap must be large
        // in comparison with the numbers too.
        let is_wide =
            widest.width() > self.range.width() / 2.0 && widest.width() > widest.magnitude() / 4.0;
        if is_wide { Some(widest) } else { None }
    }
}
