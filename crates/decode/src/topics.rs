//! A topic trie: finds the MQTT filters that match a topic, at a cost that does not depend on the
//! number of other filters.

use indexmap::IndexMap;
use knomes_rules::{Filter, Level, LevelPosition, TopicPattern, same_bytes};

/// A trie of topic levels, which maps each filter to one value.
pub(crate) struct TopicTree<T> {
    /// The children for levels that are plain text.
    exact: IndexMap<Box<str>, TopicTree<T>, foldhash::fast::RandomState>,
    /// The child for the single-level wildcard, `+`.
    any: Option<Box<TopicTree<T>>>,
    /// The value of the filter that ends at this node.
    ends_here: Option<T>,
    /// The value of the filter that continues with the multi-level wildcard, `#`.
    takes_rest: Option<T>,
    /// The topics whose `{name}+` starts with the level that led to this node.
    tails: Vec<Tail<T>>,
}

/// The levels that follow a `{name}+`, and the value of that topic.
struct Tail<T> {
    /// The text of each level, or `None` for a wildcard.
    levels: Vec<Option<Box<str>>>,
    value: Option<T>,
}

impl<T> Tail<T> {
    /// Whether the remaining levels of a topic end with these.
    fn matches(&self, rest: Option<&str>) -> bool {
        let mut remaining = rest.into_iter().flat_map(|rest| rest.rsplit('/'));
        self.levels.iter().rev().all(|wanted| match (remaining.next(), wanted) {
            (Some(level), Some(wanted)) => level == &**wanted,
            (level, _) => level.is_some(),
        })
    }
}

impl<T> Default for TopicTree<T> {
    fn default() -> Self {
        Self {
            exact: IndexMap::default(),
            any: None,
            ends_here: None,
            takes_rest: None,
            tails: Vec::new(),
        }
    }
}

impl<T: Copy> TopicTree<T> {
    /// Returns the place of a filter's value. Filters that differ only in the names of their
    /// wildcards share one.
    pub(crate) fn entry(&mut self, filter: &Filter) -> &mut Option<T> {
        let node = self.node(&filter.levels);
        if filter.levels.contains(&Level::Rest) {
            &mut node.takes_rest
        } else {
            &mut node.ends_here
        }
    }

    /// Like [`Self::entry`], for a topic that may have a `{name}+`.
    pub(crate) fn pattern_entry(&mut self, topic: &TopicPattern) -> &mut Option<T> {
        let Some((head, tail)) = topic.around_multi_level() else {
            return self.entry(topic.subscription());
        };
        let text = |level: &Level| match level {
            Level::Exact(text) => Some(text.as_str().into()),
            Level::Any | Level::Named(_) | Level::Rest => None,
        };
        let levels: Vec<_> = tail.iter().map(text).collect();
        let tails = &mut self.node(head).tails;
        let position = tails.iter().position(|tail| tail.levels == levels).unwrap_or(tails.len());
        if position == tails.len() {
            tails.push(Tail { levels, value: None });
        }
        &mut tails[position].value
    }

    /// Returns the node that the levels before any `#` lead to. It is added if it is new.
    fn node(&mut self, levels: &[Level]) -> &mut TopicTree<T> {
        let mut node = self;
        for level in levels {
            node = match level {
                Level::Exact(text) => node.exact.entry(text.as_str().into()).or_default(),
                Level::Any | Level::Named(_) => node.any.get_or_insert_default(),
                Level::Rest => break,
            };
        }
        node
    }

    /// Appends the value of each filter that matches the topic to `found`.
    pub(crate) fn matching(&self, topic: &str, found: &mut Vec<T>) {
        // A wildcard at the start does not match the broker's own `$` topics.
        let wildcards_match = !topic.starts_with('$');
        self.descend(Some(topic), wildcards_match, found);
    }

    /// Follows the remaining levels. It recurses only where both a text and a wildcard match.
    fn descend(&self, mut rest: Option<&str>, mut wildcards_match: bool, found: &mut Vec<T>) {
        let mut node = self;
        loop {
            if wildcards_match && let Some(value) = node.takes_rest {
                found.push(value);
            }
            if !node.tails.is_empty() {
                node.match_tails(rest, found);
            }
            let Some((level, after)) = rest.map(split_first_level) else {
                found.extend(node.ends_here);
                return;
            };
            let any = if wildcards_match { node.any.as_deref() } else { None };
            node = match (node.exact_child(level), any) {
                (Some(exact), Some(any)) => {
                    exact.descend(after, true, found);
                    any
                }
                (Some(next), None) | (None, Some(next)) => next,
                (None, None) => return,
            };
            rest = after;
            wildcards_match = true;
        }
    }

    #[inline(never)]
    fn match_tails(&self, rest: Option<&str>, found: &mut Vec<T>) {
        found.extend(
            self.tails.iter().filter(|tail| tail.matches(rest)).filter_map(|tail| tail.value),
        );
    }

    #[inline(always)]
    fn exact_child(&self, level: &str) -> Option<&TopicTree<T>> {
        match self.exact.first() {
            // With only one child, a comparison is faster than hashing.
            Some((text, child)) if self.exact.len() == 1 => {
                if same_bytes(text.as_bytes(), level.as_bytes()) { Some(child) } else { None }
            }
            _ => self.exact.get(level),
        }
    }
}

/// Returns the first level, and the levels after it. For text this short, `str::split` is slower.
#[inline]
fn split_first_level(topic: &str) -> (&str, Option<&str>) {
    match topic.bytes().position(|byte| byte == b'/') {
        Some(slash) => (&topic[..slash], Some(&topic[slash + 1..])),
        None => (topic, None),
    }
}

/// Returns the text that a `{name}` or a `{name}+` stands for.
#[inline(always)]
pub(crate) fn named_level(topic: &str, position: LevelPosition) -> Option<&str> {
    match position {
        LevelPosition::FromStart(before) => level(topic, before),
        LevelPosition::FromEnd(after) => level_from_end(topic, after),
        LevelPosition::Between { before, after } => levels_between(topic, before, after),
    }
}

#[inline(never)]
fn level_from_end(topic: &str, after: usize) -> Option<&str> {
    topic.rsplit('/').nth(after)
}

#[inline(never)]
fn levels_between(topic: &str, before: usize, after: usize) -> Option<&str> {
    topic.splitn(before + 1, '/').nth(before)?.rsplitn(after + 1, '/').nth(after)
}

/// Returns the topic's level at this position, counted from 0.
#[inline(always)]
pub(crate) fn level(topic: &str, position: usize) -> Option<&str> {
    let mut rest = topic;
    for _ in 0..position {
        let (_, after) = split_first_level(rest);
        rest = after?;
    }
    let (level, _) = split_first_level(rest);
    Some(level)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_match_as_in_mqtt() {
        let filters = ["#", "a/#", "a/+", "a/{x}/c", "+/b", "$SYS/#", "/+", "über/x"];
        let mut tree = TopicTree::default();
        for filter in filters {
            *tree.entry(&Filter::parse(filter).unwrap()) = Some(filter);
        }
        let matching = |topic| {
            let mut found = Vec::new();
            tree.matching(topic, &mut found);
            found.sort_unstable();
            found
        };
        assert_eq!(matching("a"), ["#", "a/#"]);
        assert_eq!(matching("a/b"), ["#", "+/b", "a/#", "a/+"]);
        assert_eq!(matching("a//c"), ["#", "a/#", "a/{x}/c"]);
        assert_eq!(matching("$SYS/b"), ["$SYS/#"]);
        assert_eq!(matching("/b"), ["#", "+/b", "/+"]);
        assert_eq!(matching("über/x"), ["#", "über/x"]);
    }
}
