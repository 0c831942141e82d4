//! Finds the filters that match a topic, at a cost that does not grow with the others.

use foldhash::HashMap;
use knomes_rules::{Filter, Level};

/// A tree of levels. Each filter leads to one value.
pub(crate) struct TopicTree<T> {
    exact: HashMap<Box<str>, TopicTree<T>>,
    any: Option<Box<TopicTree<T>>>,
    ends_here: Option<T>,
    /// For the filter that has `#` next.
    takes_rest: Option<T>,
}

impl<T> Default for TopicTree<T> {
    fn default() -> Self {
        Self { exact: HashMap::default(), any: None, ends_here: None, takes_rest: None }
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

    fn descend(&self, rest: Option<&str>, wildcards_match: bool, found: &mut Vec<T>) {
        found.extend(self.takes_rest.filter(|_| wildcards_match));
        let Some(rest) = rest else { return found.extend(self.ends_here) };
        let (level, rest) = match rest.bytes().position(|byte| byte == b'/') {
            Some(slash) => (&rest[..slash], Some(&rest[slash + 1..])),
            None => (rest, None),
        };
        if let Some(next) = self.exact.get(level) {
            next.descend(rest, true, found);
        }
        if let Some(next) = self.any.as_ref().filter(|_| wildcards_match) {
            next.descend(rest, true, found);
        }
    }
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
