//! Expands events, states and contexts to facts, and lists the inputs that the decoder needs.

use super::symbols::Expected;
use super::{Expander, nothing, seconds, unknown};
use crate::attachment::Computation;
use crate::declaration::{Declared, GLOBAL, UnitId};
use crate::diagnostic::Diagnostic;
use crate::expr::{MessageExpr, MessageOperand, Value};
use crate::schedule::Schedule;
use crate::syntax::ast::{DerivedOperand, Duration, MessageSource, Signal, StateCondition};
use crate::tables::{Listener, ListenerKind};
use crate::term::Term;

impl MessageSource {
    /// Whether the filter and an instance's key determine the topic, so that it need not be stored.
    pub(super) fn has_known_topic(&self, unit: UnitId) -> bool {
        let key_is_in_topic = unit != GLOBAL && self.key.is_none();
        !self.topic.has_wildcard()
            && (key_is_in_topic || self.topic.named_levels().next().is_none())
    }
}

impl Expander<'_> {
    pub(super) fn event(
        &mut self,
        event: &Term,
        source: &MessageSource,
        when: &Option<MessageExpr>,
    ) {
        self.fact("event", [event]);
        self.signal_on_topic(event, source, ListenerKind::Event { when: when.clone() });
    }

    pub(super) fn state(
        &mut self,
        state: &Term,
        source: &MessageSource,
        condition: &StateCondition<MessageOperand>,
        default: Option<bool>,
    ) {
        self.state_facts(state, default);
        self.delays(state, condition);
        if default.is_some() {
            self.fact("at_default", [state, &Term::atom("true")]);
        }
        if condition.until.is_some() {
            self.fact("dead_band", [state]);
        }
        let kind = ListenerKind::State {
            when: condition.when.clone(),
            until: condition.until.clone(),
            has_off_delay: positive(&condition.off_delay).is_some(),
        };
        self.signal_on_topic(state, source, kind);
    }

    pub(super) fn derived(&mut self, state: &Term, condition: &StateCondition<DerivedOperand>) {
        self.state_facts(state, None);
        self.delays(state, condition);
        let when = self.formula(state, "when", &condition.when);
        self.fact("formula", [state, &when]);
        if let Some(until) = &condition.until {
            let until = self.formula(state, "until", until);
            self.fact("until_formula", [state, &until]);
        }
        self.fact("computed", [state]);
        self.fact("lapsed_from", [state, &unknown()]);
    }

    pub(super) fn context(
        &mut self,
        context: &Term,
        required: &[Signal],
        from: &[Signal],
        until: &[Signal],
    ) {
        self.state_facts(context, Some(false));
        self.fact("computed", [context]);
        self.fact("context", [context]);
        self.require(context, required);
        self.relate("turns_on", context, from, Expected::Signal);
        self.relate("turns_off", context, until, Expected::Signal);
    }

    /// A schedule is the same for every instance, so it belongs to the global one.
    pub(super) fn scheduled(
        &mut self,
        context: &Term,
        required: &[Signal],
        schedule: &Schedule,
        written: &str,
    ) {
        let vertex = Term::named("schedule", [Term::atom(written)]);
        let declared = Declared { unit: GLOBAL, fingerprint: 0 };
        if self.expansion.declarations.insert(vertex.clone(), declared).is_none() {
            self.fact("owner", [&vertex, &self.symbols.unit_vertex(GLOBAL)]);
            self.fact("schedule", [&vertex]);
            self.fact("value", [&vertex, &unknown()]);
            self.fact("computed", [&vertex]);
            self.compute(&vertex, Computation::Schedule(schedule.clone()));
        }
        self.context(context, required, &[], &[]);
        self.fact("during", [context, &vertex]);
        self.fact("uses", [context, &vertex]);
    }

    /// Adds the facts that every state has: its initial value and its names.
    fn state_facts(&mut self, state: &Term, initial: Option<bool>) {
        let name = self.current_name();
        self.fact("value", [state, &Value::to_attribute(initial.map(Value::Bool).as_ref())]);
        let negated = Term::atom(&format!("not {}", name.text));
        self.fact("written", [&Term::named("not", [state.clone()]), &negated]);
        if !self.symbols.is_hidden_by_signal(self.current) {
            self.fact("state_name", [state, &Term::atom(&name.text)]);
        }
    }

    fn delays<L>(&mut self, state: &Term, condition: &StateCondition<L>) {
        if let Some(delay) = positive(&condition.delay) {
            self.fact("delay", [state, &seconds(delay)]);
        }
        if let Some(delay) = positive(&condition.off_delay) {
            self.fact("off_delay", [state, &seconds(delay)]);
        }
    }

    fn signal_on_topic(&mut self, vertex: &Term, source: &MessageSource, kind: ListenerKind) {
        if source.has_known_topic(self.current_unit()) {
            let pattern = Term::named("pattern", [Term::atom(&source.topic.to_string())]);
            self.fact("topic_of", [vertex, &pattern]);
        } else {
            self.fact("heard_on", [vertex, &nothing()]);
        }
        self.listen(vertex, source, kind);
    }

    pub(super) fn listen(&mut self, vertex: &Term, source: &MessageSource, kind: ListenerKind) {
        self.check_key(source);
        self.graph.add_listener(vertex, self.expansion.tables.listeners.len());
        let span = self.syntax.declarations[self.current].span;
        let listener = Listener {
            unit: self.current_unit(),
            vertex: vertex.clone(),
            name: self.current_name().text.clone(),
            location: self.excerpts.location(span),
            topic: source.topic.clone(),
            key: source.key.as_ref().map(|(parts, _)| parts.clone()).unwrap_or_default(),
            guard: source.guard.clone(),
            kind,
            readings: Vec::new(),
        };
        self.expansion.tables.listeners.push(listener);
    }

    /// Checks that a signal has a key if it is in a unit, and none otherwise.
    fn check_key(&mut self, source: &MessageSource) {
        const USE_A_UNIT: &str =
            "put the declaration in a `unit NAME { … }` to get one instance for each key";
        const NAME_A_KEY: &str = "name a level, as in \"plant/{pump}/cmd\", or add `key FIELD`; \
            a signal for all instances goes outside the unit";
        let has_named_level = source.topic.named_levels().next().is_some();
        let diagnostic = match (self.is_global(), &source.key) {
            (true, Some((_, span))) => {
                Diagnostic::error(*span, "outside a unit there are no keys").hint(USE_A_UNIT)
            }
            (true, None) if has_named_level => {
                Diagnostic::warning(source.span, "outside a unit, a `{name}` level acts like `+`")
                    .hint(USE_A_UNIT)
            }
            (false, None) if !has_named_level => {
                let message = "this topic does not say which instance a message is for";
                Diagnostic::error(source.span, message).hint(NAME_A_KEY)
            }
            _ => return,
        };
        self.diagnostics.push(diagnostic);
    }
}

/// A delay of zero is no delay.
fn positive(delay: &Option<Duration>) -> Option<&Duration> {
    delay.as_ref().filter(|delay| delay.micros > 0)
}
