//! The leaves of a derived condition: declared names, and the functions over time.

use std::fmt::{self, Display, Formatter};

use super::ast::{Name, Signal};
use super::calls::{TemporalCall, TemporalFunction};
use super::conditions::{Scope, boolean};
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use crate::diagnostic::Diagnostic;
use crate::expr::{Expr, Reduction, Value};
use crate::window::{WindowFunction, WindowSpec};

const MIN_WINDOW_MICROS: i64 = 1_000;

/// What a derived condition can read.
#[derive(Debug, Clone)]
pub(crate) enum DerivedOperand {
    /// A value, a state or a context. `true`, `false` and a word in single quotes are names too. If
    /// nothing is declared with that name, they stand for `literal`.
    Name {
        name: Name,
        literal: Option<Value<'static>>,
    },
    /// `previous(V)`
    Previous(Name),
    Window(Box<WindowCall>),
}

/// The call of a function over time.
#[derive(Debug, Clone)]
pub(crate) struct WindowCall {
    pub spec: WindowSpec,
    /// For `count`, this is a name, or `not` and a name.
    pub input: Expr<DerivedOperand>,
    /// The canonical text, such as `avg(load over 10m)`.
    pub written: String,
}

impl Display for DerivedOperand {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name { name, literal: Some(Value::Text(_)) } => {
                write!(f, "'{}'", name.text.replace('\'', "''"))
            }
            Self::Name { name, .. } => name.text.fmt(f),
            Self::Previous(name) => write!(f, "previous({})", name.text),
            Self::Window(call) => call.written.fmt(f),
        }
    }
}

impl Cursor<'_> {
    /// Parses a derived condition, as after `when` and `until`.
    pub(super) fn derived_condition(&mut self) -> ParseResult<Expr<DerivedOperand>> {
        self.condition(DerivedScope)
    }

    /// Parses a derived expression, as after `is`. Unlike a condition, it can be `word & 0xF`.
    pub(super) fn derived_expression(&mut self) -> ParseResult<Expr<DerivedOperand>> {
        self.value_expression(DerivedScope)
    }
}

#[derive(Clone, Copy)]
struct DerivedScope;

impl Scope for DerivedScope {
    type Leaf = DerivedOperand;

    const OPERAND: (&'static str, &'static str) =
        ("a state or a value", "a condition reads like `running and load > limit`");

    fn named(self, cursor: &mut Cursor<'_>) -> ParseResult<Expr<DerivedOperand>> {
        if cursor.peek(0) == "{" {
            let error =
                Diagnostic::error(cursor.span(), "there is no topic here to take a level from");
            return fail(error.hint("keep it in a value: `value NAME on \"topic\" is {level}.`"));
        }
        if cursor.kind(0) == TokenKind::Backticked || cursor.selector_at(1) {
            let error =
                Diagnostic::error(cursor.span(), "there is no payload here to read a field of");
            let hint = "keep the field in a value: `value NAME on \"topic\" is FIELD.`; if this is \
                a full stop, put a space after it";
            return fail(error.hint(hint));
        }
        let is_quoted = cursor.is_quoted(0);
        let name = cursor.take_name();
        let literal = if is_quoted {
            Some(Value::Text(name.text.clone().into()))
        } else {
            boolean(&name.text).map(Value::Bool)
        };
        Ok(Expr::Leaf(DerivedOperand::Name { name, literal }))
    }

    fn list(self, _: Reduction, _: &Expr<DerivedOperand>) -> Option<DerivedOperand> {
        None
    }

    fn temporal(
        self,
        function: TemporalFunction,
        call: TemporalCall<DerivedOperand>,
    ) -> ParseResult<DerivedOperand> {
        let TemporalCall { name, input, input_span, span } = call;
        let TemporalFunction::Window(function, length) = function else {
            if let Expr::Leaf(DerivedOperand::Name { name, .. }) = input {
                return Ok(DerivedOperand::Previous(name));
            }
            let error = Diagnostic::error(input_span, "`previous` takes the name of a value");
            return fail(error.hint("declare this as a value first: `value NAME is ….`"));
        };
        if length.micros < MIN_WINDOW_MICROS {
            let error = Diagnostic::error(span, "this window is too short");
            return fail(error.hint("the shortest is `1ms`"));
        }
        let separator = match function {
            WindowFunction::Count if Signal::of(&input).is_none() => {
                let error = Diagnostic::error(input_span, "`count` takes the name of a signal");
                return fail(error.hint("declare this as a state first: `state NAME when ….`"));
            }
            WindowFunction::Ago | WindowFunction::Unchanged => ",",
            WindowFunction::Average
            | WindowFunction::StandardDeviation
            | WindowFunction::Min
            | WindowFunction::Max
            | WindowFunction::Count => " over",
        };
        let written = format!("{name}({input}{separator} {})", length.written);
        let spec = WindowSpec { function, span_micros: length.micros };
        Ok(DerivedOperand::Window(Box::new(WindowCall { spec, input, written })))
    }

    fn is_bare_word(_: &Expr<DerivedOperand>, _: &Expr<DerivedOperand>) -> bool {
        // A word that is not declared is an error here.
        false
    }
}

#[cfg(test)]
mod tests {
    use std::borrow::Cow;

    use super::super::lexer::tokenise;
    use super::*;
    use crate::diagnostic::Diagnostics;
    use crate::expr::Inputs;
    use crate::source::Source;

    /// Parses a whole text. The error is the rendered diagnostic.
    fn parse(text: &str) -> Result<Expr<DerivedOperand>, String> {
        let mut diagnostics = Diagnostics::default();
        let mut cursor = Cursor::new(text, 0, tokenise(text, 0, &mut diagnostics));
        let parsed = cursor.derived_condition().map_err(|error| {
            diagnostics.push(*error.unwrap());
            diagnostics.render(&[Source::new("test.rbl", text)], false)
        })?;
        assert_eq!(cursor.kind(0), TokenKind::EndOfFile, "{text}");
        Ok(parsed)
    }

    #[test]
    fn the_canonical_text_does_not_depend_on_layout() {
        let cases = [
            ("avg ( load\n over 10m )>1", "avg(load over 10m) > 1"),
            ("ago((a+b)*-c,1.5s)-(d-e)", "ago((a + b) * -c, 1.5s) - (d - e)"),
            ("count(not 'a b' over 1h)in 1..2", "count(not 'a b' over 1h) in 1..2"),
            ("(a or b)and not(c)", "(a or b) and not c"),
            ("(a&0x3)+1 not in[1,\"x\"]", "not (a & 3) + 1 in [1, \"x\"]"),
            ("min(previous(a),min(a over 1ms))", "min(previous(a), min(a over 1ms))"),
            ("matches(split(a,\",\")[1],'\\d')", "matches(split(a, \",\")[1], \"\\\\d\")"),
        ];
        for (written, canonical) in cases {
            assert_eq!(parse(written).unwrap().to_string(), canonical);
            assert_eq!(parse(canonical).unwrap().to_string(), canonical);
        }
    }

    #[test]
    fn any_word_can_be_the_name_of_a_state() {
        let parsed = parse("true and not for or mod and in or 'a b' and avg and not").unwrap();
        let mut names = Vec::new();
        for leaf in parsed.leaves() {
            let DerivedOperand::Name { name, literal } = leaf else { panic!("{leaf}") };
            names.push((name.text.as_str(), literal.is_some()));
        }
        let words = ["true", "for", "mod", "in", "a b", "avg", "not"];
        assert_eq!(names, words.map(|word| (word, matches!(word, "true" | "a b"))));
    }

    #[test]
    fn what_needs_a_message_or_a_name_is_an_error() {
        let cases = [
            ("a.b > 1", "no payload here"),
            ("sum(a[*]) > 1", "no payload here"),
            ("{pump} == 1", "no topic here"),
            ("avg(a) > 1", "avg(VALUE over 10m)"),
            ("stddev(a, 1m) > 1", "stddev(VALUE over 10m)"),
            ("count(a > 1 over 1m) > 1", "declare this as a state"),
            ("previous(a + 1) > 1", "declare this as a value"),
            ("avg(a over 0.5ms) > 1", "too short"),
            ("a & b", "write `and`"),
        ];
        for (text, expected) in cases {
            let error = parse(text).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }

    #[derive(Clone, Copy)]
    struct Literals;

    impl<'a> Inputs<'a, DerivedOperand> for Literals {
        const BOOLEANS_ARE_NUMBERS: bool = true;

        fn read(self, leaf: &'a DerivedOperand) -> Option<Cow<'a, Value<'a>>> {
            let DerivedOperand::Name { literal, .. } = leaf else { return None };
            literal.as_ref().map(Cow::Borrowed)
        }
    }

    #[test]
    fn booleans_are_numbers() {
        let conditions = [
            "true + true == 2",
            "true > 0.5 and 0.5 > false",
            "true != 2",
            "true in 0.5..3",
            "false not in [2, 3]",
            "max(false, true) == 1",
            "true == \"TRUE\"",
            "has(true) and not has(unknown)",
        ];
        for text in conditions {
            assert_eq!(parse(text).unwrap().truth(Literals), Some(true), "{text}");
        }
    }
}
