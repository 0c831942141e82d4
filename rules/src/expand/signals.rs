//! Expands events, states and contexts.

use super::names::Wanted;
use super::{Expander, nothing, seconds};
use crate::condition::Condition;
use crate::diagnostic::Diagnostic;
use crate::program::{Input, InputKind};
use crate::syntax::ast::{Duration, Formula, Origin, Signal};
use crate::term::Term;

impl Origin {
    /// Whether the filter and an instance's key tell the topic, so that it need not be stored.
    pub(super) fn has_known_topic(&self, is_global: bool) -> bool {
        let key_is_in_topic = !is_global && self.key.is_none();
        !self.filter.has_wildcard()
            && (key_is_in_topic || self.filter.named_levels().next().is_none())
    }
}

impl Expander<'_> {
    pub(super) fn event(&mut self, event: &Term, origin: &Origin, when: &Option<Condition>) {
        self.fact("event", [event]);
        self.input(event, origin, InputKind::Event { when: when.clone() });
    }

    pub(super) fn state(
        &mut self,
        state: &Term,
        origin: &Origin,
        when: &Condition,
        delay: &Option<Duration>,
        until: &Option<Condition>,
    ) {
        self.starts_as(state, "unknown", delay);
        if until.is_some() {
            self.fact("dead_band", [state]);
        }
        self.input(state, origin, InputKind::State { when: when.clone(), until: until.clone() });
    }

    pub(super) fn derived(&mut self, state: &Term, formula: &Formula, delay: &Option<Duration>) {
        self.starts_as(state, "unknown", delay);
        let formula = self.formula(state, formula);
        self.fact("computed", [state]);
        self.fact("formula", [state, &formula]);
        self.fact("lapsed_from", [state, &Term::atom("unknown")]);
    }

    pub(super) fn context(
        &mut self,
        context: &Term,
        list: &[Signal],
        from: &[Signal],
        until: &[Signal],
    ) {
        self.starts_as(context, "false", &None);
        self.fact("computed", [context]);
        self.fact("context", [context]);
        self.list(context, list);
        self.relate("turns_on", context, from, Wanted::Signal);
        self.relate("turns_off", context, until, Wanted::Signal);
    }

    fn starts_as(&mut self, state: &Term, value: &str, delay: &Option<Duration>) {
        self.fact("value", [state, &Term::atom(value)]);
        let negated =
            Term::atom(&format!("not {}", self.syntax.declarations[self.current].name.text));
        self.fact("written", [&Term::named("not", [state.clone()]), &negated]);
        if let Some(delay) = delay.as_ref().filter(|delay| delay.micros > 0) {
            self.fact("delay", [state, &seconds(delay)]);
        }
    }

    fn formula(&mut self, state: &Term, formula: &Formula) -> Term {
        match formula {
            Formula::State(name) => {
                let signal = Signal { name: name.clone(), negated: false };
                let used = self
                    .resolve(&signal, Wanted::State)
                    .map_or_else(nothing, |resolved| resolved.vertex);
                self.fact("uses", [state, &used]);
                used
            }
            Formula::Not(operand) => Term::named("not", [self.formula(state, operand)]),
            Formula::And(operands) => self.balanced("and", state, operands),
            Formula::Or(operands) => self.balanced("or", state, operands),
        }
    }

    /// A balanced tree, so that a long `a or b or …` is not a deep term.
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

    fn input(&mut self, vertex: &Term, origin: &Origin, kind: InputKind) {
        self.check_key(origin);
        if origin.has_known_topic(self.is_global()) {
            let pattern = Term::named("pattern", [Term::atom(&origin.filter.to_string())]);
            self.fact("topic_of", [vertex, &pattern]);
        } else {
            self.fact("heard_on", [vertex, &nothing()]);
        }
        self.network.inputs.push(Input {
            unit: self.current_unit(),
            vertex: vertex.clone(),
            filter: origin.filter.clone(),
            key: origin.key.as_ref().map(|(field, _)| field.clone()),
            kind,
        });
    }

    fn check_key(&mut self, origin: &Origin) {
        const USE_A_UNIT: &str =
            "put the declaration in a `unit NAME { … }` to get one instance for each key";
        let has_named_level = origin.filter.named_levels().next().is_some();
        self.diagnostics.push(match (self.is_global(), &origin.key) {
            (true, Some((_, span))) => {
                Diagnostic::error(*span, "outside a unit there are no keys").hint(USE_A_UNIT)
            }
            (true, None) if has_named_level => {
                Diagnostic::warning(origin.span, "outside a unit, a `{name}` level acts like `+`")
                    .hint(USE_A_UNIT)
            }
            (false, None) if !has_named_level => Diagnostic::error(
                origin.span,
                "this topic does not say which instance a message is for",
            )
            .hint(
                "name a level, as in \"plant/{pump}/cmd\", or add `key FIELD`; \
                     a signal for all instances goes outside the unit",
            ),
            _ => return,
        });
    }
}
