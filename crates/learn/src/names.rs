//! Generates unique identifiers for units, signals and rules, from the words of topics and fields.

use std::collections::{BTreeSet, HashSet};

use heck::ToSnakeCase;

/// These would parse as names, but would be hard to read.
const KEYWORDS: [&str; 12] =
    ["and", "born", "cancel", "for", "in", "lenient", "not", "on", "or", "when", "within", "until"];
/// These tell nothing about a topic or a field.
const VAGUE: [&str; 8] = ["data", "get", "set", "state", "status", "telemetry", "value", "values"];
/// These may stand above a key, but do not say what it is the key of.
const DIRECTIONS: [&str; 5] = ["cmd", "cmnd", "command", "stat", "tele"];
const MAX_WORDS_PER_PIECE: usize = 8;
const MIN_WORD_BYTES: usize = 3;
const DEFAULT_UNIT_NAME: &str = "device";

/// Splits a name into lower-case words, however it joins them.
pub(crate) fn words(text: &str) -> Vec<String> {
    let snake = text.to_snake_case().replace(|c: char| !c.is_alphanumeric(), "_");
    snake.split('_').filter(|word| !word.is_empty()).map(String::from).collect()
}

/// Returns the words to name a signal after: as little of its part as tells it from the other
/// parts of its unit, and then its field. `field` is empty if there is none.
pub(crate) fn stem<'a>(
    part: &str,
    mut other_parts: impl Iterator<Item = &'a str>,
    field: &str,
) -> String {
    // The stem is built from its last piece to its first.
    let mut levels: Vec<&str> = meaningful_levels(part).take(2).collect();
    let last_level = levels.first().copied();
    // A slash after a space is most likely in a unit of measure, as in `flow l/min`.
    if !part.contains(' ')
        && !other_parts.any(|other| meaningful_levels(other).next() == last_level)
    {
        levels.truncate(1);
    }
    let vague_members = field.rsplit('.').position(|member| !is_vague(member)).unwrap_or(0);
    let mut pieces: Vec<&str> = field.rsplit('.').take(vague_members + 1).collect();
    pieces.extend(levels);
    pieces.reverse();
    let stem = pieces.join(" ");
    if words(&stem).is_empty() { part.into() } else { stem }
}

/// The levels that say what a topic is about, from the last. The last one need only not be vague.
/// Of the others, `press2` counts, and `v1` and `7F3A` do not.
fn meaningful_levels(part: &str) -> impl Iterator<Item = &str> {
    let is_word = |level: &str| {
        let word = without_number(level);
        word.len() >= MIN_WORD_BYTES && !word.contains(|c: char| c.is_ascii_digit())
    };
    let levels = part.rsplit('/').enumerate();
    levels
        .filter(move |(from_end, level)| !is_vague(level) && (*from_end == 0 || is_word(level)))
        .map(|(_, level)| level)
}

/// Removes all that follows the last letter.
fn without_number(name: &str) -> &str {
    name.trim_end_matches(|c: char| !c.is_alphabetic())
}

fn is_vague(name: &str) -> bool {
    VAGUE.contains(&name.to_lowercase().as_str())
}

/// Gives out names, each only once.
#[derive(Default)]
pub(crate) struct NameAllocator {
    taken: HashSet<String>,
}

impl NameAllocator {
    /// Joins the words of the pieces. If that name is taken, it adds a number.
    pub(crate) fn unique(&mut self, pieces: &[&str]) -> String {
        let base = identifier(pieces);
        let mut name = base.clone();
        let mut number = 1;
        while KEYWORDS.contains(&name.as_str()) || !self.taken.insert(name.clone()) {
            number += 1;
            name = format!("{base}_{number}");
        }
        name
    }

    /// Names a unit `pump` if its keys are `pump1` and `pump2`. If they have no such common stem,
    /// it takes the last level above them that is a word.
    pub(crate) fn for_unit<'a>(
        &mut self,
        keys: &BTreeSet<String>,
        levels_above: impl Iterator<Item = &'a str>,
    ) -> String {
        let stems: BTreeSet<&str> = keys.iter().map(|key| without_number(key)).collect();
        let name = match stems.first() {
            Some(&stem) if stems.len() == 1 && can_name_unit(stem) => stem,
            _ => levels_above
                .filter(|level| can_name_unit(level))
                .last()
                .unwrap_or(DEFAULT_UNIT_NAME),
        };
        self.unique(&[name])
    }
}

fn can_name_unit(text: &str) -> bool {
    text.len() >= MIN_WORD_BYTES
        && text.chars().all(char::is_alphabetic)
        && !is_vague(text)
        && !DIRECTIONS.contains(&text)
}

/// An identifier must begin with a lower-case letter.
fn identifier(pieces: &[&str]) -> String {
    let mut all_words = Vec::new();
    for piece in pieces {
        all_words.extend(words(piece).into_iter().take(MAX_WORDS_PER_PIECE));
    }
    all_words.dedup();
    let name = all_words.join("_");
    if name.starts_with(char::is_lowercase) { name } else { format!("s_{name}") }
}
