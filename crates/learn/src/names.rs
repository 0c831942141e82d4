//! Names for what is found, made from its topic and its field.

use std::collections::{BTreeSet, HashSet};

use heck::ToSnakeCase;

use super::shapes::Plant;
use super::values::Values;

/// They would parse, and be hard to read.
const AVOIDED: [&str; 12] =
    ["and", "born", "cancel", "for", "in", "lenient", "not", "on", "or", "when", "within", "until"];
/// They tell nothing about a topic or a field.
const VAGUE: [&str; 8] = ["data", "get", "set", "state", "status", "telemetry", "value", "values"];
/// They may stand above a key, and do not say what it is the key of.
const DIRECTIONS: [&str; 5] = ["cmd", "cmnd", "command", "stat", "tele"];
const MAX_WORDS_OF_A_PART: usize = 8;

/// The words of a name, however it joins them.
pub(super) fn words(text: &str) -> Vec<String> {
    let snake = text.to_snake_case().replace(|c: char| !c.is_alphanumeric(), "_");
    snake.split('_').filter(|word| !word.is_empty()).map(String::from).collect()
}

fn identifier(parts: &[&str]) -> String {
    let mut all = Vec::from_iter(
        parts.iter().flat_map(|part| words(part).into_iter().take(MAX_WORDS_OF_A_PART)),
    );
    all.dedup();
    let name = all.join("_");
    if name.starts_with(char::is_lowercase) { name } else { format!("s_{name}") }
}

fn is_vague(name: &str) -> bool {
    VAGUE.contains(&&*name.to_lowercase())
}

/// The levels that say what a topic is about, from the last. `press2` does, and `v1` and `7F3A` do not.
fn telling_levels(part: &str) -> impl Iterator<Item = &str> {
    let is_word = |level: &str| {
        let word = level.trim_end_matches(|c: char| !c.is_alphabetic());
        word.len() > 2 && !word.contains(|c: char| c.is_ascii_digit())
    };
    let levels = part.rsplit('/').enumerate();
    levels
        .filter(move |(back, level)| !is_vague(level) && (*back == 0 || is_word(level)))
        .map(|(_, level)| level)
}

/// What to name a signal after: as little of its topic as tells it from the others, and its field.
pub(super) fn stem(plant: &Plant, channel: usize, values: Option<&Values>) -> String {
    let own = &plant.channels[channel];
    let mut levels = Vec::from_iter(telling_levels(&own.part).take(2));
    let mut others = plant.channels.iter().filter(|it| it.unit == own.unit && it.part != own.part);
    // A slash after a space is most likely in a unit of measure, as in `flow l/min`.
    if !own.part.contains(' ')
        && !others.any(|other| telling_levels(&other.part).next() == levels.first().copied())
    {
        levels.truncate(1);
    }
    let field =
        values.filter(|it| !it.is_bare()).map(|it| it.field.to_string()).unwrap_or_default();
    let telling = field.rsplit('.').position(|member| !is_vague(member)).unwrap_or(0);
    let members = Vec::from_iter(field.rsplit('.').take(telling + 1));
    let all = Vec::from_iter(levels.into_iter().rev().chain(members.into_iter().rev())).join(" ");
    if words(&all).is_empty() { own.part.clone() } else { all }
}

#[derive(Default)]
pub(super) struct Names(HashSet<String>);

impl Names {
    /// A name that has not been given before.
    pub(super) fn unique(&mut self, parts: &[&str]) -> String {
        let name = identifier(parts);
        let numbered = (2..).map(|number| format!("{name}_{number}"));
        let mut candidates = [name.clone()].into_iter().chain(numbered);
        candidates
            .find(|it| !AVOIDED.contains(&&**it) && self.0.insert(it.clone()))
            .unwrap_or_default()
    }

    /// `pump` for the keys `pump1` and `pump2`, or else the last level above them that is a word.
    pub(super) fn for_unit<'a>(
        &mut self,
        keys: &BTreeSet<String>,
        above: impl Iterator<Item = &'a str>,
    ) -> String {
        let is_word = |text: &&str| {
            text.len() > 2
                && text.chars().all(char::is_alphabetic)
                && !is_vague(text)
                && !DIRECTIONS.contains(text)
        };
        let stems = keys.iter().map(|key| key.trim_end_matches(|c: char| !c.is_alphabetic()));
        let stems = Vec::from_iter(BTreeSet::from_iter(stems));
        let stem = stems.first().copied().filter(|stem| stems.len() == 1 && is_word(stem));
        self.unique(&[stem.or(above.filter(is_word).last()).unwrap_or("device")])
    }
}
