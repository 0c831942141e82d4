//! Turns what the library says about an alert into the record that people read.

use indexmap::IndexSet;
use knomes_rules::Term;

use crate::compile::Description;
use crate::types::{Alert, Evidence, Name, Status, Time, name_of};

/// The suspects and evidence of the next alert.
#[derive(Default)]
pub(super) struct Draft {
    pub suspects: IndexSet<Term, foldhash::fast::RandomState>,
    /// Time, signal and topic.
    pub evidence: Vec<[Term; 3]>,
}

impl Draft {
    pub(super) fn clear(&mut self) {
        self.suspects.clear();
        self.evidence.clear();
    }

    /// `instance` is the unit's name and the key, or `None` for the global instance.
    pub(super) fn finish(
        &mut self,
        description: &Description,
        status: Status,
        time: Time,
        instance: Option<(Name, &str)>,
    ) -> Alert {
        let (unit, key) = instance.unzip();
        let evidence = self.evidence.drain(..).map(|[at, signal, topic]| Evidence {
            time: if let Term::Int(micros) = at { Time(micros) } else { time },
            signal: name_of(&signal),
            topic: topic_text(&topic, key.unwrap_or_default()),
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
            summary: match unit.as_ref().zip(key) {
                Some((unit, key)) => [unit, " ", key, ": ", &description.summary].concat(),
                None => description.summary.clone(),
            },
            evidence: evidence.collect(),
            suspects: self.suspects.drain(..).map(|part| name_of(&part)).collect(),
            unit,
            key: key.map(Name::new),
            diagnosis: None,
            members: Vec::new(),
        }
    }
}

/// A topic is its own text, or `pattern(Filter)`, whose `{name}` levels are those of the key.
fn topic_text(topic: &Term, key: &str) -> Option<Name> {
    let [pattern] = topic.args() else { return topic.as_str().map(Name::new) };
    let mut key_levels = key.split('/');
    let fill = |level| {
        if str::starts_with(level, '{') { key_levels.next().unwrap_or(level) } else { level }
    };
    let mut levels = pattern.as_str()?.split('/').map(fill);
    let mut text = Name::new(levels.next()?);
    levels.for_each(|level| text.extend(["/", level]));
    Some(text)
}
