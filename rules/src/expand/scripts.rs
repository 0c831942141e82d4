//! Expands scripts to facts.

use super::readings::PendingAlerts;
use super::symbols::Expected;
use super::{Expander, nothing, seconds, signal_vertex};
use crate::syntax::ast::{Declaration, Script, Signal, Step};
use crate::term::Term;

impl<'a> Expander<'a> {
    pub(super) fn script(&mut self, vertex: &Term, script: &'a Script) {
        self.fact("script", [vertex]);
        self.fact("awaits", [vertex, &Term::Int(0)]);
        if !script.lenient {
            self.fact("strict", [vertex]);
        }
        let required = self.require(vertex, &script.required);
        let mut alerts = PendingAlerts::new(self.current, vertex, &script.label);
        let mut signals_so_far = Vec::new();
        for (number, step) in (1..).zip(&script.steps) {
            let step_vertex = Term::named("step", [vertex.clone(), Term::Int(number)]);
            self.fact("step", [vertex, &Term::Int(number), &step_vertex]);
            let is_last = number == script.steps.len() as i64;
            let signals = self.step(&step_vertex, step, is_last);
            if !script.lenient {
                for signal in &signals {
                    let subject = Term::named("unexpected", [vertex.clone(), signal.clone()]);
                    alerts.add(subject, [signal].into_iter().chain(&required));
                }
            }
            signals_so_far.extend(signals);
            if number > 1 {
                alerts.add(step_vertex, signals_so_far.iter().rev());
            }
        }
        self.relate("cancel_on", vertex, &script.cancel, Expected::Signal);
        self.label(vertex, &script.label);
        self.pending_alerts.push(alerts);
    }

    /// Adds the facts of a step, and returns its signals.
    fn step(&mut self, vertex: &Term, step: &Step, is_last: bool) -> Vec<Term> {
        self.fact("written", [vertex, &Term::atom(&Signal::any_of(&step.signals))]);
        for (relation, limit) in [("earliest", &step.earliest), ("latest", &step.latest)] {
            if let Some(limit) = limit {
                self.fact(relation, [vertex, &seconds(limit), &Term::atom(&limit.written)]);
            }
        }
        let mut signals = Vec::new();
        for (number, signal) in (1..).zip(&step.signals) {
            let Some(resolved) = self.resolve(signal, Expected::Signal) else { continue };
            let option = Term::named("option", [vertex.clone(), Term::Int(number)]);
            let signal = signal_vertex(signal, resolved.vertex);
            self.fact("option", [vertex, &option, &signal]);
            self.fact("taken_at", [&option, &Term::atom("never")]);
            signals.push(signal);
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
        signals
    }
}

/// Whether the signal reads messages whose topic cannot be worked out again later.
fn needs_stored_topic(signal: &Declaration) -> bool {
    signal.kind.source().is_some_and(|source| !source.has_known_topic(signal.unit))
}
