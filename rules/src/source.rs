//! Source files, and spans of bytes in them.

/// One rule file, already read and decoded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    /// The name of the file in diagnostics.
    pub name: String,
    /// The contents of the file.
    pub text: String,
}

impl Source {
    /// Makes a source from a file's name and contents.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }
}

/// A range of bytes in one of the sources.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    /// An index into the list of sources.
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The span from the start of this one to the end of `last`.
    pub(crate) fn to(self, last: Span) -> Span {
        Span { end: last.end.max(self.start), ..self }
    }

    pub(crate) fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Looks up the text and the line number of spans. It scans each file for line breaks only once.
pub(crate) struct Excerpts<'a> {
    sources: &'a [Source],
    /// For each file, the offset of every line after the first.
    line_starts: foldhash::HashMap<u32, Vec<u32>>,
}

impl<'a> Excerpts<'a> {
    pub(crate) fn new(sources: &'a [Source]) -> Self {
        Self { sources, line_starts: Default::default() }
    }

    /// Where the span starts, as `file:line`.
    pub(crate) fn location(&mut self, span: Span) -> String {
        let Source { name, text } = &self.sources[span.file as usize];
        let starts = self
            .line_starts
            .entry(span.file)
            .or_insert_with(|| text.match_indices('\n').map(|(at, _)| at as u32 + 1).collect());
        format!("{name}:{}", 1 + starts.partition_point(|start| *start <= span.start))
    }

    /// The text of the span, joined into one line.
    pub(crate) fn text(&self, span: Span) -> String {
        let text = self.sources[span.file as usize].text.get(span.range()).unwrap_or_default();
        let lines: Vec<&str> = text.lines().map(str::trim).collect();
        lines.join(" ")
    }
}
