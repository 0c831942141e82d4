//! Novelty detection: a rule that reports a topic which the healthy traffic never had.
//!
//! Where signals are sent only when they change, such a topic may be the only sign of a fault.

use std::collections::{BTreeMap, BTreeSet};

use knomes_rules::{Filter, Level, Term, level_as_integer};

use crate::corpus::CorpusSize;
use crate::emit::{quote, wrap_words};
use crate::percent::Percent;
use crate::topics::TopicModel;

/// A new topic is reported only if it has at least this many known siblings.
const MIN_SIBLINGS: usize = 5;
/// If this many of the siblings first came after the training messages, more will come.
const TOO_MANY_LATE: Percent = Percent(10);
const CLAUSES: &str = r#"heard(Topic) :-
  not known(Topic), after(1m, quiet(Topic)),
  not speaking(Topic, yes), speaking(Topic, "yes"), alert(new_topic, Topic).
quiet(Topic) :- speaking(Topic, "no").
"#;

/// The channels whose filters differ only in their last level.
#[derive(Default)]
struct Siblings<'a> {
    last_levels: Vec<&'a str>,
    /// How many of them first came after the training messages.
    late: u64,
}

impl Siblings<'_> {
    fn are_stable(&self) -> bool {
        let count = self.last_levels.len();
        count >= MIN_SIBLINGS && !TOO_MANY_LATE.is_reached(self.late, count as u64)
    }
}

/// Returns the section of the file, if there is a stable set of topics.
pub(crate) fn rule(model: &TopicModel, size: &CorpusSize) -> Option<String> {
    if model.has_too_many_topics {
        return None;
    }
    let mut triggers = String::new();
    let mut known = BTreeSet::new();
    for (filter, siblings) in siblings_by_filter(model, size) {
        if siblings.are_stable() {
            triggers += &format!("on {} call heard(topic).\n", quote(&filter));
            known
                .extend(siblings.last_levels.iter().map(|level| format!("{},", level_term(level))));
        }
    }
    if known.is_empty() {
        return None;
    }
    let count = known.len();
    let list = wrap_words("  ", known);
    let list = list.trim_end().trim_end_matches(',');
    Some(format!(
        "\n%% New topics\n\n\
         % These {count} were all that came. Another is reported when it speaks after a minute's silence.\n\
         {triggers}{CLAUSES}known(Topic) :- member(Topic, [\n{list}\n]).\n"
    ))
}

/// The key is a filter that matches all the siblings, with `{topic}` as its last level.
fn siblings_by_filter<'a>(
    model: &'a TopicModel,
    size: &CorpusSize,
) -> BTreeMap<String, Siblings<'a>> {
    let mut by_filter: BTreeMap<String, Siblings<'a>> = BTreeMap::new();
    for channel in &model.channels {
        let Some((Level::Exact(last), above)) = channel.filter.levels.split_last() else {
            continue;
        };
        let mut levels: Vec<Level> = above.iter().map(without_name).collect();
        levels.push(Level::Named("topic".into()));
        let siblings = by_filter.entry(Filter { levels }.to_string()).or_default();
        siblings.last_levels.push(last);
        siblings.late += u64::from(channel.first_message >= size.training_messages());
    }
    by_filter
}

fn without_name(level: &Level) -> Level {
    if let Level::Named(_) = level { Level::Any } else { level.clone() }
}

/// A level such as `7` is a number when it reaches a clause.
fn level_term(level: &str) -> Term {
    level_as_integer(level).map_or_else(|| Term::text(level), Term::Int)
}
