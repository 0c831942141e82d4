//! String interning: each name is stored once, so that an atom is copied and compared as a pointer.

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

    /// The text itself.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

/// Whether `a == b`. Short slices are compared as two overlapping words, with no call to `memcmp`.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    fn ends<const N: usize>(bytes: &[u8]) -> Option<(&[u8; N], &[u8; N])> {
        bytes.first_chunk().zip(bytes.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            0..2 => a.first() == b.first(),
            2..4 => ends::<2>(a) == ends(b),
            4..8 => ends::<4>(a) == ends(b),
            8..=16 => ends::<8>(a) == ends(b),
            _ => a == b,
        }
}

/// An interned name from a rule file. It is never freed, so text from devices must not become one.
#[derive(Debug, Clone, Copy)]
pub struct Atom(&'static Text);

type Interned = HashMap<&'static str, Atom, foldhash::fast::RandomState>;

fn interned() -> MutexGuard<'static, Interned> {
    static INTERNED: LazyLock<Mutex<Interned>> = LazyLock::new(Mutex::default);
    INTERNED.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Atom {
    /// The atom with this text, if it has been interned already.
    pub(super) fn existing(text: &str) -> Option<Self> {
        interned().get(text).copied()
    }

    pub(crate) fn new(text: &str) -> Self {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_difference_anywhere_is_seen() {
        for length in 0..20 {
            let bytes = vec![1; length];
            assert!(
                same_bytes(&bytes, &bytes.clone()) && !same_bytes(&bytes, &vec![1; length + 1])
            );
            for position in 0..length {
                let mut other = bytes.clone();
                other[position] = 2;
                assert!(!same_bytes(&bytes, &other));
            }
        }
    }
}
