//! Finds units: levels of the topics at which several names have the same things below them.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use foldhash::HashMap;
use knomes_decode::Explorer;
use knomes_rules::{Field, Filter, Level};

use super::names::Names;
use super::traffic::{Step, Traffic};

pub(super) const MAX_TOPICS: usize = 20_000;
const MAX_TOPIC_BYTES: usize = 512;
const MAX_FIELDS_COMPARED: usize = 32;
/// A name is compared with this many kinds of its siblings.
const MAX_KINDS: usize = 50;

/// A topic in which `None` is a key.
type Pattern = Vec<Option<String>>;

/// The topics that one declaration would listen to.
pub(super) struct Channel {
    pub filter: Filter,
    /// 0 is the global instance.
    pub unit: usize,
    /// How suspects name it: its topic, or in a unit what follows the key.
    pub part: String,
    /// How many messages had come before its first.
    pub first_message: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Route {
    pub topic: usize,
    pub channel: usize,
    pub instance: usize,
}

pub(super) struct Unit {
    pub name: String,
    pub keys: BTreeSet<String>,
}

pub(super) struct Plant {
    pub units: Vec<Unit>,
    pub channels: Vec<Channel>,
    routes: HashMap<String, Route>,
    pub has_too_many_topics: bool,
}

/// The topics that a pattern stands for.
#[derive(Default)]
struct Family {
    topics: Vec<(String, u64)>,
    fields: BTreeSet<String>,
}

impl Family {
    fn absorb(&mut self, other: Family) {
        self.topics.extend(other.topics);
        let room = MAX_FIELDS_COMPARED.saturating_sub(self.fields.len());
        self.fields.extend(other.fields.into_iter().take(room));
    }
}

/// What lies below one name: the rest of each topic, with its fields.
type Below<'a> = BTreeMap<&'a [Option<String>], &'a BTreeSet<String>>;

impl Plant {
    pub(super) fn survey(traffic: &mut Traffic<'_>) -> Result<Plant> {
        let mut topics: HashMap<String, Family> = HashMap::default();
        let (mut explorer, mut messages, mut has_too_many_topics) = (Explorer::default(), 0, false);
        traffic.walk("reading topics", &mut |step| {
            let Step::Message(message) = step else { return };
            if !topics.contains_key(message.topic) && can_be_written(message.topic) {
                has_too_many_topics |= topics.len() == MAX_TOPICS;
                let family =
                    Family { topics: vec![(message.topic.into(), messages)], ..Family::default() };
                topics.extend((!has_too_many_topics).then(|| (message.topic.into(), family)));
            }
            messages += 1;
            let Some(Family { fields, .. }) = topics.get_mut(message.topic) else { return };
            explorer.fields(message.topic, message.payload, &mut |path, _| {
                if fields.len() < MAX_FIELDS_COMPARED {
                    fields.insert(knomes_text::truncate(&Field(path.to_vec()).to_string(), 40));
                }
            });
        })?;
        let mut families: BTreeMap<Pattern, Family> = BTreeMap::new();
        for (topic, family) in BTreeMap::from_iter(topics) {
            let pattern = Explorer::levels(&topic).into_iter().map(|level| match level {
                Level::Exact(text) => Some(text),
                _ => Some("+".into()),
            });
            families.entry(pattern.collect()).or_default().absorb(family);
        }
        // The second time, names that were keys elsewhere are keys on less evidence.
        let mut keys = BTreeSet::new();
        for _ in 0..2 {
            for position in (0..families.keys().map(Vec::len).max().unwrap_or(0)).rev() {
                families = merge_at(position, families, &mut keys);
            }
        }
        Ok(Plant { has_too_many_topics, ..Plant::of(without_overlaps(families)) })
    }

    fn of(families: BTreeMap<Pattern, Family>) -> Plant {
        let units = vec![Unit { name: String::new(), keys: BTreeSet::new() }];
        let mut plant = Plant {
            units,
            channels: Vec::new(),
            routes: HashMap::default(),
            has_too_many_topics: false,
        };
        let (mut names, mut instances) = (Names::default(), HashMap::default());
        for (pattern, Family { topics, .. }) in families {
            let key_of = |topic: &str| {
                let levels = topic.split('/').zip(&pattern).filter(|(_, level)| level.is_none());
                Vec::from_iter(levels.map(|(text, _)| text)).join("/")
            };
            let keys = BTreeSet::from_iter(topics.iter().map(|(topic, _)| key_of(topic)));
            let unit = if pattern.contains(&None) {
                plant.unit_for(keys, &pattern, &mut names)
            } else {
                0
            };
            let first_message = topics.iter().map(|(_, first)| *first).min().unwrap_or(0);
            for (topic, _) in topics {
                let (count, channel) = (instances.len(), plant.channels.len());
                let instance = *instances.entry((unit, key_of(&topic))).or_insert(count);
                plant.routes.insert(topic, Route { topic: plant.routes.len(), channel, instance });
            }
            let filter = filter_of(&pattern, &plant.units[unit].name);
            plant.channels.push(Channel { part: part_of(&pattern), filter, unit, first_message });
        }
        plant
    }

    /// Patterns whose keys are mostly the same describe one unit, as `cmd/{pump}` and `state/{pump}` do.
    fn unit_for(&mut self, keys: BTreeSet<String>, pattern: &Pattern, names: &mut Names) -> usize {
        let is_same = |unit: &Unit| {
            2 * unit.keys.intersection(&keys).count() > unit.keys.len().min(keys.len())
        };
        let unit = self.units.iter().position(is_same).unwrap_or_else(|| {
            let above = pattern.iter().map_while(Option::as_deref);
            self.units.push(Unit { name: names.for_unit(&keys, above), keys: BTreeSet::new() });
            self.units.len() - 1
        });
        self.units[unit].keys.extend(keys);
        unit
    }

    pub(super) fn route(&self, topic: &str) -> Option<Route> {
        self.routes.get(topic).copied()
    }
}

fn can_be_written(topic: &str) -> bool {
    topic.len() <= MAX_TOPIC_BYTES
        && !topic.contains(['+', '#', '{', '}'])
        && Filter::parse(topic).is_ok()
}

fn filter_of(pattern: &Pattern, unit: &str) -> Filter {
    let mut keys = (1..).map(|n| if n == 1 { unit.into() } else { format!("{unit}{n}") });
    let level = |level: &Option<String>| match level {
        None => Level::Named(keys.next().unwrap_or_default()),
        Some(text) if text == "+" => Level::Any,
        Some(text) => Level::Exact(text.clone()),
    };
    Filter { levels: pattern.iter().map(level).collect() }
}

fn part_of(pattern: &Pattern) -> String {
    let after_key = pattern.rsplit(Option::is_none).next().filter(|rest| !rest.is_empty());
    Vec::from_iter(after_key.unwrap_or(pattern).iter().flatten().map(String::as_str)).join("/")
}

/// Turns the level at this position into a key, wherever its names are alike.
fn merge_at(
    position: usize,
    families: BTreeMap<Pattern, Family>,
    known: &mut BTreeSet<String>,
) -> BTreeMap<Pattern, Family> {
    let mut siblings: BTreeMap<&[Option<String>], BTreeMap<&str, Below<'_>>> = BTreeMap::new();
    for (pattern, family) in &families {
        if let Some(Some(name)) = pattern.get(position) {
            let below = siblings.entry(&pattern[..position]).or_default().entry(name).or_default();
            below.insert(&pattern[position + 1..], &family.fields);
        }
    }
    let keys: BTreeSet<Pattern> = siblings
        .iter()
        .flat_map(|(above, names)| {
            keys_among(names, known)
                .into_iter()
                .map(|key| [above, &[Some(key.into())][..]].concat())
        })
        .collect();
    let mut merged: BTreeMap<Pattern, Family> = BTreeMap::new();
    for (mut pattern, family) in families {
        if pattern.get(..=position).is_some_and(|start| keys.contains(start)) {
            known.extend(pattern[position].take());
        }
        merged.entry(pattern).or_default().absorb(family);
    }
    merged
}

fn keys_among<'a>(names: &BTreeMap<&'a str, Below<'_>>, known: &BTreeSet<String>) -> Vec<&'a str> {
    let mut kinds: Vec<(&Below<'_>, Vec<&str>)> = Vec::new();
    for (name, below) in names {
        match kinds.iter_mut().take(MAX_KINDS).find(|(known, _)| are_alike(known, below)) {
            Some((_, members)) => members.push(name),
            None => kinds.push((below, vec![name])),
        }
    }
    let (units, others): (Vec<_>, Vec<_>) = kinds.into_iter().partition(|(below, members)| {
        is_unit(below, members) || members.iter().filter(|it| known.contains(**it)).count() > 1
    });
    // A key's filter would match these too.
    let rests = BTreeSet::from_iter(units.iter().flat_map(|(below, _)| below.keys()));
    let caught = others.iter().filter(|(below, _)| below.keys().any(|rest| rests.contains(rest)));
    let keys = Vec::from_iter(units.iter().flat_map(|(_, members)| members).copied());
    if caught.map(|(_, members)| members.len()).sum::<usize>() > keys.len() {
        Vec::new()
    } else {
        keys
    }
}

fn are_alike(a: &Below<'_>, b: &Below<'_>) -> bool {
    let (fewer, more) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    let agree = |a: &BTreeSet<String>, b| 4 * a.intersection(b).count() >= 3 * a.union(b).count();
    let shared = fewer.iter().filter(|(rest, a)| more.get(*rest).is_some_and(|b| agree(a, b)));
    2 * shared.count() > fewer.len()
}

/// `temp` and `door` are alike when each is one bare value, and are no keys. It takes more.
fn is_unit(below: &Below<'_>, members: &[&str]) -> bool {
    let stem = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let are_numbered = members.iter().all(|name| stem(name) != *name);
    let details: usize = below
        .iter()
        .map(|(rest, fields)| rest.len().min(1) + fields.iter().filter(|it| *it != "value").count())
        .sum();
    match (members.len(), details) {
        (..2, _) => false,
        (_, 0) => are_numbered && members.iter().all(|name| stem(name) == stem(members[0])),
        (count, details) => are_numbered || (details >= 2 && count + details >= 5),
    }
}

/// A topic goes to the widest pattern that matches it, since the rules for that would hear it.
fn without_overlaps(families: BTreeMap<Pattern, Family>) -> BTreeMap<Pattern, Family> {
    let mut families = Vec::from_iter(families);
    families.sort_by_key(|(pattern, _)| pattern.iter().flatten().count());
    let (mut kept, mut wide): (BTreeMap<Pattern, Family>, Vec<Pattern>) = Default::default();
    for (pattern, family) in families {
        let covers = |wide: &&Pattern| {
            wide.len() == pattern.len()
                && wide.iter().zip(&pattern).all(|(a, b)| a.is_none() || a == b)
        };
        let home = wide.iter().find(covers).cloned().unwrap_or_else(|| {
            wide.extend(pattern.contains(&None).then(|| pattern.clone()));
            pattern.clone()
        });
        kept.entry(home).or_default().absorb(family);
    }
    kept
}
