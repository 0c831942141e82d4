//! Expands anomalies to facts. One with a condition of its own gets a state for that condition.

use super::Expander;
use super::readings::PendingAlerts;
use super::symbols::{Expected, condition_vertex};
use crate::diagnostic::Diagnostic;
use crate::syntax::ast::{Anomaly, AnomalyTrigger, DeclarationKind, Signal, StateCondition};
use crate::term::Term;

impl<'a> Expander<'a> {
    pub(super) fn anomaly(&mut self, vertex: &Term, anomaly: &'a Anomaly) {
        let mut alerts = PendingAlerts::new(self.current, vertex, &anomaly.label);
        alerts.per = anomaly.per.as_ref();
        let signals = match &anomaly.trigger {
            AnomalyTrigger::Signal(signal) if self.names_value(signal) => {
                let state = self.own_state(vertex);
                self.derived(&state, &StateCondition::of_signal(signal));
                vec![state]
            }
            AnomalyTrigger::Signal(signal) => {
                self.check_per_has_state(anomaly, signal);
                self.relate("anomaly", vertex, std::slice::from_ref(signal), Expected::Signal)
            }
            AnomalyTrigger::OnTopic { source, condition } => {
                let state = self.own_state(vertex);
                self.state(&state, source, condition, None);
                alerts.own_signal = Some(state.clone());
                vec![state]
            }
            AnomalyTrigger::Derived(condition) => {
                let state = self.own_state(vertex);
                self.derived(&state, condition);
                vec![state]
            }
        };
        self.require(vertex, &anomaly.required);
        for part in &anomaly.suspects {
            self.fact("suspected", [vertex, &Term::atom(&part.text)]);
        }
        self.label(vertex, &anomaly.label);
        alerts.add(vertex.clone(), &signals);
        self.pending_alerts.push(alerts);
    }

    fn names_value(&self, signal: &Signal) -> bool {
        self.symbols.find(self.current, &signal.name).is_some_and(|named| named.kind.is_value())
    }

    /// Declares the state of the anomaly's own condition, which has the anomaly's name.
    fn own_state(&mut self, anomaly: &Term) -> Term {
        let state = condition_vertex(anomaly.clone());
        self.fact("owner", [&state, &self.symbols.unit_vertex(self.current_unit())]);
        self.fact("written", [&state, &Term::atom(&self.current_name().text)]);
        self.fact("anomaly", [anomaly, &state]);
        state
    }

    fn check_per_has_state(&mut self, anomaly: &Anomaly, signal: &Signal) {
        let named = self.symbols.find(self.current, &signal.name);
        if let Some(per) = &anomaly.per
            && named.is_some_and(|named| matches!(named.kind, DeclarationKind::Event { .. }))
        {
            let error = Diagnostic::error(per.span, "`per` needs an alert that stays firing");
            self.diagnostics.push(error.hint("an event gives a new alert each time; remove `per`"));
        }
    }
}
