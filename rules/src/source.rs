//! Source files, and spans of bytes in them.

// Sources are stored as a name and a text, so the end of the name marks a table. No path contains
// a NUL, which leaves every name free for rule files. The first mark is part of the stored format.
const TABLE_MARK: &str = "\0table";
const UNREADABLE_TABLE_MARK: &str = "\0unreadable";

/// What the text of a [`Source`] is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SourceKind {
    Rules,
    Table,
    /// The text says why the table could not be read.
    UnreadableTable,
}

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

    /// Makes a source from the contents of a table that a `facts` statement names.
    #[doc(hidden)]
    pub fn table(name: &str, text: impl Into<String>) -> Self {
        Self::new(format!("{name}{TABLE_MARK}"), text)
    }

    /// Stands in for a table, so that the compiler reports `reason` at its `facts` statement.
    #[doc(hidden)]
    pub fn unreadable_table(name: &str, reason: impl Into<String>) -> Self {
        Self::new(format!("{name}{UNREADABLE_TABLE_MARK}"), reason)
    }

    pub(crate) fn kind(&self) -> SourceKind {
        match &self.name[self.file_name().len()..] {
            TABLE_MARK => SourceKind::Table,
            UNREADABLE_TABLE_MARK => SourceKind::UnreadableTable,
            _ => SourceKind::Rules,
        }
    }

    /// The name to show, which lacks the mark of a table.
    pub(crate) fn file_name(&self) -> &str {
        let mut marks = [TABLE_MARK, UNREADABLE_TABLE_MARK].into_iter();
        marks.find_map(|mark| self.name.strip_suffix(mark)).unwrap_or(&self.name)
    }
}

/// A range of bytes in one of the sources.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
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
