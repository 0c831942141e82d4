//! The token cursor: look-ahead, error messages and the combinators that all statements share.

use xxhash_rust::xxh3::Xxh3;

use super::ast::{BareField, Duration, Name};
use super::lexer::{Token, TokenKind, unquote};
use crate::diagnostic::Diagnostic;
use crate::source::Span;
use crate::term::{Number, Term};

/// How deep brackets and operators may nest. It bounds every recursion over syntax.
const MAX_NESTING: usize = 100;
const MAX_DURATION_DAYS: f64 = 36_500.0;
const MICROS_PER_DAY: f64 = 86_400e6;
/// How much of an unexpected token an error message quotes.
const MAX_QUOTED_CHARS: usize = 40;

/// The result of parsing. The error is `None` if the lexer has reported it already.
pub(super) type ParseResult<T> = Result<T, Option<Box<Diagnostic>>>;

pub(super) fn fail<T>(diagnostic: Diagnostic) -> ParseResult<T> {
    Err(Some(Box::new(diagnostic)))
}

/// A position in the tokens of one file. An `ahead` argument counts tokens from there.
pub(super) struct Cursor<'a> {
    text: &'a str,
    file: u32,
    tokens: Vec<Token>,
    pub position: usize,
    /// Makes atoms. Rule files intern theirs, but a query must not, because they are never freed.
    pub make_atom: fn(&str) -> Term,
    pub bare_words: Vec<Name>,
    pub bare_fields: Vec<BareField>,
    pub hyphenated: Vec<Name>,
    /// The ranges of tokens that the next fingerprint leaves out.
    unhashed: Vec<std::ops::Range<usize>>,
    nesting: usize,
    /// The keywords that were looked for at `tried_at`, for "did you mean".
    tried: Vec<&'static str>,
    tried_at: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str, file: u32, tokens: Vec<Token>) -> Self {
        Self {
            text,
            file,
            tokens,
            position: 0,
            make_atom: Term::atom,
            bare_words: Vec::new(),
            bare_fields: Vec::new(),
            hyphenated: Vec::new(),
            unhashed: Vec::new(),
            nesting: 0,
            tried: Vec::new(),
            tried_at: 0,
        }
    }

    /// The token at `index`, or the end of the file if there is none.
    fn token(&self, index: usize) -> Token {
        self.tokens[index.min(self.tokens.len() - 1)]
    }

    fn span_of(&self, index: usize) -> Span {
        let Token { start, end, .. } = self.token(index);
        Span { file: self.file, start, end }
    }

    pub(super) fn kind(&self, ahead: usize) -> TokenKind {
        self.token(self.position + ahead).kind
    }

    /// The text of the token `ahead`.
    #[inline]
    pub(super) fn peek(&self, ahead: usize) -> &'a str {
        &self.text[self.span_of(self.position + ahead).range()]
    }

    pub(super) fn span(&self) -> Span {
        self.span_of(self.position)
    }

    /// The span of the token that was taken last.
    pub(super) fn last_span(&self) -> Span {
        self.span_of(self.position.saturating_sub(1))
    }

    /// The text of the token that was taken last.
    pub(super) fn last_text(&self) -> &'a str {
        &self.text[self.last_span().range()]
    }

    /// Takes the next token, and returns its text.
    pub(super) fn advance(&mut self) -> &'a str {
        let text = self.peek(0);
        self.position = (self.position + 1).min(self.tokens.len() - 1);
        text
    }

    pub(super) fn is_name(&self, ahead: usize) -> bool {
        matches!(self.kind(ahead), TokenKind::Word | TokenKind::SingleQuoted)
    }

    pub(super) fn is_quoted(&self, ahead: usize) -> bool {
        matches!(self.kind(ahead), TokenKind::SingleQuoted | TokenKind::DoubleQuoted)
    }

    /// Whether the token `ahead` follows the one before it with no space between.
    pub(super) fn is_adjacent(&self, ahead: usize) -> bool {
        self.gap(ahead).is_empty()
    }

    pub(super) fn starts_line(&self) -> bool {
        self.gap(0).contains('\n')
    }

    /// Whether a `-` and a word come `ahead`, with no space on either side of the `-`.
    pub(super) fn hyphen_at(&self, ahead: usize) -> bool {
        self.peek(ahead) == "-"
            && self.kind(ahead + 1) == TokenKind::Word
            && self.is_adjacent(ahead)
            && self.is_adjacent(ahead + 1)
    }

    /// Whether the last token is a number with `%` directly after it, which starts a comment.
    pub(super) fn follows_percentage(&self) -> bool {
        let last = self.token(self.position.saturating_sub(1));
        last.kind == TokenKind::Number && self.text[last.end as usize..].starts_with('%')
    }

    /// The text from the start of `first` to the end of the token `ahead`.
    pub(super) fn written_from(&self, first: Span, ahead: usize) -> Name {
        let span = first.to(self.span_of(self.position + ahead));
        Name { text: self.text[span.range()].into(), span }
    }

    /// The spaces and comments before the token `ahead`.
    fn gap(&self, ahead: usize) -> &str {
        let index = self.position + ahead;
        let before = index.checked_sub(1).map_or(0, |before| self.token(before).end);
        self.text.get(before as usize..self.token(index).start as usize).unwrap_or_default()
    }

    /// Takes this keyword or symbol if it comes next.
    pub(super) fn eat(&mut self, wanted: &'static str) -> bool {
        if self.peek(0) == wanted && self.kind(0) != TokenKind::FullStop {
            self.advance();
            return true;
        }
        if self.tried_at != self.position {
            self.tried.clear();
            self.tried_at = self.position;
        }
        if wanted.starts_with(char::is_alphabetic) {
            self.tried.push(wanted);
        }
        false
    }

    /// Takes this keyword or symbol, or fails.
    pub(super) fn expect(&mut self, wanted: &'static str, hint: &str) -> ParseResult<()> {
        if self.eat(wanted) { Ok(()) } else { self.expected(&format!("`{wanted}`"), hint) }
    }

    /// Fails if the next token is a word that `hints` has a hint for. `wanted` is what belongs here.
    pub(super) fn refuse(&self, wanted: &str, hints: &[(&str, &str)]) -> ParseResult<()> {
        let found = self.peek(0);
        let Some((_, hint)) = hints.iter().find(|(word, _)| *word == found) else { return Ok(()) };
        fail(
            Diagnostic::error(self.span(), format!("expected {wanted}, found `{found}`"))
                .hint(*hint),
        )
    }

    /// Like [`Self::refuse`], at the end of a declaration.
    pub(super) fn refuse_at_end(&self, hints: &[(&str, &str)]) -> ParseResult<()> {
        // After a forgotten full stop, these start the next statement.
        if self.starts_line() && (self.peek(0) == "on" || self.peek(1) == "(") {
            return Ok(());
        }
        self.refuse("a full stop", hints)
    }

    /// Fails with "expected …, found …". A common mistake gets its own hint in place of `hint`.
    pub(super) fn expected<T>(&self, wanted: &str, hint: &str) -> ParseResult<T> {
        let found = match self.kind(0) {
            TokenKind::Invalid => return Err(None),
            TokenKind::EndOfFile => "the end of the file".into(),
            TokenKind::FullStop => "a full stop".into(),
            _ => format!("`{}`", self.peek(0).chars().take(MAX_QUOTED_CHARS).collect::<String>()),
        };
        let hint = match self.peek(0) {
            "&&" => "write `and`",
            "||" => "write `or`",
            "//" => "a comment starts with `%`",
            "-" if self.hyphen_at(0) => {
                "join the words of a name with `_`; a field with a `-` goes in backticks"
            }
            "." if self.kind(0) == TokenKind::Symbol => {
                "a full stop that ends a statement has a space after it"
            }
            _ => hint,
        };
        let error =
            Diagnostic::error(self.span(), format!("expected {wanted}, found {found}")).hint(hint);
        let keywords = if self.tried_at == self.position { self.tried.as_slice() } else { &[] };
        fail(error.suggest(self.peek(0), keywords.iter().copied()))
    }

    /// One or more of `item`, joined by `separator`.
    pub(super) fn separated<T>(
        &mut self,
        separator: &'static str,
        mut item: impl FnMut(&mut Self) -> ParseResult<T>,
    ) -> ParseResult<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Parses `item` if `keyword` comes next.
    pub(super) fn optional<T>(
        &mut self,
        keyword: &'static str,
        item: impl FnOnce(&mut Self) -> ParseResult<T>,
    ) -> ParseResult<Option<T>> {
        if self.eat(keyword) { item(self).map(Some) } else { Ok(None) }
    }

    /// Parses `item`, and gives its span too.
    pub(super) fn spanned<T>(
        &mut self,
        item: impl FnOnce(&mut Self) -> ParseResult<T>,
    ) -> ParseResult<(T, Span)> {
        let start = self.span();
        let parsed = item(self)?;
        Ok((parsed, start.to(self.last_span())))
    }

    /// Like [`Self::optional`], with the span of `item`. That is empty if there is no item.
    pub(super) fn optional_spanned<T>(
        &mut self,
        keyword: &'static str,
        item: impl FnOnce(&mut Self) -> ParseResult<T>,
    ) -> ParseResult<(Option<T>, Span)> {
        let (parsed, span) = self.optional(keyword, |cursor| cursor.spanned(item))?.unzip();
        Ok((parsed, span.unwrap_or_default()))
    }

    /// Parses one level further in. `inner` may go deeper still with [`Self::deepen`].
    pub(super) fn nested<T>(
        &mut self,
        inner: impl FnOnce(&mut Self) -> ParseResult<T>,
    ) -> ParseResult<T> {
        let outer = self.nesting;
        let parsed = self.deepen().and_then(|()| inner(self));
        self.nesting = outer;
        parsed
    }

    /// Counts one more level of nesting, and fails beyond the limit.
    pub(super) fn deepen(&mut self) -> ParseResult<()> {
        self.nesting += 1;
        if self.nesting <= MAX_NESTING {
            return Ok(());
        }
        let message = format!("brackets and operators nest more than {MAX_NESTING} deep here");
        fail(Diagnostic::error(self.span(), message).hint("split the statement into smaller ones"))
    }

    /// Takes the next token as a name, without its quotes.
    pub(super) fn take_name(&mut self) -> Name {
        let quoted = self.is_quoted(0) || self.kind(0) == TokenKind::Backticked;
        let span = self.span();
        let text = self.advance();
        Name { text: if quoted { unquote(text) } else { text.into() }, span }
    }

    /// Takes a name, or fails with `wanted` as what was expected.
    pub(super) fn name(&mut self, wanted: &str) -> ParseResult<Name> {
        if !self.is_name(0) || self.peek(0) == "''" {
            return self.expected(wanted, "a name is a word, or any text in single quotes");
        }
        Ok(self.take_name())
    }

    /// A number, or a duration as its seconds.
    pub(super) fn number(&mut self) -> ParseResult<Number> {
        let written = self.peek(0);
        if let Some(number) = Number::parse(written).or_else(|| Number::parse_hexadecimal(written))
        {
            self.advance();
            return Ok(number);
        }
        if written.starts_with("0x") {
            return self.expected("a number", "a hexadecimal number has the digits 0-9 and A-F");
        }
        Ok(self.duration()?.seconds())
    }

    pub(super) fn duration(&mut self) -> ParseResult<Duration> {
        const HINT: &str = "a duration is a number and `ms`, `s`, `m`, `h` or `d`, as in `1.5s`";
        let written = self.peek(0);
        let (digits, unit) = written.split_at(written.trim_end_matches(char::is_alphabetic).len());
        let micros_per_unit = match unit {
            "ms" => 1e3,
            "s" => 1e6,
            "m" => 60e6,
            "h" => 3_600e6,
            "d" => MICROS_PER_DAY,
            _ => return self.expected("a duration", HINT),
        };
        if self.kind(0) != TokenKind::Number {
            return self.expected("a duration", HINT);
        }
        let Some(count) = Number::parse(digits) else {
            return self.expected("a duration", HINT);
        };
        let micros = (count.as_f64() * micros_per_unit).round();
        if micros > MAX_DURATION_DAYS * MICROS_PER_DAY {
            let error = Diagnostic::error(self.span(), "this duration is too long");
            return fail(error.hint(format!("the longest is {MAX_DURATION_DAYS}d")));
        }
        self.advance();
        Ok(Duration { micros: micros as i64, written: written.into() })
    }

    /// Leaves the tokens from `first` up to here out of their declaration's fingerprint.
    pub(super) fn leave_out_of_fingerprint(&mut self, first: usize) {
        self.unhashed.push(first..self.position);
    }

    /// A hash of the tokens from `first` up to here, without those that were left out.
    pub(super) fn fingerprint(&mut self, first: usize) -> u64 {
        let unhashed = std::mem::take(&mut self.unhashed);
        self.hash_tokens(first, &unhashed)
    }

    /// A hash of all tokens from `first` up to here.
    pub(super) fn text_fingerprint(&self, first: usize) -> u64 {
        self.hash_tokens(first, &[])
    }

    fn hash_tokens(&self, first: usize, unhashed: &[std::ops::Range<usize>]) -> u64 {
        let mut hasher = Xxh3::new();
        for index in first..self.position {
            if unhashed.iter().any(|range| range.contains(&index)) {
                continue;
            }
            hasher.update(self.text[self.span_of(index).range()].as_bytes());
            hasher.update(&[0]);
        }
        hasher.digest()
    }
}
