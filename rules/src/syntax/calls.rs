//! Parses the call of a function in an expression, by the forms in the table of functions.

use super::ast::{Duration, Name};
use super::conditions::Scope;
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use crate::diagnostic::Diagnostic;
use crate::expr::signatures::{Form, SIGNATURES, Signature};
use crate::expr::{Expr, Pattern, ScalarFunction, Value};
use crate::source::Span;
use crate::term::Number;
use crate::window::WindowFunction;

/// A function that reads what an expression was earlier.
pub(super) enum TemporalFunction {
    Window(WindowFunction, Duration),
    Previous,
}

/// The call of a [`TemporalFunction`].
pub(super) struct TemporalCall<L> {
    pub name: &'static str,
    pub input: Expr<L>,
    pub input_span: Span,
    pub span: Span,
}

impl Signature {
    fn hint(&self) -> String {
        format!("write {}", self.usage)
    }

    /// The form that has a duration or a pattern after this token, or that reads an earlier sample.
    fn special_form(&self, next: &str) -> Option<Form> {
        self.forms.iter().copied().find(|form| match form {
            Form::Over(_) => next == "over" || self.forms.len() == 1,
            Form::Lookback(_) | Form::Previous | Form::Matches | Form::Split => true,
            Form::Scalar(..) | Form::List(_) => false,
        })
    }
}

impl Cursor<'_> {
    /// Parses a function's name, its arguments and the brackets around them.
    pub(super) fn function_call<S: Scope>(&mut self, scope: S) -> ParseResult<Expr<S::Leaf>> {
        let name = self.take_name();
        let signature = signature_of(&name)?;
        let hint = signature.hint();
        self.advance();
        if self.peek(0) == ")" {
            return self.expected("an argument", &hint);
        }
        let start = self.span();
        let input = self.value_expression(scope)?;
        let input_span = start.to(self.last_span());
        let function = match signature.special_form(self.peek(0)) {
            Some(Form::Over(function)) => self.window("over", function, &hint)?,
            Some(Form::Lookback(function)) => self.window(",", function, &hint)?,
            Some(Form::Previous) => TemporalFunction::Previous,
            Some(Form::Matches) => return self.pattern_argument(input, &hint),
            Some(Form::Split) => return self.split_arguments(scope, input, &hint),
            Some(Form::Scalar(..) | Form::List(_)) | None => {
                return self.plain_arguments(scope, signature, name.span, input);
            }
        };
        self.expect(")", &hint)?;
        let span = name.span.to(self.last_span());
        let call = TemporalCall { name: signature.name, input, input_span, span };
        scope.temporal(function, call).map(Expr::Leaf)
    }

    fn window(
        &mut self,
        separator: &'static str,
        function: WindowFunction,
        hint: &str,
    ) -> ParseResult<TemporalFunction> {
        self.expect(separator, hint)?;
        Ok(TemporalFunction::Window(function, self.duration()?))
    }

    /// Parses the other arguments of a scalar function or a function of lists.
    fn plain_arguments<S: Scope>(
        &mut self,
        scope: S,
        signature: &Signature,
        start: Span,
        first: Expr<S::Leaf>,
    ) -> ParseResult<Expr<S::Leaf>> {
        let mut args = vec![first];
        while self.eat(",") {
            args.push(self.value_expression(scope)?);
        }
        self.expect(")", &signature.hint())?;
        let name = signature.name;
        if self.peek(0) == "over" && signature.special_form("over").is_some() {
            let hint = format!("put it inside the brackets, as in `{name}(VALUE over 10m)`");
            return fail(
                Diagnostic::error(self.span(), "`over` is outside its function").hint(hint),
            );
        }
        let mut message = match args.len() {
            1 => format!("`{name}` does not take 1 argument"),
            count => format!("`{name}` does not take {count} arguments"),
        };
        for form in signature.forms {
            if let Form::Scalar(function, arity) = *form
                && arity == args.len()
            {
                return Ok(Expr::Call(function, args));
            }
            if let (Form::List(reduction), [path]) = (*form, &args[..]) {
                if let Some(leaf) = scope.list(reduction, path) {
                    return Ok(Expr::Leaf(leaf));
                }
                message = format!("`{name}` with one argument takes a list in a payload");
            }
        }
        fail(Diagnostic::error(start.to(self.last_span()), message).hint(signature.hint()))
    }

    /// Parses the rest of `matches(TEXT, "pattern")`, and compiles the pattern.
    fn pattern_argument<L>(&mut self, text: Expr<L>, hint: &str) -> ParseResult<Expr<L>> {
        self.expect(",", hint)?;
        if !self.is_quoted(0) {
            return self.expected("a pattern in quotes", hint);
        }
        let source = self.take_name();
        let pattern =
            Pattern::new(&source.text).or_else(|error| fail(bad_pattern(&source, &error)))?;
        self.expect(")", hint)?;
        Ok(Expr::Matches(Box::new(text), pattern))
    }

    /// Parses the rest of `split(TEXT, SEPARATOR)[N]`.
    fn split_arguments<S: Scope>(
        &mut self,
        scope: S,
        text: Expr<S::Leaf>,
        hint: &str,
    ) -> ParseResult<Expr<S::Leaf>> {
        self.expect(",", hint)?;
        if matches!(self.peek(0), "\"\"" | "''") {
            return fail(Diagnostic::error(self.span(), "the separator is empty").hint(hint));
        }
        let separator = self.value_expression(scope)?;
        self.expect(")", hint)?;
        self.expect("[", hint)?;
        let (TokenKind::Number, Ok(index)) = (self.kind(0), self.peek(0).parse::<u32>()) else {
            return self.expected("the number of a piece", hint);
        };
        self.advance();
        self.expect("]", hint)?;
        let index = Expr::Constant(Value::Number(Number::Int(index.into())));
        Ok(Expr::Call(ScalarFunction::Split, vec![text, separator, index]))
    }
}

fn signature_of(name: &Name) -> ParseResult<&'static Signature> {
    if let Some(signature) = SIGNATURES.iter().find(|signature| signature.name == name.text) {
        return Ok(signature);
    }
    let names: Vec<&str> = SIGNATURES.iter().map(|signature| signature.name).collect();
    let error = Diagnostic::error(name.span, format!("there is no function `{}`", name.text));
    fail(match name.text.as_str() {
        "mod" => error.hint("write `A mod B`"),
        "not" => error.hint("put it in brackets, as in `(not a)`"),
        _ => {
            error.hint(format!("the functions are {}", names.join(", "))).suggest(&name.text, names)
        }
    })
}

fn bad_pattern(source: &Name, error: &regex::Error) -> Diagnostic {
    if let regex::Error::CompiledTooBig(_) = error {
        return Diagnostic::error(source.span, "this pattern is too large")
            .hint("use smaller counts in `{ }`, and `[a-z0-9]` in place of `\\w`");
    }
    // The lines before the last one repeat the pattern.
    let text = error.to_string();
    let cause = text.lines().next_back().unwrap_or_default().trim_start_matches("error: ");
    Diagnostic::error(source.span, format!("this pattern is not valid: {cause}")).hint(
        "it is a regular expression; put `\\` before a `(`, `[`, `*`, `+` or `?` that is text",
    )
}
