//! Parses payload conditions by recursive descent, with one function for each level of precedence.

use super::ast::Name;
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use crate::condition::{Comparison, Condition, Field, Selector};
use crate::diagnostic::Diagnostic;
use crate::term::{Arithmetic, Number};
use crate::topic::Filter;

/// What the names in a condition can refer to.
#[derive(Clone, Copy)]
pub(super) struct ConditionScope<'a> {
    pub filter: &'a Filter,
    /// In `on … call`, the words `now` and `retained` are special, and a level needs no braces.
    pub in_trigger: bool,
}

const MAX_FIELD_DEPTH: usize = 64;

const SUMS: &[(&str, Arithmetic)] = &[("+", Arithmetic::Add), ("-", Arithmetic::Subtract)];
const PRODUCTS: &[(&str, Arithmetic)] = &[("*", Arithmetic::Multiply), ("/", Arithmetic::Divide)];

impl Cursor<'_> {
    pub(super) fn condition(&mut self, scope: ConditionScope<'_>) -> ParseResult<Condition> {
        self.nested(|cursor| {
            let alternatives = cursor.separated("or", |cursor| cursor.conjunction(scope))?;
            Ok(joined(alternatives, Condition::Or))
        })
    }

    fn conjunction(&mut self, scope: ConditionScope<'_>) -> ParseResult<Condition> {
        let operands = self.separated("and", |cursor| cursor.negation(scope))?;
        Ok(joined(operands, Condition::And))
    }

    fn negation(&mut self, scope: ConditionScope<'_>) -> ParseResult<Condition> {
        let operand_follows = match self.kind(1) {
            TokenKind::Symbol => matches!(self.peek(1), "(" | "{" | "-"),
            TokenKind::FullStop | TokenKind::EndOfFile => false,
            _ => true,
        };
        if operand_follows && self.eat("not") {
            return Ok(Condition::Not(Box::new(self.nested(|cursor| cursor.negation(scope))?)));
        }
        self.comparison(scope)
    }

    fn comparison(&mut self, scope: ConditionScope<'_>) -> ParseResult<Condition> {
        let left = self.sum(scope)?;
        if self.peek(0) == "=" {
            return self.expected("a comparison", "write `==` to compare");
        }
        let Some(comparison) = Comparison::from_symbol(self.peek(0)) else { return Ok(left) };
        self.advance();
        let right_is_word = self.kind(0) == TokenKind::Word;
        let right_text = self.peek(0);
        let right_span = self.span();
        let right = self.sum(scope)?;
        if let (Condition::Field(_) | Condition::Level(_), Condition::Field(Field(path))) =
            (&left, &right)
            && path.len() == 1
            && comparison.is_equality()
            && right_is_word
        {
            self.bare_words.push(Name { text: right_text.into(), span: right_span });
        }
        if Comparison::from_symbol(self.peek(0)).is_some() {
            return self.expected("`and` or `or`", "write a range as `a < x and x < b`");
        }
        Ok(Condition::Compare(comparison, Box::new([left, right])))
    }

    fn sum(&mut self, scope: ConditionScope<'_>) -> ParseResult<Condition> {
        self.operations(SUMS, &|cursor| {
            cursor.operations(PRODUCTS, &|cursor| cursor.operand(scope))
        })
    }

    /// Parses operands that are joined by left-associative operators of one precedence.
    fn operations(
        &mut self,
        operators: &[(&'static str, Arithmetic)],
        operand: &dyn Fn(&mut Self) -> ParseResult<Condition>,
    ) -> ParseResult<Condition> {
        let mut left = operand(self)?;
        while let Some(&(_, operator)) = operators.iter().find(|(symbol, _)| self.eat(symbol)) {
            self.deepen()?;
            left = Condition::Arithmetic(operator, Box::new([left, operand(self)?]));
        }
        Ok(left)
    }

    fn operand(&mut self, scope: ConditionScope<'_>) -> ParseResult<Condition> {
        if self.eat("(") {
            let inner = self.condition(scope)?;
            self.expect(")", "every `(` needs its `)`")?;
            return Ok(inner);
        }
        if self.eat("-") {
            let operands =
                [Condition::Number(Number::Int(0)), self.nested(|cursor| cursor.operand(scope))?];
            return Ok(Condition::Arithmetic(Arithmetic::Subtract, Box::new(operands)));
        }
        if self.eat("{") {
            return self.level(scope.filter);
        }
        match self.kind(0) {
            TokenKind::Number => Ok(Condition::Number(self.number()?)),
            TokenKind::SingleQuoted | TokenKind::DoubleQuoted => {
                Ok(Condition::Text(self.take_name().text))
            }
            TokenKind::Word | TokenKind::Backticked => match self.special_word(scope) {
                Some(special) => {
                    self.advance();
                    Ok(special)
                }
                None => Ok(Condition::Field(self.field()?)),
            },
            _ => self.expected(
                "a field or a value",
                "a condition reads like `rpm > 1400 and mode == \"auto\"`",
            ),
        }
    }

    /// The meaning of the next word, if it is not the name of a field.
    fn special_word(&self, scope: ConditionScope<'_>) -> Option<Condition> {
        match self.peek(0) {
            _ if self.selector_at(1) => None,
            word if word.eq_ignore_ascii_case("true") => Some(Condition::Bool(true)),
            word if word.eq_ignore_ascii_case("false") => Some(Condition::Bool(false)),
            _ if !scope.in_trigger => None,
            word => level_named(scope.filter, word).or(match word {
                "now" => Some(Condition::Now),
                "retained" => Some(Condition::Retained),
                _ => None,
            }),
        }
    }

    fn level(&mut self, filter: &Filter) -> ParseResult<Condition> {
        let name = self.name("the name of a topic level")?;
        self.expect("}", "a topic level is written as in the topic, like `{pump}`")?;
        match level_named(filter, &name.text) {
            Some(level) => Ok(level),
            None => fail(
                Diagnostic::error(name.span, format!("the topic has no level `{{{}}}`", name.text))
                    .hint("name the level in the topic, as in \"plant/{pump}/cmd\"")
                    .suggest(&name.text, filter.named_levels().map(|(_, name)| name)),
            ),
        }
    }

    /// Whether the token `ahead` continues a field's path.
    fn selector_at(&self, ahead: usize) -> bool {
        self.kind(ahead) == TokenKind::Symbol
            && matches!(self.peek(ahead), "." | "[")
            && self.is_adjacent(ahead)
    }

    pub(super) fn field(&mut self) -> ParseResult<Field> {
        let mut selectors = vec![self.member()?];
        while self.selector_at(0) {
            if selectors.len() >= MAX_FIELD_DEPTH {
                let hint = format!("a field is at most {MAX_FIELD_DEPTH} levels deep");
                return self.expected("the end of the field", &hint);
            }
            if self.advance() == "." {
                selectors.push(self.member()?);
                continue;
            }
            let Ok(index) = self.peek(0).parse() else {
                return self.expected("an index", "arrays count from 0, as in `axes[0]`");
            };
            self.advance();
            self.expect("]", "every `[` needs its `]`")?;
            selectors.push(Selector::Index(index));
        }
        Ok(Field(selectors))
    }

    fn member(&mut self) -> ParseResult<Selector> {
        if !matches!(self.kind(0), TokenKind::Word | TokenKind::Backticked) {
            return self.expected(
                "a field",
                "a field that is not one word goes in backticks: `Flow Rate`",
            );
        }
        Ok(Selector::Member(self.take_name().text))
    }
}

fn level_named(filter: &Filter, wanted: &str) -> Option<Condition> {
    filter
        .named_levels()
        .find(|(_, name)| *name == wanted)
        .map(|(position, _)| Condition::Level(position))
}

/// The one operand itself, or `join` of several.
pub(super) fn joined<T>(mut operands: Vec<T>, join: fn(Vec<T>) -> T) -> T {
    if operands.len() == 1 { operands.swap_remove(0) } else { join(operands) }
}
