//! The text of a knowledge base, and places in it.

/// One rule file, already read and decoded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    /// What messages call the file.
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }
}

/// A range of bytes in one of the sources.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub(crate) fn to(self, last: Span) -> Span {
        Span { end: last.end.max(self.start), ..self }
    }

    pub(crate) fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Quotes the sources, without scanning a file again for each line number.
pub(crate) struct Excerpts<'a> {
    sources: &'a [Source],
    /// By file: where each line begins.
    lines: foldhash::HashMap<u32, Vec<u32>>,
}

impl<'a> Excerpts<'a> {
    pub(crate) fn of(sources: &'a [Source]) -> Self {
        Self { sources, lines: Default::default() }
    }

    /// `file:line`
    pub(crate) fn location(&mut self, span: Span) -> String {
        let Source { name, text } = &self.sources[span.file as usize];
        let breaks = || text.match_indices('\n').map(|(at, _)| at as u32 + 1).collect();
        let starts = self.lines.entry(span.file).or_insert_with(breaks);
        format!("{name}:{}", 1 + starts.partition_point(|start| *start <= span.start))
    }

    /// On one line.
    pub(crate) fn text(&self, span: Span) -> String {
        let text = self.sources[span.file as usize].text.get(span.range()).unwrap_or_default();
        Vec::from_iter(text.lines().map(str::trim)).join(" ")
    }
}
