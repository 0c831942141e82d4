//! The leaves of a condition on a topic: paths into the payload, and levels of the topic.

use super::ast::BareField;
use super::calls::{TemporalCall, TemporalFunction};
use super::conditions::{Scope, boolean};
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use crate::condition::{Field, Selector};
use crate::diagnostic::Diagnostic;
use crate::expr::{Expr, MessageExpr, MessageOperand, Reduction, Selection, SelectionStep, Value};
use crate::source::Span;
use crate::topic_pattern::TopicPattern;

const MAX_FIELD_DEPTH: usize = 64;

/// What the names in a condition on a topic can refer to.
#[derive(Clone, Copy)]
pub(super) struct MessageScope<'a> {
    topic: &'a TopicPattern,
    /// In `on … call`, the words `now` and `retained` are special, and a level needs no braces.
    has_special_words: bool,
    /// Inside `[ ]`, a name is a field of the list's item.
    is_in_item: bool,
}

impl<'a> MessageScope<'a> {
    /// The scope of a declaration that listens to this topic.
    pub(super) fn of_declaration(topic: &'a TopicPattern) -> Self {
        MessageScope { topic, has_special_words: false, is_in_item: false }
    }

    /// The scope of an `on … call` statement.
    pub(super) fn of_trigger(topic: &'a TopicPattern) -> Self {
        MessageScope { topic, has_special_words: true, is_in_item: false }
    }

    fn level_named(self, wanted: &str) -> Option<MessageOperand> {
        self.topic.named_levels().find(|level| level.name == wanted).map(MessageOperand::Level)
    }

    /// The meaning of a word that stands alone, if it is not the name of a field.
    fn special_word(self, word: &str) -> Option<MessageExpr> {
        if let Some(truth) = boolean(word) {
            return Some(Expr::Constant(Value::Bool(truth)));
        }
        if !self.has_special_words {
            return None;
        }
        let builtin = match word {
            "now" => Some(MessageOperand::Now),
            "retained" => Some(MessageOperand::Retained),
            _ => None,
        };
        self.level_named(word).or(builtin).map(Expr::Leaf)
    }
}

impl Scope for MessageScope<'_> {
    type Leaf = MessageOperand;

    const OPERAND: (&'static str, &'static str) =
        ("a field or a value", "a condition reads like `rpm > 1400 and mode == \"auto\"`");

    fn named(self, cursor: &mut Cursor<'_>) -> ParseResult<MessageExpr> {
        if cursor.is_quoted(0) {
            return Ok(Expr::Constant(Value::Text(cursor.take_name().text.into())));
        }
        if !cursor.selector_at(1)
            && let Some(special) = self.special_word(cursor.peek(0))
        {
            cursor.advance();
            return Ok(special);
        }
        let start = cursor.span();
        if cursor.kind(0) == TokenKind::Word && !cursor.selector_at(1) {
            let name = cursor.written_from(start, 0);
            cursor.bare_fields.push(BareField { name, is_of_item: self.is_in_item });
        }
        let operand = cursor.level_or_path(self)?;
        cursor.note_hyphens(self, start);
        Ok(Expr::Leaf(operand))
    }

    fn list(self, reduction: Reduction, argument: &MessageExpr) -> Option<MessageOperand> {
        let selection = match argument {
            Expr::Leaf(MessageOperand::Field(field)) => {
                // `sum(watts)` is `sum(watts[*])`, but `has(errors)` is about the list itself.
                let mut steps = Vec::new();
                if reduction != Reduction::Has {
                    steps.push(SelectionStep { condition: None, then: Vec::new() });
                }
                Selection { reduction, field: field.clone(), steps }
            }
            Expr::Leaf(MessageOperand::Selection(path)) if path.reduction == Reduction::First => {
                Selection { reduction, ..Selection::clone(path) }
            }
            _ => return None,
        };
        Some(MessageOperand::Selection(Box::new(selection)))
    }

    fn temporal(
        self,
        _: TemporalFunction,
        call: TemporalCall<MessageOperand>,
    ) -> ParseResult<MessageOperand> {
        let message = format!(
            "`{}` looks back in time, but this condition reads only one message",
            call.name
        );
        let hint = "declare `value NAME on \"topic\" is FIELD.` or an event, and use that name in a \
            condition that has no topic";
        fail(Diagnostic::error(call.span, message).hint(hint))
    }

    fn is_bare_word(left: &MessageExpr, right: &MessageExpr) -> bool {
        let is_read = match left {
            Expr::Leaf(MessageOperand::Field(_) | MessageOperand::Level(_)) => true,
            Expr::Leaf(MessageOperand::Selection(path)) => path.reduction == Reduction::First,
            _ => false,
        };
        is_read
            && matches!(right, Expr::Leaf(MessageOperand::Field(Field(path))) if path.len() == 1)
    }
}

impl Cursor<'_> {
    /// Records a path such as `battery-level`, whose part before the first `-` was just parsed.
    fn note_hyphens(&mut self, scope: MessageScope<'_>, start: Span) {
        const TOKENS_PER_WORD: usize = ["-", "word"].len();
        let is_noted = self.hyphenated.last().is_some_and(|last| last.span.end > start.start);
        let ends_with_word = !self.last_text().ends_with(['`', ']', '}']);
        if is_noted || !ends_with_word {
            return;
        }
        let mut ahead = 0;
        while self.hyphen_at(ahead)
            && self.peek(ahead + TOKENS_PER_WORD) != "("
            && scope.special_word(self.peek(ahead + 1)).is_none()
        {
            ahead += TOKENS_PER_WORD;
        }
        if ahead > 0 {
            self.hyphenated.push(self.written_from(start, ahead - 1));
        }
    }

    /// Parses a `{level}`, or a path that may select from lists.
    pub(super) fn level_or_path(&mut self, scope: MessageScope<'_>) -> ParseResult<MessageOperand> {
        if self.eat("{") {
            return self.level(scope);
        }
        let mut field = Field(vec![self.member()?]);
        self.selectors(&mut field.0)?;
        if !self.selector_at(0) {
            return Ok(MessageOperand::Field(field));
        }
        let steps = self.nested(|cursor| cursor.selection_steps(scope))?;
        let selection = Selection { reduction: Reduction::First, field, steps };
        Ok(MessageOperand::Selection(Box::new(selection)))
    }

    /// Parses each `[*]` or `[COND]`, with the selectors after it. Each is one level of nesting.
    fn selection_steps(&mut self, scope: MessageScope<'_>) -> ParseResult<Vec<SelectionStep>> {
        let mut steps = Vec::new();
        while self.selector_at(0) {
            self.deepen()?;
            let mut step =
                SelectionStep { condition: self.item_condition(scope)?, then: Vec::new() };
            self.selectors(&mut step.then)?;
            steps.push(step);
        }
        Ok(steps)
    }

    /// Parses a path that does not select from lists.
    pub(super) fn field(&mut self) -> ParseResult<Field> {
        let mut field = Field(vec![self.member()?]);
        self.selectors(&mut field.0)?;
        if self.selector_at(0) {
            self.advance();
            return self
                .expected("an index", "this is one field, such as `tags` or `axes[0].load`");
        }
        Ok(field)
    }

    /// Whether the token `ahead` continues a path.
    pub(super) fn selector_at(&self, ahead: usize) -> bool {
        self.kind(ahead) == TokenKind::Symbol
            && matches!(self.peek(ahead), "." | "[")
            && self.is_adjacent(ahead)
    }

    /// Parses `.name` and `[0]` up to the end of the path, or up to a `[*]` or a `[COND]`.
    fn selectors(&mut self, selectors: &mut Vec<Selector>) -> ParseResult<()> {
        while self.selector_at(0) {
            self.check_depth(selectors.len())?;
            if self.eat(".") {
                selectors.push(self.member()?);
                continue;
            }
            let (Ok(index), "]") = (self.peek(1).parse(), self.peek(2)) else { break };
            self.position += ["[", "N", "]"].len();
            selectors.push(Selector::Index(index));
        }
        Ok(())
    }

    fn check_depth(&self, depth: usize) -> ParseResult<()> {
        if depth < MAX_FIELD_DEPTH {
            return Ok(());
        }
        let hint = format!("a field is at most {MAX_FIELD_DEPTH} levels deep");
        self.expected("the end of the field", &hint)
    }

    /// Parses `[COND]`, or `[*]`, which has no condition.
    fn item_condition(&mut self, scope: MessageScope<'_>) -> ParseResult<Option<MessageExpr>> {
        const HINT: &str = "write `axes[0]` for the first item, `axes[*]` for all, or \
            `axes[load > 5]` for some; a field that is not one word is written axes.`Main Axis`";
        self.advance();
        if self.peek(0) == "]" {
            return self.expected("an index, `*` or a condition", HINT);
        }
        let start = self.span();
        let scope = MessageScope { is_in_item: true, ..scope };
        let condition = if self.eat("*") { None } else { Some(self.condition(scope)?) };
        let span = start.to(self.last_span());
        self.expect("]", "every `[` needs its `]`")?;
        if condition.as_ref().is_some_and(Expr::is_constant) {
            let message = "this is neither an index nor a condition on the items";
            return fail(Diagnostic::error(span, message).hint(HINT));
        }
        Ok(condition)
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

    fn level(&mut self, scope: MessageScope<'_>) -> ParseResult<MessageOperand> {
        let name = self.name("the name of a topic level")?;
        self.expect("}", "a topic level is written as in the topic, like `{pump}`")?;
        if let Some(level) = scope.level_named(&name.text) {
            return Ok(level);
        }
        let names: Vec<String> = scope.topic.named_levels().map(|level| level.name).collect();
        fail(
            Diagnostic::error(name.span, format!("the topic has no level `{{{}}}`", name.text))
                .hint("name the level in the topic, as in \"plant/{pump}/cmd\"")
                .suggest(&name.text, names.iter().map(String::as_str)),
        )
    }
}
