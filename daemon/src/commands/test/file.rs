//! A file of rule tests.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use knomes_engine::Time;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

const MAX_FILE_BYTES: usize = 16 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    test: Vec<Test>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Test {
    pub name: String,
    #[serde(default)]
    pub messages: Vec<Message>,
    pub recording: Option<PathBuf>,
    pub until: Option<Moment>,
    #[serde(default)]
    pub expect: Vec<Pattern>,
    #[serde(default)]
    pub forbid: Vec<Pattern>,
    #[serde(default)]
    pub allow_others: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Message {
    pub at: Moment,
    pub topic: String,
    payload: Option<Value>,
    #[serde(default, deserialize_with = "base64")]
    payload_base64: Option<Vec<u8>>,
    #[serde(default)]
    pub retain: bool,
}

impl Message {
    pub(super) fn bytes(&self) -> Vec<u8> {
        match (&self.payload_base64, &self.payload) {
            (Some(bytes), _) => bytes.clone(),
            (_, Some(Value::String(text))) => text.clone().into(),
            (_, payload) => payload.as_ref().map(Value::to_string).unwrap_or_default().into(),
        }
    }
}

fn base64<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<u8>>, D::Error> {
    let decoded = STANDARD.decode(String::deserialize(input)?);
    decoded.map(Some).map_err(|_| D::Error::custom("this is not Base64"))
}

/// From the start of the test: a duration, or a number of seconds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Moment(pub Time);

impl<'de> Deserialize<'de> for Moment {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Moment, D::Error> {
        let seconds = knomes_text::parse_seconds_or_zero(&plain(&Value::deserialize(input)?));
        Ok(Moment(Time((seconds.map_err(D::Error::custom)? * 1e6).round() as i64)))
    }
}

/// Text without its quotes, so that the key `7` is the key `"7"`.
pub(super) fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

/// The fields that an alert must have. The others may be anything.
#[derive(Deserialize)]
#[serde(try_from = "BTreeMap<Field, Value>")]
pub(super) struct Pattern {
    pub at: Option<Moment>,
    pub fields: BTreeMap<Field, Value>,
}

/// In the order that they are shown.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Field {
    At,
    Status,
    Kind,
    Name,
    Unit,
    Key,
    Signal,
    Severity,
    Suspects,
    Cause,
    Cleared,
    Summary,
    Note,
}

impl Field {
    pub(super) fn name(self) -> String {
        plain(&serde_json::to_value(self).unwrap_or_default())
    }

    /// A misspelt word in `forbid` would match nothing, and pass for ever.
    fn check(self, value: &Value) -> Result<(), String> {
        let words: &[&str] = match self {
            Field::Status => &["firing", "resolved", "once"],
            Field::Kind => &["missed", "early", "unexpected", "anomaly", "rule", "shared"],
            Field::Severity => &["critical", "warning", "info"],
            Field::Suspects | Field::Cause | Field::Cleared if !value.is_array() => {
                return Err(format!("`{}` is a list, as in [\"valve\"]", self.name()));
            }
            _ => return Ok(()),
        };
        match words.contains(&&*plain(value)) {
            true => Ok(()),
            false => Err(format!("`{}` is one of {}", self.name(), words.join(", "))),
        }
    }
}

impl TryFrom<BTreeMap<Field, Value>> for Pattern {
    type Error = String;

    fn try_from(mut fields: BTreeMap<Field, Value>) -> Result<Pattern, String> {
        fields.iter().try_for_each(|(field, value)| field.check(value))?;
        let at = fields.remove(&Field::At).map(Moment::deserialize).transpose();
        Ok(Pattern { at: at.map_err(|error| error.to_string())?, fields })
    }
}

impl Test {
    fn check(&self) -> Result<()> {
        if self.recording.is_some() && !self.messages.is_empty() {
            bail!("it has both `messages` and a `recording`");
        }
        if self.allow_others && self.expect.is_empty() && self.forbid.is_empty() {
            bail!("it allows every alert and expects none, so it cannot fail");
        }
        if !self.messages.is_sorted_by_key(|message| message.at) {
            bail!("its messages are not in order of time");
        }
        if self.until.is_some() && self.until < self.last_moment() {
            bail!("it names a time after its `until`");
        }
        for Message { topic, payload, payload_base64, .. } in &self.messages {
            if topic.is_empty() || topic.contains(['+', '#']) {
                bail!("{topic:?} is no topic to publish on");
            }
            if payload.is_some() && payload_base64.is_some() {
                bail!("a message on {topic:?} has both `payload` and `payload_base64`");
            }
        }
        Ok(())
    }

    pub(super) fn last_moment(&self) -> Option<Moment> {
        let of_alerts = self.expect.iter().chain(&self.forbid).filter_map(|pattern| pattern.at);
        of_alerts.chain(self.messages.iter().map(|message| message.at)).max()
    }
}

pub(super) fn read(path: &Path) -> Result<Vec<Test>> {
    let text = knomes_text::read_file(path, MAX_FILE_BYTES)?;
    let parse = || {
        let File { test: tests } =
            toml::from_str(&text).map_err(|error| anyhow!("{}", error.to_string().trim_end()))?;
        for test in &tests {
            test.check().with_context(|| format!("the test {:?}", test.name))?;
        }
        Some(tests).filter(|tests| !tests.is_empty()).context("it has no `[[test]]`")
    };
    parse().with_context(|| format!("in {}", path.display()))
}
