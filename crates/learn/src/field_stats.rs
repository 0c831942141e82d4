//! What has been seen in one field, in a fixed amount of memory.

use std::collections::BTreeMap;

use knomes_decode::Scalar;
use knomes_rules::{Field, Selector};

use super::{MIN_SUPPORT, names};

const MAX_TEXTS: usize = 8;
const MAX_TEXT_BYTES: usize = 64;
const SAMPLE_SIZE: usize = 256;
/// Beyond it, a float is no longer exact.
const MAX_NUMBER: f64 = 1e15;
/// A name that ends in one of these says what or when a thing is, and not how it is doing.
const LABELS: &str = "address count counter date firmware id ip mac manufacturer model name no number \
    seen seq serial since time timestamp today topic total ts unit uptime uuid version yesterday";

pub(super) struct Values {
    pub field: Field,
    pub count: u64,
    /// Of those that followed another in the same topic.
    pub repeats: u64,
    pub changes: u64,
    rises: u64,
    /// Of false and of true.
    truths: [u64; 2],
    numbers: u64,
    range: (f64, f64),
    are_bits: bool,
    /// An even sample of the numbers.
    sample: Vec<f64>,
    /// `None` once there are too many, or one that no rule could name.
    texts: Option<BTreeMap<String, u64>>,
}

pub(super) enum Nature<'a> {
    /// Always this one.
    Truth(bool),
    Switch,
    /// With the widest gap, if the numbers lie in two groups.
    Measure {
        low: f64,
        high: f64,
        gap: Option<(f64, f64)>,
    },
    Choice(&'a BTreeMap<String, u64>),
    /// A counter, a label, free text, or a mixture.
    Other,
}

/// Tells whether a value is the same as the last. Text has a hash, and no order.
pub(super) fn fingerprint(value: Scalar<'_>) -> f64 {
    match value {
        Scalar::Truth(truth) => u8::from(truth).into(),
        Scalar::Number(number) => number,
        Scalar::Text(text) => (xxhash_rust::xxh3::xxh3_64(text.as_bytes()) >> 12) as f64,
    }
}

impl Values {
    pub(super) fn new(path: &[Selector]) -> Values {
        Values {
            field: Field(path.to_vec()),
            count: 0,
            repeats: 0,
            changes: 0,
            rises: 0,
            truths: [0; 2],
            numbers: 0,
            range: (f64::INFINITY, f64::NEG_INFINITY),
            are_bits: true,
            sample: Vec::new(),
            texts: Some(BTreeMap::new()),
        }
    }

    pub(super) fn add(&mut self, value: Scalar<'_>, last: Option<f64>, random: &mut fastrand::Rng) {
        self.count += 1;
        if let Some(last) = last {
            *if last == fingerprint(value) { &mut self.repeats } else { &mut self.changes } += 1;
            self.rises += u64::from(fingerprint(value) > last);
        }
        match value {
            Scalar::Truth(truth) => self.truths[usize::from(truth)] += 1,
            Scalar::Number(number) => {
                self.numbers += 1;
                self.range = (self.range.0.min(number), self.range.1.max(number));
                self.are_bits &= number == 0.0 || number == 1.0;
                if self.sample.len() < SAMPLE_SIZE {
                    self.sample.push(number);
                } else if let Some(place) = self.sample.get_mut(random.u64(..self.numbers) as usize)
                {
                    *place = number;
                }
            }
            Scalar::Text(text) => {
                let is_plain = text.len() <= MAX_TEXT_BYTES && !text.contains(char::is_control);
                if let Some(texts) = self.texts.as_mut().filter(|_| is_plain) {
                    *texts.entry(text.into()).or_default() += 1;
                }
                self.texts.take_if(|texts| !is_plain || texts.len() > MAX_TEXTS);
            }
        }
    }

    pub(super) fn is_bare(&self) -> bool {
        self.field.to_string() == "value"
    }

    /// `part` is the name of its topic.
    pub(super) fn nature(&self, part: &str) -> Nature<'_> {
        let name = if self.is_bare() { part.into() } else { self.field.to_string() };
        let is_label = names::words(&name)
            .last()
            .is_some_and(|word| LABELS.split(' ').any(|label| label == word));
        let (low, high) = self.range;
        let is_counter = self.changes >= 3 && 10 * self.rises >= 9 * self.changes;
        // A stray `n/a` leaves a rule as it was, so it need not cost one.
        let is_nearly_all = |count: u64| 50 * count >= 49 * self.count;
        match (self.truths, &self.texts) {
            ([0, count] | [count, 0], _) if is_nearly_all(count) => {
                Nature::Truth(self.truths[0] == 0)
            }
            ([no, yes], _) if is_nearly_all(no + yes) => Nature::Switch,
            _ if is_nearly_all(self.numbers) && self.are_bits && low < high => Nature::Switch,
            _ if is_label => Nature::Other,
            _ if is_nearly_all(self.numbers) && !is_counter && high.max(-low) < MAX_NUMBER => {
                Nature::Measure { low, high, gap: self.gap() }
            }
            ([0, 0], Some(texts)) if self.numbers == 0 => Nature::Choice(texts),
            _ => Nature::Other,
        }
    }

    /// A gap of half the range, with a fair share of the values on each side.
    fn gap(&self) -> Option<(f64, f64)> {
        let mut sorted = self.sample.clone();
        sorted.sort_by(f64::total_cmp);
        let least = (sorted.len() / 20).max(MIN_SUPPORT as usize) - 1;
        let inner = sorted.get(least..sorted.len().checked_sub(least)?)?;
        let gaps = inner.windows(2).map(|pair| (pair[0], pair[1]));
        let widest = gaps.max_by(|a, b| (a.1 - a.0).total_cmp(&(b.1 - b.0)))?;
        // A reading that flickers in its last digit has two values, and is no switch.
        let least_width =
            (self.range.1 - self.range.0).max(widest.1.abs().max(widest.0.abs()) / 2.0) / 2.0;
        Some(widest).filter(|(below, above)| above - below > least_width)
    }
}
