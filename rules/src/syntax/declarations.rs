//! Parses what follows a declaration's keyword and name.

use super::ast::{Form, Formula, Label, Link, Name, Origin, Script, Signal, Step, Trigger, Unit};
use super::conditions::{Names, joined};
use super::cursor::{Cursor, Parsed, fail};
use super::lexer::Kind;
use crate::diagnostic::Diagnostic;
use crate::program::{Format, PayloadRule, SharedPart};
use crate::source::Span;
use crate::topic::Filter;

const SEVERITIES: [&str; 3] = ["critical", "warning", "info"];

pub(super) const EVENT: &str =
    "an event reads `event NAME on \"topic\" [key FIELD] [when CONDITION].`";
pub(super) const STATE: &str = "a state reads `state NAME on \"topic\" [key FIELD] when CONDITION [for 10s] \
    [until CONDITION].`, or `state NAME when a and not b [for 10s].`";
pub(super) const CONTEXT: &str =
    "a context reads `context NAME [in STATES] from SIGNALS until SIGNALS.`";
pub(super) const SCRIPT: &str = "a script reads `script NAME [in STATES] [lenient]: a -> b within 2s \
    [cancel on SIGNALS] [severity critical] [note \"text\"].`";
pub(super) const CHAIN: &str = "a chain reads `chain NAME [in STATES]: part -> [signal] -> part.`";
pub(super) const COVERS: &str = "finer parts are listed as in `valve covers coil, spool.`";
pub(super) const ANOMALY: &str = "an anomaly reads `anomaly NAME [in STATES] when SIGNAL [suspects PARTS] \
    [severity critical] [note \"text\"].`; for a condition of several states, declare a `state` first";
pub(super) const TRIGGER: &str =
    "this reads `on \"topic\" [when CONDITION] call predicate(field, …).`";
pub(super) const PAYLOAD: &str =
    "this reads `payload \"topic\" [as json, cbor or text] [batch] [time FIELD within 5s].`";
pub(super) const SHARED: &str = "this reads `shared air_supply, gateway [by 5] [within 5s].`";
const UNIT: &str = "a unit reads `unit NAME [keys a, b] [forget after 1h] { … }`";

impl Cursor<'_> {
    /// Up to and including the opening brace.
    pub(super) fn unit_header(&mut self, unit: &mut Unit) -> Parsed<()> {
        unit.keys =
            self.optional("keys", |cursor| cursor.separated(",", Self::key))?.unwrap_or_default();
        if self.eat("forget") {
            self.expect("after", UNIT)?;
            if self.duration().map(|after| unit.forget_after.insert(after).micros)? == 0 {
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

    fn key(&mut self) -> Parsed<Name> {
        match self.kind(0) {
            Kind::Number | Kind::DoubleQuoted => Ok(self.take_name()),
            _ => self.name("a key"),
        }
    }

    pub(super) fn event(&mut self) -> Parsed<Form> {
        self.expect("on", EVENT)?;
        let origin = self.origin()?;
        let names = Names { filter: &origin.filter, in_trigger: false };
        let when = self.optional("when", |cursor| cursor.condition(names))?;
        Ok(Form::Event { origin, when })
    }

    pub(super) fn state(&mut self) -> Parsed<Form> {
        let origin = self.optional("on", Self::origin)?;
        self.expect("when", STATE)?;
        let Some(origin) = origin else {
            return Ok(Form::Derived {
                formula: self.formula()?,
                delay: self.optional("for", Self::duration)?,
            });
        };
        let names = Names { filter: &origin.filter, in_trigger: false };
        let when = self.condition(names)?;
        let delay = self.optional("for", Self::duration)?;
        let until = self.optional("until", |cursor| cursor.condition(names))?;
        Ok(Form::State { origin, when, delay, until })
    }

    pub(super) fn context(&mut self) -> Parsed<Form> {
        let list = self.list()?;
        self.expect("from", CONTEXT)?;
        let from = self.signals()?;
        self.expect("until", CONTEXT)?;
        Ok(Form::Context { list, from, until: self.signals()? })
    }

    pub(super) fn script(&mut self) -> Parsed<Form> {
        let list = self.list()?;
        let lenient = self.eat("lenient");
        self.expect(":", SCRIPT)?;
        let mut steps = vec![Step { signals: self.signals()?, least: None, most: None }];
        self.expect("->", SCRIPT)?;
        steps.extend(self.separated("->", Self::later_step)?);
        let (mut cancel, mut label) = (Vec::new(), Label::default());
        self.label(&mut label)?;
        if self.eat("cancel") {
            self.expect("on", SCRIPT)?;
            cancel = self.signals()?;
        }
        self.label(&mut label)?;
        Ok(Form::Script(Script { list, lenient, steps, cancel, label }))
    }

    fn later_step(&mut self) -> Parsed<Step> {
        let signals = self.signals()?;
        self.expect(
            "within",
            "every step after the first has a window, as in `-> open within 2s`",
        )?;
        let start = self.span();
        let first = self.duration()?;
        match self.optional("..", Self::duration)? {
            None => Ok(Step { signals, least: None, most: Some(first) }),
            Some(most) if first.micros <= most.micros => {
                Ok(Step { signals, least: Some(first), most: Some(most) })
            }
            Some(most) => fail(
                Diagnostic::error(start.to(self.last_span()), "this window ends before it begins")
                    .hint(format!("did you mean `{}..{}`?", most.written, first.written)),
            ),
        }
    }

    pub(super) fn chain(&mut self) -> Parsed<Form> {
        let list = self.list()?;
        self.expect(":", CHAIN)?;
        let links = self.separated("->", |cursor| {
            if !cursor.eat("[") {
                return Ok(Link::Part(cursor.part()?));
            }
            let signals = cursor.signals()?;
            cursor.expect("]", CHAIN)?;
            Ok(Link::Mark(signals))
        })?;
        Ok(Form::Chain { list, links })
    }

    pub(super) fn covers(&mut self) -> Parsed<Form> {
        self.expect("covers", COVERS)?;
        Ok(Form::Covers { finer: self.separated(",", Self::part)? })
    }

    pub(super) fn anomaly(&mut self) -> Parsed<Form> {
        let list = self.list()?;
        self.expect("when", ANOMALY)?;
        let when = self.signal()?;
        let mut label = Label::default();
        self.label(&mut label)?;
        let suspects = self.optional("suspects", |cursor| cursor.separated(",", Self::part))?;
        self.label(&mut label)?;
        Ok(Form::Anomaly { list, when, suspects: suspects.unwrap_or_default(), label })
    }

    pub(super) fn trigger(&mut self, start: Span) -> Parsed<Trigger> {
        let filter = self.filter()?;
        let names = Names { filter: &filter, in_trigger: true };
        let when = self.optional("when", |cursor| cursor.condition(names))?;
        self.expect("call", TRIGGER)?;
        let predicate = self.name("a predicate")?;
        let args = self.optional("(", |cursor| {
            let args = cursor.separated(",", |cursor| cursor.condition(names))?;
            cursor.expect(")", TRIGGER).map(|()| args)
        })?;
        Ok(Trigger {
            filter,
            when,
            predicate,
            args: args.unwrap_or_default(),
            span: start.to(self.last_span()),
        })
    }

    pub(super) fn payload(&mut self) -> Parsed<PayloadRule> {
        let filter = self.filter()?;
        let format = self.optional("as", |cursor| {
            let formats = [("json", Format::Json), ("cbor", Format::Cbor), ("text", Format::Text)];
            let named = formats.into_iter().find(|(name, _)| cursor.eat(name));
            named.map_or_else(|| cursor.expected("a format", PAYLOAD), |(_, format)| Ok(format))
        })?;
        let is_batch = self.eat("batch");
        let time = self.optional("time", |cursor| {
            let field = cursor.field()?;
            cursor.expect("within", "say how late a message may be, as in `time ts within 5s`")?;
            Ok((field, cursor.duration()?.micros))
        })?;
        Ok(PayloadRule { filter, format, is_batch, time })
    }

    pub(super) fn shared(&mut self) -> Parsed<(Vec<Name>, SharedPart)> {
        let (parts, usual) = (self.separated(",", Self::part)?, SharedPart::default());
        let instances = self.optional("by", |cursor| match cursor.peek(0).parse() {
            Ok(instances @ 2..) => {
                cursor.advance();
                Ok(instances)
            }
            _ => cursor.expected("a number of instances", "it takes at least two to share a part"),
        })?;
        let window = self.optional("within", Self::duration)?;
        let window_micros = window.map_or(usual.window_micros, |window| window.micros);
        Ok((parts, SharedPart { instances: instances.unwrap_or(usual.instances), window_micros }))
    }

    fn part(&mut self) -> Parsed<Name> {
        if self.is_quoted(0) { Ok(self.take_name()) } else { self.name("a part") }
    }

    fn filter(&mut self) -> Parsed<Filter> {
        if !self.is_quoted(0) {
            return self.expected("a topic", "a topic goes in quotes, as in \"plant/{pump}/cmd\"");
        }
        let topic = self.take_name();
        Filter::parse(&topic.text).or_else(|message| {
            let hint = "a topic's levels are text, `+`, `{name}` or a final `#`, joined by `/`";
            fail(Diagnostic::error(topic.span, message).hint(hint))
        })
    }

    fn origin(&mut self) -> Parsed<Origin> {
        let span = self.span();
        let filter = self.filter()?;
        let key = self.optional("key", |cursor| {
            let start = cursor.span();
            Ok((cursor.field()?, start.to(cursor.last_span())))
        })?;
        Ok(Origin { filter, span, key })
    }

    fn list(&mut self) -> Parsed<Vec<Signal>> {
        Ok(self.optional("in", |cursor| cursor.separated(",", Self::signal))?.unwrap_or_default())
    }

    fn signals(&mut self) -> Parsed<Vec<Signal>> {
        self.separated("or", Self::signal)
    }

    fn signal(&mut self) -> Parsed<Signal> {
        let negated = self.is_name(1) && self.eat("not");
        Ok(Signal { name: self.name("an event or a state")?, negated })
    }

    fn formula(&mut self) -> Parsed<Formula> {
        let alternatives = self.separated("or", |cursor| {
            Ok(joined(
                cursor.separated("and", |cursor| cursor.nested(Self::formula_operand))?,
                Formula::And,
            ))
        })?;
        Ok(joined(alternatives, Formula::Or))
    }

    fn formula_operand(&mut self) -> Parsed<Formula> {
        if (self.is_name(1) || self.peek(1) == "(") && self.eat("not") {
            return Ok(Formula::Not(Box::new(self.nested(Self::formula_operand)?)));
        }
        if self.eat("(") {
            let inner = self.formula()?;
            return self.expect(")", "every `(` needs its `)`").map(|()| inner);
        }
        Ok(Formula::State(self.name("a state")?))
    }

    fn label(&mut self, label: &mut Label) -> Parsed<()> {
        loop {
            if label.severity.is_none() && self.eat("severity") {
                let Some(severity) = SEVERITIES.into_iter().find(|severity| self.eat(severity))
                else {
                    return self.expected(
                        "a severity",
                        "the severities are `critical`, `warning` and `info`",
                    );
                };
                label.severity = Some(severity.into());
            } else if label.note.is_none() && self.eat("note") {
                if !self.is_quoted(0) {
                    return self.expected("the note's text", "a note goes in quotes");
                }
                label.note = Some(self.take_name().text);
            } else {
                return Ok(());
            }
        }
    }
}
