//! Finds the filters that match a topic, at a cost that does not grow with the others.

use indexmap::IndexMap;
use knomes_rules::{Filter, Level, same_bytes};

/// A tree of levels. Each filter leads to one value.
pub(crate) struct TopicTree<T> {
    exact: IndexMap<Box<str>, TopicTree<T>, foldhash::fast::RandomState>,
    any: Option<Box<TopicTree<T>>>,
    ends_here: Option<T>,
    /// For the filter that has `#` next.
    takes_rest: Option<T>,
}

impl<T> Default for TopicTree<T> {
    fn default() -> Self {
        Self { exact: IndexMap::default(), any: None, ends_here: None, takes_rest: None }
    }
}

impl<T: Copy> TopicTree<T> {
    /// The value of a filter. Filters that differ only in the names of their levels share one.
    pub(crate) fn entry(&mut self, filter: &Filter) -> &mut Option<T> {
        let mut node = self;
        for level in &filter.levels {
            node = match level {
                Level::Exact(text) => node.exact.entry(text.as_str().into()).or_default(),
                Level::Any | Level::Named(_) => node.any.get_or_insert_default(),
                Level::Rest => return &mut node.takes_rest,
            };
        }
        &mut node.ends_here
    }

    pub(crate) fn matching(&self, topic: &str, found: &mut Vec<T>) {
        // A wildcard at the start does not match the broker's own `$` topics.
        self.descend(Some(topic), !topic.starts_with('$'), found);
    }

    /// Goes by a loop, and recurses only where both a name and a wildcard match.
    fn descend(
        mut self: &Self,
        mut rest: Option<&str>,
        mut wildcards_match: bool,
        found: &mut Vec<T>,
    ) {
        loop {
            if wildcards_match && let Some(value) = self.takes_rest {
                found.push(value);
            }
            let Some((level, after)) = rest.map(first_level) else {
                return found.extend(self.ends_here);
            };
            let exact = match self.exact.first() {
                Some((only, next)) if self.exact.len() == 1 => {
                    same_bytes(only.as_bytes(), level.as_bytes()).then_some(next)
                }
                _ => self.exact.get(level),
            };
            self = match (exact, self.any.as_deref().filter(|_| wildcards_match)) {
                (Some(exact), Some(any)) => {
                    exact.descend(after, true, found);
                    any
                }
                (Some(next), None) | (None, Some(next)) => next,
                (None, None) => return,
            };
            (rest, wildcards_match) = (after, true);
        }
    }
}

/// And the levels after it. For text this short, `str::split` is slower.
#[inline]
fn first_level(topic: &str) -> (&str, Option<&str>) {
    match topic.bytes().position(|byte| byte == b'/') {
        Some(slash) => (&topic[..slash], Some(&topic[slash + 1..])),
        None => (topic, None),
    }
}

#[inline]
pub(crate) fn level(topic: &str, position: usize) -> Option<&str> {
    Some(first_level((0..position).try_fold(topic, |rest, _| first_level(rest).1)?).0)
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
