//! Parses the declarations that have a condition or an expression: states, values and anomalies.

use super::ast::{
    Anomaly, AnomalyTrigger, DeclarationKind, DerivedOperand, Duration, Label, Name, Signal,
    StateCondition, ValueSource,
};
use super::conditions::boolean;
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use super::misplaced;
use super::paths::MessageScope;
use crate::diagnostic::Diagnostic;
use crate::expr::{Expr, Value};
use crate::term::{Arithmetic, Number};

// The usage of each statement, which is the hint of a syntax error in it.
pub(super) const STATE: &str = "a state reads `state NAME [on \"topic\"] when CONDITION [for 10s] \
    [until CONDITION [for 1m]] [default false].`";
pub(super) const VALUE: &str = "a value reads `value NAME on \"topic\" is FIELD [expires after 5m] \
    [default 0].`, `value NAME [in STATES] is EXPRESSION.` or `value NAME from COLUMN.`";
pub(super) const ANOMALY: &str = "an anomaly reads `anomaly NAME [in STATES] [on \"topic\"] when CONDITION \
    [for 10s] [until CONDITION [for 1m]] [per VALUE] [suspects PARTS] [severity critical] \
    [note \"text\"] [say \"text\"].`";

const WHAT_TO_KEEP: &str = "say what to keep, as in `is celsius`; `is value` keeps a payload that \
    is only a number or a text";
const FROM_A_COLUMN: &str =
    "load the table with `facts \"FILE.csv\".`, and name its column here, as in `from max_temp`";

impl Cursor<'_> {
    pub(super) fn state(&mut self) -> ParseResult<DeclarationKind> {
        let Some(source) = self.optional("on", Self::source)? else {
            let condition =
                self.state_condition(misplaced::IN_STATE, STATE, Self::derived_condition)?;
            if self.peek(0) == "default" {
                let error = Diagnostic::error(self.span(), "only a state on a topic has a default");
                return fail(error.hint("give the default to the values and states that it reads"));
            }
            self.refuse_at_end(misplaced::AFTER_STATE)?;
            return Ok(DeclarationKind::Derived(condition));
        };
        let scope = MessageScope::of_declaration(&source.topic);
        let condition =
            self.state_condition(misplaced::IN_STATE, STATE, |cursor| cursor.condition(scope))?;
        let default = self.optional("default", |cursor| match cursor.boolean() {
            Some(truth) => Ok(truth),
            None => cursor.expected("`true` or `false`", "a state is either true or false"),
        })?;
        self.refuse_at_end(misplaced::AFTER_STATE)?;
        Ok(DeclarationKind::State { source, condition, default })
    }

    /// Parses `when CONDITION [for D] [until CONDITION [for D]]`.
    fn state_condition<L>(
        &mut self,
        hints: misplaced::Hints,
        usage: &str,
        mut condition: impl FnMut(&mut Self) -> ParseResult<Expr<L>>,
    ) -> ParseResult<StateCondition<L>> {
        self.refuse("`when`", hints)?;
        self.expect("when", usage)?;
        let (when, when_span) = self.spanned(&mut condition)?;
        let delay = self.optional("for", Self::duration)?;
        let (until, until_span) = self.optional_spanned("until", &mut condition)?;
        let off_delay = if until.is_some() { self.optional("for", Self::duration)? } else { None };
        Ok(StateCondition { when, when_span, delay, until, until_span, off_delay })
    }

    pub(super) fn value(&mut self) -> ParseResult<DeclarationKind> {
        let source = if self.eat("on") {
            let source = self.source()?;
            self.refuse("`is`", misplaced::IN_VALUE_ON_TOPIC)?;
            self.expect("is", WHAT_TO_KEEP)?;
            let scope = MessageScope::of_declaration(&source.topic);
            if self.kind(0) == TokenKind::FullStop {
                return self.expected("a field", WHAT_TO_KEEP);
            }
            let (expr, expr_span) = self.spanned(|cursor| cursor.value_expression(scope))?;
            self.refuse_at_end(misplaced::AFTER_VALUE_ON_TOPIC)?;
            let expires_after = self.optional("expires", Self::expiry)?;
            ValueSource::Topic { source, expr, expr_span, expires_after }
        } else if self.eat("from") {
            if !self.is_name(0) {
                return self.expected("the name of a column", FROM_A_COLUMN);
            }
            ValueSource::Table(self.name("the name of a column")?)
        } else {
            let required = self.in_list()?;
            self.refuse("`is`", misplaced::IN_DERIVED_VALUE)?;
            self.expect("is", VALUE)?;
            let (expr, expr_span) = self.spanned(Self::derived_expression)?;
            ValueSource::Derived { required, expr, expr_span }
        };
        let default = self.optional("default", Self::constant)?;
        if self.peek(0) == "expires" {
            let hint = match source {
                ValueSource::Topic { .. } => "write `expires after` once, before `default`",
                ValueSource::Table(_) | ValueSource::Derived { .. } => {
                    "only a value on a topic expires; one that is derived from it follows it"
                }
            };
            return self.expected("a full stop", hint);
        }
        self.refuse_at_end(misplaced::AFTER_VALUE)?;
        Ok(DeclarationKind::Value { source, default })
    }

    fn expiry(&mut self) -> ParseResult<Duration> {
        self.expect("after", "write `expires after 5m`")?;
        let after = self.duration()?;
        if after.micros == 0 {
            let error = Diagnostic::error(self.last_span(), "a value cannot expire at once");
            return fail(error.hint("give it time, as in `expires after 5m`"));
        }
        Ok(after)
    }

    fn constant(&mut self) -> ParseResult<Value<'static>> {
        const HINT: &str = "a default is a number, a text in quotes, `true` or `false`";
        if let Some(truth) = self.boolean() {
            return Ok(Value::Bool(truth));
        }
        if self.is_quoted(0) {
            return Ok(Value::Text(self.take_name().text.into()));
        }
        let operator = if self.eat("-") { Arithmetic::Subtract } else { Arithmetic::Add };
        if self.kind(0) != TokenKind::Number {
            return self.expected("a constant", HINT);
        }
        match Number::Int(0).apply(operator, self.number()?) {
            Some(number) => Ok(Value::Number(number)),
            None => self.expected("a constant", HINT),
        }
    }

    fn boolean(&mut self) -> Option<bool> {
        let truth = boolean(self.peek(0))?;
        self.advance();
        Some(truth)
    }

    pub(super) fn anomaly(&mut self) -> ParseResult<DeclarationKind> {
        let required = self.in_list()?;
        let trigger = match self.optional("on", Self::source)? {
            Some(_) if self.kind(0) == TokenKind::FullStop => {
                let hint = "add a condition; for an alert at every message, declare \
                    `event E on \"topic\".` and write `anomaly NAME when E.`";
                return self.expected("`when`", hint);
            }
            Some(source) => {
                let scope = MessageScope::of_declaration(&source.topic);
                let condition = self.state_condition(misplaced::IN_ANOMALY, ANOMALY, |cursor| {
                    cursor.condition(scope)
                })?;
                AnomalyTrigger::OnTopic { source, condition }
            }
            None => {
                let condition =
                    self.state_condition(misplaced::IN_ANOMALY, ANOMALY, Self::derived_condition)?;
                match as_signal(&condition) {
                    Some(signal) => AnomalyTrigger::Signal(signal),
                    None => AnomalyTrigger::Derived(condition),
                }
            }
        };
        let mut anomaly =
            Anomaly { required, trigger, per: None, suspects: Vec::new(), label: Label::default() };
        // The parts after the condition may come in any order.
        loop {
            self.label(&mut anomaly.label)?;
            let first = self.position;
            if anomaly.suspects.is_empty() && self.eat("suspects") {
                anomaly.suspects = self.separated(",", Self::part)?;
                self.leave_out_of_fingerprint(first);
            } else if anomaly.per.is_none() && self.eat("per") {
                anomaly.per = Some(self.per_name()?);
            } else {
                self.refuse_at_end(misplaced::AFTER_ANOMALY)?;
                return Ok(DeclarationKind::Anomaly(anomaly));
            }
        }
    }

    /// Parses a value's name, or the path of a field.
    fn per_name(&mut self) -> ParseResult<Name> {
        if self.kind(0) == TokenKind::SingleQuoted {
            return self.name("a value");
        }
        let start = self.span();
        let text = self.field()?.unquoted();
        Ok(Name { text, span: start.to(self.last_span()) })
    }
}

/// The signal that a condition consists of, if it is only `NAME` or `not NAME`.
fn as_signal(condition: &StateCondition<DerivedOperand>) -> Option<Signal> {
    if condition.delay.is_some() || condition.until.is_some() {
        return None;
    }
    Signal::of(&condition.when)
}
