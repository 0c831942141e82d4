//! Computes disjoint MQTT subscriptions that cover the rules' topic filters.
//!
//! A broker may deliver a message once for each subscription that it matches, so overlapping
//! subscriptions would give duplicates.

use std::collections::BTreeSet;

use knomes_rules::{Filter, Level};

use crate::sparkplug;
use crate::topics::TopicTree;

/// Returns MQTT filters that together match every topic that the given filters match, and that
/// match no topic twice. For a Sparkplug filter, they also match its births and deaths.
pub fn subscriptions<'a>(filters: impl IntoIterator<Item = &'a Filter>) -> BTreeSet<String> {
    let mut wanted = Vec::new();
    for filter in filters {
        wanted.extend(sparkplug::lifecycle_filters(filter).iter().map(without_names));
        wanted.push(without_names(filter));
    }
    let (exact, with_wildcards): (Vec<Filter>, Vec<Filter>) =
        wanted.into_iter().partition(is_exact);

    let mut result = BTreeSet::new();
    let mut tree = TopicTree::default();
    for filter in merge_overlapping(with_wildcards) {
        *tree.entry(&filter) = Some(());
        result.insert(filter.to_string());
    }
    // There can be many exact filters, so they are looked up and not compared in pairs.
    for filter in exact {
        let topic = filter.to_string();
        let mut covering = Vec::new();
        tree.matching(&topic, &mut covering);
        if covering.is_empty() {
            result.insert(topic);
        }
    }
    result
}

/// Selects those of the [`subscriptions`] that deliver the messages of the given filters.
pub fn serving<'a>(
    subscriptions: &BTreeSet<String>,
    filters: impl IntoIterator<Item = &'a Filter>,
) -> BTreeSet<String> {
    let mut tree = TopicTree::default();
    for subscription in subscriptions {
        if let Ok(filter) = Filter::parse(subscription) {
            *tree.entry(&filter) = Some(subscription);
        }
    }
    // A subscription covers a whole filter, so it also matches the filter's text as a topic.
    let mut found = Vec::new();
    for filter in filters {
        tree.matching(&filter.to_string(), &mut found);
    }
    found.into_iter().cloned().collect()
}

/// Replaces each named wildcard, such as `{pump}`, by `+`.
fn without_names(filter: &Filter) -> Filter {
    let levels = filter.levels.iter().map(|level| match level {
        Level::Named(_) => Level::Any,
        Level::Exact(_) | Level::Any | Level::Rest => level.clone(),
    });
    Filter { levels: levels.collect() }
}

fn is_exact(filter: &Filter) -> bool {
    filter.levels.iter().all(|level| matches!(level, Level::Exact(_)))
}

/// Replaces overlapping filters by wider ones, until no two overlap.
fn merge_overlapping(filters: Vec<Filter>) -> Vec<Filter> {
    let mut disjoint: Vec<Filter> = Vec::new();
    for mut filter in filters {
        while let Some(position) = disjoint.iter().position(|other| overlap(&filter, other)) {
            filter = merge(&filter, &disjoint.swap_remove(position));
        }
        disjoint.push(filter);
    }
    disjoint
}

/// Returns true if some topic matches both filters.
fn overlap(a: &Filter, b: &Filter) -> bool {
    let is_system =
        |filter: &Filter| matches!(&filter.levels[0], Level::Exact(text) if text.starts_with('$'));
    if is_system(a) != is_system(b) {
        return false;
    }
    let mut a = a.levels.iter();
    let mut b = b.levels.iter();
    loop {
        match (a.next(), b.next()) {
            (Some(Level::Rest), _) | (_, Some(Level::Rest)) | (None, None) => return true,
            (Some(Level::Exact(a)), Some(Level::Exact(b))) if a != b => return false,
            (Some(_), Some(_)) => {}
            (None, Some(_)) | (Some(_), None) => return false,
        }
    }
}

/// Returns the narrowest filter that covers two overlapping filters.
fn merge(a: &Filter, b: &Filter) -> Filter {
    let mut levels = Vec::new();
    for position in 0..a.levels.len().max(b.levels.len()) {
        match (a.levels.get(position), b.levels.get(position)) {
            (Some(Level::Rest) | None, _) | (_, Some(Level::Rest) | None) => {
                levels.push(Level::Rest);
                break;
            }
            (Some(a), Some(b)) => levels.push(if a == b { a.clone() } else { Level::Any }),
        }
    }
    Filter { levels }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(filter: &str, topic: &str) -> bool {
        let mut tree = TopicTree::default();
        let mut found = Vec::new();
        *tree.entry(&Filter::parse(filter).unwrap()) = Some(());
        tree.matching(topic, &mut found);
        !found.is_empty()
    }

    #[test]
    fn separate_filters_stay_narrow() {
        let filters = ["plant/{p}/cmd", "plant/{p}/#", "plant/mode", "arm/+/x", "arm/a/y"]
            .map(|f| Filter::parse(f).unwrap());
        let subscribed: Vec<String> = subscriptions(&filters).into_iter().collect();
        assert_eq!(subscribed, ["arm/+/x", "arm/a/y", "plant/+/#"]);
    }

    #[test]
    fn every_wanted_topic_comes_exactly_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut path = |levels: &[&str], last: &[&str]| {
            let mut path: Vec<&str> =
                (0..rng.usize(0..3)).map(|_| *rng.choice(levels).unwrap()).collect();
            path.push(rng.choice(last).unwrap());
            path.join("/")
        };
        for _ in 0..500 {
            let wanted: Vec<String> =
                (0..4).map(|_| path(&["a", "b", "$s", "+"], &["a", "b", "+", "#"])).collect();
            let subscribed = subscriptions(
                &wanted.iter().map(|f| Filter::parse(f).unwrap()).collect::<Vec<_>>(),
            );
            for _ in 0..20 {
                let topic = path(&["a", "b", "c", "$s"], &["a", "b", "c"]);
                let copies = subscribed.iter().filter(|filter| matches(filter, &topic)).count();
                let min_copies = usize::from(wanted.iter().any(|filter| matches(filter, &topic)));
                assert!(
                    (min_copies..=1).contains(&copies),
                    "{topic} comes {copies} times from {subscribed:?} for {wanted:?}"
                );
            }
        }
    }
}
