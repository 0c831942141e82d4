//! The topic of a declaration: an MQTT filter in which `{name}+` can take several levels.

use std::fmt::{self, Display, Formatter};

use crate::topic::{Filter, Level};

/// A topic as it is written in a declaration.
#[derive(Debug, Clone)]
pub struct TopicPattern {
    /// The levels, with `{name}` in the place of `{name}+`.
    written: Filter,
    /// The position of `{name}+`.
    multi_level: Option<usize>,
    subscription: Filter,
}

/// A `{name}` or a `{name}+` of a topic.
#[derive(Debug, Clone, PartialEq)]
pub struct NamedLevel {
    /// The name between the braces.
    pub name: String,
    /// Where it is in a message's topic.
    pub position: LevelPosition,
}

/// Where a named level is in a message's topic.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LevelPosition {
    /// The one level that has this many before it.
    FromStart(usize),
    /// The one level that has this many after it. It follows a `{name}+`.
    FromEnd(usize),
    /// All the levels that `{name}+` takes.
    Between {
        /// The number of levels before them.
        before: usize,
        /// The number of levels after them.
        after: usize,
    },
}

impl TopicPattern {
    /// Parses a topic. The error is a message for the user.
    pub fn parse(text: &str) -> Result<TopicPattern, String> {
        let mut levels: Vec<&str> = text.split('/').collect();
        let mut multi_level = None;
        for (position, level) in levels.iter_mut().enumerate() {
            if level.starts_with('{') && level.ends_with("}+") {
                if multi_level.replace(position).is_some() {
                    return Err("a topic can have only one `{name}+`".into());
                }
                *level = &level[..level.len() - 1];
            }
        }
        let written = Filter::parse(&levels.join("/"))?;
        let mut subscription = written.clone();
        if let Some(position) = multi_level {
            if written.levels.contains(&Level::Rest) {
                return Err("a topic cannot have both `{name}+` and `#`".into());
            }
            subscription.levels.truncate(position + 1);
            subscription.levels.push(Level::Rest);
            // The added level counts towards the limits too.
            Filter::parse(&subscription.to_string())?;
        }
        Ok(TopicPattern { written, multi_level, subscription })
    }

    /// The narrowest MQTT filter that matches all its topics. Without `{name}+`, it is exact.
    pub fn subscription(&self) -> &Filter {
        &self.subscription
    }

    /// If there is a `{name}+`, the levels up to and including it, and the levels after it.
    pub fn around_multi_level(&self) -> Option<(&[Level], &[Level])> {
        Some(self.written.levels.split_at(self.multi_level? + 1))
    }

    /// The `{name}` and `{name}+` levels, from left to right.
    pub fn named_levels(&self) -> impl Iterator<Item = NamedLevel> {
        self.written.named_levels().map(|(before, name)| {
            let after = self.written.levels.len() - 1 - before;
            let position = match self.multi_level {
                Some(multi_level) if before == multi_level => {
                    LevelPosition::Between { before, after }
                }
                Some(multi_level) if before > multi_level => LevelPosition::FromEnd(after),
                Some(_) | None => LevelPosition::FromStart(before),
            };
            NamedLevel { name: name.into(), position }
        })
    }

    /// Whether there is a `+`, a `#` or a `{name}+`. A `{name}` does not count.
    pub(crate) fn has_wildcard(&self) -> bool {
        self.subscription.has_wildcard()
    }
}

impl Display for TopicPattern {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some((head, tail)) = self.around_multi_level() else { return self.written.fmt(f) };
        write!(f, "{}+", Filter { levels: head.to_vec() })?;
        if !tail.is_empty() {
            write!(f, "/{}", Filter { levels: tail.to_vec() })?;
        }
        Ok(())
    }
}
