//! Builds an [`Alert`] from the description, the suspects and the evidence that the library gives.

use foldhash::fast::RandomState;
use indexmap::IndexSet;
use knomes_rules::Term;

use super::attachments::Row;
use super::readings;
use crate::compile::{AlertDescription, Summary};
use crate::types::{Alert, Evidence, Name, Status, Time, name_of};

/// Collects the suspects and the evidence of the next alert.
#[derive(Default)]
pub(super) struct AlertBuilder {
    suspects: IndexSet<Term, RandomState>,
    evidence: Vec<RawEvidence>,
}

/// The arguments of `evidence/3`.
pub(super) struct RawEvidence {
    pub time: Term,
    pub signal: Term,
    pub topic: Term,
}

/// Names an instance other than the global one.
pub(super) struct InstanceName<'a> {
    pub unit: Name,
    pub key: &'a str,
}

impl AlertBuilder {
    /// Adds a suspect, unless it is already there.
    pub(super) fn add_suspect(&mut self, part: Term) {
        self.suspects.insert(part);
    }

    pub(super) fn add_evidence(&mut self, evidence: RawEvidence) {
        self.evidence.push(evidence);
    }

    pub(super) fn clear(&mut self) {
        self.suspects.clear();
        self.evidence.clear();
    }

    /// Builds the alert, and leaves the builder empty. `instance` is `None` for the global one.
    pub(super) fn build(
        &mut self,
        description: &AlertDescription,
        status: Status,
        time: Time,
        instance: Option<InstanceName<'_>>,
        row: Row<'_>,
    ) -> Alert {
        let key = instance.as_ref().map(|instance| instance.key);
        let summary = match (&description.summary, &instance) {
            (Summary::Template(pieces), _) => readings::render(pieces, row, instance.as_ref()),
            (Summary::Standard(text), Some(InstanceName { unit, key })) => {
                [unit.as_str(), " ", key, ": ", text].concat()
            }
            (Summary::Standard(text), None) => text.clone(),
        };
        let evidence = self.evidence.drain(..).map(|raw| Evidence {
            time: if let Term::Int(micros) = raw.time { Time(micros) } else { time },
            signal: name_of(&raw.signal),
            topic: topic_text(&raw.topic, key.unwrap_or_default()),
        });
        Alert {
            id: 0,
            time,
            status,
            kind: description.kind.clone(),
            name: description.name.clone(),
            signal: Some(description.signal.clone()),
            severity: description.severity.clone(),
            note: description.note.clone(),
            summary,
            evidence: evidence.collect(),
            suspects: self.suspects.drain(..).map(|part| name_of(&part)).collect(),
            unit: instance.map(|instance| instance.unit),
            key: key.map(Name::new),
            diagnosis: None,
            members: Vec::new(),
        }
    }
}

/// The text of a topic. The library gives either that text, or `pattern(Filter)`, in which case
/// the filter's `{name}` levels are filled in from the instance's key.
fn topic_text(topic: &Term, key: &str) -> Option<Name> {
    let [filter] = topic.args() else { return topic.as_str().map(Name::new) };
    let mut key_levels = key.split('/');
    let mut text = Name::default();
    for (position, level) in filter.as_str()?.split('/').enumerate() {
        if position > 0 {
            text.push('/');
        }
        let is_named = level.starts_with('{');
        text.push_str(if is_named { key_levels.next().unwrap_or(level) } else { level });
    }
    Some(text)
}
