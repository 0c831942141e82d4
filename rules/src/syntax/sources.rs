//! Parses which messages a statement reads and how: topics, keys, `where` and `payload`.

use super::ast::MessageSource;
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use super::paths::MessageScope;
use crate::diagnostic::Diagnostic;
use crate::tables::{BatchList, PayloadFormat, PayloadStatement};
use crate::topic_pattern::TopicPattern;

pub(super) const PAYLOAD: &str = "this reads `payload \"topic\" [as json, cbor, text or influx] \
    [batch [FIELD]] [time FIELD within 5s].`";

const FORMATS: [(&str, PayloadFormat); 4] = [
    ("json", PayloadFormat::Json),
    ("cbor", PayloadFormat::Cbor),
    ("text", PayloadFormat::Text),
    ("influx", PayloadFormat::Influx),
];

impl Cursor<'_> {
    /// Parses `TOPIC [key PART, …] [where COND]`.
    pub(super) fn source(&mut self) -> ParseResult<MessageSource> {
        let span = self.span();
        let topic = self.topic()?;
        let scope = MessageScope::of_declaration(&topic);
        let key = self.optional("key", |cursor| {
            let start = cursor.span();
            let parts = cursor.separated(",", |cursor| cursor.level_or_path(scope))?;
            Ok((parts, start.to(cursor.last_span())))
        })?;
        let (guard, guard_span) =
            self.optional_spanned("where", |cursor| cursor.condition(scope))?;
        Ok(MessageSource { topic, span, key, guard, guard_span })
    }

    pub(super) fn topic(&mut self) -> ParseResult<TopicPattern> {
        if !self.is_quoted(0) {
            return self.expected("a topic", "a topic goes in quotes, as in \"plant/{pump}/cmd\"");
        }
        let topic = self.take_name();
        TopicPattern::parse(&topic.text).or_else(|message| {
            let hint = "a topic's levels are text, `+`, `{name}`, one `{name}+` or a final `#`, \
                joined by `/`";
            fail(Diagnostic::error(topic.span, message).hint(hint))
        })
    }

    pub(super) fn payload(&mut self) -> ParseResult<PayloadStatement> {
        let topic = self.topic()?;
        let format = self.optional("as", Self::payload_format)?;
        let batch = self.optional("batch", |cursor| cursor.batch_list(format))?;
        let time = self.optional("time", |cursor| {
            let field = cursor.field()?;
            cursor.expect("within", "say how late a message may be, as in `time ts within 5s`")?;
            Ok((field, cursor.duration()?.micros))
        })?;
        Ok(PayloadStatement { topic, format, batch, time })
    }

    fn payload_format(&mut self) -> ParseResult<PayloadFormat> {
        match FORMATS.into_iter().find(|(name, _)| self.eat(name)) {
            Some((_, format)) => Ok(format),
            None => self.expected("a format", PAYLOAD),
        }
    }

    fn batch_list(&mut self, format: Option<PayloadFormat>) -> ParseResult<BatchList> {
        let is_field = |ahead| matches!(self.kind(ahead), TokenKind::Word | TokenKind::Backticked);
        let starts_time = self.peek(0) == "time" && is_field(1);
        if format == Some(PayloadFormat::Influx) {
            let error = Diagnostic::error(self.last_span(), "line protocol has no lists");
            return fail(error.hint("remove `batch`: each line is a message already"));
        }
        if is_field(0) && !starts_time {
            return self.field().map(BatchList::Field);
        }
        Ok(BatchList::Payload)
    }
}
