//! Expands scripts and anomalies to facts.

use super::symbols::Expected;
use super::{Expander, nothing, seconds, signal_vertex};
use crate::syntax::ast::{Declaration, DeclarationKind, Label, Name, Script, Signal, Step};
use crate::term::Term;

impl Expander<'_> {
    pub(super) fn script(&mut self, vertex: &Term, script: &Script) {
        self.fact("script", [vertex]);
        self.fact("awaits", [vertex, &Term::Int(0)]);
        if !script.lenient {
            self.fact("strict", [vertex]);
        }
        self.require(vertex, &script.required);
        for (number, step) in (1..).zip(&script.steps) {
            let step_vertex = Term::named("step", [vertex.clone(), Term::Int(number)]);
            self.fact("step", [vertex, &Term::Int(number), &step_vertex]);
            let is_last = number == script.steps.len() as i64;
            self.step(&step_vertex, step, is_last);
        }
        self.relate("cancel_on", vertex, &script.cancel, Expected::Signal);
        self.label(vertex, &script.label);
    }

    fn step(&mut self, vertex: &Term, step: &Step, is_last: bool) {
        self.fact("written", [vertex, &Term::atom(&Signal::any_of(&step.signals))]);
        for (relation, limit) in [("earliest", &step.earliest), ("latest", &step.latest)] {
            if let Some(limit) = limit {
                self.fact(relation, [vertex, &seconds(limit), &Term::atom(&limit.written)]);
            }
        }
        for (number, signal) in (1..).zip(&step.signals) {
            let Some(resolved) = self.resolve(signal, Expected::Signal) else { continue };
            let option = Term::named("option", [vertex.clone(), Term::Int(number)]);
            self.fact("option", [vertex, &option, &signal_vertex(signal, resolved.vertex)]);
            self.fact("taken_at", [&option, &Term::atom("never")]);
            // The last step ends the run, so no later alert cites its topic.
            if is_last {
                continue;
            }
            if let Some(index) = resolved.declaration
                && needs_stored_topic(&self.syntax.declarations[index])
            {
                self.fact("taken_on", [&option, &nothing()]);
            }
        }
    }

    pub(super) fn anomaly(
        &mut self,
        vertex: &Term,
        required: &[Signal],
        when: &Signal,
        suspects: &[Name],
        label: &Label,
    ) {
        self.relate("anomaly", vertex, std::slice::from_ref(when), Expected::Signal);
        self.require(vertex, required);
        for part in suspects {
            self.fact("suspected", [vertex, &Term::atom(&part.text)]);
        }
        self.label(vertex, label);
    }
}

/// Whether the signal reads messages whose topic cannot be worked out again later.
fn needs_stored_topic(signal: &Declaration) -> bool {
    match &signal.kind {
        DeclarationKind::Event { source, .. } | DeclarationKind::State { source, .. } => {
            !source.has_known_topic(signal.unit)
        }
        _ => false,
    }
}
