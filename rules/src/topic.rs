//! MQTT topic filters with named levels.

use std::fmt::{self, Display, Formatter};

/// MQTT's own limit on a topic.
const MAX_BYTES: usize = 65_535;
/// Mosquitto refuses a filter with more levels.
const MAX_LEVELS: usize = 200;

/// A topic filter such as `plant/{pump}/#`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Filter {
    /// The parts between the slashes.
    pub levels: Vec<Level>,
}

/// One level of a [`Filter`].
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Level {
    /// Matches only this text.
    Exact(String),
    /// `+`, which matches any one level.
    Any,
    /// `{name}`, which matches any one level and gives it a name.
    Named(String),
    /// `#`, which matches all remaining levels.
    Rest,
}

impl Filter {
    /// Parses a filter. The error is a message for the user.
    pub fn parse(text: &str) -> Result<Filter, String> {
        if text.is_empty() {
            return Err("a topic cannot be empty".into());
        }
        if text.contains(char::is_control) {
            return Err("a topic cannot hold a control character".into());
        }
        if text.starts_with("$share/") {
            return Err("a shared subscription would hide part of each machine's messages".into());
        }
        let levels: Vec<Level> = text.split('/').map(Level::parse).collect::<Result<_, _>>()?;
        if text.len() > MAX_BYTES || levels.len() > MAX_LEVELS {
            return Err(format!("a topic has at most {MAX_LEVELS} levels and {MAX_BYTES} bytes"));
        }
        if levels[..levels.len() - 1].contains(&Level::Rest) {
            return Err("`#` must be the last level of a topic".into());
        }
        Ok(Filter { levels })
    }

    /// The positions and names of the `{name}` levels.
    pub fn named_levels(&self) -> impl Iterator<Item = (usize, &str)> {
        self.levels.iter().enumerate().filter_map(|(position, level)| match level {
            Level::Named(name) => Some((position, name.as_str())),
            _ => None,
        })
    }

    /// Whether there is a `+` or a `#`. Named levels do not count.
    pub(crate) fn has_wildcard(&self) -> bool {
        self.levels.iter().any(|level| matches!(level, Level::Any | Level::Rest))
    }
}

impl Level {
    fn parse(text: &str) -> Result<Level, String> {
        let named = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        match (text, named) {
            ("+", _) => Ok(Level::Any),
            ("#", _) => Ok(Level::Rest),
            (_, Some("")) => Err("`{}` needs a name, as in `{pump}`".into()),
            (_, Some(name)) if !name.contains(['{', '}']) => Ok(Level::Named(name.into())),
            _ if text.contains(['+', '#', '{', '}']) => {
                Err(format!("in `{text}`: `+`, `#` and `{{name}}` must each fill a whole level"))
            }
            _ => Ok(Level::Exact(text.into())),
        }
    }
}

/// The number that a topic level or an instance's key stands for, if it is an integer in canonical
/// form: `7`, but not `07` or `+7`. This lets the level in `plant/7` unify with that in `pump(7)`.
#[doc(hidden)]
#[inline]
pub fn level_as_integer(level: &str) -> Option<i64> {
    level.parse().ok().filter(|integer: &i64| integer.to_string() == level)
}

impl Display for Filter {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (position, level) in self.levels.iter().enumerate() {
            if position > 0 {
                f.write_str("/")?;
            }
            match level {
                Level::Exact(text) => f.write_str(text)?,
                Level::Any => f.write_str("+")?,
                Level::Named(name) => write!(f, "{{{name}}}")?,
                Level::Rest => f.write_str("#")?,
            }
        }
        Ok(())
    }
}
