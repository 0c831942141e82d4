//! Gives attributes to the fields that signals read. A signal keeps its fields only if some alert
//! shows them.

use super::readings::MAX_READINGS;
use super::{Expander, unknown};
use crate::declaration::Declared;
use crate::expr::{MessageExpr, MessageOperand};
use crate::tables::{Listener, ListenerKind, Reading};
use crate::term::Term;

impl Expander<'_> {
    /// Makes a signal on a topic keep the fields of its conditions, and returns their vertices.
    pub(super) fn kept_fields(&mut self, signal: &Term) -> Vec<Term> {
        if !self.fields.contains_key(signal)
            && let Some(index) = self.graph.listener(signal)
        {
            self.keep_fields_of_conditions(signal, index);
        }
        self.fields.get(signal).cloned().unwrap_or_default()
    }

    /// The vertex of a field that the signal keeps already, or that its conditions read.
    pub(super) fn kept_field(&mut self, signal: &Term, name: &str) -> Option<Term> {
        let has_name = |field: &Term| field.args().last().and_then(Term::as_str) == Some(name);
        self.kept_fields(signal).into_iter().find(has_name)
    }

    /// Makes a signal keep one more field. `listener` is its position among the listeners.
    pub(super) fn keep_field(
        &mut self,
        signal: &Term,
        listener: usize,
        name: &str,
        operand: MessageOperand,
    ) -> Term {
        let vertex = field_vertex(signal, name);
        self.add_reading(listener, Reading { vertex: vertex.clone(), operand });
        self.fields.entry(signal.clone()).or_default().push(vertex.clone());
        vertex
    }

    fn keep_fields_of_conditions(&mut self, signal: &Term, index: usize) {
        self.fields.insert(signal.clone(), Vec::new());
        let listener = &self.expansion.tables.listeners[index];
        let conditions = conditions_of(listener);
        let readings: Vec<_> =
            conditions.iter().flat_map(|condition| condition.readings()).collect();
        if reads_one_field(&conditions)
            && let Some((name, operand)) = readings.first()
        {
            let field = self.shared_field(index, name, operand);
            self.fields.insert(signal.clone(), vec![field]);
            return;
        }
        for (name, operand) in readings.into_iter().take(MAX_READINGS) {
            if self.kept_field(signal, &name).is_none() {
                self.keep_field(signal, index, &name, operand);
            }
        }
    }

    /// Signals that read one and the same field of the same messages always have the same reading.
    /// That is common, as in one event for each step of a cycle, so they share an attribute.
    fn shared_field(&mut self, index: usize, name: &str, operand: &MessageOperand) -> Term {
        let listener = &self.expansion.tables.listeners[index];
        let declared = Declared { unit: listener.unit, fingerprint: 0 };
        let messages =
            self.symbols.vertex_of_kind("messages", listener.unit, &messages_of(listener));
        let vertex = field_vertex(&messages, name);
        if self.expansion.declarations.insert(vertex.clone(), declared).is_none() {
            self.add_reading(index, Reading { vertex: vertex.clone(), operand: operand.clone() });
        }
        vertex
    }

    fn add_reading(&mut self, listener: usize, reading: Reading) {
        self.fact("value", [&reading.vertex, &unknown()]);
        self.expansion.tables.listeners[listener].readings.push(reading);
    }
}

fn field_vertex(reader: &Term, name: &str) -> Term {
    Term::named("field", [reader.clone(), Term::atom(name)])
}

fn conditions_of(listener: &Listener) -> Vec<&MessageExpr> {
    let own = match &listener.kind {
        ListenerKind::Event { when } => [when.as_ref(), None],
        ListenerKind::State { when, until, .. } => [Some(when), until.as_ref()],
        ListenerKind::Value { .. } => [None, None],
    };
    own.into_iter().flatten().chain(&listener.guard).collect()
}

/// Whether all leaves of the conditions are the same plain field.
fn reads_one_field(conditions: &[&MessageExpr]) -> bool {
    let leaves: Vec<_> = conditions.iter().flat_map(|condition| condition.leaves()).collect();
    leaves.iter().all(|leaf| matches!(leaf, MessageOperand::Field(_)) && *leaf == leaves[0])
}

/// A text that is equal for two listeners of a unit if they read the same messages.
pub(super) fn messages_of(listener: &Listener) -> String {
    // An event ignores retained messages.
    let is_event = matches!(listener.kind, ListenerKind::Event { .. });
    let mut text = format!("{} on {}", if is_event { "event" } else { "state" }, listener.topic);
    for part in &listener.key {
        text += &format!(" key {part}");
    }
    if let Some(guard) = &listener.guard {
        text += &format!(" where {guard}");
    }
    text
}
