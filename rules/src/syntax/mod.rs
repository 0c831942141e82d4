//! A recursive-descent parser. This file tells statements apart and recovers from syntax errors.

pub(crate) mod ast;
mod calls;
mod clause_ast;
mod clauses;
mod conditions;
mod cursor;
mod declarations;
mod derived;
mod keyword;
mod lexer;
mod misplaced;
mod paths;
mod sources;
mod template;
mod values;

use ast::{Clause, Declaration, DeclarationKind, Syntax, Unit};
use cursor::{Cursor, ParseResult, fail};
pub(crate) use keyword::Keyword;
use lexer::TokenKind;

use crate::declaration::GLOBAL;
use crate::diagnostic::{Diagnostic, Diagnostics, closest};
use crate::expr::{Expr, MessageOperand};
use crate::source::{Source, SourceKind, Span};
use crate::term::Term;
use crate::topic_pattern::TopicPattern;

const MAX_FILE_MIB: usize = 256;

/// The size limit of a rule file.
///
/// Spans count bytes in 32 bits, and a file of this size already takes gigabytes to compile.
pub const MAX_FILE_BYTES: usize = MAX_FILE_MIB * 1024 * 1024;

/// Parses all files into one tree. A statement with an error is reported and skipped.
pub(crate) fn parse(sources: &[Source], diagnostics: &mut Diagnostics) -> Syntax {
    let mut syntax = Syntax::default();
    for (file, source) in (0..).zip(sources) {
        if source.kind() != SourceKind::Rules {
            continue;
        }
        if source.text.len() > MAX_FILE_BYTES {
            let error =
                Diagnostic::error(Span { file, start: 0, end: 0 }, "this file is too large");
            diagnostics.push(error.hint(format!("a rule file has at most {MAX_FILE_MIB} MiB")));
            continue;
        }
        let cursor =
            Cursor::new(&source.text, file, lexer::tokenise(&source.text, file, diagnostics));
        Parser { cursor, syntax: &mut syntax, diagnostics, open_unit: None }.file();
    }
    syntax
}

/// Parses a query, as a clause with no head.
pub(crate) fn parse_query(text: &str, diagnostics: &mut Diagnostics) -> Option<Clause> {
    let mut cursor = Cursor::new(text, 0, lexer::tokenise(text, 0, diagnostics));
    cursor.make_atom = Term::text;
    match cursor.query() {
        Ok(clause) => Some(clause),
        Err(Some(error)) => {
            diagnostics.push(*error);
            None
        }
        Err(None) => None,
    }
}

/// Parses the path of a field or a selection. Returns its name in an alert, and how to read it.
pub(crate) fn parse_field(text: &str, topic: &TopicPattern) -> Option<(String, MessageOperand)> {
    let mut cursor = Cursor::new(text, 0, lexer::tokenise(text, 0, &mut Diagnostics::default()));
    let field = cursor.value_expression(paths::MessageScope::of_declaration(topic)).ok()?;
    let is_only_a_path = matches!(field, Expr::Leaf(_)) && cursor.kind(0) == TokenKind::EndOfFile;
    if is_only_a_path { field.readings().pop() } else { None }
}

/// Parses the statements of one file into the shared tree.
struct Parser<'a> {
    cursor: Cursor<'a>,
    syntax: &'a mut Syntax,
    diagnostics: &'a mut Diagnostics,
    /// The name of the unit whose braces we are in.
    open_unit: Option<Span>,
}

impl<'a> Parser<'a> {
    fn file(&mut self) {
        while self.cursor.kind(0) != TokenKind::EndOfFile {
            let first = self.cursor.position;
            if let Err(error) = self.statement() {
                self.report(error);
                self.skip_statement(first);
            }
        }
        self.report_open_unit();
        self.syntax.bare_words.append(&mut self.cursor.bare_words);
        self.syntax.bare_fields.append(&mut self.cursor.bare_fields);
        self.syntax.hyphenated.append(&mut self.cursor.hyphenated);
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
            let starts_statement =
                cursor.starts_line() && (closes_unit || self.keyword().is_some());
            match cursor.kind(0) {
                TokenKind::EndOfFile => return,
                _ if starts_statement && cursor.position > first => return,
                TokenKind::FullStop => {
                    self.cursor.advance();
                    return;
                }
                _ => self.cursor.advance(),
            };
        }
    }

    /// The keyword of the statement that begins here.
    ///
    /// Keywords are not reserved: a word is one only where it cannot begin a fact or a clause.
    fn keyword(&self) -> Option<Keyword> {
        let cursor = &self.cursor;
        let word = cursor.peek(0);
        let naming = Keyword::parse_naming(word);
        let is_part = |ahead| cursor.is_name(ahead) || cursor.is_quoted(ahead);
        // `state covers on …` declares a state, but `state covers coil.` is about a part.
        if cursor.peek(1) == "covers"
            && is_part(2)
            && (naming.is_none() || matches!(cursor.peek(3), "," | "."))
        {
            return Some(Keyword::Covers);
        }
        match word {
            "on" if cursor.is_quoted(1) => Some(Keyword::On),
            "payload" if cursor.is_quoted(1) => Some(Keyword::Payload),
            "shared" if is_part(1) => Some(Keyword::Shared),
            "facts" if is_part(1) => Some(Keyword::Facts),
            _ if cursor.is_name(1) => naming,
            _ => None,
        }
    }

    fn statement(&mut self) -> ParseResult<()> {
        if self.open_unit.is_some() && self.cursor.eat("}") {
            self.open_unit = None;
            if self.cursor.kind(0) == TokenKind::FullStop {
                self.cursor.advance();
            }
            return Ok(());
        }
        match self.keyword() {
            Some(keyword) => self.keyword_statement(keyword),
            None if self.cursor.is_name(0)
                && (self.cursor.is_name(1) || self.cursor.is_quoted(1)) =>
            {
                self.misspelt_keyword()
            }
            None => self.clause(),
        }
    }

    fn keyword_statement(&mut self, keyword: Keyword) -> ParseResult<()> {
        match keyword {
            Keyword::Unit => self.unit(),
            Keyword::On => self.trigger(),
            Keyword::Payload => self.payload(),
            Keyword::Shared => self.shared(),
            Keyword::Facts => self.facts(),
            Keyword::Event => self.declaration(keyword, Cursor::event, declarations::EVENT),
            Keyword::State => self.declaration(keyword, Cursor::state, values::STATE),
            Keyword::Value => self.declaration(keyword, Cursor::value, values::VALUE),
            Keyword::Context => self.declaration(keyword, Cursor::context, declarations::CONTEXT),
            Keyword::Script => self.declaration(keyword, Cursor::script, declarations::SCRIPT),
            Keyword::Chain => self.declaration(keyword, Cursor::chain, declarations::CHAIN),
            Keyword::Anomaly => self.declaration(keyword, Cursor::anomaly, values::ANOMALY),
            Keyword::Covers => self.declaration(keyword, Cursor::covers, declarations::COVERS),
        }
    }

    /// Reports two names in a row, which begin no clause, and continues with the closest keyword.
    fn misspelt_keyword(&mut self) -> ParseResult<()> {
        let first = self.cursor.peek(0);
        let second = self.cursor.peek(1);
        let keywords = Keyword::NAMING.map(Keyword::as_str);
        let hint = format!(
            "a declaration begins with `{}`, `on`, `payload`, `facts`, `shared` or `PART covers`",
            keywords.join("`, `")
        );
        let error =
            Diagnostic::error(self.cursor.span(), format!("`{first}` begins no declaration"))
                .hint(hint);
        // A part's name can be close to a keyword, as `valve` is to `value`.
        let is_covers = closest(second, ["covers"]).is_some() && self.cursor.is_name(2);
        match closest(first, keywords).and_then(Keyword::parse_naming) {
            Some(keyword) if self.cursor.is_name(1) && !is_covers => {
                self.diagnostics.push(error.suggest(first, keywords));
                self.keyword_statement(keyword)
            }
            _ if self.cursor.is_quoted(1) => {
                self.syntax.has_unparsed_table |= second.contains(".csv");
                fail(error.suggest(first, ["payload", "facts"]))
            }
            _ => fail(error.suggest(first, ["shared"]).suggest(second, ["covers"])),
        }
    }

    fn unit(&mut self) -> ParseResult<()> {
        self.report_open_unit();
        self.cursor.advance();
        let mut unit = Unit { name: self.cursor.take_name(), keys: Vec::new(), forget_after: None };
        if let Err(error) = self.cursor.unit_header(&mut unit) {
            self.report(error);
            // Skip the rest of the header, so that the unit's declarations are still checked.
            while self.keyword().is_none() && self.cursor.kind(0) != TokenKind::EndOfFile {
                if self.cursor.advance() == "{" {
                    break;
                }
            }
        }
        self.open_unit = Some(unit.name.span);
        self.syntax.units.push(unit);
        Ok(())
    }

    /// Parses a declaration. `parse_rest` reads what follows its name.
    fn declaration(
        &mut self,
        keyword: Keyword,
        parse_rest: fn(&mut Cursor<'a>) -> ParseResult<DeclarationKind>,
        usage: &str,
    ) -> ParseResult<()> {
        let first = self.cursor.position;
        let start = self.cursor.span();
        if keyword != Keyword::Covers {
            self.cursor.advance();
        }
        let name = self.cursor.take_name();
        let parsed = parse_rest(&mut self.cursor).and_then(|kind| {
            self.full_stop(usage)?;
            Ok(kind)
        });
        let (kind, outcome) = match parsed {
            Ok(kind) => (kind, Ok(())),
            Err(error) if keyword.declares_signal() => {
                (DeclarationKind::UnparsedSignal, Err(error))
            }
            Err(error) => {
                if keyword == Keyword::Anomaly {
                    self.syntax.unparsed_anomalies.push(name.text);
                }
                return Err(error);
            }
        };
        let unit = if self.open_unit.is_some() { self.syntax.units.len() } else { GLOBAL };
        self.syntax.declarations.push(Declaration {
            unit,
            name,
            kind,
            span: start.to(self.cursor.last_span()),
            fingerprint: self.cursor.fingerprint(first),
            text_fingerprint: self.cursor.text_fingerprint(first),
        });
        outcome
    }

    fn trigger(&mut self) -> ParseResult<()> {
        let start = self.cursor.span();
        self.cursor.advance();
        let trigger = self.cursor.trigger(start)?;
        self.report_if_in_unit(start, "`on … call`");
        self.syntax.triggers.push(trigger);
        self.full_stop(declarations::TRIGGER)
    }

    fn payload(&mut self) -> ParseResult<()> {
        let start = self.cursor.span();
        self.cursor.advance();
        let rule = self.cursor.payload()?;
        self.report_if_in_unit(start, "`payload`");
        self.syntax.payloads.push(rule);
        self.full_stop(sources::PAYLOAD)
    }

    fn shared(&mut self) -> ParseResult<()> {
        self.cursor.advance();
        let (parts, shared) = self.cursor.shared()?;
        self.syntax.shared.extend(parts.into_iter().map(|part| (part, shared)));
        self.full_stop(declarations::SHARED)
    }

    fn facts(&mut self) -> ParseResult<()> {
        const USAGE: &str = "name one table, as in `facts \"ovens.csv\".`";
        let start = self.cursor.span();
        self.cursor.advance();
        if !self.cursor.is_quoted(0) {
            self.syntax.has_unparsed_table = true;
            return self.cursor.expected("a file's name in quotes", USAGE);
        }
        self.syntax.tables.push(self.cursor.take_name());
        self.report_if_in_unit(start, "`facts`");
        self.full_stop(USAGE)
    }

    fn clause(&mut self) -> ParseResult<()> {
        let name =
            if self.cursor.peek(0) == "~" { self.cursor.peek(1) } else { self.cursor.peek(0) };
        let clause = match self.cursor.clause() {
            Ok(clause) => clause,
            Err(error) => {
                self.syntax.unparsed_predicates.push(name.into());
                return Err(error);
            }
        };
        let span = clause.span;
        self.syntax.clauses.push(clause);
        self.full_stop(clauses::CLAUSE)?;
        self.report_if_in_unit(span, "a fact or a clause");
        Ok(())
    }

    fn report_if_in_unit(&mut self, span: Span, what: &str) {
        if self.open_unit.is_some() {
            let error = Diagnostic::error(span, format!("{what} cannot stand inside a unit"));
            self.diagnostics.push(error.hint("move it after the unit's `}`"));
        }
    }

    /// Takes the full stop. If it was only forgotten, this reports it and keeps the statement.
    fn full_stop(&mut self, usage: &str) -> ParseResult<()> {
        let cursor = &self.cursor;
        if cursor.kind(0) == TokenKind::FullStop {
            self.cursor.advance();
            return Ok(());
        }
        if cursor.follows_percentage() {
            let error =
                Diagnostic::error(cursor.last_span(), "the `%` after this starts a comment");
            return fail(error.hint("write the number without `%`"));
        }
        let next_begins = self.keyword().is_some() || (cursor.is_name(0) && cursor.peek(1) == "(");
        if cursor.kind(0) == TokenKind::EndOfFile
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
