//! A direct-mapped cache of texts, so that storing a text that devices repeat allocates nothing,
//! and so that all instances share one copy of it.

use knomes_rules::{Term, Text, same_bytes};

const ENTRIES: usize = 256;

/// The texts that were stored last.
#[derive(Default)]
pub(super) struct TextCache {
    /// It is empty until the first text arrives.
    entries: Vec<Term>,
}

impl TextCache {
    /// Returns the term for a text.
    #[inline]
    pub(super) fn term(&mut self, text: &str) -> Term {
        if self.entries.is_empty() {
            self.entries.resize(ENTRIES, Term::Int(0));
        }
        let entry = &mut self.entries[Text::hash_of(text) as usize % ENTRIES];
        if !entry.as_str().is_some_and(|cached| same_bytes(cached.as_bytes(), text.as_bytes())) {
            *entry = Term::text(text);
        }
        entry.clone()
    }
}
