//! Parses payload conditions.

use super::ast::Name;
use super::cursor::{Cursor, Parsed, fail};
use super::lexer::Kind;
use crate::condition::{Arithmetic, Comparison, Condition, Field, Selector};
use crate::diagnostic::Diagnostic;
use crate::term::Number;
use crate::topic::Filter;

/// What the names in a condition can refer to.
#[derive(Clone, Copy)]
pub(super) struct Names<'a> {
    pub filter: &'a Filter,
    /// After `on … call`, `now`, `retained` and the names of levels stand for themselves without braces.
    pub in_trigger: bool,
}

const SUMS: &[(&str, Arithmetic)] = &[("+", Arithmetic::Add), ("-", Arithmetic::Subtract)];
const PRODUCTS: &[(&str, Arithmetic)] = &[("*", Arithmetic::Multiply), ("/", Arithmetic::Divide)];

impl Cursor<'_> {
    pub(super) fn condition(&mut self, names: Names<'_>) -> Parsed<Condition> {
        self.nested(|cursor| {
            let alternatives = cursor.separated("or", |cursor| {
                Ok(joined(
                    cursor.separated("and", |cursor| cursor.negation(names))?,
                    Condition::And,
                ))
            })?;
            Ok(joined(alternatives, Condition::Or))
        })
    }

    fn negation(&mut self, names: Names<'_>) -> Parsed<Condition> {
        let operand_follows = match self.kind(1) {
            Kind::Symbol => matches!(self.peek(1), "(" | "{" | "-"),
            Kind::Stop | Kind::EndOfFile => false,
            _ => true,
        };
        if operand_follows && self.eat("not") {
            return Ok(Condition::Not(Box::new(self.nested(|cursor| cursor.negation(names))?)));
        }
        let left = self.sum(names)?;
        if self.peek(0) == "=" {
            return self.expected("a comparison", "write `==` to compare");
        }
        let Some(comparison) = Comparison::from_symbol(self.peek(0)) else { return Ok(left) };
        self.advance();
        let word = (self.kind(0) == Kind::Word)
            .then(|| Name { text: self.peek(0).into(), span: self.span() });
        let right = self.sum(names)?;
        if let (Condition::Field(_) | Condition::Level(_), Condition::Field(Field(path))) =
            (&left, &right)
            && path.len() == 1
            && comparison.is_equality()
        {
            self.bare_words.extend(word);
        }
        if Comparison::from_symbol(self.peek(0)).is_some() {
            return self.expected("`and` or `or`", "write a range as `a < x and x < b`");
        }
        Ok(Condition::Compare(comparison, Box::new([left, right])))
    }

    fn sum(&mut self, names: Names<'_>) -> Parsed<Condition> {
        self.operations(SUMS, &|cursor| {
            cursor.operations(PRODUCTS, &|cursor| cursor.operand(names))
        })
    }

    fn operations(
        &mut self,
        operators: &[(&'static str, Arithmetic)],
        operand: &dyn Fn(&mut Self) -> Parsed<Condition>,
    ) -> Parsed<Condition> {
        let mut left = operand(self)?;
        while let Some(&(_, operator)) = operators.iter().find(|(symbol, _)| self.eat(symbol)) {
            self.deepen()?;
            left = Condition::Arithmetic(operator, Box::new([left, operand(self)?]));
        }
        Ok(left)
    }

    fn operand(&mut self, names: Names<'_>) -> Parsed<Condition> {
        if self.eat("(") {
            let inner = self.condition(names)?;
            self.expect(")", "every `(` needs its `)`")?;
            return Ok(inner);
        }
        if self.eat("-") {
            let operands =
                [Condition::Number(Number::Int(0)), self.nested(|cursor| cursor.operand(names))?];
            return Ok(Condition::Arithmetic(Arithmetic::Subtract, Box::new(operands)));
        }
        if self.eat("{") {
            return self.level(names.filter);
        }
        match self.kind(0) {
            Kind::Number => Ok(Condition::Number(self.number()?)),
            Kind::SingleQuoted | Kind::DoubleQuoted => Ok(Condition::Text(self.take_name().text)),
            Kind::Word | Kind::Backticked => match self.special_word(names) {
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

    fn special_word(&self, names: Names<'_>) -> Option<Condition> {
        match self.peek(0) {
            _ if self.selector_at(1) => None,
            word if word.eq_ignore_ascii_case("true") => Some(Condition::Bool(true)),
            word if word.eq_ignore_ascii_case("false") => Some(Condition::Bool(false)),
            _ if !names.in_trigger => None,
            word => level_named(names.filter, word).or(match word {
                "now" => Some(Condition::Now),
                "retained" => Some(Condition::Retained),
                _ => None,
            }),
        }
    }

    fn level(&mut self, filter: &Filter) -> Parsed<Condition> {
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

    fn selector_at(&self, ahead: usize) -> bool {
        self.kind(ahead) == Kind::Symbol
            && matches!(self.peek(ahead), "." | "[")
            && self.is_adjacent(ahead)
    }

    pub(super) fn field(&mut self) -> Parsed<Field> {
        let mut selectors = vec![self.member()?];
        while self.selector_at(0) {
            if selectors.len() >= 64 {
                return self.expected("the end of the field", "a field is at most 64 levels deep");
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

    fn member(&mut self) -> Parsed<Selector> {
        if !matches!(self.kind(0), Kind::Word | Kind::Backticked) {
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
