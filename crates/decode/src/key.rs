//! Keys: which instance of a unit a message is for.

use knomes_rules::{LevelPosition, TopicPattern, UnitId};

use crate::condition::{MessageView, Operand};
use crate::topics::named_level;

/// This is MQTT's limit on a topic. Keys stay in memory, so one from a payload has the same limit.
const MAX_KEY_BYTES: usize = 65_535;

/// Where a message has the key of the instance that it is for.
#[derive(PartialEq)]
pub(crate) struct KeySource {
    /// The levels and fields that are joined by `/`. The global instance has none.
    parts: Vec<Operand>,
    /// If the key has a `{name}+`, the number of the topic's levels that are not in the key. Among
    /// the keys that one topic gives a unit, the shortest has the largest number.
    pub omitted_levels: Option<usize>,
}

impl KeySource {
    pub(crate) fn new(parts: Vec<Operand>, topic: &TopicPattern) -> KeySource {
        let is_in_key = |position| parts.contains(&Operand::Level(position));
        let mut omitted_levels = None;
        for level in topic.named_levels() {
            if let LevelPosition::Between { before, after } = level.position
                && is_in_key(level.position)
            {
                let used = topic.named_levels().filter(|level| is_in_key(level.position)).count();
                omitted_levels = Some(before + 1 + after - used);
            }
        }
        KeySource { parts, omitted_levels }
    }

    /// Appends the message's key to `out`. Returns false if the key is missing or too long.
    #[inline(always)]
    pub(crate) fn write(&self, view: MessageView<'_>, out: &mut String) -> bool {
        let start = out.len();
        for (index, part) in self.parts.iter().enumerate() {
            if index > 0 {
                out.push('/');
            }
            match *part {
                Operand::Level(position) => {
                    let Some(text) = named_level(view.message.topic, position) else {
                        return false;
                    };
                    out.push_str(text);
                }
                Operand::Slot(slot) => {
                    let Some(value) = view.field(slot) else { return false };
                    value.write_key(out);
                }
                // The parser does not accept these in a key.
                Operand::Has(_) | Operand::Now | Operand::Retained => return false,
            }
        }
        out.len() - start <= MAX_KEY_BYTES
    }
}

/// For each unit, the largest [`KeySource::omitted_levels`] among the topics that match a message.
#[derive(Default)]
pub(crate) struct ShortestKeys(Vec<Option<usize>>);

impl ShortestKeys {
    /// Forgets the last message, and looks at the keys of this one.
    pub(crate) fn find<'a>(&mut self, keys: impl Iterator<Item = (UnitId, &'a KeySource)>) {
        self.0.clear();
        for (unit, key) in keys {
            if self.0.len() <= unit {
                self.0.resize(unit + 1, None);
            }
            self.0[unit] = self.0[unit].max(key.omitted_levels);
        }
    }

    /// Whether a key has a `{name}+`, and another topic of its unit gives a shorter one.
    #[inline]
    pub(crate) fn has_shorter(&self, unit: UnitId, omitted_levels: Option<usize>) -> bool {
        omitted_levels.is_some() && self.0.get(unit).is_some_and(|most| omitted_levels < *most)
    }
}
