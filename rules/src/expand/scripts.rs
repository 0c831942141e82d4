//! Expands scripts and anomalies.

use super::names::Wanted;
use super::{Expander, nothing, seconds, signal_vertex};
use crate::program::GLOBAL;
use crate::syntax::ast::{Form, Label, Name, Script, Signal, Step};
use crate::term::Term;

impl Expander<'_> {
    pub(super) fn script(&mut self, vertex: &Term, script: &Script) {
        self.fact("script", [vertex]);
        self.fact("awaits", [vertex, &Term::Int(0)]);
        if !script.lenient {
            self.fact("strict", [vertex]);
        }
        self.list(vertex, &script.list);
        for (number, step) in (1..).zip(&script.steps) {
            let step_vertex = Term::named("step", [vertex.clone(), Term::Int(number)]);
            self.fact("step", [vertex, &Term::Int(number), &step_vertex]);
            self.step(&step_vertex, step, number == script.steps.len() as i64);
        }
        self.relate("cancel_on", vertex, &script.cancel, Wanted::Signal);
        self.label(vertex, &script.label);
    }

    fn step(&mut self, vertex: &Term, step: &Step, is_last: bool) {
        self.fact("written", [vertex, &Term::atom(&Signal::any_of(&step.signals))]);
        for (relation, limit) in [("earliest", &step.least), ("latest", &step.most)] {
            if let Some(limit) = limit {
                self.fact(relation, [vertex, &seconds(limit), &Term::atom(&limit.written)]);
            }
        }
        for (number, signal) in (1..).zip(&step.signals) {
            let Some(resolved) = self.resolve(signal, Wanted::Signal) else { continue };
            let option = Term::named("option", [vertex.clone(), Term::Int(number)]);
            self.fact("option", [vertex, &option, &signal_vertex(signal, resolved.vertex)]);
            self.fact("taken_at", [&option, &Term::atom("never")]);
            // The last step ends the run, so no later alert cites its topic.
            if is_last {
                continue;
            }
            if let Some(source) = resolved.declaration.map(|index| &self.syntax.declarations[index])
                && let Form::Event { origin, .. } | Form::State { origin, .. } = &source.form
                && !origin.has_known_topic(source.unit == GLOBAL)
            {
                self.fact("taken_on", [&option, &nothing()]);
            }
        }
    }

    pub(super) fn anomaly(
        &mut self,
        vertex: &Term,
        list: &[Signal],
        when: &Signal,
        suspects: &[Name],
        label: &Label,
    ) {
        self.relate("anomaly", vertex, std::slice::from_ref(when), Wanted::Signal);
        self.list(vertex, list);
        for part in suspects {
            self.fact("suspected", [vertex, &Term::atom(&part.text)]);
        }
        self.label(vertex, label);
    }
}
