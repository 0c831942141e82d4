//! Text to syntax: tells the kinds of statement apart, and carries on after an error.

pub(crate) mod ast;
mod clauses;
mod conditions;
mod cursor;
mod declarations;
mod lexer;

use ast::{Clause, Declaration, Form, Syntax, Unit};
use cursor::{Cursor, Parsed, fail};
use lexer::Kind;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::{Source, Span};

/// Spans count bytes in 32 bits, and a file of this size already takes gigabytes to compile.
pub const MAX_FILE_BYTES: usize = 256 << 20;

const KEYWORDS: [&str; 7] = ["unit", "event", "state", "context", "script", "chain", "anomaly"];

pub(crate) fn parse(sources: &[Source], diagnostics: &mut Diagnostics) -> Syntax {
    let mut syntax = Syntax::default();
    for (file, source) in (0..).zip(sources) {
        if source.text.len() > MAX_FILE_BYTES {
            let error =
                Diagnostic::error(Span { file, start: 0, end: 0 }, "this file is too large");
            diagnostics
                .push(error.hint(format!("a rule file has at most {} MiB", MAX_FILE_BYTES >> 20)));
            continue;
        }
        let cursor =
            Cursor::new(&source.text, file, lexer::tokenise(&source.text, file, diagnostics));
        Parser { cursor, syntax: &mut syntax, diagnostics, open_unit: None }.file();
    }
    syntax
}

pub(crate) fn parse_query(text: &str, diagnostics: &mut Diagnostics) -> Option<Clause> {
    let mut cursor = Cursor::new(text, 0, lexer::tokenise(text, 0, diagnostics));
    cursor.atom = crate::Term::text;
    cursor.query().map_err(|error| error.map(|error| diagnostics.push(*error))).ok()
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    syntax: &'a mut Syntax,
    diagnostics: &'a mut Diagnostics,
    /// The name of the unit whose braces we are in.
    open_unit: Option<Span>,
}

impl<'a> Parser<'a> {
    fn file(&mut self) {
        while self.cursor.kind(0) != Kind::EndOfFile {
            let first = self.cursor.position;
            if let Err(error) = self.statement() {
                self.report(error);
                self.skip_statement(first);
            }
        }
        self.report_open_unit();
        self.syntax.bare_words.append(&mut self.cursor.bare_words);
    }

    fn report(&mut self, error: Option<Box<Diagnostic>>) {
        if let Some(error) = error {
            self.diagnostics.push(*error);
        }
    }

    fn report_open_unit(&mut self) {
        if let Some(name) = self.open_unit.take() {
            let error = Diagnostic::error(name, "this unit is never closed");
            self.diagnostics.push(error.hint("end it with `}`; units do not nest"));
        }
    }

    /// Moves to where the next statement most likely begins.
    fn skip_statement(&mut self, first: usize) {
        loop {
            let cursor = &self.cursor;
            let closes_unit = cursor.peek(0) == "}" && self.open_unit.is_some();
            let fresh_start = cursor.starts_line() && (closes_unit || self.keyword().is_some());
            match cursor.kind(0) {
                Kind::EndOfFile => return,
                _ if fresh_start && cursor.position > first => return,
                Kind::Stop => {
                    self.cursor.advance();
                    return;
                }
                _ => self.cursor.advance(),
            };
        }
    }

    /// Keywords are not reserved: a word is one only where no fact or clause could begin so.
    fn keyword(&self) -> Option<&'a str> {
        let cursor = &self.cursor;
        let word = cursor.peek(0);
        let part_follows = cursor.is_name(2) || cursor.is_quoted(2);
        if cursor.peek(1) == "covers"
            && part_follows
            && (!KEYWORDS.contains(&word) || matches!(cursor.peek(3), "," | "."))
        {
            Some("covers")
        } else if (matches!(word, "on" | "payload") && cursor.is_quoted(1))
            || (word == "shared" && (cursor.is_name(1) || cursor.is_quoted(1)))
            || (KEYWORDS.contains(&word) && cursor.is_name(1))
        {
            Some(word)
        } else {
            None
        }
    }

    fn statement(&mut self) -> Parsed<()> {
        if self.open_unit.is_some() && self.cursor.eat("}") {
            self.open_unit = None;
            if self.cursor.kind(0) == Kind::Stop {
                self.cursor.advance();
            }
            return Ok(());
        }
        match self.keyword() {
            Some("unit") => self.unit(),
            Some("on") => self.trigger(),
            Some("payload") => self.payload(),
            Some("shared") => self.shared(),
            Some(keyword) => self.declaration(keyword),
            None if self.cursor.is_name(0)
                && (self.cursor.is_name(1) || self.cursor.is_quoted(1)) =>
            {
                self.misspelt_keyword()
            }
            None => self.clause(),
        }
    }

    /// Two names in a row begin no clause. Goes on as if the likeliest keyword had been written.
    fn misspelt_keyword(&mut self) -> Parsed<()> {
        let (first, second) = (self.cursor.peek(0), self.cursor.peek(1));
        let error =
            Diagnostic::error(self.cursor.span(), format!("`{first}` begins no declaration")).hint(
                format!(
                    "a declaration begins with `{}`, `on`, `payload`, `shared` or `PART covers`",
                    KEYWORDS.join("`, `")
                ),
            );
        match crate::closest(first, KEYWORDS) {
            Some(keyword) if self.cursor.is_name(1) => {
                self.diagnostics.push(error.suggest(first, KEYWORDS));
                if keyword == "unit" { self.unit() } else { self.declaration(keyword) }
            }
            _ if self.cursor.is_quoted(1) => fail(error.suggest(first, ["payload"])),
            _ => fail(error.suggest(first, ["shared"]).suggest(second, ["covers"])),
        }
    }

    fn unit(&mut self) -> Parsed<()> {
        self.report_open_unit();
        self.cursor.advance();
        let mut unit = Unit { name: self.cursor.take_name(), keys: Vec::new(), forget_after: None };
        if let Err(error) = self.cursor.unit_header(&mut unit) {
            self.report(error);
            while self.keyword().is_none()
                && self.cursor.kind(0) != Kind::EndOfFile
                && self.cursor.advance() != "{"
            {}
        }
        self.open_unit = Some(unit.name.span);
        self.syntax.units.push(unit);
        Ok(())
    }

    fn declaration(&mut self, keyword: &str) -> Parsed<()> {
        type Rest<'a> = fn(&mut Cursor<'a>) -> Parsed<Form>;
        let (rest, usage): (Rest<'a>, &str) = match keyword {
            "event" => (Cursor::event, declarations::EVENT),
            "state" => (Cursor::state, declarations::STATE),
            "context" => (Cursor::context, declarations::CONTEXT),
            "script" => (Cursor::script, declarations::SCRIPT),
            "chain" => (Cursor::chain, declarations::CHAIN),
            "anomaly" => (Cursor::anomaly, declarations::ANOMALY),
            _ => (Cursor::covers, declarations::COVERS),
        };
        let (first, start) = (self.cursor.position, self.cursor.span());
        if keyword != "covers" {
            self.cursor.advance();
        }
        let name = self.cursor.take_name();
        let (form, outcome) =
            match rest(&mut self.cursor).and_then(|form| self.full_stop(usage).map(|()| form)) {
                Ok(form) => (form, Ok(())),
                Err(error) if matches!(keyword, "event" | "state" | "context") => {
                    (Form::BrokenSignal, Err(error))
                }
                Err(error) => return Err(error),
            };
        let unit = if self.open_unit.is_some() { self.syntax.units.len() } else { 0 };
        self.syntax.declarations.push(Declaration {
            unit,
            name,
            form,
            span: start.to(self.cursor.last_span()),
            fingerprint: self.cursor.fingerprint(first),
        });
        outcome
    }

    fn trigger(&mut self) -> Parsed<()> {
        let start = self.cursor.span();
        self.cursor.advance();
        let trigger = self.cursor.trigger(start)?;
        self.refuse_in_unit(start, "`on … call`");
        self.syntax.triggers.push(trigger);
        self.full_stop(declarations::TRIGGER)
    }

    fn payload(&mut self) -> Parsed<()> {
        let start = self.cursor.span();
        self.cursor.advance();
        let rule = self.cursor.payload()?;
        self.refuse_in_unit(start, "`payload`");
        self.syntax.payloads.push(rule);
        self.full_stop(declarations::PAYLOAD)
    }

    fn shared(&mut self) -> Parsed<()> {
        self.cursor.advance();
        let (parts, shared) = self.cursor.shared()?;
        self.syntax.shared.extend(parts.into_iter().map(|part| (part, shared)));
        self.full_stop(declarations::SHARED)
    }

    fn clause(&mut self) -> Parsed<()> {
        let name = self.cursor.peek(usize::from(self.cursor.peek(0) == "~"));
        let clause = self
            .cursor
            .clause()
            .inspect_err(|_| self.syntax.broken_predicates.push(name.into()))?;
        let span = clause.span;
        self.syntax.clauses.push(clause);
        self.full_stop(clauses::CLAUSE)?;
        self.refuse_in_unit(span, "a fact or a clause");
        Ok(())
    }

    fn refuse_in_unit(&mut self, span: Span, what: &str) {
        if self.open_unit.is_some() {
            let error = Diagnostic::error(span, format!("{what} cannot stand inside a unit"));
            self.diagnostics.push(error.hint("move it after the unit's `}`"));
        }
    }

    fn full_stop(&mut self, usage: &str) -> Parsed<()> {
        let cursor = &self.cursor;
        if cursor.kind(0) == Kind::Stop {
            self.cursor.advance();
            return Ok(());
        }
        let next_begins = self.keyword().is_some() || (cursor.is_name(0) && cursor.peek(1) == "(");
        if cursor.kind(0) == Kind::EndOfFile
            || cursor.peek(0) == "}"
            || (cursor.starts_line() && next_begins)
        {
            let error = Diagnostic::error(cursor.last_span(), "this statement has no full stop");
            self.diagnostics.push(error.hint("end it with `.`"));
            return Ok(());
        }
        cursor.expected("a full stop", usage)
    }
}
