//! Parses what follows a declaration's keyword and name.

use super::ast::{
    DeclarationKind, Label, Link, Name, Script, SeverityKeyword, Signal, Step, Trigger, Unit,
};
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use super::misplaced;
use super::paths::MessageScope;
use crate::declaration::SharedPart;
use crate::diagnostic::Diagnostic;
use crate::schedule::{Schedule, SchedulePart};
use crate::source::Span;

const MIN_SHARED_INSTANCES: usize = 2;

// The usage of each statement, which is the hint of a syntax error in it.
pub(super) const EVENT: &str =
    "an event reads `event NAME on \"topic\" [key FIELD] [when CONDITION].`";
pub(super) const CONTEXT: &str = "a context reads `context NAME [in STATES] from SIGNALS until SIGNALS.`, \
    or `context NAME during \"mon-fri 06:00-14:00\" [zone \"Europe/Berlin\"].`";
pub(super) const SCRIPT: &str = "a script reads `script NAME [in STATES] [lenient]: a -> b within 2s \
    [cancel on SIGNALS] [severity critical] [note \"text\"] [say \"text\"].`";
pub(super) const CHAIN: &str = "a chain reads `chain NAME [in STATES]: part -> [signal] -> part.`";
pub(super) const COVERS: &str = "finer parts are listed as in `valve covers coil, spool.`";
pub(super) const TRIGGER: &str =
    "this reads `on \"topic\" [when CONDITION] call predicate(field, …).`";
pub(super) const SHARED: &str = "this reads `shared air_supply, gateway [by 5] [within 5s].`";
const SCHEDULE: &str = "write `during \"mon-fri 06:00-14:00\" [zone \"Europe/Berlin\"]`";
const UNIT: &str = "a unit reads `unit NAME [keys a, b] [forget after 1h] { … }`";

impl Cursor<'_> {
    /// Parses what follows a unit's name, up to and including the opening brace.
    pub(super) fn unit_header(&mut self, unit: &mut Unit) -> ParseResult<()> {
        unit.keys =
            self.optional("keys", |cursor| cursor.separated(",", Self::key))?.unwrap_or_default();
        if self.eat("forget") {
            self.expect("after", UNIT)?;
            let after = self.duration()?;
            let is_zero = after.micros == 0;
            unit.forget_after = Some(after);
            if is_zero {
                let error =
                    Diagnostic::error(self.last_span(), "an instance cannot be forgotten at once");
                return fail(error.hint("give it time, as in `forget after 1h`"));
            }
        }
        if self.peek(0) == "-" {
            return self
                .expected("`{`", "put a key that is not one word in quotes, as in 'pump-1'");
        }
        self.expect("{", UNIT)
    }

    fn key(&mut self) -> ParseResult<Name> {
        match self.kind(0) {
            TokenKind::Number | TokenKind::DoubleQuoted => Ok(self.take_name()),
            _ => self.name("a key"),
        }
    }

    pub(super) fn event(&mut self) -> ParseResult<DeclarationKind> {
        self.refuse("`on`", misplaced::EVENT_WITHOUT_TOPIC)?;
        self.expect("on", EVENT)?;
        let source = self.source()?;
        let scope = MessageScope::of_declaration(&source.topic);
        let (when, when_span) = self.optional_spanned("when", |cursor| cursor.condition(scope))?;
        self.refuse_at_end(misplaced::AFTER_EVENT)?;
        Ok(DeclarationKind::Event { source, when, when_span })
    }

    pub(super) fn context(&mut self) -> ParseResult<DeclarationKind> {
        let required = self.in_list()?;
        if self.eat("during") {
            return self.schedule(required);
        }
        self.refuse("`from` or `during`", misplaced::IN_CONTEXT)?;
        self.expect("from", CONTEXT)?;
        let from = self.signals()?;
        self.expect("until", CONTEXT)?;
        Ok(DeclarationKind::Context { required, from, until: self.signals()? })
    }

    fn schedule(&mut self, required: Vec<Signal>) -> ParseResult<DeclarationKind> {
        let quoted = |cursor: &mut Self, wanted| {
            if !cursor.is_quoted(0) {
                return cursor.expected(wanted, SCHEDULE);
            }
            let token = cursor.peek(0);
            Ok((cursor.take_name(), token))
        };
        let times = quoted(self, "a schedule in quotes")?;
        let zone = self.optional("zone", |cursor| quoted(cursor, "a time zone in quotes"))?;
        self.refuse_at_end(misplaced::AFTER_SCHEDULE)?;
        let zone_name = zone.as_ref().map(|(name, _)| name.text.as_str());
        match Schedule::parse(&times.0.text, zone_name) {
            Ok(schedule) => {
                let written = format!("{} {}", times.0.text, zone_name.unwrap_or("UTC"));
                Ok(DeclarationKind::Scheduled { required, schedule, written })
            }
            Err(error) => {
                let (name, token) = match (error.part, &zone) {
                    (SchedulePart::Zone, Some(zone)) => zone,
                    (SchedulePart::Text, _) | (_, None) => &times,
                };
                let span = name.span_of(token, error.range);
                fail(Diagnostic::error(span, error.message).hint(error.hint))
            }
        }
    }

    pub(super) fn script(&mut self) -> ParseResult<DeclarationKind> {
        let required = self.in_list()?;
        let lenient = self.eat("lenient");
        self.expect(":", SCRIPT)?;
        let mut steps = vec![Step { signals: self.signals()?, earliest: None, latest: None }];
        self.expect("->", SCRIPT)?;
        steps.extend(self.separated("->", Self::later_step)?);
        let mut cancel = Vec::new();
        let mut label = Label::default();
        self.label(&mut label)?;
        if self.eat("cancel") {
            self.expect("on", SCRIPT)?;
            cancel = self.signals()?;
        }
        self.label(&mut label)?;
        Ok(DeclarationKind::Script(Script { required, lenient, steps, cancel, label }))
    }

    fn later_step(&mut self) -> ParseResult<Step> {
        let signals = self.signals()?;
        self.expect(
            "within",
            "every step after the first has a window, as in `-> open within 2s`",
        )?;
        let start = self.span();
        let first = self.duration()?;
        match self.optional("..", Self::duration)? {
            None => Ok(Step { signals, earliest: None, latest: Some(first) }),
            Some(latest) if first.micros <= latest.micros => {
                Ok(Step { signals, earliest: Some(first), latest: Some(latest) })
            }
            Some(latest) => fail(
                Diagnostic::error(start.to(self.last_span()), "this window ends before it begins")
                    .hint(format!("did you mean `{}..{}`?", latest.written, first.written)),
            ),
        }
    }

    pub(super) fn chain(&mut self) -> ParseResult<DeclarationKind> {
        let required = self.in_list()?;
        self.expect(":", CHAIN)?;
        let links = self.separated("->", |cursor| {
            if !cursor.eat("[") {
                return Ok(Link::Part(cursor.part()?));
            }
            let signals = cursor.signals()?;
            cursor.expect("]", CHAIN)?;
            Ok(Link::Mark(signals))
        })?;
        Ok(DeclarationKind::Chain { required, links })
    }

    pub(super) fn covers(&mut self) -> ParseResult<DeclarationKind> {
        self.expect("covers", COVERS)?;
        Ok(DeclarationKind::Covers { sub_parts: self.separated(",", Self::part)? })
    }

    pub(super) fn trigger(&mut self, start: Span) -> ParseResult<Trigger> {
        let topic = self.topic()?;
        let scope = MessageScope::of_trigger(&topic);
        let guard = self.optional("where", |cursor| cursor.condition(scope))?;
        let when = self.optional("when", |cursor| cursor.condition(scope))?;
        self.expect("call", TRIGGER)?;
        let predicate = self.name("a predicate")?;
        let args = self.optional("(", |cursor| {
            let args = cursor.separated(",", |cursor| cursor.value_expression(scope))?;
            cursor.expect(")", TRIGGER)?;
            Ok(args)
        })?;
        Ok(Trigger {
            topic,
            guard,
            when,
            predicate,
            args: args.unwrap_or_default(),
            span: start.to(self.last_span()),
        })
    }

    /// Parses the parts after `shared`, and the thresholds that apply to each of them.
    pub(super) fn shared(&mut self) -> ParseResult<(Vec<Name>, SharedPart)> {
        let parts = self.separated(",", Self::part)?;
        let defaults = SharedPart::default();
        let instances = self.optional("by", |cursor| match cursor.peek(0).parse() {
            Ok(instances @ MIN_SHARED_INSTANCES..) => {
                cursor.advance();
                Ok(instances)
            }
            _ => cursor.expected("a number of instances", "it takes at least two to share a part"),
        })?;
        let window = self.optional("within", Self::duration)?;
        let window_micros = window.map_or(defaults.window_micros, |window| window.micros);
        Ok((
            parts,
            SharedPart { instances: instances.unwrap_or(defaults.instances), window_micros },
        ))
    }

    pub(super) fn part(&mut self) -> ParseResult<Name> {
        if self.is_quoted(0) { Ok(self.take_name()) } else { self.name("a part") }
    }

    /// Parses the `in` list, which may be absent.
    pub(super) fn in_list(&mut self) -> ParseResult<Vec<Signal>> {
        Ok(self.optional("in", |cursor| cursor.separated(",", Self::signal))?.unwrap_or_default())
    }

    fn signals(&mut self) -> ParseResult<Vec<Signal>> {
        self.separated("or", Self::signal)
    }

    fn signal(&mut self) -> ParseResult<Signal> {
        let negated = self.is_name(1) && self.eat("not");
        Ok(Signal { name: self.name("an event or a state")?, negated })
    }

    fn severity(&mut self) -> ParseResult<SeverityKeyword> {
        for severity in SeverityKeyword::ALL {
            if self.eat(severity.as_str()) {
                return Ok(severity);
            }
        }
        self.expected("a severity", "the severities are `critical`, `warning` and `info`")
    }

    /// Parses `severity`, `note` and `say` in any order, each only if `label` does not have it yet.
    pub(super) fn label(&mut self, label: &mut Label) -> ParseResult<()> {
        let first = self.position;
        loop {
            if label.severity.is_none() && self.eat("severity") {
                label.severity = Some(self.severity()?);
            } else if label.note.is_none() && self.eat("note") {
                if !self.is_quoted(0) {
                    return self.expected("the note's text", "a note goes in quotes");
                }
                label.note = Some(self.take_name().text);
            } else if label.say.is_none() && self.eat("say") {
                label.say = Some(self.template()?);
            } else {
                self.leave_out_of_fingerprint(first);
                return Ok(());
            }
        }
    }
}
