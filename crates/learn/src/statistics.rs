//! The second pass: streaming statistics of each channel's values and inter-arrival times.

use anyhow::Result;
use foldhash::HashMap;
use knomes_decode::{FieldWalker, Message};
use knomes_engine::Time;
use knomes_rules::Selector;

use crate::MIN_SUPPORT;
use crate::corpus::{Corpus, CorpusEvent, seconds_between};
use crate::field_stats::{FieldStats, fingerprint};
use crate::topics::{TopicModel, TopicRoute};

const MAX_FIELDS_PER_CHANNEL: usize = 128;
const MAX_FIELDS: usize = 20_000;
const MAX_FIELD_DEPTH: usize = 8;
const MAX_MEMBER_BYTES: usize = 64;
/// Messages are periodic if the standard deviation of their gaps is below this share of the mean,
/// and no gap is as long as [`MAX_GAP_PERIODS`] times the mean.
const MAX_RELATIVE_DEVIATION: f64 = 0.25;
const MAX_GAP_PERIODS: f64 = 4.0;
/// It is fixed, so that the same recordings always give the same draft.
const SAMPLING_SEED: u64 = 0;

/// The statistics of the training messages.
pub(crate) struct Statistics {
    /// In the order of the model's channels.
    pub channels: Vec<ChannelStats>,
}

impl Statistics {
    pub(crate) fn collect(corpus: &mut Corpus<'_>, model: &TopicModel) -> Result<Statistics> {
        let mut collector = StatsCollector {
            channels: model.channels.iter().map(|_| ChannelStats::default()).collect(),
            last_messages: HashMap::default(),
            field_count: 0,
            walker: FieldWalker::default(),
            random: fastrand::Rng::with_seed(SAMPLING_SEED),
        };
        corpus.scan("reading values", &mut |event| match event {
            CorpusEvent::Message(message) => {
                if let Some(route) = model.route(message.topic) {
                    collector.add(message, route);
                }
            }
            CorpusEvent::EndOfRecording { last, .. } => collector.end_recording(last),
        })?;
        Ok(Statistics { channels: collector.channels })
    }
}

/// The statistics of one channel, over all its instances.
#[derive(Default)]
pub(crate) struct ChannelStats {
    pub fields: Vec<FieldStats>,
    pub inter_arrival: InterArrival,
}

impl ChannelStats {
    pub(crate) fn field_index(&self, path: &[Selector]) -> Option<usize> {
        self.fields.iter().position(|stats| stats.field.0 == path)
    }
}

/// The gaps between the messages of a topic, in seconds.
#[derive(Default)]
pub(crate) struct InterArrival {
    pub count: u64,
    sum: f64,
    sum_of_squares: f64,
    /// The silence at the end of a recording counts too.
    pub longest: f64,
}

impl InterArrival {
    fn add(&mut self, gap: f64) {
        self.count += 1;
        self.sum += gap;
        self.sum_of_squares += gap * gap;
        self.longest = self.longest.max(gap);
    }

    /// Returns the mean gap, if the messages are periodic.
    pub(crate) fn period(&self) -> Option<f64> {
        let mean = self.sum / self.count as f64;
        let variance = self.sum_of_squares / self.count as f64 - mean * mean;
        let is_periodic = self.count >= MIN_SUPPORT
            && variance.max(0.0).sqrt() < MAX_RELATIVE_DEVIATION * mean
            && self.longest < MAX_GAP_PERIODS * mean;
        if is_periodic { Some(mean) } else { None }
    }
}

struct StatsCollector {
    channels: Vec<ChannelStats>,
    /// By the index of the topic, in the current recording.
    last_messages: HashMap<usize, LastMessage>,
    /// The number of fields in all channels.
    field_count: usize,
    walker: FieldWalker,
    random: fastrand::Rng,
}

#[derive(Default)]
struct LastMessage {
    channel: usize,
    /// The time of the last message that was not retained.
    time: Option<Time>,
    /// The last value of each field.
    fingerprints: Vec<Option<f64>>,
}

impl StatsCollector {
    fn add(&mut self, message: &Message<'_>, route: TopicRoute) {
        let stats = &mut self.channels[route.channel];
        let last = self.last_messages.entry(route.topic).or_default();
        last.channel = route.channel;
        if !message.origin.is_retained()
            && let Some(previous) = last.time.replace(message.time)
        {
            stats.inter_arrival.add(seconds_between(previous, message.time));
        }
        self.walker.fields(message.topic, message.payload, &mut |path, value| {
            let has_room =
                self.field_count < MAX_FIELDS && stats.fields.len() < MAX_FIELDS_PER_CHANNEL;
            let index = match stats.field_index(path) {
                Some(index) => index,
                None if has_room && can_be_declared(path) => {
                    self.field_count += 1;
                    stats.fields.push(FieldStats::new(path));
                    stats.fields.len() - 1
                }
                None => return,
            };
            last.fingerprints.resize(stats.fields.len(), None);
            let previous = last.fingerprints[index].replace(fingerprint(value));
            stats.fields[index].add(value, previous, &mut self.random);
        });
    }

    fn end_recording(&mut self, end: Time) {
        for (_, last) in self.last_messages.drain() {
            if let Some(time) = last.time {
                let gaps = &mut self.channels[last.channel].inter_arrival;
                gaps.longest = gaps.longest.max(seconds_between(time, end));
            }
        }
    }
}

/// Whether a rule can name this field. The items of arrays are not learnt.
fn can_be_declared(path: &[Selector]) -> bool {
    let is_plain = |name: &str| {
        (1..=MAX_MEMBER_BYTES).contains(&name.len())
            && !name.contains(|c: char| c.is_control() || c == '`' || c == '\\')
    };
    path.len() <= MAX_FIELD_DEPTH
        && path.iter().all(|step| matches!(step, Selector::Member(name) if is_plain(name)))
}
