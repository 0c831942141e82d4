//! Parses expressions by recursive descent, with one function for each level of precedence.
//!
//! The grammar is the same on a topic and in a derived condition. A [`Scope`] supplies the leaves.

use super::ast::Name;
use super::calls::{TemporalCall, TemporalFunction};
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use crate::condition::Comparison;
use crate::diagnostic::Diagnostic;
use crate::expr::{Expr, Reduction, ScalarFunction, Value};
use crate::source::Span;
use crate::term::{Arithmetic, Number};

/// What the names in an expression refer to.
pub(super) trait Scope: Copy {
    type Leaf;

    /// The hint for an operand that is missing: what was expected, and an example.
    const OPERAND: (&'static str, &'static str);

    /// Parses an operand that starts with a word, a backtick, a single quote or a brace.
    fn named(self, cursor: &mut Cursor<'_>) -> ParseResult<Expr<Self::Leaf>>;

    /// Applies a function of lists to its argument. Gives `None` if that is not a path.
    fn list(self, reduction: Reduction, argument: &Expr<Self::Leaf>) -> Option<Self::Leaf>;

    /// Makes the leaf for a function over time.
    fn temporal(
        self,
        function: TemporalFunction,
        call: TemporalCall<Self::Leaf>,
    ) -> ParseResult<Self::Leaf>;

    /// Whether, in `left == right`, the unquoted word on the right was probably meant as text.
    fn is_bare_word(left: &Expr<Self::Leaf>, right: &Expr<Self::Leaf>) -> bool;
}

type Parsed<S> = ParseResult<Expr<<S as Scope>::Leaf>>;

#[derive(Clone, Copy)]
enum Operator {
    Arithmetic(Arithmetic),
    Modulo,
}

const SUMS: &[(&str, Operator)] = &[
    ("+", Operator::Arithmetic(Arithmetic::Add)),
    ("-", Operator::Arithmetic(Arithmetic::Subtract)),
];
const PRODUCTS: &[(&str, Operator)] = &[
    ("*", Operator::Arithmetic(Arithmetic::Multiply)),
    ("/", Operator::Arithmetic(Arithmetic::Divide)),
    ("mod", Operator::Modulo),
];

const JOIN_OR_MASK: &str =
    "to join two conditions, write `and`; to test bits, compare them, as in `word & 0x4 != 0`";
const RANGE_OR_SET: &str = "write a range as `x in 1..5`, and a set as `x in [1, 2]`";

impl Cursor<'_> {
    /// Parses an expression that is used as true or false.
    pub(super) fn condition<S: Scope>(&mut self, scope: S) -> Parsed<S> {
        let start = self.span();
        let condition = self.value_expression(scope)?;
        check_truth(&condition, start.to(self.last_span()))?;
        Ok(condition)
    }

    /// Parses an expression that can have any kind of value.
    pub(super) fn value_expression<S: Scope>(&mut self, scope: S) -> Parsed<S> {
        self.nested(|cursor| {
            cursor.junction("or", Expr::Or, &|cursor| {
                cursor.junction("and", Expr::And, &|cursor| cursor.negation(scope))
            })
        })
    }

    fn junction<L>(
        &mut self,
        keyword: &'static str,
        join: fn(Vec<Expr<L>>) -> Expr<L>,
        operand: &dyn Fn(&mut Self) -> ParseResult<Expr<L>>,
    ) -> ParseResult<Expr<L>> {
        let mut is_first = true;
        let operands = self.separated(keyword, |cursor| {
            let start = cursor.span();
            let parsed = operand(cursor)?;
            if !is_first || cursor.peek(0) == keyword {
                check_truth(&parsed, start.to(cursor.last_span()))?;
            }
            is_first = false;
            Ok(parsed)
        })?;
        Ok(joined(operands, join))
    }

    fn negation<S: Scope>(&mut self, scope: S) -> Parsed<S> {
        let operand_follows = match self.kind(1) {
            TokenKind::Symbol => matches!(self.peek(1), "(" | "{" | "-"),
            TokenKind::FullStop | TokenKind::EndOfFile => false,
            _ => true,
        };
        if operand_follows && self.eat("not") {
            let start = self.span();
            let operand = self.nested(|cursor| cursor.negation(scope))?;
            check_truth(&operand, start.to(self.last_span()))?;
            return Ok(Expr::Not(Box::new(operand)));
        }
        self.comparison(scope)
    }

    fn comparison<S: Scope>(&mut self, scope: S) -> Parsed<S> {
        let left = self.bit_and(scope)?;
        let compared = match (self.peek(0), self.peek(1)) {
            ("=", _) => return self.expected("a comparison", "write `==` to compare"),
            ("in", _) => self.membership(scope, left)?,
            ("not", "in") => {
                self.advance();
                Expr::Not(Box::new(self.membership(scope, left)?))
            }
            (symbol, _) => match Comparison::from_symbol(symbol) {
                Some(comparison) => self.compared_with(scope, left, comparison)?,
                None => return Ok(left),
            },
        };
        if Comparison::from_symbol(self.peek(0)).is_some() {
            return self.expected("`and` or `or`", "write a range as `a < x and x < b`");
        }
        if matches!(self.peek(0), "&" | "|") {
            return self.expected("`and` or `or`", "conditions are joined by these words");
        }
        Ok(compared)
    }

    /// Parses a comparison's operator and its right side.
    fn compared_with<S: Scope>(
        &mut self,
        scope: S,
        left: Expr<S::Leaf>,
        comparison: Comparison,
    ) -> Parsed<S> {
        self.advance();
        let start = self.span();
        let first_word = self.peek_word();
        let starts_with_decimal =
            self.kind(0) == TokenKind::Number && Number::parse_hexadecimal(self.peek(0)).is_none();
        let right = self.bit_and(scope)?;
        if comparison.is_equality() && S::is_bare_word(&left, &right) {
            self.bare_words.extend(first_word);
        }
        if let Expr::Call(ScalarFunction::BitAnd, operands) = &right {
            // These are `a > 1 & b > 2` and `a > 1 & running`.
            let is_chained =
                Comparison::from_symbol(self.peek(0)).is_some() || self.peek(0) == "in";
            let masks_a_limit = starts_with_decimal
                && !left.is_constant()
                && !operands.iter().all(Expr::is_constant);
            if is_chained || masks_a_limit {
                let message = "`&` is for bits, and binds tighter than a comparison";
                let error = Diagnostic::error(start.to(self.last_span()), message);
                return fail(error.hint("to join two conditions, write `and`; put bits in `( )`"));
            }
        }
        Ok(Expr::Compare(comparison, Box::new([left, right])))
    }

    /// The next token, if it is a word without quotes.
    fn peek_word(&self) -> Option<Name> {
        if self.kind(0) != TokenKind::Word {
            return None;
        }
        Some(Name { text: self.peek(0).into(), span: self.span() })
    }

    /// Parses `in` and the range or the set that follows it.
    fn membership<S: Scope>(&mut self, scope: S, tested: Expr<S::Leaf>) -> Parsed<S> {
        self.advance();
        let start = self.span();
        if self.eat("[") {
            if self.peek(0) == "]" {
                let error = Diagnostic::error(start.to(self.span()), "this set is empty");
                return fail(error.hint(RANGE_OR_SET));
            }
            let mut args = self.separated(",", |cursor| {
                let first_word = cursor.peek_word();
                let member = cursor.value_expression(scope)?;
                if S::is_bare_word(&tested, &member) {
                    cursor.bare_words.extend(first_word);
                }
                Ok(member)
            })?;
            self.expect("]", RANGE_OR_SET)?;
            args.insert(0, tested);
            return Ok(Expr::Call(ScalarFunction::InSet, args));
        }
        if self.peek(0) == "(" && self.peek(2) == "," {
            return self.expected("`[`", RANGE_OR_SET);
        }
        let is_state_list = self.is_name(0)
            && ((self.peek(0) == "not" && self.is_name(1) && self.peek(1) != "mod")
                || self.kind(1) == TokenKind::FullStop
                || matches!(self.peek(1), "," | "for" | "until" | "suspects" | "severity" | "say"));
        if is_state_list {
            let hint = format!("{RANGE_OR_SET}; a list of states comes directly after the name");
            return self.expected("a range or a set", &hint);
        }
        let low = self.sum(scope)?;
        self.expect("..", RANGE_OR_SET)?;
        let high = self.sum(scope)?;
        if let (Some(low), Some(high)) = (low.constant(), high.constant())
            && low.compare(Comparison::AtMost, &high) != Some(true)
        {
            let hint = match low.compare(Comparison::Greater, &high) {
                Some(_) => format!("did you mean `{high}..{low}`?"),
                None => "its ends must be two numbers, or two texts".into(),
            };
            let error = Diagnostic::error(start.to(self.last_span()), "nothing is in this range");
            return fail(error.hint(hint));
        }
        Ok(Expr::Call(ScalarFunction::InRange, vec![tested, low, high]))
    }

    fn bit_and<S: Scope>(&mut self, scope: S) -> Parsed<S> {
        let mut left = self.sum(scope)?;
        while self.eat("&") {
            let operator = self.last_span();
            self.deepen()?;
            let is_negation = self.peek(0) == "not" && self.is_name(1);
            let operands = vec![left, self.sum(scope)?];
            if is_negation || !operands.iter().all(can_be_bits) {
                let error = Diagnostic::error(operator, "`&` takes the bits of two whole numbers");
                return fail(error.hint(JOIN_OR_MASK));
            }
            left = Expr::Call(ScalarFunction::BitAnd, operands);
        }
        if self.peek(0) == "|" {
            let hint = "to join two conditions, write `or`; to test for any of several bits, write \
                `word & 0x6 != 0`";
            return fail(Diagnostic::error(self.span(), "a condition has no `|`").hint(hint));
        }
        Ok(left)
    }

    fn sum<S: Scope>(&mut self, scope: S) -> Parsed<S> {
        self.operations(SUMS, &|cursor| {
            cursor.operations(PRODUCTS, &|cursor| cursor.operand(scope))
        })
    }

    /// Parses operands that are joined by left-associative operators of one precedence.
    fn operations<L>(
        &mut self,
        operators: &[(&'static str, Operator)],
        operand: &dyn Fn(&mut Self) -> ParseResult<Expr<L>>,
    ) -> ParseResult<Expr<L>> {
        let mut left = operand(self)?;
        while let Some((_, operator)) = operators.iter().find(|(symbol, _)| self.peek(0) == *symbol)
        {
            self.advance();
            self.deepen()?;
            let pair = [left, operand(self)?];
            left = match operator {
                Operator::Arithmetic(operator) => Expr::Arithmetic(*operator, Box::new(pair)),
                Operator::Modulo => Expr::Call(ScalarFunction::Modulo, pair.into()),
            };
        }
        Ok(left)
    }

    fn operand<S: Scope>(&mut self, scope: S) -> Parsed<S> {
        if self.eat("(") {
            let inner = self.value_expression(scope)?;
            self.expect(")", "every `(` needs its `)`")?;
            return Ok(inner);
        }
        if self.eat("-") {
            let zero = Expr::Constant(Value::Number(Number::Int(0)));
            let operands = [zero, self.nested(|cursor| cursor.operand(scope))?];
            return Ok(Expr::Arithmetic(Arithmetic::Subtract, Box::new(operands)));
        }
        match self.kind(0) {
            TokenKind::Number => Ok(Expr::Constant(Value::Number(self.number()?))),
            TokenKind::DoubleQuoted => {
                Ok(Expr::Constant(Value::Text(self.take_name().text.into())))
            }
            TokenKind::Word if self.peek(1) == "(" => self.function_call(scope),
            TokenKind::Word | TokenKind::Backticked | TokenKind::SingleQuoted => scope.named(self),
            TokenKind::Symbol if self.peek(0) == "{" => scope.named(self),
            TokenKind::Symbol | TokenKind::FullStop | TokenKind::Invalid | TokenKind::EndOfFile => {
                let (wanted, hint) = S::OPERAND;
                self.expected(wanted, hint)
            }
        }
    }
}

/// Refuses `A & B` as a condition: it is a number, and most numbers are neither true nor false.
fn check_truth<L>(condition: &Expr<L>, span: Span) -> ParseResult<()> {
    if let Expr::Call(ScalarFunction::BitAnd, _) = condition {
        let error = Diagnostic::error(span, "`&` gives a number, and not true or false");
        return fail(error.hint(JOIN_OR_MASK));
    }
    Ok(())
}

fn can_be_bits<L>(operand: &Expr<L>) -> bool {
    match operand.constant() {
        Some(constant) => constant.as_number().is_some_and(|number| number.as_f64().fract() == 0.0),
        None => !operand.gives_truth(),
    }
}

/// The boolean that a word spells, in any letter case.
pub(super) fn boolean(word: &str) -> Option<bool> {
    if word.eq_ignore_ascii_case("true") {
        Some(true)
    } else if word.eq_ignore_ascii_case("false") {
        Some(false)
    } else {
        None
    }
}

/// The one operand itself, or `join` of several.
pub(super) fn joined<T>(mut operands: Vec<T>, join: fn(Vec<T>) -> T) -> T {
    if operands.len() == 1 { operands.swap_remove(0) } else { join(operands) }
}
