//! The format of a `.test.toml` file, and the checks that it must pass.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use knomes_engine::{AlertKind, ResolveReason, Severity, Status};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::values;

const MAX_FILE_BYTES: usize = 16 << 20;
const MICROS_PER_SECOND: f64 = 1e6;

const STATUSES: [Status; 3] = [Status::Firing, Status::Resolved, Status::Once];
const SEVERITIES: [Severity; 3] = [Severity::Critical, Severity::Warning, Severity::Info];
/// The kinds that rules can raise. Only the daemon raises `system` alerts.
const KINDS: [AlertKind; 6] = [
    AlertKind::Missed,
    AlertKind::Early,
    AlertKind::Unexpected,
    AlertKind::Anomaly,
    AlertKind::Rule,
    AlertKind::Shared,
];

/// Reads and checks the tests in a file.
pub(super) fn read(path: &Path) -> Result<Vec<Test>> {
    let text = knomes_text::read_file(path, MAX_FILE_BYTES)?;
    parse(&text).with_context(|| format!("in {}", path.display()))
}

fn parse(text: &str) -> Result<Vec<Test>> {
    let TestFile { test: tests } =
        toml::from_str(text).map_err(|error| anyhow!("{}", error.to_string().trim_end()))?;
    for test in &tests {
        test.check().with_context(|| format!("the test {:?}", test.name))?;
    }
    ensure!(!tests.is_empty(), "it has no `[[test]]`");
    Ok(tests)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TestFile {
    #[serde(default)]
    test: Vec<Test>,
}

/// One `[[test]]`: its input, and the alerts that must and must not come.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Test {
    pub name: String,
    #[serde(default)]
    pub messages: Vec<Message>,
    pub recording: Option<PathBuf>,
    /// When the test ends. The default is the last time that it names.
    pub until: Option<TimeOffset>,
    #[serde(default)]
    pub expect: Vec<AlertPattern>,
    #[serde(default)]
    pub forbid: Vec<AlertPattern>,
    /// Whether alerts that are neither expected nor forbidden may come.
    #[serde(default)]
    pub allow_others: bool,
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
        if let (Some(until), Some(last)) = (self.until, self.last_time())
            && until < last
        {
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

    /// The latest time that a message or a pattern names.
    pub(super) fn last_time(&self) -> Option<TimeOffset> {
        let alert_times = self.expect.iter().chain(&self.forbid).filter_map(|pattern| pattern.at);
        alert_times.chain(self.messages.iter().map(|message| message.at)).max()
    }
}

/// A message that a test publishes.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Message {
    pub at: TimeOffset,
    pub topic: String,
    payload: Option<Value>,
    #[serde(default, deserialize_with = "decode_base64")]
    payload_base64: Option<Vec<u8>>,
    #[serde(default)]
    pub retain: bool,
}

impl Message {
    /// A string is sent without quotes, and any other value as JSON.
    pub(super) fn payload_bytes(&self) -> Vec<u8> {
        match (&self.payload_base64, &self.payload) {
            (Some(bytes), _) => bytes.clone(),
            (None, Some(value)) => unquoted(value).into_bytes(),
            (None, None) => Vec::new(),
        }
    }
}

fn decode_base64<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Vec<u8>>, D::Error> {
    let decoded = STANDARD.decode(String::deserialize(input)?);
    decoded.map(Some).map_err(|_| D::Error::custom("this is not Base64"))
}

/// A time since the start of the test. It is written as a duration, or as a number of seconds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TimeOffset {
    pub micros: i64,
}

impl<'de> Deserialize<'de> for TimeOffset {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<TimeOffset, D::Error> {
        let text = unquoted(&Value::deserialize(input)?);
        let seconds = knomes_text::parse_seconds_or_zero(&text).map_err(D::Error::custom)?;
        Ok(TimeOffset { micros: (seconds * MICROS_PER_SECOND).round() as i64 })
    }
}

/// A value as text, with no quotes around a string. So the key `7` equals the key `"7"`.
pub(super) fn unquoted(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

/// The fields that an alert must have. Its other fields may be anything.
#[derive(Deserialize)]
#[serde(try_from = "BTreeMap<AlertField, Value>")]
pub(super) struct AlertPattern {
    pub at: Option<TimeOffset>,
    /// All fields except `at`.
    pub fields: BTreeMap<AlertField, Value>,
}

impl TryFrom<BTreeMap<AlertField, Value>> for AlertPattern {
    type Error = String;

    fn try_from(mut fields: BTreeMap<AlertField, Value>) -> Result<AlertPattern, String> {
        for (field, value) in &fields {
            field.check(value)?;
        }
        if fields.contains_key(&AlertField::Reason)
            && fields.get(&AlertField::Status).is_some_and(|it| it != Status::Resolved.as_str())
        {
            return Err("only an alert with the status `resolved` has a `reason`".into());
        }
        let at = fields.remove(&AlertField::At).map(TimeOffset::deserialize).transpose();
        Ok(AlertPattern { at: at.map_err(|error| error.to_string())?, fields })
    }
}

/// The fields that a pattern can name, in the order in which they are shown.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum AlertField {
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
    Values,
    Reason,
}

impl AlertField {
    /// The name in a test file, and in an alert's JSON.
    pub(super) fn name(self) -> String {
        unquoted(&serde_json::to_value(self).unwrap_or_default())
    }

    /// Refuses a value that no alert can have. In `forbid`, it would make the test always pass.
    fn check(self, value: &Value) -> Result<(), String> {
        match self {
            AlertField::Status => self.check_one_of(value, &STATUSES.map(Status::as_str)),
            AlertField::Kind => self.check_one_of(value, &KINDS.map(AlertKind::as_str)),
            AlertField::Severity => self.check_one_of(value, &SEVERITIES.map(Severity::as_str)),
            AlertField::Reason => {
                self.check_one_of(value, &ResolveReason::ALL.map(ResolveReason::as_str))
            }
            AlertField::Values => values::check(value),
            AlertField::Suspects | AlertField::Cause | AlertField::Cleared if !value.is_array() => {
                Err(format!("`{}` is a list, as in [\"valve\"]", self.name()))
            }
            _ => Ok(()),
        }
    }

    fn check_one_of(self, value: &Value, words: &[&str]) -> Result<(), String> {
        if !words.contains(&unquoted(value).as_str()) {
            return Err(format!("`{}` is one of {}", self.name(), words.join(", ")));
        }
        Ok(())
    }
}
