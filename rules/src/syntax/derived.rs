//! The leaves of a derived condition: declared names, and the functions over time.

use std::fmt::{self, Display, Formatter};

use super::ast::Name;
use super::calls::{TemporalCall, TemporalFunction};
use super::conditions::{Scope, boolean};
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use crate::diagnostic::Diagnostic;
use crate::expr::{Expr, Reduction, Value};
use crate::source::Span;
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
    pub span: Span,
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
            WindowFunction::Count if !is_signal(&input) => {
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
        Ok(DerivedOperand::Window(Box::new(WindowCall { spec, input, written, span })))
    }

    fn is_bare_word(_: &Expr<DerivedOperand>, _: &Expr<DerivedOperand>) -> bool {
        // A word that is not declared is an error here.
        false
    }
}

/// Whether the expression is a name, with or without `not`.
fn is_signal(expr: &Expr<DerivedOperand>) -> bool {
    let named = if let Expr::Not(operand) = expr { operand } else { expr };
    matches!(named, Expr::Leaf(DerivedOperand::Name { .. }))
}
