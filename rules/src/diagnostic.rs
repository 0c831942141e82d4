//! Compiler diagnostics: the errors and warnings of every phase, with source spans and hints.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::source::{Source, Span};

/// The limit on errors shown, and on warnings shown. Further ones are only counted.
const MAX_SHOWN: usize = 200;

/// A suggestion may differ from what was written by one edit for this many characters.
const CHARS_PER_EDIT: usize = 3;
const MAX_EDIT_DISTANCE: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum DiagnosticLevel {
    Error,
    Warning,
}

/// One error or warning.
#[derive(Debug, Clone)]
pub(crate) struct Diagnostic {
    level: DiagnosticLevel,
    message: String,
    span: Span,
    /// A second place that explains the first, with its label.
    related: Option<(Span, String)>,
    hint: Option<String>,
}

impl Diagnostic {
    pub(crate) fn error(span: Span, message: impl Into<String>) -> Self {
        Self {
            level: DiagnosticLevel::Error,
            message: message.into(),
            span,
            related: None,
            hint: None,
        }
    }

    pub(crate) fn warning(span: Span, message: impl Into<String>) -> Self {
        Self { level: DiagnosticLevel::Warning, ..Self::error(span, message) }
    }

    pub(crate) fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    pub(crate) fn related(self, span: Span, label: impl Into<String>) -> Self {
        Self { related: Some((span, label.into())), ..self }
    }

    /// Replaces the hint with "did you mean" if one of the names is close to what was written.
    pub(crate) fn suggest<'a>(
        self,
        written: &str,
        names: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        match closest(written, names) {
            Some(name) => self.hint(format!("did you mean `{name}`?")),
            None => self,
        }
    }

    fn render(&self, sources: &[Source], renderer: &Renderer) -> String {
        let level = match self.level {
            DiagnosticLevel::Error => Level::ERROR,
            DiagnosticLevel::Warning => Level::WARNING,
        };
        let snippet = |span: Span| {
            let source = &sources[span.file as usize];
            Snippet::source(&source.text).path(source.file_name())
        };
        let mut main =
            snippet(self.span).annotation(AnnotationKind::Primary.span(self.span.range()));
        let mut elsewhere = None;
        if let Some((span, label)) = &self.related {
            let annotation = AnnotationKind::Context.span(span.range()).label(label);
            if span.file == self.span.file {
                main = main.annotation(annotation);
            } else {
                elsewhere = Some(snippet(*span).annotation(annotation));
            }
        }
        let group = Group::with_title(level.primary_title(&self.message))
            .element(main)
            .elements(elsewhere)
            .elements(self.hint.as_ref().map(|hint| Level::HELP.message(hint)));
        renderer.render(&[group])
    }
}

/// The name that `written` is most likely a misspelling of, by edit distance.
///
/// Returns `None` if no name is close enough.
pub fn closest<'a>(written: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let lower = written.to_lowercase();
    let allowed = (written.chars().count() / CHARS_PER_EDIT).clamp(1, MAX_EDIT_DISTANCE);
    names
        .into_iter()
        .filter(|name| *name != written && name.len().abs_diff(written.len()) <= allowed)
        .map(|name| (strsim::osa_distance(&lower, &name.to_lowercase()), name))
        .filter(|&(distance, _)| distance <= allowed && distance < written.len())
        .min()
        .map(|(_, name)| name)
}

/// The errors and warnings of a compilation.
#[derive(Debug, Default)]
pub struct Diagnostics {
    shown: Vec<Diagnostic>,
    errors: usize,
    warnings: usize,
}

impl Diagnostics {
    pub(crate) fn push(&mut self, diagnostic: Diagnostic) {
        let count = match diagnostic.level {
            DiagnosticLevel::Error => &mut self.errors,
            DiagnosticLevel::Warning => &mut self.warnings,
        };
        *count += 1;
        if *count <= MAX_SHOWN {
            self.shown.push(diagnostic);
        }
    }

    /// Whether further errors are only counted, so that a costly hint would be wasted.
    pub(crate) fn is_full(&self) -> bool {
        self.errors >= MAX_SHOWN
    }

    /// The number of errors, including those that are not shown.
    pub fn errors(&self) -> usize {
        self.errors
    }

    /// The number of warnings, including those that are not shown.
    pub fn warnings(&self) -> usize {
        self.warnings
    }

    /// Formats the messages in source order. `sources` must be the files that were compiled.
    pub fn render(&self, sources: &[Source], coloured: bool) -> String {
        let renderer = if coloured { Renderer::styled() } else { Renderer::plain() };
        let mut in_order: Vec<&Diagnostic> = self.shown.iter().collect();
        in_order.sort_by_key(|diagnostic| diagnostic.span);
        let mut text: String = in_order
            .iter()
            .map(|diagnostic| diagnostic.render(sources, &renderer) + "\n\n")
            .collect();
        let hidden = self.errors + self.warnings - self.shown.len();
        if hidden > 0 {
            text += &format!("… and {hidden} more\n\n");
        }
        text
    }
}
