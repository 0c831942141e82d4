//! Emits the text of a rule file: quoting, comments and line wrapping.

use knomes_rules::Filter;

const LINE_WIDTH: usize = 96;
/// A long declaration may be broken at the space before one of these.
const BREAK_BEFORE: [&str; 5] = ["when ", "suspects ", "or ", "and ", "-> "];

/// Writes a string literal. The text must have no control character: for all other text, the
/// escapes of JSON are also those of the rule language.
pub(crate) fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Writes `on "FILTER"`.
pub(crate) fn on_clause(filter: &Filter) -> String {
    format!("on {}", quote(&filter.to_string()))
}

/// Fills lines with the words. Each line begins with `prefix`.
pub(crate) fn wrap_words(prefix: &str, words: impl IntoIterator<Item = String>) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < LINE_WIDTH => *line += &format!(" {word}"),
            _ => lines.push(format!("{prefix}{word}")),
        }
    }
    lines.join("\n") + "\n"
}

pub(crate) fn comment(text: &str) -> String {
    wrap_words("% ", text.split(' ').map(String::from))
}

/// Breaks long declarations before a keyword or an arrow. Comments stay as they are.
pub(crate) fn wrap_declarations(text: &str) -> String {
    let lines: Vec<String> = text.lines().map(wrap_declaration).collect();
    lines.join("\n")
}

fn wrap_declaration(line: &str) -> String {
    if line.starts_with('%') {
        return line.into();
    }
    let breaks = break_positions(line);
    // A state reads best with its whole condition on the second line.
    let is_preferred = |at: usize| line.starts_with("state") && line[at..].starts_with(" when ");
    let mut pieces = Vec::new();
    let mut start = 0;
    while line.len() - start > LINE_WIDTH {
        let mut later = breaks.iter().copied().filter(|at| *at > start + 1);
        let fitting = later.clone().filter(|at| at - start < LINE_WIDTH);
        let best = fitting.max_by_key(|&at| (is_preferred(at), at));
        let Some(end) = best.or(later.next()) else { break };
        pieces.push(&line[start..end]);
        start = end;
    }
    pieces.push(&line[start..]);
    pieces.join("\n ")
}

/// The positions of the spaces at which the line may be broken. None is inside quotes.
fn break_positions(line: &str) -> Vec<usize> {
    let mut positions = Vec::new();
    let mut open_quote = None;
    let mut chars = line.char_indices();
    while let Some((at, c)) = chars.next() {
        match (open_quote, c) {
            (Some(_), '\\') => {
                // Skip the character that is escaped.
                chars.next();
            }
            (Some(quote), _) if c == quote => open_quote = None,
            (None, '"' | '\'' | '`') => open_quote = Some(c),
            (None, ' ') if BREAK_BEFORE.iter().any(|word| line[at + 1..].starts_with(word)) => {
                positions.push(at);
            }
            _ => {}
        }
    }
    positions
}
