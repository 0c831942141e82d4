//! Compares the alerts that a test expects with those that came, by maximum bipartite matching.

use std::collections::BTreeSet;

use knomes_engine::{DetailedAlert, Status, Time};
use knomes_outputs::alert_json;
use serde_json::Value;

use super::file::{AlertField, AlertPattern, Test, TimeOffset, unquoted};
use super::values;

/// The fields that are shown for every alert, besides those that the test names.
const ALWAYS_SHOWN: [AlertField; 6] = [
    AlertField::Status,
    AlertField::Kind,
    AlertField::Name,
    AlertField::Key,
    AlertField::Signal,
    AlertField::Suspects,
];

/// For an expected alert that is missing, at most this many similar ones are explained.
const MAX_NEAR_MISSES: usize = 3;

/// An alert that came in a test.
pub(super) struct ActualAlert {
    at: TimeOffset,
    is_resolution: bool,
    /// The alert as JSON.
    record: Value,
}

impl ActualAlert {
    /// `start` is the time at which the test started.
    pub(super) fn new(
        DetailedAlert { alert, details }: &DetailedAlert,
        start: Time,
    ) -> ActualAlert {
        ActualAlert {
            at: TimeOffset { micros: alert.time.plus_micros(-start.0).0 },
            is_resolution: alert.status == Status::Resolved,
            record: serde_json::to_value(alert_json::record(alert, details)).unwrap_or_default(),
        }
    }

    fn get(&self, field: AlertField) -> &Value {
        &self.record[field.name()]
    }

    fn matches(&self, pattern: &AlertPattern) -> bool {
        self.matches_apart_from_details(pattern) && self.differences_in_details(pattern).is_empty()
    }

    /// A resolution matches only a pattern that gives a status or a reason. Lists match in any
    /// order.
    fn matches_apart_from_details(&self, AlertPattern { at, fields }: &AlertPattern) -> bool {
        let is_kind_of_record = if fields.contains_key(&AlertField::Reason) {
            self.is_resolution
        } else {
            fields.contains_key(&AlertField::Status) || !self.is_resolution
        };
        let has_field = |(field, value): (&AlertField, &Value)| {
            matches!(field, AlertField::Values | AlertField::Reason)
                || as_set(value) == as_set(self.get(*field))
        };
        at.is_none_or(|at| at == self.at) && is_kind_of_record && fields.iter().all(has_field)
    }

    /// Describes how its `values` and its `reason` differ from those of the pattern.
    fn differences_in_details(&self, pattern: &AlertPattern) -> Vec<String> {
        let mut differences = match pattern.fields.get(&AlertField::Values) {
            Some(expected) => values::differences(expected, self.get(AlertField::Values)),
            None => Vec::new(),
        };
        let reason = self.get(AlertField::Reason);
        if let Some(expected) = pattern.fields.get(&AlertField::Reason)
            && expected != reason
        {
            differences.push(format!("the reason is {reason}, not {expected}"));
        }
        differences
    }
}

fn as_set(value: &Value) -> BTreeSet<String> {
    match value {
        Value::Array(items) => items.iter().map(unquoted).collect(),
        single => BTreeSet::from([unquoted(single)]),
    }
}

/// Pairs as many patterns with alerts as possible, by augmenting paths (Kuhn's algorithm).
struct Matching {
    /// For each pattern, the alerts that it matches.
    candidates: Vec<Vec<usize>>,
    /// For each alert, the pattern that it is paired with.
    pattern_of: Vec<Option<usize>>,
}

impl Matching {
    fn new(patterns: &[AlertPattern], alerts: &[ActualAlert]) -> Matching {
        let candidates_of =
            |pattern| (0..alerts.len()).filter(|index| alerts[*index].matches(pattern)).collect();
        Matching {
            candidates: patterns.iter().map(candidates_of).collect(),
            pattern_of: vec![None; alerts.len()],
        }
    }

    /// Returns whether an alert was found for this pattern.
    fn pair(&mut self, pattern: usize) -> bool {
        self.augment(pattern, &mut vec![false; self.pattern_of.len()])
    }

    /// Takes a free alert, or one whose pattern can change to another alert.
    fn augment(&mut self, pattern: usize, visited: &mut [bool]) -> bool {
        for position in 0..self.candidates[pattern].len() {
            let alert = self.candidates[pattern][position];
            if visited[alert] {
                continue;
            }
            visited[alert] = true;
            if self.pattern_of[alert].is_none_or(|other| self.augment(other, visited)) {
                self.pattern_of[alert] = Some(pattern);
                return true;
            }
        }
        false
    }
}

/// Lists the expected and the actual alerts, with the wrong ones marked. Returns `None` if the
/// alerts are as the test expects.
pub(super) fn describe_mismatch(test: &Test, alerts: &[ActualAlert]) -> Option<String> {
    const OK: &str = "ok";
    let mut matching = Matching::new(&test.expect, alerts);
    let mut has_failed = false;

    let mut expected = String::new();
    for (index, pattern) in test.expect.iter().enumerate() {
        let mark = if matching.pair(index) { OK } else { "MISSING" };
        has_failed |= mark != OK;
        let fields = pattern.fields.iter().map(|(field, value)| (*field, value));
        expected += &marked_line(mark, pattern.at, fields);
        if mark != OK {
            expected += &describe_near_misses(pattern, alerts);
        }
    }

    let named = test.expect.iter().chain(&test.forbid).flat_map(|pattern| pattern.fields.keys());
    let shown: BTreeSet<AlertField> = named.copied().chain(ALWAYS_SHOWN).collect();
    let mut actual = String::new();
    for (alert, paired_pattern) in alerts.iter().zip(matching.pattern_of) {
        let mark = if test.forbid.iter().any(|pattern| alert.matches(pattern)) {
            "FORBIDDEN"
        } else if paired_pattern.is_none() && !test.allow_others && !alert.is_resolution {
            "UNEXPECTED"
        } else {
            OK
        };
        has_failed |= mark != OK;
        let fields = shown.iter().map(|field| (*field, alert.get(*field)));
        actual += &marked_line(mark, Some(alert.at), fields);
    }

    if !has_failed {
        return None;
    }
    Some(format!("expected:\n{}actual:\n{}", or_no_alert(&expected), or_no_alert(&actual)))
}

/// Says what is wrong with the first alerts that only their details keep from matching.
fn describe_near_misses(pattern: &AlertPattern, alerts: &[ActualAlert]) -> String {
    let near_misses = alerts
        .iter()
        .filter(|alert| alert.matches_apart_from_details(pattern) && !alert.matches(pattern));
    let mut lines = String::new();
    for alert in near_misses.take(MAX_NEAR_MISSES) {
        let seconds = Time(alert.at.micros).as_seconds();
        let differences = alert.differences_in_details(pattern).join("; ");
        lines += &format!("  {:12}in the alert at {seconds}s, {differences}\n", "");
    }
    lines
}

/// Writes an alert as a test file does, so that it can be pasted there.
fn marked_line<'a>(
    mark: &str,
    at: Option<TimeOffset>,
    fields: impl Iterator<Item = (AlertField, &'a Value)>,
) -> String {
    let mut pairs = Vec::new();
    if let Some(at) = at {
        pairs.push(format!("at = \"{}s\"", Time(at.micros).as_seconds()));
    }
    for (field, value) in fields {
        if !value.is_null() {
            pairs.push(format!("{} = {}", field.name(), to_toml(value)));
        }
    }
    format!("  {mark:12}{{ {} }}\n", pairs.join(", "))
}

/// A table is written inline. Any other value is the same in TOML as in JSON.
fn to_toml(value: &Value) -> String {
    match value {
        Value::Null => Value::from(values::UNKNOWN).to_string(),
        Value::Object(table) => {
            let mut pairs = Vec::new();
            for (key, value) in table {
                let is_bare = !key.is_empty()
                    && key.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
                let key = if is_bare { key.clone() } else { Value::from(&**key).to_string() };
                pairs.push(format!("{key} = {}", to_toml(value)));
            }
            format!("{{ {} }}", pairs.join(", "))
        }
        other => other.to_string(),
    }
}

fn or_no_alert(lines: &str) -> &str {
    if lines.is_empty() { "  no alert\n" } else { lines }
}
