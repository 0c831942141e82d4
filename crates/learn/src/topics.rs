//! The first pass: builds a model of the topics, with their units, instances and channels.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use foldhash::HashMap;
use knomes_decode::{FieldWalker, Message};
use knomes_rules::{Field, Filter, Level};

use crate::corpus::{Corpus, CorpusEvent};
use crate::field_stats::FieldStats;
use crate::key_levels::{
    self, MAX_FIELDS_COMPARED, SeenTopic, TopicGroup, TopicGroups, TopicPattern,
};
use crate::names::{self, NameAllocator};
use crate::percent::Percent;

pub(crate) const MAX_TOPICS: usize = 20_000;
/// The unit of the topics that have no key.
pub(crate) const GLOBAL_UNIT: usize = 0;
const MAX_TOPIC_BYTES: usize = 512;
const MAX_FIELD_NAME_CHARS: usize = 40;
/// Two sets of keys are one unit if more than this share of the smaller is in both.
const MIN_SHARED_KEYS: Percent = Percent(50);
/// A level of a pattern that matches any name, and is not a key.
const ANY_LEVEL: &str = "+";

/// The structure of the topics in the recordings.
pub(crate) struct TopicModel {
    pub units: Vec<InferredUnit>,
    pub channels: Vec<Channel>,
    routes: HashMap<String, TopicRoute>,
    /// Whether some topics were left out, because there were more than [`MAX_TOPICS`].
    pub has_too_many_topics: bool,
}

/// A unit, with the keys of its instances.
#[derive(Default)]
pub(crate) struct InferredUnit {
    pub name: String,
    pub keys: BTreeSet<String>,
}

/// The topics that one declaration would listen to.
pub(crate) struct Channel {
    pub filter: Filter,
    pub unit: usize,
    /// Its name as a suspect: its topic, or in a unit the levels that follow the key.
    pub part: String,
    /// How many messages had come before its first.
    pub first_message: u64,
}

/// The indexes that a topic's messages are counted under.
#[derive(Clone, Copy)]
pub(crate) struct TopicRoute {
    pub topic: usize,
    pub channel: usize,
    pub instance: usize,
}

impl TopicModel {
    pub(crate) fn infer(corpus: &mut Corpus<'_>) -> Result<TopicModel> {
        let mut collector = TopicCollector::default();
        corpus.scan("reading topics", &mut |event| {
            if let CorpusEvent::Message(message) = event {
                collector.add(message);
            }
        })?;
        let mut model = TopicModel {
            units: vec![InferredUnit::default()],
            channels: Vec::new(),
            routes: HashMap::default(),
            has_too_many_topics: collector.has_too_many_topics,
        };
        model.add_channels(key_levels::generalise(collector.into_groups()));
        Ok(model)
    }

    pub(crate) fn route(&self, topic: &str) -> Option<TopicRoute> {
        self.routes.get(topic).copied()
    }

    /// Returns the words to name a signal or a rule after, for a channel or for one of its fields.
    pub(crate) fn name_stem(&self, channel: usize, field: Option<&FieldStats>) -> String {
        let own = &self.channels[channel];
        let others = self.channels.iter().filter(|it| it.unit == own.unit && it.part != own.part);
        let field = match field {
            Some(stats) if !stats.is_bare() => stats.field.to_string(),
            _ => String::new(),
        };
        names::stem(&own.part, others.map(|other| other.part.as_str()), &field)
    }

    fn add_channels(&mut self, groups: TopicGroups) {
        let mut unit_names = NameAllocator::default();
        let mut instances = HashMap::default();
        for (pattern, TopicGroup { topics, .. }) in groups {
            let unit = if pattern.contains(&None) {
                let keys = topics.iter().map(|topic| key_of(&topic.name, &pattern)).collect();
                self.unit_for(keys, &pattern, &mut unit_names)
            } else {
                GLOBAL_UNIT
            };
            let channel = self.channels.len();
            self.channels.push(Channel {
                filter: filter_of(&pattern, &self.units[unit].name),
                unit,
                part: part_of(&pattern),
                first_message: topics.iter().map(|topic| topic.first_message).min().unwrap_or(0),
            });
            for SeenTopic { name, .. } in topics {
                let next_instance = instances.len();
                let key = key_of(&name, &pattern);
                let instance = *instances.entry((unit, key)).or_insert(next_instance);
                self.routes
                    .insert(name, TopicRoute { topic: self.routes.len(), channel, instance });
            }
        }
    }

    /// Patterns with mostly the same keys belong to one unit, as `cmd/{pump}` and `state/{pump}`
    /// do.
    fn unit_for(
        &mut self,
        keys: BTreeSet<String>,
        pattern: &TopicPattern,
        unit_names: &mut NameAllocator,
    ) -> usize {
        let existing = self.units.iter().position(|unit| {
            let shared = unit.keys.intersection(&keys).count();
            MIN_SHARED_KEYS.is_exceeded(shared as u64, unit.keys.len().min(keys.len()) as u64)
        });
        if let Some(unit) = existing {
            self.units[unit].keys.extend(keys);
            return unit;
        }
        let levels_above = pattern.iter().map_while(Option::as_deref);
        self.units.push(InferredUnit { name: unit_names.for_unit(&keys, levels_above), keys });
        self.units.len() - 1
    }
}

/// Collects the topics, and the names of their fields.
#[derive(Default)]
struct TopicCollector {
    /// Each topic is a group of one.
    topics: HashMap<String, TopicGroup>,
    walker: FieldWalker,
    messages: u64,
    has_too_many_topics: bool,
}

impl TopicCollector {
    fn add(&mut self, message: &Message<'_>) {
        if !self.topics.contains_key(message.topic) && can_be_declared(message.topic) {
            if self.topics.len() == MAX_TOPICS {
                self.has_too_many_topics = true;
            } else {
                let topic = SeenTopic { name: message.topic.into(), first_message: self.messages };
                let group = TopicGroup { topics: vec![topic], fields: BTreeSet::new() };
                self.topics.insert(message.topic.into(), group);
            }
        }
        self.messages += 1;
        let Some(TopicGroup { fields, .. }) = self.topics.get_mut(message.topic) else { return };
        self.walker.fields(message.topic, message.payload, &mut |path, _| {
            if fields.len() < MAX_FIELDS_COMPARED {
                let name = Field(path.to_vec()).to_string();
                fields.insert(knomes_text::truncate(&name, MAX_FIELD_NAME_CHARS));
            }
        });
    }

    /// Returns patterns that have no keys yet. Only Sparkplug's topics can share one.
    fn into_groups(self) -> TopicGroups {
        let sorted: BTreeMap<String, TopicGroup> = self.topics.into_iter().collect();
        let mut groups = TopicGroups::new();
        for (topic, group) in sorted {
            let pattern = FieldWalker::levels(&topic).into_iter().map(|level| match level {
                Level::Exact(text) => Some(text),
                _ => Some(ANY_LEVEL.into()),
            });
            groups.entry(pattern.collect()).or_default().absorb(group);
        }
        groups
    }
}

/// Whether a filter can name exactly this topic.
fn can_be_declared(topic: &str) -> bool {
    topic.len() <= MAX_TOPIC_BYTES
        && !topic.contains(['+', '#', '{', '}'])
        && Filter::parse(topic).is_ok()
}

/// The levels of the topic at which the pattern has keys.
fn key_of(topic: &str, pattern: &TopicPattern) -> String {
    let levels = topic.split('/').zip(pattern);
    let keys: Vec<&str> = levels.filter(|(_, level)| level.is_none()).map(|(key, _)| key).collect();
    keys.join("/")
}

/// The keys are named after the unit: `{pump}`, `{pump2}` and so on.
fn filter_of(pattern: &TopicPattern, unit_name: &str) -> Filter {
    let mut levels = Vec::new();
    let mut keys = 0;
    for level in pattern {
        levels.push(match level.as_deref() {
            Some(ANY_LEVEL) => Level::Any,
            Some(text) => Level::Exact(text.into()),
            None => {
                keys += 1;
                Level::Named(if keys == 1 {
                    unit_name.into()
                } else {
                    format!("{unit_name}{keys}")
                })
            }
        });
    }
    Filter { levels }
}

/// The levels after the last key. If the pattern ends in a key, it is all the other levels.
fn part_of(pattern: &TopicPattern) -> String {
    let after_key = pattern.rsplit(Option::is_none).next().filter(|rest| !rest.is_empty());
    let levels: Vec<&str> =
        after_key.unwrap_or(pattern).iter().filter_map(Option::as_deref).collect();
    levels.join("/")
}
