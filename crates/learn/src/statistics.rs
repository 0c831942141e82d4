//! The values and the rhythm of each channel.

use anyhow::Result;
use foldhash::HashMap;
use knomes_decode::Explorer;
use knomes_engine::Time;
use knomes_rules::Selector;

use super::MIN_SUPPORT;
use super::shapes::Plant;
use super::traffic::{Step, Traffic, seconds_between};
use super::values::{Values, fingerprint};

const MAX_FIELDS_OF_A_CHANNEL: usize = 128;
const MAX_FIELDS: usize = 20_000;
const MAX_FIELD_DEPTH: usize = 8;

/// By channel.
pub(super) struct Study(pub Vec<Notes>);

#[derive(Default)]
pub(super) struct Notes {
    pub fields: Vec<Values>,
    pub rhythm: Rhythm,
}

impl Notes {
    pub(super) fn position(&self, path: &[Selector]) -> Option<usize> {
        self.fields.iter().position(|values| values.field.0 == path)
    }
}

/// The gaps between messages, in seconds.
#[derive(Default)]
pub(super) struct Rhythm {
    pub gaps: u64,
    sum: f64,
    sum_of_squares: f64,
    /// The silence at the end of a recording counts too.
    pub longest: f64,
}

impl Rhythm {
    fn add(&mut self, gap: f64) {
        self.gaps += 1;
        self.sum += gap;
        self.sum_of_squares += gap * gap;
        self.longest = self.longest.max(gap);
    }

    /// `None` unless messages come steadily.
    pub(super) fn period(&self) -> Option<f64> {
        let mean = self.sum / self.gaps as f64;
        let deviation = (self.sum_of_squares / self.gaps as f64 - mean * mean).max(0.0).sqrt();
        (self.gaps >= MIN_SUPPORT && deviation < mean / 4.0 && self.longest < 4.0 * mean)
            .then_some(mean)
    }
}

/// The last of one topic.
#[derive(Default)]
struct Last {
    channel: usize,
    time: Option<Time>,
    values: Vec<Option<f64>>,
}

fn can_be_written(path: &[Selector]) -> bool {
    let is_plain = |name: &str| {
        (1..=64).contains(&name.len())
            && !name.contains(|c: char| c.is_control() || c == '`' || c == '\\')
    };
    path.len() <= MAX_FIELD_DEPTH
        && path.iter().all(|step| matches!(step, Selector::Member(name) if is_plain(name)))
}

impl Study {
    pub(super) fn of(traffic: &mut Traffic<'_>, plant: &Plant) -> Result<Study> {
        let mut channels = Vec::from_iter(plant.channels.iter().map(|_| Notes::default()));
        let mut topics: HashMap<usize, Last> = HashMap::default();
        let (mut explorer, mut random, mut fields) =
            (Explorer::default(), fastrand::Rng::with_seed(0), 0);
        traffic.walk("reading values", &mut |step| match step {
            Step::Message(message) => {
                let Some(route) = plant.route(message.topic) else { return };
                let (notes, last) =
                    (&mut channels[route.channel], topics.entry(route.topic).or_default());
                last.channel = route.channel;
                if !message.origin.is_retained()
                    && let Some(time) = last.time.replace(message.time)
                {
                    notes.rhythm.add(seconds_between(time, message.time));
                }
                explorer.fields(message.topic, message.payload, &mut |path, value| {
                    let has_room =
                        fields < MAX_FIELDS && notes.fields.len() < MAX_FIELDS_OF_A_CHANNEL;
                    let index = notes.position(path).unwrap_or(notes.fields.len());
                    if index == notes.fields.len() && has_room && can_be_written(path) {
                        fields += 1;
                        notes.fields.push(Values::new(path));
                    }
                    last.values.resize(notes.fields.len(), None);
                    if let Some(values) = notes.fields.get_mut(index) {
                        values.add(
                            value,
                            last.values[index].replace(fingerprint(value)),
                            &mut random,
                        );
                    }
                });
            }
            Step::End { last: end, .. } => {
                for (_, Last { channel, time, .. }) in topics.drain() {
                    let (rhythm, silence) =
                        (&mut channels[channel].rhythm, time.map(|it| seconds_between(it, end)));
                    rhythm.longest = rhythm.longest.max(silence.unwrap_or(0.0));
                }
            }
        })?;
        Ok(Study(channels))
    }
}
