//! Where signals are sent only when they change, one that healthy traffic never had may be the fault.

use std::collections::{BTreeMap, BTreeSet};

use knomes_rules::{Filter, Level, Term, level_as_integer};

use super::shapes::{Channel, Plant};
use super::traffic::Extent;
use super::writing::{quoted, wrapped};

/// It takes this many known topics side by side for one more to be news.
const MIN_SIBLINGS: usize = 5;
const CLAUSES: &str = r#"heard(Topic) :-
  not known(Topic), after(1m, quiet(Topic)),
  not speaking(Topic, yes), speaking(Topic, "yes"), alert(new_topic, Topic).
quiet(Topic) :- speaking(Topic, "no").
"#;

pub(super) fn rule(plant: &Plant, extent: &Extent) -> Option<String> {
    let mut folders: BTreeMap<String, Vec<(&str, &Channel)>> = BTreeMap::new();
    for channel in &plant.channels {
        if let Some((Level::Exact(last), above)) = channel.filter.levels.split_last() {
            let unnamed = |level: &Level| {
                if let Level::Named(_) = level { Level::Any } else { level.clone() }
            };
            let levels = above.iter().map(unnamed).chain([Level::Named("topic".into())]).collect();
            folders.entry(Filter { levels }.to_string()).or_default().push((last, channel));
        }
    }
    // If new ones kept turning up, more will.
    let is_late = |channel: &Channel| channel.first_message >= extent.messages_studied();
    folders.retain(|_, all| {
        all.len() >= MIN_SIBLINGS
            && 10 * all.iter().filter(|(_, it)| is_late(it)).count() < all.len()
    });
    let term = |level: &str| match level_as_integer(level) {
        Some(number) => format!("{number},"),
        None => format!("{},", Term::text(level)),
    };
    let known = BTreeSet::from_iter(folders.values().flatten().map(|(last, _)| term(last)));
    let triggers =
        folders.keys().map(|filter| format!("on {} call heard(topic).\n", quoted(filter)));
    (!known.is_empty() && !plant.has_too_many_topics).then(|| {
            format!(
                "\n%% New topics\n\n% These {} were all that came. Another is reported when it speaks after a minute's silence.\n\
                 {}{CLAUSES}known(Topic) :- member(Topic, [\n{}\n]).\n",
                known.len(),
                String::from_iter(triggers),
                wrapped("  ", known).trim_end().trim_end_matches(','),
            )
        })
}
