//! Names, interned once so that copying and comparing one costs a word.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use xxhash_rust::xxh3::xxh3_64;

/// Text with its hash. The hash is the same in every process, since placement depends on it.
#[derive(Debug)]
pub struct Text {
    hash: u64,
    text: Box<str>,
}

impl Text {
    pub(super) fn new(text: &str) -> Self {
        Self { hash: Self::hash_of(text), text: text.into() }
    }

    /// What [`Term::stable_hash`](super::Term::stable_hash) gives for an atom with this text.
    pub fn hash_of(text: &str) -> u64 {
        xxh3_64(text.as_bytes())
    }

    pub(super) fn hash(&self) -> u64 {
        self.hash
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

/// A name from a rule file. It is never freed, so text from devices must not become one.
#[derive(Debug, Clone, Copy)]
pub struct Atom(&'static Text);

type Interned = HashMap<&'static str, Atom, foldhash::fast::RandomState>;

fn interned() -> MutexGuard<'static, Interned> {
    static INTERNED: LazyLock<Mutex<Interned>> = LazyLock::new(Mutex::default);
    INTERNED.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Atom {
    /// The atom with this text, if some rule file has had it.
    pub(super) fn existing(text: &str) -> Option<Self> {
        interned().get(text).copied()
    }

    pub(super) fn new(text: &str) -> Self {
        let mut interned = interned();
        if let Some(&atom) = interned.get(text) {
            return atom;
        }
        let atom = Atom(Box::leak(Box::new(Text::new(text))));
        interned.insert(atom.0.as_str(), atom);
        atom
    }

    #[inline]
    pub(super) fn text(self) -> &'static Text {
        self.0
    }
}

impl PartialEq for Atom {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}
