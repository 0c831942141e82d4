//! What to subscribe to. A broker may deliver a message once for each subscription that it
//! matches, so the subscriptions must not overlap.

use std::collections::BTreeSet;

use knomes_rules::{Filter, Level};

use crate::sparkplug;
use crate::topics::TopicTree;

/// MQTT filters that together match all that the given ones do, and no topic twice.
pub fn subscriptions<'a>(filters: impl IntoIterator<Item = &'a Filter>) -> BTreeSet<String> {
    let unnamed =
        |level: &Level| if let Level::Named(_) = level { Level::Any } else { level.clone() };
    let filters = filters
        .into_iter()
        .flat_map(|filter| sparkplug::lifecycle_filters(filter).into_iter().chain([filter.clone()]))
        .map(|filter| Filter { levels: filter.levels.iter().map(unnamed).collect() });
    let (exact, wild): (Vec<Filter>, Vec<Filter>) = filters
        .partition(|filter| filter.levels.iter().all(|level| matches!(level, Level::Exact(_))));
    let mut disjoint: Vec<Filter> = Vec::new();
    for mut filter in wild {
        while let Some(position) = disjoint.iter().position(|other| overlap(&filter, other)) {
            filter = widest(&filter, &disjoint.swap_remove(position));
        }
        disjoint.push(filter);
    }
    let mut tree = TopicTree::default();
    disjoint.iter().for_each(|filter| *tree.entry(filter) = Some(()));
    let uncovered = exact.iter().map(Filter::to_string).filter(|topic| {
        let mut found = Vec::new();
        tree.matching(topic, &mut found);
        found.is_empty()
    });
    uncovered.chain(disjoint.iter().map(Filter::to_string)).collect()
}

/// Those of the [`subscriptions`] that bring the messages of these filters.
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
    // A subscription covers a filter whole, so it also matches the filter's text taken as a topic.
    let mut found = Vec::new();
    filters.into_iter().for_each(|filter| tree.matching(&filter.to_string(), &mut found));
    found.into_iter().cloned().collect()
}

fn overlap(a: &Filter, b: &Filter) -> bool {
    let is_system =
        |filter: &Filter| matches!(&filter.levels[0], Level::Exact(text) if text.starts_with('$'));
    if is_system(a) != is_system(b) {
        return false;
    }
    let (mut a, mut b) = (a.levels.iter(), b.levels.iter());
    loop {
        match (a.next(), b.next()) {
            (Some(Level::Rest), _) | (_, Some(Level::Rest)) | (None, None) => return true,
            (Some(Level::Exact(a)), Some(Level::Exact(b))) if a != b => return false,
            (Some(_), Some(_)) => {}
            (None, Some(_)) | (Some(_), None) => return false,
        }
    }
}

/// The narrowest filter that matches all that two overlapping ones do.
fn widest(a: &Filter, b: &Filter) -> Filter {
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
        let (mut tree, mut found) = (TopicTree::default(), Vec::new());
        *tree.entry(&Filter::parse(filter).unwrap()) = Some(());
        tree.matching(topic, &mut found);
        !found.is_empty()
    }

    #[test]
    fn separate_filters_stay_narrow() {
        let filters = ["plant/{p}/cmd", "plant/{p}/#", "plant/mode", "arm/+/x", "arm/a/y"]
            .map(|f| Filter::parse(f).unwrap());
        assert_eq!(Vec::from_iter(subscriptions(&filters)), ["arm/+/x", "arm/a/y", "plant/+/#"]);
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
                let least = usize::from(wanted.iter().any(|filter| matches(filter, &topic)));
                assert!(
                    (least..=1).contains(&copies),
                    "{topic} comes {copies} times from {subscribed:?} for {wanted:?}"
                );
            }
        }
    }
}
