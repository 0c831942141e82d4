//! The lexer: splits text into tokens.

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::Span;

/// The class of a token. Keywords are ordinary words.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TokenKind {
    Word,
    /// A number, or a duration with its unit.
    Number,
    SingleQuoted,
    DoubleQuoted,
    Backticked,
    Symbol,
    /// The full stop that ends a statement.
    FullStop,
    /// Something that the lexer has already reported.
    Invalid,
    EndOfFile,
}

/// A token, with its range of bytes in the file.
#[derive(Debug, Clone, Copy)]
pub(super) struct Token {
    pub kind: TokenKind,
    pub start: u32,
    pub end: u32,
}

/// The symbols of several characters. Longer ones come first, so that the longest match wins.
const SYMBOLS: &[&str] = &[
    "=:=", "=\\=", "\\==", ":-", "?-", "->", "..", "==", "!=", "\\=", "<=", "=<", ">=", "\\+",
    "&&", "||", "//",
];

/// The length of `\uXXXX`.
const UNICODE_ESCAPE_BYTES: usize = 6;

/// Splits a file into tokens. The last one is always `EndOfFile`.
pub(super) fn tokenise(text: &str, file: u32, diagnostics: &mut Diagnostics) -> Vec<Token> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start_matches(is_space);
    while let Some(first) = rest.chars().next() {
        let start = (text.len() - rest.len()) as u32;
        let (lexeme, length) = scan(rest, first);
        let end = start + length as u32;
        match lexeme {
            Lexeme::Token(kind) => tokens.push(Token { kind, start, end }),
            Lexeme::Comment => {}
            Lexeme::Error { message, hint } => {
                let span = Span { file, start, end: start + first.len_utf8() as u32 };
                diagnostics.push(Diagnostic::error(span, message).hint(hint));
                tokens.push(Token { kind: TokenKind::Invalid, start, end });
            }
        }
        rest = rest[length..].trim_start_matches(is_space);
    }
    let end = tokens.last().map_or(0, |token| token.end);
    tokens.push(Token { kind: TokenKind::EndOfFile, start: end, end });
    tokens
}

/// A byte-order mark counts as space, because joining files leaves one in the middle.
fn is_space(c: char) -> bool {
    c.is_whitespace() || c == '\u{feff}'
}

fn is_word_part(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// What a piece of text turns out to be.
enum Lexeme {
    Token(TokenKind),
    Comment,
    Error { message: String, hint: &'static str },
}

/// The lexeme that `rest` starts with, and its length in bytes. `first` is its first character.
fn scan(rest: &str, first: char) -> (Lexeme, usize) {
    let line_length = || rest.find('\n').unwrap_or(rest.len());
    let token = |kind, length| (Lexeme::Token(kind), length);
    let error = |message: &str, hint| Lexeme::Error { message: message.into(), hint };
    match first {
        '%' => (Lexeme::Comment, line_length()),
        '/' if rest.starts_with("/*") => match rest["/*".len()..].find("*/") {
            Some(inside) => (Lexeme::Comment, inside + "/**/".len()),
            None => (error("this comment never ends", "close it with `*/`"), rest.len()),
        },
        '#' => (error("unexpected `#`", "a comment starts with `%`"), line_length()),
        '\'' | '"' | '`' => match (quoted_length(rest, first), first) {
            (Some(length), '\'') => token(TokenKind::SingleQuoted, length),
            (Some(length), '"') => token(TokenKind::DoubleQuoted, length),
            (Some(length), _) => token(TokenKind::Backticked, length),
            (None, _) => {
                (error("this quote is never closed", "close it on the same line"), line_length())
            }
        },
        '0'..='9' => token(TokenKind::Number, number_length(rest)),
        _ if is_word_part(first) => token(TokenKind::Word, word_length(rest)),
        '.' if ends_statement(&rest[1..]) => token(TokenKind::FullStop, 1),
        _ if first.is_ascii_punctuation() => {
            // Testing the first character alone is much cheaper than comparing each symbol.
            let mut candidates = SYMBOLS.iter().filter(|symbol| symbol.starts_with(first));
            let symbol = candidates.find(|symbol| rest.starts_with(**symbol));
            token(TokenKind::Symbol, symbol.map_or(1, |symbol| symbol.len()))
        }
        _ => {
            let hint = match first {
                '“' | '”' | '„' | '‘' | '’' => "use straight quotes, \" or '",
                '→' | '–' | '—' | '−' => "an arrow is written `->`, and a minus `-`",
                _ => "remove it, or put the name in quotes",
            };
            let message = format!("unexpected character {first:?} (U+{:04X})", u32::from(first));
            (Lexeme::Error { message, hint }, first.len_utf8())
        }
    }
}

/// Whether a `.` before this text is a full stop, and not part of a field's path.
fn ends_statement(after: &str) -> bool {
    after.is_empty()
        || after.starts_with(is_space)
        || after.starts_with(['%', '}'])
        || after.starts_with("/*")
}

fn word_length(text: &str) -> usize {
    text.find(|c| !is_word_part(c)).unwrap_or(text.len())
}

fn number_length(text: &str) -> usize {
    let digit_at = |at: usize| text.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
    let mut length = word_length(text);
    if text.starts_with("0x") || text.starts_with("0X") {
        // The `E` of `0x1E+2` is a digit.
        return length;
    }
    if text[length..].starts_with('.') && digit_at(length - 1) && digit_at(length + 1) {
        length += 1 + word_length(&text[length + 1..]);
    }
    if text[..length].ends_with(['e', 'E'])
        && text[length..].starts_with(['+', '-'])
        && digit_at(length + 1)
    {
        length += 1 + word_length(&text[length + 1..]);
    }
    length
}

/// The length of a quoted token with its quotes, or `None` if it does not end on its line.
fn quoted_length(text: &str, quote: char) -> Option<usize> {
    let mut chars = text.char_indices().skip(1).peekable();
    while let Some((at, c)) = chars.next() {
        if c == '\n' {
            break;
        } else if c == '\\' {
            chars.next_if(|&(_, next)| next != '\n');
        } else if c == quote && chars.next_if(|&(_, next)| next == quote).is_none() {
            return Some(at + 1);
        }
    }
    None
}

/// The text of a quoted token. A backslash that starts no escape stands for itself.
pub(super) fn unquote(quoted: &str) -> String {
    let quote = char::from(quoted.as_bytes()[0]);
    let mut rest = &quoted[1..quoted.len() - 1];
    let mut text = String::with_capacity(rest.len());
    while let Some(first) = rest.chars().next() {
        let code =
            || char::from_u32(u32::from_str_radix(rest.get(2..UNICODE_ESCAPE_BYTES)?, 16).ok()?);
        let (c, length) = match (first, rest.chars().nth(1)) {
            ('\\', Some('n')) => ('\n', 2),
            ('\\', Some('r')) => ('\r', 2),
            ('\\', Some('t')) => ('\t', 2),
            ('\\', Some('u')) => code().map_or(('\\', 1), |c| (c, UNICODE_ESCAPE_BYTES)),
            ('\\', Some(c @ ('\\' | '\'' | '"' | '`'))) => (c, 2),
            (_, Some(second)) if first == quote && second == quote => (quote, 2),
            _ => (first, first.len_utf8()),
        };
        text.push(c);
        rest = &rest[length..];
    }
    text
}
