//! Sets the alerts that a test expects against those that came.

use std::collections::BTreeSet;

use knomes_engine::{Alert, Time};
use serde_json::Value;

use super::file::{Field, Pattern, Test, plain};
use knomes_outputs::alert_json;

/// Those that tell alerts apart at a glance.
const SHOWN: [Field; 6] =
    [Field::Status, Field::Kind, Field::Name, Field::Key, Field::Signal, Field::Suspects];

pub(super) struct Actual {
    /// From the start of the test.
    at: Time,
    record: Value,
}

impl Actual {
    pub(super) fn new(alert: &Alert, start: Time) -> Actual {
        let record = serde_json::to_value(alert_json::record(alert)).unwrap_or_default();
        Actual { at: alert.time.plus_micros(-start.0), record }
    }

    fn get(&self, field: Field) -> &Value {
        &self.record[field.name()]
    }

    fn is_resolution(&self) -> bool {
        self.get(Field::Status) == "resolved"
    }

    /// A resolution is only matched by a pattern that gives a status.
    fn matches(&self, pattern: &Pattern) -> bool {
        let as_set = |value: &Value| match value {
            Value::Array(items) => BTreeSet::from_iter(items.iter().map(plain)),
            single => [plain(single)].into(),
        };
        pattern.at.is_none_or(|at| at.0 == self.at)
            && (pattern.fields.contains_key(&Field::Status) || !self.is_resolution())
            && pattern.fields.iter().all(|(field, value)| as_set(value) == as_set(self.get(*field)))
    }
}

/// As a test file writes it, so that it can be pasted there.
fn written<'a>(at: Option<Time>, fields: impl Iterator<Item = (Field, &'a Value)>) -> String {
    let at = at.map(|at| format!("at = \"{}s\"", at.as_seconds()));
    let fields = fields.filter(|(_, value)| !value.is_null());
    let all =
        at.into_iter().chain(fields.map(|(field, value)| format!("{} = {value}", field.name())));
    format!("{{ {} }}", Vec::from_iter(all).join(", "))
}

/// Pairs as many patterns with alerts as can be. One that has an alert gives it up if another will do.
fn pair(
    pattern: usize,
    fits: &[Vec<usize>],
    owners: &mut [Option<usize>],
    tried: &mut [bool],
) -> bool {
    fits[pattern].iter().any(|&alert| {
        let is_free = !std::mem::replace(&mut tried[alert], true)
            && owners[alert].is_none_or(|owner| pair(owner, fits, owners, tried));
        owners[alert] = if is_free { Some(pattern) } else { owners[alert] };
        is_free
    })
}

/// `None` if it passed. Otherwise what was expected and what came, with the faults marked.
pub(super) fn judge(test: &Test, actual: &[Actual]) -> Option<String> {
    let fitting =
        |pattern| Vec::from_iter((0..actual.len()).filter(|n| actual[*n].matches(pattern)));
    let fits = Vec::from_iter(test.expect.iter().map(fitting));
    let (mut owners, mut has_failed) = (vec![None; actual.len()], false);
    let mut line = |fault: Option<&str>, alert: String| {
        has_failed |= fault.is_some();
        format!("  {:12}{alert}\n", fault.unwrap_or("ok"))
    };
    let mut expected = String::new();
    for (index, pattern) in test.expect.iter().enumerate() {
        let came = pair(index, &fits, &mut owners, &mut vec![false; actual.len()]);
        let fields = pattern.fields.iter().map(|(field, value)| (*field, value));
        expected += &line((!came).then_some("MISSING"), written(pattern.at.map(|at| at.0), fields));
    }
    let named = test.expect.iter().chain(&test.forbid).flat_map(|pattern| pattern.fields.keys());
    let shown = BTreeSet::from_iter(named.copied().chain(SHOWN));
    let mut came = String::new();
    for (alert, owner) in actual.iter().zip(owners) {
        let fault = if test.forbid.iter().any(|pattern| alert.matches(pattern)) {
            Some("FORBIDDEN")
        } else {
            (owner.is_none() && !test.allow_others && !alert.is_resolution())
                .then_some("UNEXPECTED")
        };
        came += &line(fault, written(Some(alert.at), shown.iter().map(|it| (*it, alert.get(*it)))));
    }
    let or_none = |lines: String| if lines.is_empty() { "  no alert\n".into() } else { lines };
    has_failed.then(|| format!("expected:\n{}actual:\n{}", or_none(expected), or_none(came)))
}
