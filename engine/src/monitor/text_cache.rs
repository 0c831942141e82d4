//! A direct-mapped cache of texts, so that storing a text that devices repeat allocates nothing,
//! and so that all instances share one copy of it.

use std::hash::Hasher;

use compact_str::CompactString;
use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;
use knomes_rules::{Term, Value, same_bytes};

const ENTRIES: usize = 256;

/// The texts that were stored last, each with its term.
pub(super) struct TextCache(Box<[Option<(CompactString, Term)>; ENTRIES]>);

impl Default for TextCache {
    fn default() -> TextCache {
        TextCache(Box::new([const { None }; ENTRIES]))
    }
}

impl TextCache {
    /// Returns the term that an attribute holds for a text.
    #[inline(always)]
    pub(super) fn term(&mut self, text: &str) -> Term {
        let mut hasher = FoldHasher::with_seed(0, SharedSeed::global_fixed());
        hasher.write(text.as_bytes());
        let entry = &mut self.0[hasher.finish() as usize % ENTRIES];
        match entry {
            Some((cached, term)) if same_bytes(cached.as_bytes(), text.as_bytes()) => term.clone(),
            Some(_) | None => replace(entry, text),
        }
    }
}

#[inline(never)]
fn replace(entry: &mut Option<(CompactString, Term)>, text: &str) -> Term {
    let term = Value::to_attribute(Some(&Value::Text(text.into())));
    *entry = Some((text.into(), term.clone()));
    term
}
