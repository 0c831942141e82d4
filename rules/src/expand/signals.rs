//! Expands events, states and contexts to facts, and lists the inputs that the decoder needs.

use super::symbols::Expected;
use super::{Expander, nothing, seconds};
use crate::declaration::{GLOBAL, UnitId};
use crate::diagnostic::Diagnostic;
use crate::expr::MessageExpr;
use crate::syntax::ast::{Duration, Formula, MessageSource, Signal};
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
        self.input(event, source, ListenerKind::Event { when: when.clone() });
    }

    pub(super) fn state(
        &mut self,
        state: &Term,
        source: &MessageSource,
        when: &MessageExpr,
        delay: &Option<Duration>,
        until: &Option<MessageExpr>,
    ) {
        self.state_facts(state, "unknown", delay);
        if until.is_some() {
            self.fact("dead_band", [state]);
        }
        self.input(state, source, ListenerKind::State { when: when.clone(), until: until.clone() });
    }

    pub(super) fn derived(&mut self, state: &Term, formula: &Formula, delay: &Option<Duration>) {
        self.state_facts(state, "unknown", delay);
        let formula = self.formula(state, formula);
        self.fact("computed", [state]);
        self.fact("formula", [state, &formula]);
        self.fact("lapsed_from", [state, &Term::atom("unknown")]);
    }

    pub(super) fn context(
        &mut self,
        context: &Term,
        required: &[Signal],
        from: &[Signal],
        until: &[Signal],
    ) {
        self.state_facts(context, "false", &None);
        self.fact("computed", [context]);
        self.fact("context", [context]);
        self.require(context, required);
        self.relate("turns_on", context, from, Expected::Signal);
        self.relate("turns_off", context, until, Expected::Signal);
    }

    /// Adds the facts that every state has: its initial value, its negated name and its delay.
    fn state_facts(&mut self, state: &Term, value: &str, delay: &Option<Duration>) {
        self.fact("value", [state, &Term::atom(value)]);
        let negated = Term::atom(&format!("not {}", self.current_name().text));
        self.fact("written", [&Term::named("not", [state.clone()]), &negated]);
        if let Some(delay) = delay
            && delay.micros > 0
        {
            self.fact("delay", [state, &seconds(delay)]);
        }
    }

    /// Converts a formula to a term, and records which states it uses.
    fn formula(&mut self, state: &Term, formula: &Formula) -> Term {
        match formula {
            Formula::State(name) => {
                let signal = Signal { name: name.clone(), negated: false };
                let used = self
                    .resolve(&signal, Expected::State)
                    .map_or_else(nothing, |resolved| resolved.vertex);
                self.fact("uses", [state, &used]);
                used
            }
            Formula::Not(operand) => Term::named("not", [self.formula(state, operand)]),
            Formula::And(operands) => self.balanced("and", state, operands),
            Formula::Or(operands) => self.balanced("or", state, operands),
        }
    }

    /// Joins the operands as a balanced tree, so that a long `a or b or …` is not a deep term.
    fn balanced(&mut self, operator: &str, state: &Term, operands: &[Formula]) -> Term {
        if let [only] = operands {
            return self.formula(state, only);
        }
        let (left, right) = operands.split_at(operands.len() / 2);
        Term::named(
            operator,
            [self.balanced(operator, state, left), self.balanced(operator, state, right)],
        )
    }

    fn input(&mut self, vertex: &Term, source: &MessageSource, kind: ListenerKind) {
        self.check_key(source);
        if source.has_known_topic(self.current_unit()) {
            let pattern = Term::named("pattern", [Term::atom(&source.topic.to_string())]);
            self.fact("topic_of", [vertex, &pattern]);
        } else {
            self.fact("heard_on", [vertex, &nothing()]);
        }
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
