//! Finds the topic levels that are keys, by clustering sibling names whose subtrees are alike.
//!
//! If `plant/pump1` and `plant/pump2` have the same topics and fields below them, the second level
//! is a key, and their topics are merged under the pattern `plant/{key}/…`.

use std::collections::{BTreeMap, BTreeSet};

use crate::percent::Percent;

/// Topics are compared by at most this many of their fields.
pub(crate) const MAX_FIELDS_COMPARED: usize = 32;
/// A name is compared with at most this many clusters of its siblings.
const MAX_CLUSTERS: usize = 50;
/// In the second round, names that are keys elsewhere become keys on less evidence.
const ROUNDS: usize = 2;
/// Two topics are alike if they share this much of all their fields (the Jaccard index).
const MIN_SHARED_FIELDS: Percent = Percent(75);
/// Two subtrees are alike if more than this share of the smaller one has a match in the other.
const MIN_SHARED_TOPICS: Percent = Percent(50);
/// Names without numbers are keys only if they share this many topics and fields.
const MIN_DETAILS: usize = 2;
/// And only if the names and those details together are this many.
const MIN_EVIDENCE: usize = 5;

/// The levels of a topic, in which `None` is a key.
pub(crate) type TopicPattern = Vec<Option<String>>;
pub(crate) type TopicGroups = BTreeMap<TopicPattern, TopicGroup>;

/// The topics that one pattern stands for.
#[derive(Default)]
pub(crate) struct TopicGroup {
    pub topics: Vec<SeenTopic>,
    pub fields: BTreeSet<String>,
}

/// A topic that is in the recordings.
pub(crate) struct SeenTopic {
    pub name: String,
    /// How many messages had come before its first.
    pub first_message: u64,
}

impl TopicGroup {
    pub(crate) fn absorb(&mut self, other: TopicGroup) {
        self.topics.extend(other.topics);
        let room = MAX_FIELDS_COMPARED.saturating_sub(self.fields.len());
        self.fields.extend(other.fields.into_iter().take(room));
    }
}

/// What lies below one name: the rest of each topic, with its fields.
type Subtree<'a> = BTreeMap<&'a [Option<String>], &'a BTreeSet<String>>;

/// Sibling names whose subtrees are alike.
struct NameCluster<'a> {
    /// The subtree of the first name.
    subtree: &'a Subtree<'a>,
    names: Vec<&'a str>,
}

/// Turns levels into keys, and merges the groups whose patterns then are the same.
pub(crate) fn generalise(mut groups: TopicGroups) -> TopicGroups {
    let mut known_keys = BTreeSet::new();
    for _ in 0..ROUNDS {
        let depth = groups.keys().map(Vec::len).max().unwrap_or(0);
        for position in (0..depth).rev() {
            groups = merge_at(position, groups, &mut known_keys);
        }
    }
    without_overlaps(groups)
}

/// Turns the level at this position into a key, wherever its names are alike.
fn merge_at(
    position: usize,
    groups: TopicGroups,
    known_keys: &mut BTreeSet<String>,
) -> TopicGroups {
    let key_prefixes = prefixes_ending_in_key(position, &groups, known_keys);
    let mut merged = TopicGroups::new();
    for (mut pattern, group) in groups {
        if pattern.get(..=position).is_some_and(|prefix| key_prefixes.contains(prefix))
            && let Some(key) = pattern[position].take()
        {
            known_keys.insert(key);
        }
        merged.entry(pattern).or_default().absorb(group);
    }
    merged
}

/// Returns the patterns, cut off after `position`, whose last level should be a key.
fn prefixes_ending_in_key(
    position: usize,
    groups: &TopicGroups,
    known_keys: &BTreeSet<String>,
) -> BTreeSet<TopicPattern> {
    let mut by_parent: BTreeMap<&[Option<String>], BTreeMap<&str, Subtree<'_>>> = BTreeMap::new();
    for (pattern, group) in groups {
        if let Some(Some(name)) = pattern.get(position) {
            let siblings = by_parent.entry(&pattern[..position]).or_default();
            siblings.entry(name).or_default().insert(&pattern[position + 1..], &group.fields);
        }
    }
    let mut prefixes = BTreeSet::new();
    for (parent, siblings) in &by_parent {
        for key in keys_among(siblings, known_keys) {
            let mut prefix = parent.to_vec();
            prefix.push(Some(key.into()));
            prefixes.insert(prefix);
        }
    }
    prefixes
}

fn keys_among<'a>(
    siblings: &'a BTreeMap<&'a str, Subtree<'a>>,
    known_keys: &BTreeSet<String>,
) -> Vec<&'a str> {
    let (units, others): (Vec<_>, Vec<_>) = cluster(siblings).into_iter().partition(|cluster| {
        let known = cluster.names.iter().filter(|name| known_keys.contains(**name)).count();
        cluster.is_unit() || known > 1
    });
    let keys: Vec<&str> = units.iter().flat_map(|cluster| &cluster.names).copied().collect();

    // A filter with a key also matches the other names that have the same topics below them.
    // If those are the majority, the level is better left without a key.
    let unit_topics: BTreeSet<_> =
        units.iter().flat_map(|cluster| cluster.subtree.keys()).collect();
    let false_matches: usize = others
        .iter()
        .filter(|cluster| cluster.subtree.keys().any(|rest| unit_topics.contains(rest)))
        .map(|cluster| cluster.names.len())
        .sum();
    if false_matches > keys.len() { Vec::new() } else { keys }
}

fn cluster<'a>(siblings: &'a BTreeMap<&'a str, Subtree<'a>>) -> Vec<NameCluster<'a>> {
    let mut clusters: Vec<NameCluster<'a>> = Vec::new();
    for (name, subtree) in siblings {
        match clusters.iter_mut().take(MAX_CLUSTERS).find(|it| are_alike(it.subtree, subtree)) {
            Some(cluster) => cluster.names.push(name),
            None => clusters.push(NameCluster { subtree, names: vec![name] }),
        }
    }
    clusters
}

fn are_alike(a: &Subtree<'_>, b: &Subtree<'_>) -> bool {
    let (smaller, larger) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    let matching = smaller.iter().filter(|(rest, fields)| {
        larger.get(*rest).is_some_and(|other| have_similar_fields(fields, other))
    });
    MIN_SHARED_TOPICS.is_exceeded(matching.count() as u64, smaller.len() as u64)
}

fn have_similar_fields(a: &BTreeSet<String>, b: &BTreeSet<String>) -> bool {
    MIN_SHARED_FIELDS.is_reached(a.intersection(b).count() as u64, a.union(b).count() as u64)
}

impl NameCluster<'_> {
    /// Whether the names are the keys of a unit. Being alike is not enough: `temp` and `door` are
    /// alike if each has one bare value.
    fn is_unit(&self) -> bool {
        if self.names.len() < 2 {
            return false;
        }
        let without_digits = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
        let are_numbered = self.names.iter().all(|name| without_digits(name) != *name);
        let details = self.details();
        if details == 0 {
            let stem = without_digits(self.names[0]);
            return are_numbered && self.names.iter().all(|name| without_digits(name) == stem);
        }
        are_numbered || (details >= MIN_DETAILS && self.names.len() + details >= MIN_EVIDENCE)
    }

    /// The number of topics and named fields below each name.
    fn details(&self) -> usize {
        let mut details = 0;
        for (rest, fields) in self.subtree {
            details += usize::from(!rest.is_empty());
            details += fields.iter().filter(|field| *field != "value").count();
        }
        details
    }
}

/// Gives each topic to the most general pattern that matches it, since that pattern's rules would
/// receive its messages.
fn without_overlaps(groups: TopicGroups) -> TopicGroups {
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(pattern, _)| pattern.iter().flatten().count());
    let mut kept = TopicGroups::new();
    let mut keyed_patterns: Vec<TopicPattern> = Vec::new();
    for (mut pattern, group) in groups {
        if let Some(general) = keyed_patterns.iter().find(|general| subsumes(general, &pattern)) {
            pattern = general.clone();
        } else if pattern.contains(&None) {
            keyed_patterns.push(pattern.clone());
        }
        kept.entry(pattern).or_default().absorb(group);
    }
    kept
}

fn subsumes(general: &TopicPattern, specific: &TopicPattern) -> bool {
    general.len() == specific.len()
        && general.iter().zip(specific).all(|(a, b)| a.is_none() || a == b)
}
