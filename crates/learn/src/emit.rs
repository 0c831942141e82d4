//! Small pieces of a rule file's text.

use super::shapes::Channel;

const LINE_WIDTH: usize = 96;

/// For text with no control character, where the escapes of JSON are also ours.
pub(super) fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

pub(super) fn origin(channel: &Channel) -> String {
    format!("on {}", quoted(&channel.filter.to_string()))
}

pub(super) fn listed<'a>(items: impl IntoIterator<Item = &'a String>) -> String {
    Vec::from_iter(items.into_iter().map(String::as_str)).join(", ")
}

/// Words on lines that each begin with `start`.
pub(super) fn wrapped(start: &str, words: impl IntoIterator<Item = String>) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        match lines.last_mut().filter(|line| line.len() + word.len() < LINE_WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(format!("{start}{word}")),
        }
    }
    lines.join("\n") + "\n"
}

pub(super) fn comment(text: &str) -> String {
    wrapped("% ", text.split(' ').map(String::from))
}

/// Breaks long declarations before a keyword or an arrow that is in no quotes.
pub(super) fn folded(text: &str) -> String {
    let fold = |line: &str| {
        let (mut lines, mut quote, mut is_escaped, mut breaks) =
            (Vec::new(), None, false, Vec::new());
        for (at, c) in line.char_indices().filter(|_| !line.starts_with('%')) {
            let is_before =
                |word: &str| line[at..].strip_prefix(' ').is_some_and(|it| it.starts_with(word));
            match quote {
                _ if std::mem::take(&mut is_escaped) => {}
                Some(_) if c == '\\' => is_escaped = true,
                Some(open) => quote = quote.filter(|_| c != open),
                None if matches!(c, '"' | '\'' | '`') => quote = Some(c),
                None if ["when ", "suspects ", "or ", "and ", "-> "].into_iter().any(is_before) => {
                    breaks.push((at, is_before("when ")))
                }
                None => {}
            }
        }
        let mut start = 0;
        while line.len() - start > LINE_WIDTH {
            let later = breaks.iter().filter(|(at, _)| *at > start + 1);
            let fitting = later.clone().filter(|(at, _)| at - start < LINE_WIDTH);
            let is_worth =
                |(at, is_when): &&(usize, bool)| (*is_when && line.starts_with("state"), *at);
            let Some((at, _)) = fitting.max_by_key(is_worth).or(later.into_iter().next()) else {
                break;
            };
            lines.push(&line[start..*at]);
            start = *at;
        }
        lines.push(&line[start..]);
        lines.join("\n ")
    };
    Vec::from_iter(text.lines().map(fold)).join("\n")
}
