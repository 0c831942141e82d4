//! Lints for words that are read as fields of the payload, but were probably meant otherwise.

use foldhash::HashSet;

use super::Linter;
use super::unused::mentions;
use crate::diagnostic::Diagnostic;
use crate::source::Span;
use crate::syntax::Keyword;
use crate::syntax::ast::{BareField, Declaration, Name};

/// The pairs of a topic and a field that it is known to have.
type KnownFields<'a> = HashSet<(String, &'a str)>;

impl<'a> Linter<'a> {
    pub(super) fn doubtful_fields(&mut self) {
        self.hyphenated_fields();
        let known = self.known_fields();
        let bare_words = self.syntax.bare_words.iter().map(|word| word.span).collect();
        let mut warned = HashSet::default();
        for user in &self.syntax.declarations {
            for field in self.fields_of(user) {
                let name = &field.name;
                if name.text == user.name.text || self.is_hyphenated(name.span) {
                    continue;
                }
                let warning = special_word(name)
                    .or_else(|| self.declared_name(user, field, &known, &bare_words));
                if let Some(warning) = warning {
                    self.warnings.push(warning);
                    warned.insert(name.span);
                }
            }
        }
        for word in &self.syntax.bare_words {
            if !warned.contains(&word.span) {
                self.bare_word(word);
            }
        }
    }

    /// The fields of one word that a declaration reads.
    fn fields_of(&self, declaration: &Declaration) -> &'a [BareField] {
        let Span { file, start, end } = declaration.span;
        let fields = &self.syntax.bare_fields;
        let before = |offset| {
            fields.partition_point(|field| {
                (field.name.span.file, field.name.span.start) < (file, offset)
            })
        };
        &fields[before(start)..before(end)]
    }

    fn hyphenated_fields(&mut self) {
        for Name { text, span } in &self.syntax.hyphenated {
            // Only the last member of a path goes in backticks.
            let member_start = text.rfind('.').map_or(0, |dot| dot + 1);
            let (path, member) = text.split_at(member_start);
            let hint = format!(
                "for one field, write {path}`{member}` with the backticks; to subtract, put spaces \
                around the `-`"
            );
            self.warn(*span, format!("`{text}` is a subtraction, and not one field"), hint);
        }
    }

    fn is_hyphenated(&self, word: Span) -> bool {
        let all = &self.syntax.hyphenated;
        let next =
            all.partition_point(|name| (name.span.file, name.span.end) < (word.file, word.end));
        all.get(next)
            .is_some_and(|name| name.span.file == word.file && name.span.start <= word.start)
    }

    /// A field is real if the declaration of its name reads it, as in `value t on "a" is t`, or is
    /// derived from what reads it, as in `value raw on "a" is t. value t is raw / 10.`
    fn known_fields(&self) -> KnownFields<'a> {
        let mut uses = HashSet::default();
        for (index, Declaration { unit, kind, .. }) in self.syntax.declarations.iter().enumerate() {
            let used = mentions(kind).into_iter().filter_map(|name| self.declaration(*unit, name));
            uses.extend(used.map(|used| (index, used)));
        }
        let mut known = KnownFields::default();
        for (reader, declaration) in self.syntax.declarations.iter().enumerate() {
            let Some(source) = declaration.kind.source() else { continue };
            for BareField { name, .. } in self.fields_of(declaration) {
                let named = self.declaration(declaration.unit, &name.text);
                if named.is_some_and(|named| named == reader || uses.contains(&(named, reader))) {
                    known.insert((source.topic.to_string(), &name.text));
                }
            }
        }
        known
    }

    /// The warning for `when temp > limit` on a topic, where `limit` is a value or a state.
    fn declared_name(
        &self,
        user: &Declaration,
        field: &'a BareField,
        known: &KnownFields<'a>,
        bare_words: &HashSet<Span>,
    ) -> Option<Diagnostic> {
        let Name { text, span } = &field.name;
        let named = &self.syntax.declarations[self.declaration(user.unit, text)?];
        let keyword = named.kind.keyword();
        let is_known_on = |declaration: &Declaration| {
            let source = declaration.kind.source();
            source.is_some_and(|source| known.contains(&(source.topic.to_string(), text.as_str())))
        };
        // Devices of one kind have the same fields, so a field may well be on a second topic.
        let is_only_field = || self.fields_of(user).iter().all(|other| other.name.text == *text);
        if field.is_of_item || is_known_on(user) || (is_known_on(named) && is_only_field()) {
            return None;
        }
        let hint = match keyword {
            Keyword::Value => format!(
                "a condition on a topic reads only its message; keep each field in a `value`, and \
                use `{text}` in a declaration with no topic"
            ),
            // `action == open` is more likely about the text "open".
            Keyword::State | Keyword::Context if !bare_words.contains(span) => format!(
                "a condition on a topic reads only its message; use `{text}` in an `in` list, or in \
                a state with no topic"
            ),
            _ => return None,
        };
        let message =
            format!("`{text}` is a field of the payload here, and not the {}", keyword.as_str());
        let warning = Diagnostic::warning(*span, message).related(named.name.span, "declared here");
        Some(warning.hint(format!("{hint}; for the field, put it in backticks")))
    }

    /// Warns of `action == start`, where `start` was probably meant as text.
    fn bare_word(&mut self, word: &Name) {
        if self.is_hyphenated(word.span) {
            return;
        }
        let text = &word.text;
        let hint = match text.as_str() {
            "null" => "to test for a field that is missing or null, write `has(FIELD)`".into(),
            _ => format!("for text, write \"{text}\"; for the field, put it in backticks"),
        };
        self.warn(
            word.span,
            format!("`{text}` is a field of the payload here, and not text"),
            hint,
        );
    }
}

/// The warning for a word that has a meaning of its own only in `on … call`.
fn special_word(name: &Name) -> Option<Diagnostic> {
    let (meaning, advice) = match name.text.as_str() {
        "now" => {
            ("the time", "to notice old readings, use `expires after` or `unchanged(VALUE, 10m)`")
        }
        "retained" => ("the message's flag", "events ignore retained messages already"),
        _ => return None,
    };
    let message = format!("`{}` is a field of the payload here, and not {meaning}", name.text);
    let hint = format!("only `on … call` has it; {advice}; for the field, put it in backticks");
    Some(Diagnostic::warning(name.span, message).hint(hint))
}
